"""Whether a record shows more integrators than its fit has.

A rival takes integrators in place of the slowest poles. It must win by its evidence, which a slow
lag denies it. Its gain must also stand out from the slow part of its errors: the rival has a ramp,
and would otherwise win on any trend, or by matching a random walk by chance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._linalg import triangle
from ..._types import Array
from ...fitting.protocol import Problem
from ...fitting.ranks import STEP_DAMPING
from ...fitting.search import thinned
from ...fitting.structure import Spans
from ...poles.geometry import disk_scale
from ...priors.basis import outer_parts
from .columns import TimeRegression
from .criteria import EvidenceCriterion
from .hyperparameters import rewhitened, update_hyperparameters
from .solution import TimeSolution, solve

#: A pole within so many times 1/N of 1 may stand for an integrator, and so may errors of which the
#: noise filter passes less than this share at zero frequency. Without either there is no trial.
_SLOW, _WANDERING = 25.0, 0.2
#: In longer records only a pole counts: a trial would cost a good part of their whole fit.
_LONG = 30_000
#: The slow part of the errors is their first so many cosines, of which the fit has taken about the
#: second count. More give a steadier level, and follow a random walk less closely. Not measured.
_COSINES, _TAKEN = 8, 2
#: A gain is shown if its square is so many times its variance. On seeded records, which were in
#: view, that finds all 54 tanks and motors, and 1 of 91 lags (slow, or under a trend or a random
#: walk). Half as much also took 2 of the 13 strongest random walks.
_SHOWN = 60.0
#: Above this multiple a rival is worth refining. Lower costs default fits time. Not measured.
_HINTED = 15.0
#: Under coloured noise each integrator must gain this much evidence, since it may be following a
#: slow disturbance. False ones on simulated rooms gained less than 1. Not measured otherwise.
_COLOURED_PRICE = 3.0
#: A gain that explains less than this share of an output is rounding.
_ROUNDING = 1e-8


def integrators_shown(mode: TimeSolution, problem: Problem, most: int) -> int:
    """The number of integrators that the data clearly ask for, from that of `mode` to `most`."""
    base, has = mode.structure, len(mode.regression.outer.integrators)
    slow = np.flatnonzero(abs(1 - mode.poles) * problem.horizon < _SLOW)
    passed = min(own.denominator.sum() / own.numerator.sum() for own in base.noise.filters)
    wandering = (passed < _WANDERING or base.trend) and problem.horizon <= _LONG
    if has >= most or not (len(slow) or wandering):
        return has
    criterion = EvidenceCriterion(problem.admissible)
    slow = slow[np.argsort(abs(1 - mode.poles[slow]))]
    # The balance is unknown only where the start is.
    loose = replace(base, initial=problem.candidates.initials[0], spans=None)
    loose = replace(loose, skip=max(base.skip, loose.least_skip().skip))
    rivals, sets = {}, [np.delete(mode.poles, slow[:k]) for k in range(len(slow), -1, -1)]
    for order in range(has + 1, most + 1):
        structure = replace(loose, outer=base.outer + (1 + 0j,) * (order - has))
        regression = TimeRegression(mode.regression.data, structure)
        starts = [solve(regression, mode.hyper, poles, slopes=True) for poles in sets]
        promising = (s for s in starts[: len(slow) or 1] if significance(s).max() > _HINTED)
        if (first := next(promising, None)) is None:
            continue
        rival = thinned(update_hyperparameters(first), criterion)
        # The ramp may be all that the rival gains by, so a slow lag gets its chance beside it.
        if others := starts[starts.index(first) + 1 :]:
            start = max(others, key=lambda each: each.evidence)
            slower = thinned(update_hyperparameters(start), criterion)
            rival = slower if criterion.gain(slower, rival) > 0 else rival
        # The noise filter of `mode` has taken in what its poles could not imitate.
        judged = rewhitened(rival, np.random.default_rng(0)) if base.noise.ar_order else rival
        if (shown := significance(judged) > _SHOWN).any():
            rivals[order] = _plainest(rival, shown, mode, criterion)
    if not rivals:
        return has
    same = mode.under(replace(base, skip=loose.skip)) if loose.skip != base.skip else mode
    incumbent = criterion.settled(same)
    price = _COLOURED_PRICE * bool(base.noise.ar_order)
    gains = {k: criterion.gain(rival, incumbent) - price * (k - has) for k, rival in rivals.items()}
    return max(gains, key=gains.__getitem__) if max(gains.values()) > 0 else has


def significance(solution: TimeSolution) -> Array:
    """For each output, the last integrator's squared gain over its variance.

    The stable poles are free to move, and the noise is as strong as its slow part.
    """
    regression, poles = solution.regression, solution.poles
    block = outer_parts(regression.outer.poles).index((regression.outer.integrators[-1], 0))
    rows = regression.feedthroughs + block * regression.inputs + np.arange(regression.inputs)
    tangents = disk_scale(poles)[:, None] * np.array([1, 1j]) if len(poles) else None
    noise, result = np.maximum(solution.variance, _slow_power(solution)), []
    for o, linear in enumerate(solution.linearize(tangents)):
        n, steps = linear.design.shape[1], linear.slopes.shape[1]
        damping = STEP_DAMPING * np.sqrt(solution.variance[o]) * np.eye(steps, n + steps, n)
        table = np.vstack([np.hstack([linear.design, linear.slopes]), damping])
        root = triangle(np.hstack([np.delete(table, rows, axis=1), table[:, rows]]))
        own = root[-len(rows) :, -len(rows) :] @ solution.coefficients[rows, o]
        whole = regression.energy[o] / regression.stable_share[o]
        result.append(own @ own / noise[o] if own @ own > _ROUNDING * whole else 0.0)
    return np.array(result)


def _slow_power(solution: TimeSolution) -> Array:
    """The variance of white noise with as much slow power as each output's whitened errors."""
    from scipy.fft import dct

    errors = [solution.structure.noise.whiten(error) for error in solution.errors()]
    slow = [dct(np.nan_to_num(e), axis=0, norm="ortho")[1 : _COSINES + 1] for e in errors]
    known = np.isfinite(np.vstack(errors)).mean(axis=0)
    return (np.vstack(slow) ** 2).sum(axis=0) / (len(errors) * (_COSINES - _TAKEN)) / known


def _plainest(
    rival: TimeSolution, shown: Array, mode: TimeSolution, criterion: EvidenceCriterion
) -> TimeSolution:
    """`rival` without what `mode` did not pay for: outputs not `shown`, and an unknown start."""
    structure, inputs = rival.structure, rival.regression.inputs
    if not shown.all():
        live = np.ones((len(shown), rival.regression.outer.gains))
        live[~shown, -inputs * (len(structure.outer) - len(mode.structure.outer)) :] = 0.0
        structure = replace(structure, spans=Spans(live[:, None] * np.eye(live.shape[1])))
    others = {structure, replace(structure, initial=mode.structure.initial)} - {rival.structure}
    for other in sorted(others, key=lambda each: each.initial == structure.initial):
        trial = thinned(rival.under(other), criterion)
        rival = trial if criterion.gain(trial, rival) > 0 else rival
    return rival
