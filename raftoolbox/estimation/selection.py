"""The convex stage: a group lasso on sampled atoms, pruned, resampled and clustered."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..poles import cluster_poles
from ..solvers.group_lasso import Quadratic, solve_groups
from .evidence import Solution
from .space import PoleSpace

#: Atoms that carry less than this share of the largest contribution are pruned.
_LEAST_SHARE = 0.02


def select_poles(dense: Solution, space: PoleSpace, atoms: Array) -> Array:
    """Starting poles, at a penalty set by the noise that the `dense` fit leaves."""
    kept, sizes = _lasso(dense, atoms)
    if len(kept):
        kept, sizes = _lasso(dense, np.unique(np.append(kept, space.near(kept, 6, 0.5))))
    return space.clip(cluster_poles(kept, sizes, distance=0.65)) if len(kept) else kept


def _lasso(dense: Solution, atoms: Array) -> tuple[Array, Array]:
    regression = dense.regression
    quadratics = [
        Quadratic(design, atoms, atoms[:0], np.zeros(len(atoms))) for _, design in regression.blocks
    ]
    norms = np.linalg.norm(quadratics[0].norms(), axis=1) + 1e-300
    pulls = sum((q.correlation.reshape(len(atoms), -1) ** 2).sum(axis=1) for q in quadratics)
    # Noise alone pulls an atom this hard; the second term keeps the start small on clean data.
    noise = np.sqrt(dense.variance.sum()) + np.sqrt(2 * np.log(len(atoms)) * dense.variance.max())
    level = max(noise, 0.02 * (np.sqrt(pulls) / norms).max())
    sparse = solve_groups(quadratics, level * norms, tolerance=1e-3)
    squares = sum((c.reshape(len(atoms), -1) ** 2).sum(axis=1) for c in sparse.coefficients)
    sizes = np.sqrt(squares) * norms
    kept = sizes > _LEAST_SHARE * sizes.max()
    return atoms[kept], sizes[kept]
