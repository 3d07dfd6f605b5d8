"""Residues of low rank. A mode takes as many states as its residue's rank, which is often 1."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._types import Array
from ...data.frequency import channel_scales
from ..refinement import Chart
from .judge import Judge
from .moves import LONGEST_STEP, Linearization, unit_tangents
from .problem import Solution, triangle

#: Lower ranks may raise the squared error by this multiple of what noise alone would.
_ALLOWANCE = 3.0
#: The ranks are guessed with the poles held still, which overrates what a direction is worth.
#: So these multiples of the allowance are tried in turn, and the refitted model is judged.
_BOLDNESS = (1e4, 1e2, 1.0)


def lowest_ranks(solution: Solution, judge: Judge) -> Solution:
    """The solution with each residue of the lowest rank that the data allow."""
    full = min(solution.problem.index.shape)
    if full == 1 or not len(solution.poles):
        return solution
    variance = (2 * judge.noise(solution)) ** 2
    losses, tried = _losses(solution) / variance, np.full(len(solution.poles), full)
    for boldness in _BOLDNESS:
        ranks = 1 + np.argmax(losses <= _ALLOWANCE * boldness, axis=1)
        if (ranks == full).all() or (ranks == tried).all():
            continue
        trial, tried = _refitted(solution, ranks, variance), ranks
        if not judge.demands(solution, trial, _ALLOWANCE * (trial.saved + 3)):
            return trial
    return solution


def subspace(solution: Solution, *, turning: bool) -> Array:
    """Columns that span the flattened coefficients whose residues keep the solution's ranks.

    The row spaces stay as they are; with `turning` they may turn, to first order.
    """
    from scipy.linalg import null_space

    entries, n = solution.units.shape
    if solution.ranks is None:
        return np.eye(entries * n)
    scale, blocks = _entry_scales(solution), []
    for k in range(-int(solution.problem.constant), len(solution.poles)):
        own = np.flatnonzero(solution.owners == k)
        if k < 0 or solution.ranks[k] == min(solution.problem.index.shape):
            free = np.eye(entries * len(own))
        else:
            free = null_space(_constraints(solution, k, solution.ranks[k], turning), 1e-9)
        block = np.zeros((entries, n, free.shape[1]))
        block[:, own] = scale[:, None, None] * free.reshape(entries, len(own), -1)
        blocks.append(block.reshape(entries * n, -1))
    return np.hstack(blocks)


def _entry_scales(solution: Solution) -> Array:
    """The size of each entry's noise, as an output's share times an input's."""
    index = solution.problem.index
    scale = np.outer(*channel_scales(1 / solution.problem.scales[index]))
    return np.bincount(index.ravel(), scale.ravel()) / np.bincount(index.ravel())


def _residues(solution: Solution, coefficients: Array) -> Array:
    gains = solution.gains(coefficients) / _entry_scales(solution)[:, None]
    return np.moveaxis(gains[solution.problem.index], 2, 0)


def _constraints(solution: Solution, k: int, rank: int, turning: bool) -> Array:
    """Real rows that vanish on the scaled (entry, part) coefficients of pole `k` at this rank."""
    index, pair = solution.problem.index, bool(solution.poles[k].imag)
    residue = _residues(solution, solution.coefficients)[k]
    u, _, vh = np.linalg.svd(residue if pair else residue.real)
    left = u[:, rank:].conj().T if turning else np.eye(len(u))
    rows = np.kron(left, vh[rank:].conj()) @ np.eye(index.max() + 1)[index.ravel()]
    if not pair:
        return rows
    both = np.kron(rows, [1, 1j])
    return np.vstack([both.real, both.imag])


def _losses(solution: Solution) -> Array:
    """For each pole and each rank from 1 up, the squared error added for each parameter saved."""
    from scipy.linalg import block_diag

    units = solution.units * _entry_scales(solution)[:, None]
    roots = np.linalg.inv(solution.factor) / units[:, :, None]
    values = solution.coefficients / _entry_scales(solution)[:, None]
    losses = np.zeros((len(solution.poles), min(solution.problem.index.shape)))
    for k, rank in np.ndindex(len(losses), losses.shape[1] - 1):
        own, rows = solution.owners == k, _constraints(solution, k, rank + 1, True)
        spread = block_diag(*triangle(roots[:, own].swapaxes(1, 2))).T
        shift, _, saved, _ = np.linalg.lstsq(rows @ spread, rows @ values[:, own].ravel(), 1e-10)
        losses[k, rank] = shift @ shift / max(saved, 1)
    return losses


def truncated(solution: Solution, coefficients: Array, ranks: Array) -> Solution:
    """The solution that holds the nearest coefficients of these ranks."""
    problem, start = solution.problem, int(solution.problem.constant)
    u, s, vh = np.linalg.svd(_residues(solution, coefficients), full_matrices=False)
    s[np.arange(s.shape[1]) >= ranks[:, None]] = 0.0
    first = np.unique(problem.index, return_index=True)[1]
    gains = (u * s[:, None] @ vh).reshape(len(s), -1).T[first] * _entry_scales(solution)[:, None]
    parts = [coefficients[:, :start], gains.real, gains.imag[:, solution.poles.imag != 0]]
    return replace(solution.holding(np.hstack(parts)), ranks=ranks)


def _refitted(solution: Solution, ranks: Array, variance: float) -> Solution:
    """Gauss-Newton steps on the poles and the residues together, while there is hope."""
    from scipy.linalg import solve_triangular

    plane = solution.problem.plane
    chart = Chart(plane.patches, solution.poles)
    point, best, saved = chart.start, truncated(solution, solution.coefficients, ranks), 0
    for _ in range(12):
        tangents, pace = unit_tangents(chart, point, best.poles)
        pace[(point <= chart.low) | (point >= chart.high)] = 0.0
        span = subspace(best, turning=True)
        saved = span.shape[0] - span.shape[1]
        design, slopes, error = Linearization(best, tangents).flat(best, span)
        rows = np.column_stack([design, slopes[:, pace > 0], error])
        damping = best.pull**0.5 * np.eye(int(np.sum(pace > 0)), rows.shape[1], span.shape[1])
        factor = triangle(np.vstack([rows, damping]))
        promised = factor[:-1, -1] @ factor[:-1, -1]
        excess = best.squares - solution.squares
        if excess - promised > max(2 * _ALLOWANCE * (saved + 3) * variance, 0.3 * excess):
            break
        step = np.zeros(len(pace))
        both = solve_triangular(factor[:-1, :-1], factor[:-1, -1])
        change, step[pace > 0] = np.split(both, [span.shape[1]])
        longest = min(1.0, LONGEST_STEP / (abs(step).max() or 1.0))
        for share in longest * np.array([1, 0.3, 0.1, 0.01]):
            moved = np.clip(point + share * step * pace, chart.low, chart.high)
            trial = best.at(plane.apart(chart.poles(moved)))
            coefficients = best.coefficients + share * (span @ change).reshape(best.units.shape)
            trial = truncated(trial, coefficients, ranks)
            if trial.squares < best.squares:
                break
        else:
            break
        point, best, done = moved, trial, trial.squares > 0.997 * best.squares
        if done or (share < 0.2 and trial.squares > 4 * solution.squares + variance):
            break
    return replace(best, saved=saved)
