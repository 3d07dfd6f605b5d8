"""How many lags in series, behind which delay, and whether they beat the search's modes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from ..._types import Array
from ...fitting.protocol import Problem
from ...fitting.refinement import refine
from ...model.noise import WHITE, Noise
from ...model.series import exponential_sum
from ...poles.geometry import pole_count
from ...poles.patches import inside
from ...solvers.design import gains_of
from .columns import TimeRegression
from .criteria import laplace_fit
from .lags import Lags
from .solution import TimeSolution

#: Lags are tried where the gain is this share of the summed sizes of the impulse response. It only
#: saves time: real lags have 1, and a pair has this at a damping ratio of 0.26.
_ONE_SIDED = 0.4
#: The most poles, how many more than the search found, and the sets that are tried. Not measured.
_MOST_POLES, _MORE_POLES, _MOST_TRIALS = 5, 2, 16
#: The prior log odds of lags, and more for each real one, since few of the law's draws are lags.
#: From 0.5 to 2.5 the second changed the fit of 44 plants by 0.01, and their order by 0.3.
_ODDS, _LAG_ODDS = 1.0, 0.5
#: The search ends with three poles or more that are this far behind in log odds. Not measured.
_HOPELESS = 25.0
#: The climb also goes on from more lags than the best has, if they are this close. On 39 plants
#: that raised the fit from 96.4 to 96.9, for two trials more.
_CLOSE = 3.0
#: Refinement takes so many steps, and resolves this much of the cost. Not measured.
_STEPS, _RESOLVED = 10, 0.05
#: A response has begun at this share of its peak. First guesses have lags in this ratio, or this
#: ratio of frequency to decay. Not measured.
_BEGUN, _RATIO, _SWING = 0.2, 2.5, 0.6


def lags_in_series(mode: TimeSolution, problem: Problem) -> list[tuple[Lags, float]]:
    """Lags behind delays near that of `mode`, each with its log odds against `mode`.

    A noise filter may only be making up for a foot that `mode` misses, so white noise is tried too.
    """
    noise = mode.structure.noise
    fixed = mode.regression.data.noise or noise.effective_fraction < 1 or not noise.ar_order
    return [*_climbed(mode, problem, noise), *(() if fixed else _climbed(mode, problem, WHITE))]


def _climbed(mode: TimeSolution, problem: Problem, noise: Noise) -> list[tuple[Lags, float]]:
    """All that a climb meets, which goes from the best so far through its `_neighbours`."""
    regression, base, admissible = mode.regression, mode.structure, problem.admissible
    most = min(_MOST_POLES, admissible.max_poles, mode.n_poles + _MORE_POLES)
    if base.outer or not len(mode.poles):
        return []
    gains = gains_of(mode.coefficients[regression.statics :], regression.channels)
    h = exponential_sum(mode.poles, gains[:, :, : regression.inputs], int(problem.horizon))
    sizes, delays = abs(h).sum(axis=0), problem.candidates.delays
    if abs(h.sum(axis=0)).sum() <= _ONE_SIDED * sizes.sum():
        return []

    @cache
    def incumbent(skip: int) -> float:
        own = mode if skip == base.skip else mode.under(replace(base, skip=skip))
        return laplace_fit(own.at(own.poles, slopes=True), admissible).score

    @cache
    def behind(delay: int) -> TimeRegression:
        own = replace(base, delay=delay, feedthrough=problem.candidates.feedthroughs(delay)[-1])
        own = replace(own, noise=noise, skip=max(base.skip, own.least_skip().skip))
        return regression if own == base else TimeRegression(regression.data, own)

    found: dict[tuple[int, int, int], tuple[Lags, float]] = {}

    def attempt(delay: int, times: Array) -> None:
        """Try these time constants, less what a delay out of range leaves over."""
        allowed, order = int(np.clip(delay, delays[0], delays[-1])), pole_count(times + 0j)
        key = allowed, order, len(times)
        if key in found or not 1 <= order <= most:
            return
        times = times * max(1 + (delay - allowed) / times.real.sum(), 0.1)
        poles = admissible.clip(np.exp(-1 / times) + 0j)
        if (pole_count(poles), len(poles)) != key[1:] or not behind(allowed).rows.all():
            return
        parts = behind(allowed), mode.hyper, poles, mode.coefficients, mode.squares, 0.0
        start = Lags(*parts, [], gains=sizes + 1e-3 * sizes.max(), noise=mode.variance)
        lags = refine(start.at(poles), admissible.patches, _STEPS, _RESOLVED)
        if inside(admissible.patches, lags.poles).all():
            odds = laplace_fit(lags, admissible).score - incumbent(lags.structure.skip)
            found[key] = lags, odds + _ODDS + _LAG_ODDS * np.count_nonzero(lags.poles.imag == 0)

    size = abs(h).sum(axis=(1, 2))
    rise = int(np.searchsorted(size.cumsum(), (1 - 1 / math.e) * size.sum())) + 1
    for wait in {0, min(int(np.argmax(size >= _BEGUN * size.max())), rise - 1)}:
        attempt(base.delay + wait, (rise - wait) * np.array([_RATIO, 1.0]) / (_RATIO + 1))
    if mode.n_poles == 1:
        attempt(base.delay, np.array([float(rise)]))
    done = set()
    while found and len(found) < _MOST_TRIALS:
        ranked = sorted(found, key=lambda key: -found[key][1])
        top = found[ranked[0]][1]
        # More lags leave the delay vaguer, so their odds are spread over several delays.
        longer = [key for key in ranked if key[1] > ranked[0][1] and found[key][1] > top - _CLOSE]
        if not (left := [key for key in ranked[:1] + longer[:1] if key not in done]):
            break
        lags, odds = found[best := left[0]]
        if odds < -_HOPELESS and lags.n_poles > 2:
            break
        done.add(best)
        for later, times in _neighbours(lags):
            attempt(lags.structure.delay + later, times)
    return list(found.values())


def _neighbours(lags: Lags) -> Iterator[tuple[int, Array]]:
    """The next delay, the other kind, a lag fewer and one more: added delay and time constants."""
    times, late = -1 / np.log(lags.poles), lags.lateness()
    yield round(late) or int(np.sign(late)), times
    if times[0].imag:
        yield 0, np.append(times[0].real * np.array([_RATIO, 1]) * 2 / (_RATIO + 1), times[1:])
    else:
        yield 0, np.append(times[:2].mean() * (1 + 1j * _SWING), times[2:])
    if not times[-1].imag:
        yield round(late + times[-1].real), times[:-1]
    for added in abs(times[-1]) / _RATIO ** np.array([1, 2]):
        yield round(late - added - 0.5), np.append(times, added)
