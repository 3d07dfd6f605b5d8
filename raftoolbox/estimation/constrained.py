"""From the free fit to a small model that meets the priors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..errors import InfeasibleError, RAFError, SolverError
from ..poles.geometry import disk_distance, pole_count, spread_out
from ..priors.protocol import Prior
from ..solvers.conflicts import conflict_in
from ..solvers.design import gains_of
from ..solvers.master import Master, decided, subject_of
from .evidence import Scales, Solution, solve
from .options import needs_for
from .projection import Imitation, project
from .ranks import low_rank, saving
from .regression import Regression, Scaled, Structure
from .search import changes_of_kind
from .sliding import Estimate, Slider
from .space import PoleSpace
from .structure import Choices, settled

#: Priors that cost less log likelihood than this, for each of them, need no other poles.
_CHEAP = 2.5
#: Sizes of the dictionaries on which priors are tried, for one channel.
_DICTIONARIES = 24, 90
#: While poles are searched for, a prior may be missed by this share; the last solve is exact.
_SEARCH_SLACK = 2e-4
_UNREFINED = (
    "No small model could be refined under the priors, so this one has unrefined poles from the "
    "dictionary. It meets the priors, but its order is high."
)


@dataclass(frozen=True, eq=False)
class Constrained:
    """A model that meets the priors, and how it was solved."""

    estimate: Estimate
    slider: Slider
    notes: tuple[str, ...] = ()


def constrain(
    free: Solution,
    priors: Sequence[Prior],
    space: PoleSpace,
    atoms: Array,
    exact: bool,
    thorough: bool,
) -> Constrained | None:
    """The best model found near `free` that meets the priors, if any is.

    A `thorough` search may use the whole region and a large dictionary.
    """
    plain = Estimate(free, free.coefficients)
    model = free.regression.basis(free.poles).model(free.coefficients)
    slider = Slider(Master([prior._decided(model) for prior in priors]), free, space.patches, exact)
    if _meets(slider, plain):
        return Constrained(_ranked(slider, plain), slider)
    slider.master = Master(decided(priors, slider.program(free)))
    if not thorough:  # a pole that outlasts the record could meet a prior where no sample objects
        samples = max(map(len, free.regression.data.experiments))
        space = space.within(max(np.exp(-4 / samples), abs(free.poles).max(initial=0.0)))
        slider.patches, atoms = space.patches, space.among(atoms)
    result = _searched(slider, plain, space, atoms, thorough)
    if result is None:
        return None
    _require_order(result.estimate, space, priors)
    return replace(result, estimate=_ranked(slider, result.estimate))


def _searched(
    slider: Slider, plain: Estimate, space: PoleSpace, atoms: Array, thorough: bool
) -> Constrained | None:
    """Refine the free poles; where that costs much, let a dictionary show better ones."""
    free, priors, slack = plain.solution, slider.master.priors, _SEARCH_SLACK * (not thorough)
    price = 1.0 + free.regression.inputs * free.regression.outputs
    best = _near(slider, free, space, price, slack)
    excess = np.inf if best is None else slider.cost(best) - slider.cost(plain)
    if excess > _CHEAP * len(priors) + price:
        for size in _DICTIONARIES[: 1 + (thorough and best is None)]:
            dense = _sketched(slider, free, space, size)
            if dense is None:
                continue
            price = max(price, 0.03 * (slider.cost(dense) - slider.cost(plain)))
            best = _rebuilt(slider, dense, best, free, space, atoms, price, slack)
            if best is not None:
                break
            if thorough and (rough := slider.at(dense.solution, slack=_SEARCH_SLACK)) is not None:
                fewer = _thinned(slider, rough, price, _SEARCH_SLACK, refine=False)
                if unrefined := slider.at(fewer.solution) or slider.at(dense.solution):
                    return Constrained(unrefined, slider, (_UNREFINED,))
    if best is None:
        return None
    solution = _thinned(slider, best, price, slack, refine=True).solution
    best = slider.at(solution) or slider.refined(solution)
    return None if best is None else Constrained(best, slider)


def loosest(data: Scaled, choices: Choices) -> Structure:
    """The structure that admits the most models; a relative degree is left to its equalities."""
    choices = replace(choices, least_lag=0)
    delay = choices.delays(data.experiments)[0]
    return settled(Structure(delay, choices.taps(delay)[0], choices.starts[0]))


def why_not(
    data: Scaled, structure: Structure, priors: Sequence[Prior], space: PoleSpace
) -> RAFError | None:
    """The conflict among the priors under `structure`, if even a large dictionary has one."""
    regression, programs = Regression(data, structure), []
    # Only feasibility matters here, and a strong ridge keeps the exchange short.
    scales = Scales(np.full(regression.inputs, regression.rows.mean()), 1.0, 1.0)
    for size in _DICTIONARIES:
        solution = solve(
            regression, scales, _dictionary(regression, priors, space, np.zeros(0), size)
        )
        programs.append(Slider(Master([]), solution, space.patches, False).program(solution))
    master = Master(decided(priors, programs[0]))
    if master.solve(programs[0], _SEARCH_SLACK) is not None:
        return None
    for program in programs:  # tracing is cheap on the small one, and the large one confirms it
        error = conflict_in(master, program, priors, "under these options, on any poles tried")
        members = [k for k, p in enumerate(priors) if p in getattr(error, "conflict", priors)]
        if isinstance(error, SolverError) or master.only(members).sketch(programs[-1], 5) is None:
            return error
        if master.sketch(programs[-1], 5) is not None:
            break
    return None


def _meets(slider: Slider, estimate: Estimate) -> bool:
    basis = estimate.solution.regression.basis(estimate.solution.poles)
    subject = subject_of(basis, estimate.coefficients)
    measures = (prior._measure(subject) for prior in slider.master.priors)
    return all(measure.margin >= measure.goal * measure.scale for measure in measures)


def _dictionary(
    regression: Regression, priors: Sequence[Prior], space: PoleSpace, kept: Array, size: int
) -> Array:
    count = max(size // max(regression.inputs * regression.outputs // 2, 1), size // 6)
    if needs_for(priors, regression.data.experiments[0]).all_samples:
        # With a number for each sample, any bound on the errors is met by fitting the noise.
        count = min(count, int(regression.rows.min() // (8 * regression.channels)) + 2)
    candidates = space.draw(1500)
    real = candidates[candidates.imag == 0]
    parts = [
        spread_out(poles, n)[0]
        for poles, n in ((candidates, count), (real, count // 3))
        if len(poles)
    ]
    poles = np.unique(np.concatenate(parts))
    return np.append(kept, poles[disk_distance(poles[:, None], kept).min(axis=1, initial=1) > 0.05])


def _sketched(slider: Slider, free: Solution, space: PoleSpace, size: int) -> Estimate | None:
    """Roughly the best model on a dictionary, which shows what poles the priors call for."""
    regression = free.regression
    kept = np.append(free.poles, space.near(free.poles, 2, 0.6))
    scales = (
        regression.source.scales.times(0.1) if isinstance(regression, Imitation) else free.scales
    )
    solution = solve(
        regression, scales, _dictionary(regression, slider.master.priors, space, kept, size)
    )
    outcome = slider.master.sketch(slider.program(solution))
    if outcome is None:
        return None
    return Estimate(free.at(solution.poles), outcome.coefficients)


def _rebuilt(
    slider: Slider,
    dense: Estimate,
    best: Estimate | None,
    free: Solution,
    space: PoleSpace,
    atoms: Array,
    price: float,
    slack: float,
) -> Estimate | None:
    """The better of `best` and of small models that imitate `dense` ever more closely."""
    target = Imitation(
        free, dense.solution.poles, dense.coefficients, getattr(free.regression, "weight", 0.0)
    )
    target.unseen = dense.squares
    small = solve(target, free.scales, (best.solution if best else free).poles)
    for tolerance in price * 0.1 ** np.arange(4):
        if best is not None and slider.cost(best) - slider.cost(dense) < 3 * price:
            break
        count = pole_count(small.poles)
        spare = 12 if best is None else pole_count(free.poles) + 6 - count
        small = project(small, space, atoms, tolerance, spare)
        if tolerance == price or pole_count(small.poles) > count:
            trial = _near(slider, free.at(small.poles), space, price, slack)
            if _worth(slider, trial, price) > _worth(slider, best, price):
                best = trial
            elif best is not None and tolerance < price:
                break
    if best is not None and slider.cost(best) - slider.cost(dense) > 15 * price:
        # No imitation came near, so shed the dictionary's poles under the priors instead.
        trial = _near(
            slider,
            _thinned(slider, dense, price, slack, refine=False).solution,
            space,
            price,
            slack,
        )
        most = min(space.order, pole_count(free.poles) + 8)
        if trial is not None and pole_count(trial.solution.poles) <= most:
            best = max(best, trial, key=lambda estimate: _worth(slider, estimate, price))
    return best


def _worth(slider: Slider, estimate: Estimate | None, price: float) -> float:
    if estimate is None:
        return -np.inf
    return -slider.cost(estimate) - price * pole_count(estimate.solution.poles)


def _near(
    slider: Slider, start: Solution, space: PoleSpace, price: float, slack: float
) -> Estimate | None:
    """The refined model from the poles of `start`, or from the best of their variants.

    A response that must keep its sign cannot end on an oscillation, however faint, and no small
    step of the poles mends that: a pair must turn real, or a real pole must outlast it.
    """
    best, poles = slider.at(start, slack=slack), start.poles
    plain = Estimate(start, start.coefficients)
    if len(poles) and _worth(slider, best, price) < _worth(slider, plain, price) - 2 * price:
        slowest = poles[abs(poles).argmax()]
        variants = [own for own in changes_of_kind(poles, space) if own[-1].imag == 0]
        if slowest.imag or slowest.real < 0:
            variants.append(np.append(poles, space.clip(np.array([abs(slowest) ** 0.7 + 0j]))))
        for variant in filter(space.allows, variants):
            trial = slider.at(start.at(variant), slack=slack)
            best = max(best, trial, key=lambda estimate: _worth(slider, estimate, price))
    return slider.refined(start if best is None else best.solution, slack=slack)


def _thinned(slider: Slider, best: Estimate, price: float, slack: float, refine: bool) -> Estimate:
    """The estimate less the poles that the priors have left idle."""
    while len(best.solution.poles):
        regression, poles = best.solution.regression, best.solution.poles
        gains = gains_of(best.coefficients[regression.statics :], regression.channels)
        gains = np.where(poles.imag[:, None, None] == 0, gains.real, gains)
        energy = np.linalg.norm(gains, axis=(1, 2)) ** 2 / (1 - abs(poles) ** 2)
        order = np.argsort(energy)
        idle = int(np.count_nonzero(energy < 1e-10 * energy.max()))
        for count in dict.fromkeys([max(idle, 1) if refine else len(poles) // 4 + 1, 1]):
            fewer = best.solution.at(np.delete(poles, order[:count]), exact=slider.exact and refine)
            trial = (
                slider.refined(fewer, 3, slack)
                if refine and not idle
                else slider.at(fewer, slack=slack)
            )
            if trial is not None and slider.cost(trial) - slider.cost(best) < price * count:
                best = trial
                break
        else:
            break
    return best


def _ranked(slider: Slider, best: Estimate) -> Estimate:
    """The estimate with residues of lower rank, where the data and the priors allow."""
    found = low_rank(best.solution, best.coefficients)
    if found is None:
        return best
    directions, coefficients = found
    trial: Estimate | None = Estimate(best.solution, coefficients, directions)
    if trial is not None and _meets(slider, trial):
        return trial
    trial = slider.at(best.solution, directions)
    if trial is None or slider.cost(trial) - slider.cost(best) > saving(best.solution, directions):
        return best
    return trial


def _require_order(best: Estimate, space: PoleSpace, priors: Sequence[Prior]) -> None:
    if not space.allows(best.solution.poles):
        raise InfeasibleError(
            f"No model of at most {space.order} poles was found that meets "
            f"{' and '.join(map(str, priors))}; one of {pole_count(best.solution.poles)} poles "
            "does. Raise order, or leave it automatic.",
            priors,
            [np.inf] * len(priors),
        )
