"""From the free fit to a small model that meets the priors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..errors import InfeasibleError, RAFError
from ..poles.geometry import disk_distance, pole_count, spread_out
from ..priors.protocol import Prior
from ..solvers.conflicts import conflict_in
from ..solvers.design import gains_of
from ..solvers.master import Master, decided, subject_of
from .evidence import Scales, Solution, solve
from .projection import Imitation, project
from .ranks import low_rank, saving
from .regression import Regression, Scaled, Structure
from .sliding import Estimate, Slider
from .space import PoleSpace
from .structure import Choices, settled

#: Priors that cost less log likelihood than this, for each of them, need no other poles.
_CHEAP = 2.5
#: Sizes of the dictionaries on which priors are tried, for one channel.
_DICTIONARIES = 24, 90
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
    free: Solution, priors: Sequence[Prior], space: PoleSpace, atoms: Array, exact: bool
) -> Constrained | None:
    """The best model found near `free`; None if no dictionary in its structure meets the priors."""
    slider = Slider(Master([]), free, space.patches, exact)
    slider.master = Master(decided(priors, slider.program(free)))
    plain = Estimate(free, free.coefficients)
    if _meets(slider, plain):
        return Constrained(_ranked(slider, plain), slider)
    best = slider.refined(free)
    excess = np.inf if best is None else slider.cost(best) - slider.cost(plain)
    price = 1.0 + 0.4 * free.regression.inputs * free.regression.outputs
    if excess > _CHEAP * len(priors) + price:
        for size in _DICTIONARIES[: None if best is None else 1]:
            dense = _sketched(slider, free, space, atoms, size)
            if dense is None:
                continue
            price = max(price, 0.01 * (slider.cost(dense) - slider.cost(plain)))
            best = _rebuilt(slider, dense, best, free, space, atoms, price)
            if best is not None:
                break
            if (unrefined := slider.at(dense.solution)) is not None:
                unrefined = _thinned(slider, unrefined, price, refine=False)
                _require_order(unrefined, space, priors)
                return Constrained(_ranked(slider, unrefined), slider, (_UNREFINED,))
    if best is None:
        return None
    return Constrained(_ranked(slider, _thinned(slider, best, price, refine=True)), slider)


def loosest(data: Scaled, choices: Choices) -> Structure:
    """The structure that admits the most models."""
    delay = choices.delays(data.experiments)[0]
    return settled(Structure(delay, choices.taps(delay)[0], choices.starts[0]))


def why_not(
    data: Scaled, structure: Structure, priors: Sequence[Prior], space: PoleSpace, atoms: Array
) -> RAFError | None:
    """The conflict among the priors on a large dictionary under `structure`, if there is one."""
    regression = Regression(data, structure)
    poles = _dictionary(regression, space, atoms, atoms[:0], _DICTIONARIES[-1])
    solution = solve(regression, Scales(np.full(regression.inputs, 1e-3), 1e-3, 1e-3), poles)
    program = Slider(Master([]), solution, space.patches, False).program(solution)
    master = Master(decided(priors, program))
    if master.solve(program) is not None:
        return None
    return conflict_in(master, program, priors, "with these options, for any poles in the region")


def _meets(slider: Slider, estimate: Estimate) -> bool:
    basis = estimate.solution.regression.basis(estimate.solution.poles)
    subject = subject_of(basis, estimate.coefficients)
    measures = (prior._measure(subject) for prior in slider.master.priors)
    return all(measure.margin >= measure.goal * measure.scale for measure in measures)


def _dictionary(
    regression: Regression, space: PoleSpace, atoms: Array, kept: Array, size: int
) -> Array:
    count = max(size // max(regression.inputs * regression.outputs // 2, 1), size // 6)
    candidates = np.append(atoms, space.draw(1000))
    real = candidates[candidates.imag == 0]
    parts = [
        spread_out(poles, n)[0]
        for poles, n in ((candidates, count), (real, count // 3))
        if len(poles)
    ]
    poles = np.unique(np.concatenate(parts))
    return np.append(kept, poles[disk_distance(poles[:, None], kept).min(axis=1, initial=1) > 0.05])


def _sketched(
    slider: Slider, free: Solution, space: PoleSpace, atoms: Array, size: int
) -> Estimate | None:
    """Roughly the best model on a dictionary, which shows what poles the priors call for."""
    regression = free.regression
    kept = np.append(free.poles, space.near(free.poles, 2, 0.6))
    scales = (
        regression.source.scales.times(0.1) if isinstance(regression, Imitation) else free.scales
    )
    solution = solve(regression, scales, _dictionary(regression, space, atoms, kept, size))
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
) -> Estimate | None:
    """The better of `best` and of small models that imitate `dense` ever more closely."""

    def worth(estimate: Estimate | None) -> float:
        if estimate is None:
            return -np.inf
        return -slider.cost(estimate) - price * pole_count(estimate.solution.poles)

    target = Imitation(
        free, dense.solution.poles, dense.coefficients, getattr(free.regression, "weight", 0.0)
    )
    target.unseen = dense.squares
    small = solve(target, free.scales, (best.solution if best else free).poles)
    for tolerance in price * 0.1 ** np.arange(4):
        if best is not None and slider.cost(best) - slider.cost(dense) < 3 * price:
            break
        count = pole_count(small.poles)
        small = project(small, space, atoms, tolerance, spare=8)
        if tolerance == price or pole_count(small.poles) > count:
            trial = slider.refined(free.at(small.poles))
            if worth(trial) > worth(best):
                best = trial
            elif best is not None and tolerance < price:
                break
    return best


def _thinned(slider: Slider, best: Estimate, price: float, refine: bool) -> Estimate:
    """The estimate less the poles that the priors have left idle."""
    while len(best.solution.poles):
        regression, poles = best.solution.regression, best.solution.poles
        gains = gains_of(best.coefficients[regression.statics :], regression.channels)
        gains = np.where(poles.imag[:, None, None] == 0, gains.real, gains)
        energy = np.linalg.norm(gains, axis=(1, 2)) ** 2 / (1 - abs(poles) ** 2)
        order = np.argsort(energy)
        idle = np.count_nonzero(energy < 1e-10 * energy.max())
        for count in dict.fromkeys([max(idle, 1) if refine else len(poles) // 4 + 1, 1]):
            fewer = best.solution.at(np.delete(poles, order[:count]), exact=slider.exact and refine)
            trial = slider.refined(fewer, steps=4) if refine and not idle else slider.at(fewer)
            if trial is not None and slider.cost(trial) - slider.cost(best) < price / 2:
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
