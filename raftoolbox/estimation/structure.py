"""Choose the delay, the lag-0 term, the start and the noise filter, by their evidence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..data import TimeData
from .evidence import Scales, Solution, solve, tuned
from .noise import Noise, fit_noise
from .regression import Regression, Scaled, Start, Structure
from .search import Mode, thinned
from .space import PoleSpace

#: Log odds that a delay, a lag-0 term, an offset and an initial state must each overcome. They
#: ask for strong evidence: under a smooth input each can stand in for a mode, to much harm.
_DELAY_COST, _TAP_COST, _OFFSET_COST, _STATE_COST = 5.0, 5.0, 3.0, 5.0


@dataclass(frozen=True)
class Choices:
    """What the user left open. None means automatic."""

    delay: int | None
    feedthrough: bool | None
    starts: Sequence[Start]
    least_lag: int = 0
    latest_lag: float = np.inf

    def taps(self, delay: int) -> list[bool]:
        """Whether the response may, or must, have a term of its own at the lag `delay`."""
        if delay < self.least_lag or (delay == 0 and self.feedthrough is False):
            return [False]
        return [True] if self.feedthrough or delay == self.latest_lag else [True, False]

    def delays(self, experiments: Sequence[TimeData]) -> range:
        """The delays to consider."""
        if self.delay is not None or self.feedthrough:
            return range(self.delay or 0, (self.delay or 0) + 1)
        least = max(self.least_lag - 1, 0)
        most = int(min(max(map(len, experiments)) // 3, self.latest_lag))
        return range(least, max(least, most) + 1)


def starts_for(
    experiments: Sequence[TimeData], state: bool | None, offset: bool | None
) -> list[Start]:
    """The starts that the options leave, the most general first."""
    kinds = ["each", "shared"] if len(experiments) > 1 else ["each"]
    starts = [Start("mean", kind, True) for kind in kinds] + [Start("zero", "none", True)]
    starts += [Start("zero", kind) for kind in (*kinds, "none")]
    moving = np.any([np.ptp(e.u, axis=0) > 0 for e in experiments], axis=0).all()
    if state is None and moving and any(e.u[0].any() for e in experiments):
        starts.append(Start("first", "each"))
    return [
        start
        for start in starts
        if state in (None, start.free) and offset in (None, start.offset != "none")
    ]


def _cost(structure: Structure) -> float:
    start = structure.start
    return (
        (_DELAY_COST + np.log(structure.delay) if structure.delay else 0.0)
        + _TAP_COST * structure.tap
        + _OFFSET_COST * (start.offset != "none")
        + _STATE_COST * start.free
    )


def dense_fit(data: Scaled, choices: Choices, atoms: Array, noise: Noise) -> Solution:
    """A kernel estimate on all `atoms`, under the delay and the start that suit it best."""
    delays = choices.delays(data.experiments)

    def fitted(structure: Structure, scales: Scales, rounds: int) -> Solution:
        return tuned(solve(Regression(data, structure), scales, atoms), rounds)

    def worth(solution: Solution) -> float:
        return solution.evidence - _cost(solution.regression.structure)

    base = settled(Structure(delays.start, choices.taps(delays.start)[0], choices.starts[0], noise))
    best = fitted(base, Scales(np.full(len(data.input_scale), 0.1), 0.1, 0.01), 4)
    if len(delays) > 1:
        hint = min(max(_first_echo(data, delays.stop), delays.start), delays[-1])
        limit = min(max(2 * hint, delays.start + 2, min(delays[-1] // 3, 64)), delays[-1])
        grid = {delays.start, hint, *(2**k for k in range(1, 7) if delays.start < 2**k <= limit)}
        # An unknown initial state hides the first `delay` samples, so all candidates skip them.
        base, tried = replace(base, skip=max(grid) * base.start.free), {}
        while grid:
            for d in grid:
                tried[d] = fitted(replace(base, delay=d, tap=choices.taps(d)[0]), best.scales, 1)
            known = sorted(tried)
            k = known.index(max(known, key=lambda d: worth(tried[d])))
            grid = {(known[k] + other) // 2 for other in known[max(k - 1, 0) : k + 2]} - set(known)
        base = settled(tried[known[k]].regression.structure)
        best = fitted(base, tried[known[k]].scales, 1)
    others = [fitted(replace(base, start=start), best.scales, 2) for start in choices.starts[1:]]
    chosen = max([best, *others], key=worth)
    base = chosen.regression.structure
    plainer = {(d, choices.taps(d)[-1]) for d in (delays.start, base.delay)} - {
        (base.delay, base.tap)
    }
    others = [
        fitted(replace(base, delay=d, tap=tap), chosen.scales, 2) for d, tap in sorted(plainer)
    ]
    chosen = max([chosen, *others], key=worth)
    return fitted(settled(chosen.regression.structure), chosen.scales, 1)


def settled(structure: Structure) -> Structure:
    """The structure, skipping no more samples than it must."""
    return replace(structure, skip=structure.delay * structure.start.free)


def restructured(best: Mode, choices: Choices, space: PoleSpace) -> Mode | None:
    """A neighbouring structure that suits these poles better, if there is one."""
    solution, regression = best.solution, best.solution.regression
    base = regression.structure
    scores = {base.skip: best.score}

    def under(structure: Structure) -> Mode:
        moved = solve(Regression(regression.data, structure), solution.scales, solution.poles)
        if structure.start.free and not base.start.free:
            moved = tuned(moved)
        return thinned(moved, space, steps=8)

    winner, lead = None, 0.05
    for structure in neighbours(base, choices, regression.data):
        skip = max(base.skip, settled(structure).skip)
        if skip not in scores:
            scores[skip] = under(replace(base, skip=skip)).score
        trial = under(replace(structure, skip=skip))
        gain = trial.score - _cost(structure) - scores[skip] + _cost(base)
        if gain > lead:
            winner, lead = trial, gain
    if winner is None:
        return None
    solution = winner.solution
    chosen = solution.regression.structure
    return winner if chosen.skip == settled(chosen).skip else under(settled(chosen))


def neighbours(base: Structure, choices: Choices, data: Scaled) -> Iterator[Structure]:
    delays = choices.delays(data.experiments)
    for delay in dict.fromkeys([base.delay, base.delay - 1, base.delay + 1, base.delay // 2, 0]):
        for tap in choices.taps(delay) if delay in delays else ():
            if (delay, tap) != (base.delay, base.tap):
                yield replace(base, delay=delay, tap=tap)
    for start in choices.starts:
        if start != base.start:
            yield replace(base, start=start)


def _first_echo(data: Scaled, lags: int) -> int:
    """The lag just before the prewhitened outputs first follow the prewhitened inputs."""
    from scipy.signal import correlate

    inputs = [(e.u - e.u.mean(axis=0)) / data.input_scale for e in data.experiments]
    whitener = fit_noise(inputs)
    echo = np.zeros((lags, *data.gain_scale.shape))
    for u, experiment in zip(inputs, data.experiments, strict=True):
        y = np.nan_to_num(np.diff(experiment.y, axis=0, prepend=np.nan) / data.output_scale)
        u, y = whitener.whiten(u), whitener.whiten(y)
        for o, k in np.ndindex(*data.gain_scale.shape):
            values = correlate(y[:, o], u[:, k], method="fft")[len(u) - 1 :][:lags]
            echo[: len(values), o, k] += values
    size = abs(echo).reshape(lags, -1)
    background, peak = np.median(size, axis=0) / 0.6745, size.max(axis=0)
    clear = (size > 5 * background) & (size > 0.3 * peak)
    return max(int(clear.any(axis=1).argmax()) - 1, 0)
