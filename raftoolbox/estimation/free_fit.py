"""The fit without priors, stage by stage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..poles.geometry import disk_distance, spread_out
from .averaging import average
from .evidence import Solution, rewhitened, solve, tuned
from .noise import Noise
from .polish import polished
from .projection import imitate, project
from .refinement import refined
from .regression import Scaled
from .search import Mode, search
from .selection import select_poles
from .space import PoleSpace
from .structure import Choices, dense_fit, restructured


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
    count = int(np.clip(1200 // channels, 120, 400))
    atoms = spread_out(space.draw(3 * count), count)[0]
    coarse = spread_out(space.draw(400), int(np.clip(300 // channels, 16, 60)))[0]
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
    start = _sparse(dense, poles)
    mode = search(start, space, atoms)
    for _ in range(6):
        better = restructured(mode, choices, space)
        if better is None:
            break
        mode = search(better.solution, space, atoms)
    solution = mode.solution
    if solution.exact:
        return FreeFit(mode, polished(solution, choices, space), atoms)
    report("averaging")
    mean = average(mode, space, 2 * count, 60)
    start = imitate(solution, mean.poles, mean.coefficients, mean.spread)
    return FreeFit(mode, project(start, space, atoms), atoms)


def _sparse(dense: Solution, poles: Array) -> Solution:
    return solve(dense.regression, dense.scales.times(max(len(poles), 1) / len(dense.poles)), poles)
