"""Choose the rank of each MIMO residue, so that a mode costs no more states than the data show.

A mode's gain is ``L R``. With its input directions ``R`` held, everything is linear in ``L``.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from .._types import Array
from ..solvers.design import gains_of
from .evidence import Solution, inverse_root

#: For each pole, its input directions as orthonormal rows.
Directions: TypeAlias = list[Array]

_STEPS = 12


def deviations(solution: Solution) -> Array:
    """Each output's noise level, but no less than rounding leaves of an exact fit."""
    regression = solution.regression
    return np.sqrt(np.maximum(solution.squares, 1e-16 * regression.energy) / regression.rows)


def lift_of(solution: Solution, directions: Directions | None) -> Array:
    """The map from one output's free numbers to its coefficients."""
    from scipy.linalg import block_diag

    regression = solution.regression
    states = np.eye(regression.channels - regression.inputs)
    blocks = [np.eye(regression.statics)]
    for g, pole in enumerate(solution.poles):
        own = np.eye(regression.inputs) if directions is None else directions[g]
        span = block_diag(own, states).T
        block = np.block([[span.real, span.imag], [-span.imag, span.real]])
        blocks.append(block if pole.imag else block[:, : span.shape[1]])
    return block_diag(*blocks)


def saving(solution: Solution, directions: Directions) -> float:
    """What the numbers that lower ranks do without are worth, in log likelihood, by BIC."""
    regression = solution.regression
    ranks = np.array([len(own) for own in directions])
    count = (
        (regression.outputs - ranks)
        * (regression.inputs - ranks)
        @ (1 + (solution.poles.imag != 0))
    )
    return float(count * _price(solution))


def low_rank(solution: Solution, target: Array) -> tuple[Directions, Array] | None:
    """Directions and coefficients of the lowest ranks that stay near `target`, if any do."""
    regression = solution.regression
    most = min(regression.inputs, regression.outputs)
    if most == 1 or not len(solution.poles):
        return None
    vectors, evidence = _principal_directions(solution, target)
    levels = np.sort(evidence[:, 1:][evidence[:, 1:] < 1])
    while len(levels):  # each mode was judged alone; together they may need more
        ranks = 1 + (evidence[:, 1:] > levels[-1]).sum(axis=1)
        directions = [_orthonormal(own[:rank]) for own, rank in zip(vectors, ranks, strict=True)]
        directions, coefficients, cost = _fitted(solution, target, directions)
        if cost <= saving(solution, directions):
            return directions, coefficients
        levels = levels[: len(levels) * 2 // 3]
    return None


def _price(solution: Solution) -> float:
    return float(np.log(solution.regression.rows.mean() + 10) / 2)


def _orthonormal(rows: Array) -> Array:
    return np.linalg.qr(rows.T)[0].T


def _principal_directions(solution: Solution, target: Array) -> tuple[list[Array], Array]:
    """Each mode's input directions, and the Wald statistic of each as a multiple of its price."""
    regression, m = solution.regression, len(solution.poles)
    ny, nu, s = regression.outputs, regression.inputs, regression.statics
    gains = gains_of(target[s:], regression.channels)[:, :, :nu] / deviations(solution)[:, None]
    rows = inverse_root(solution.factors[0])[s:].reshape(m, 2, regression.channels, -1)[:, :, :nu]
    vectors, evidence = [], []
    for pole, gain, (real, imaginary) in zip(solution.poles, gains, rows, strict=True):
        errors = (real - 1j * imaginary) / np.sqrt(2) if pole.imag else real
        _, sizes, axes = np.linalg.svd(errors.T, full_matrices=False)
        colour = np.maximum(sizes, 1e-12 * sizes[0])[:, None] * axes
        white = (gain if pole.imag else gain.real) @ np.linalg.inv(colour)
        _, values, right = np.linalg.svd(white, full_matrices=False)
        numbers = (ny + nu - 1 - 2 * np.arange(len(values))) * (1 + bool(pole.imag))
        # Noise alone gives the first spurious direction about twice its share.
        noise = np.maximum(numbers, numbers[1])
        vectors.append(right @ colour)
        evidence.append(values**2 / 2 / (noise * _price(solution)))
    return vectors, np.array(evidence)


def _fitted(
    solution: Solution, target: Array, directions: Directions
) -> tuple[Directions, Array, float]:
    """Gauss-Newton steps in the directions, with all else following them."""
    best = directions, *_projected(solution, target, directions)
    for _ in range(_STEPS):
        step = _step(solution, target, best[0], best[1])
        for length in (1.0, 0.3, 0.1):
            moved = [_orthonormal(own + length * d) for own, d in zip(best[0], step, strict=True)]
            trial = moved, *_projected(solution, target, moved)
            if trial[2] < best[2]:
                break
        gained = best[2] - trial[2]
        best = trial if gained > 0 else best
        if gained < 0.02 + 1e-3 * best[2]:
            break
    return best


def _projected(solution: Solution, target: Array, directions: Directions) -> tuple[Array, float]:
    lift, result, cost = lift_of(solution, directions), np.zeros_like(target), 0.0
    for factor in solution.factors:
        q, r = np.linalg.qr(factor.root @ lift)
        goal = factor.root @ target[:, factor.outputs]
        result[:, factor.outputs] = lift @ np.linalg.solve(r, q.T @ goal)
        cost += np.sum(((goal - q @ (q.T @ goal)) / deviations(solution)[factor.outputs]) ** 2) / 2
    return result, float(cost)


def _step(solution: Solution, target: Array, directions: Directions, now: Array) -> Directions:
    regression, lift = solution.regression, lift_of(solution, directions)
    nu, s, m = regression.inputs, regression.statics, len(solution.poles)
    gains, noise = gains_of(now[s:], regression.channels)[:, :, :nu], deviations(solution)
    owner = np.repeat(np.arange(m), [len(own) for own in directions])
    lefts = np.hstack([gain @ own.conj().T for gain, own in zip(gains, directions, strict=True)])
    size = 2 * nu * len(owner)
    normal, gradient = np.zeros((size, size)), np.zeros(size)
    for factor in solution.factors:
        q = np.linalg.qr(factor.root @ lift)[0]
        columns = factor.root[:, s:] - q @ (q.T @ factor.root[:, s:])
        parts = columns.reshape(len(columns), m, 2, -1)[:, owner, :, :nu]
        atoms = parts[:, :, 0] + 1j * parts[:, :, 1]
        for o in factor.outputs:
            moved = atoms * lefts[o][:, None] / noise[o]
            jacobian = np.hstack([moved.real, -moved.imag]).reshape(len(atoms), size)
            normal += jacobian.T @ jacobian
            gradient += jacobian.T @ (factor.root @ (target[:, o] - now[:, o])) / noise[o]
    scale = np.sqrt(normal.diagonal() + 1e-12 * normal.diagonal().max() + 1e-300)
    step = np.linalg.solve(normal / scale / scale[:, None] + 1e-9 * np.eye(size), gradient / scale)
    real, imaginary = (step / scale).reshape(2, len(owner), nu)
    change = real + 1j * imaginary
    return [
        change[owner == g] if p.imag else real[owner == g] for g, p in enumerate(solution.poles)
    ]
