"""The fit without priors, stage by stage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..poles.geometry import disk_distance, spread_out
from .averaging import SWEEPS, average
from .evidence import Solution, rewhitened, solve, tuned
from .noise import Noise
from .polish import polished
from .pool import Pool
from .projection import imitate, project
from .refinement import refined
from .regression import Regression, Scaled
from .search import Mode, appraised, births, search
from .selection import select_poles
from .space import PoleSpace
from .structure import Choices, dense_fit, restructured

#: A record over three times this long has its structure chosen on so many samples.
_PILOT = 10_000
#: With more columns than this, averaging costs far more than all the rest, and is left out.
_AVERAGED_COLUMNS = 160


@dataclass(frozen=True, eq=False)
class FreeFit:
    """The most probable model, the small model that stands for the average, and the atoms."""

    mode: Mode
    small: Solution
    atoms: Array


def free_fit(
    data: Scaled, choices: Choices, space: PoleSpace, report: Callable[[str], None]
) -> FreeFit:
    """Sample, select, refine, average and project."""
    channels = len(data.input_scale) + choices.starts[0].free * len(data.experiments)
    count = int(np.clip(1200 // channels, 200, 400))
    atoms = spread_out(space.draw(3 * count), count)[0]
    coarse = spread_out(space.draw(400), int(np.clip(300 // channels, 16, 60)))[0]
    piloted = _from_pilot(data, choices, space, atoms, coarse, report)
    mode = piloted or _most_probable(data, choices, space, atoms, coarse, report)
    solution = mode.solution
    if solution.exact:
        return FreeFit(mode, polished(solution, choices, space), atoms)
    if piloted or len(solution.coefficients) > _AVERAGED_COLUMNS:
        return FreeFit(mode, solution, atoms)
    report("averaging")
    mean = average(mode, space, 2 * count, SWEEPS)
    start = imitate(solution, mean.poles, mean.coefficients, mean.spread)
    return FreeFit(mode, project(start, space, atoms), atoms)


def _most_probable(
    data: Scaled,
    choices: Choices,
    space: PoleSpace,
    atoms: Array,
    coarse: Array,
    report: Callable[[str], None],
) -> Mode:
    report("delay and noise")
    dense = dense_fit(data, choices, coarse, Noise())
    poles = select_poles(dense, space, atoms)
    # The noise is read from the errors of a few modes: many atoms would absorb every drift.
    start = tuned(refined(_sparse(dense, poles[:3]), space.patches))
    noise = rewhitened(start, space.rng).regression.structure.noise
    report("sparse selection")
    if noise.order:
        dense = dense_fit(data, choices, coarse, noise)
        poles = select_poles(dense, space, atoms)
        poles = np.append(
            start.poles, [p for p in poles if disk_distance(p, start.poles).min(initial=1) > 0.8]
        )
    report("refinement")
    return _settled(search(_sparse(dense, poles), space, atoms), choices, space, atoms)


def _settled(mode: Mode, choices: Choices, space: PoleSpace, atoms: Array) -> Mode:
    """Search the structure and the poles in turn."""
    for _ in range(6):
        better = restructured(mode, choices, space)
        if better is None:
            break
        mode = search(better.solution, space, atoms)
    return mode


def _from_pilot(
    data: Scaled,
    choices: Choices,
    space: PoleSpace,
    atoms: Array,
    coarse: Array,
    report: Callable[[str], None],
) -> Mode | None:
    """The mode of a long record, found from its beginning; None if that cannot stand for it."""
    if max(map(len, data.experiments)) <= 3 * _PILOT:
        return None
    pilot = replace(data, experiments=[e[:_PILOT] for e in data.experiments])
    u, y = (np.vstack([getattr(e, name) for e in pilot.experiments]) for name in "uy")
    if (choices.delay or 0) > _PILOT // 10 or np.isfinite(y).mean(axis=0).min() < 0.1:
        return None
    if np.any(u.std(axis=0) < 0.5 * data.input_scale):
        return None
    first = _most_probable(pilot, choices, space, atoms, coarse, report).solution
    slowest = abs(first.poles).max(initial=0.0)
    if not len(first.poles) or slowest > np.exp(-10 / _PILOT):
        return None
    report("whole record")
    whole = Regression(data, first.regression.structure)
    mode = appraised(solve(whole, first.scales, first.poles), space)
    solution = mode.solution
    if np.any(solution.variance > 1.3 * first.variance) and not solution.exact:
        return _settled(search(solution, space, atoms), choices, space, atoms)
    # More samples can show weaker modes, which a search is worth only if one is in sight.
    grown = births(solution, space, Pool(whole, solution.scales, atoms))[:1]
    if any(space.allows(p) and appraised(solution.at(p), space).score > mode.score for p in grown):
        return search(solution, space, atoms)
    return mode


def _sparse(dense: Solution, poles: Array) -> Solution:
    return solve(dense.regression, dense.scales.times(max(len(poles), 1) / len(dense.poles)), poles)
