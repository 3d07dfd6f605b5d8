"""Group lasso by working sets, with a projected Newton method on the group variances.

Since ``|w| = min over eta of (|w|^2 / eta + eta) / 2``, the problem is a smooth convex one in one
variance for each group. Newton's method on those is untroubled by nearly collinear atoms.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..poles import disk_distance
from .design import Design

_MAX_ROUNDS = 200
_MAX_NEWTON_STEPS = 60


class Quadratic:
    """The least-squares cost of one design in the residues of `poles`, for chosen outputs.

    The static columns and the residues of the `free` poles are minimized out. `ridge` is added
    to the diagonal, one value a pole, the free poles' first.
    """

    def __init__(self, design: Design, poles: Array, free: Array, ridge: Array) -> None:
        self.design, self.poles, self.size = design, poles, 2 * design.channels
        self._atoms = design.atoms(poles)
        s, fixed = design.statics, self._atoms.against_fixed()
        self._ridge = np.repeat(ridge[len(free) :], self.size)
        gram = design.gram(free)
        n = s + self.size * len(free)
        head = gram[:n, :n] + np.diag(
            np.append(np.zeros(s), np.repeat(ridge[: len(free)], self.size))
        )
        scale = np.sqrt(np.where(head.diagonal() > 0, head.diagonal(), 1.0))
        values, vectors = np.linalg.eigh(head / scale / scale[:, None])
        kept = values > 1e-14 * values.max(initial=0.0)
        self._whitener = (vectors[:, kept] / np.sqrt(values[kept])).T / scale
        linked = np.vstack([fixed[:, :s].T, design.cross(design.atoms(free), self._atoms)])
        self._linked, self._explained = self._whitener @ linked, self._whitener @ gram[:n, n:]
        self.correlation = fixed[:, s:] - self._linked.T @ self._explained
        self.energy = gram[n:, n:].diagonal() - (self._explained**2).sum(axis=0)
        self._rows: dict[int, Array] = {}

    def columns(self, members: Array) -> Array:
        """The indices of the real columns of these poles."""
        return (members[:, None] * self.size + np.arange(self.size)).ravel()

    def rows(self, members: Array) -> Array:
        """The rows of the Gram matrix for these poles; each is computed once."""
        new = np.array([g for g in members if g not in self._rows], int)
        if len(new):
            columns = self.columns(new)
            rows = self.design.cross(self._atoms[new], self._atoms)
            rows -= self._linked[:, columns].T @ self._linked
            rows[np.arange(len(columns)), columns] += self._ridge[columns]
            self._rows.update(zip(new.tolist(), np.split(rows, len(new)), strict=True))
        return np.vstack([np.zeros((0, len(self._ridge))), *(self._rows[g] for g in members)])

    def norms(self) -> Array:
        """The root mean square of the column norms of each pole, as ``(poles, channels)``."""
        diagonal = np.einsum("gii->gi", self.design.blocks(self._atoms))
        return np.sqrt(np.maximum(diagonal.reshape(len(self.poles), 2, -1).sum(axis=1), 0.0))

    def eliminated(self, coefficients: Array) -> Array:
        """The best coefficients of the static columns and the free poles, given the others."""
        return self._whitener.T @ (self._explained - self._linked @ coefficients)


@dataclass(frozen=True, eq=False)
class Sparse:
    """Coefficients for each quadratic, and the duality gap as a share of the objective."""

    coefficients: list[Array]
    gap: float


def solve_groups(
    quadratics: Sequence[Quadratic],
    penalties: Array,
    *,
    output: int | None = None,
    tolerance: float = 1e-9,
) -> Sparse:
    """Minimize the quadratics plus ``sum_g penalties[g] |coefficients of group g|``.

    `penalties` of shape ``(poles,)`` make a group of each pole, across all channels and outputs.
    Of shape ``(poles, channels)`` they make one of each pole and channel. `output` picks one
    target of a single quadratic.
    """
    first = quadratics[0]
    pick = slice(None) if output is None else slice(output, output + 1)
    targets = [q.correlation[:, pick] for q in quadratics]
    energy = max(sum(q.energy[pick].sum() for q in quadratics), 0.0)
    per_pole = penalties.size // len(first.poles)
    labels: Array = np.arange(penalties.size).reshape(len(first.poles), 1, per_pole)
    labels = np.broadcast_to(labels, (len(first.poles), 2, first.size // 2)).ravel()
    weights, variances = penalties.ravel(), np.zeros(penalties.size)
    coefficients, correlations = [np.zeros_like(t) for t in targets], targets
    best, stalls = Sparse(coefficients, np.inf), 0
    for _ in range(_MAX_ROUNDS):
        pull = _group_norms(correlations, labels) / weights
        penalty = weights @ _group_norms(coefficients, labels)
        fitted = sum(np.vdot(c, t) for c, t in zip(coefficients, targets, strict=True))
        inner = sum(np.vdot(c, r) for c, r in zip(coefficients, correlations, strict=True))
        squares, shrink = max(energy - fitted - inner, 0.0), 1 / max(pull.max(), 1.0)
        gap = squares * (1 - shrink) ** 2 / 2 + penalty - shrink * inner
        gap /= max(squares / 2 + penalty, 1e-300)
        entering = _entering(
            first.poles.repeat(per_pole), np.where(variances > 0, 0, pull), variances
        )
        stalls = 0 if gap < 0.9 * best.gap else stalls + (1 if len(entering) else 8)
        if gap < best.gap or len(entering):
            best = Sparse(coefficients, gap)
        if gap <= tolerance or stalls >= 24:
            break
        working = np.union1d(np.flatnonzero(variances), entering)
        members = np.unique(working // per_pole)
        columns = first.columns(members)
        used = np.isin(labels[columns], working)
        columns = columns[used]
        rows = [q.rows(members)[used] for q in quadratics]
        problem = _Restricted(
            [r[:, columns] for r in rows],
            [t[columns] for t in targets],
            np.searchsorted(working, labels[columns]),
            weights[working],
        )
        accuracy = max(tolerance / 10, min(1e-2, (pull.max() - 1) / 30))
        variances[working], solved = problem.solve(variances[working], accuracy)
        coefficients = [np.zeros_like(t) for t in targets]
        for full, part in zip(coefficients, solved, strict=True):
            full[columns] = part
        correlations = [t - r.T @ c for t, r, c in zip(targets, rows, solved, strict=True)]
    return best


def separated(poles: Array, scores: Array, count: int, distance: float) -> Array:
    """Indices of up to `count` poles of highest finite score, none close to a better one."""
    scores = scores.astype(float)
    chosen: list[int] = []
    while len(chosen) < count and scores.max(initial=-np.inf) > -np.inf:
        chosen.append(int(scores.argmax()))
        scores[disk_distance(poles[chosen[-1]], poles) <= distance] = -np.inf
    return np.array(chosen, int)


def _entering(poles: Array, pull: Array, variances: Array) -> Array:
    """The groups that break optimality most; near neighbours would only repeat each other."""
    count = max(8, int(np.count_nonzero(variances)) // 2)
    return separated(poles, np.where(pull > 1 + 1e-12, pull, -np.inf), count, 0.25)


def _group_norms(blocks: Sequence[Array], labels: Array) -> Array:
    return np.sqrt(np.bincount(labels, sum((block**2).sum(axis=1) for block in blocks)))


@dataclass(frozen=True, eq=False)
class _Restricted:
    """The problem on a working set, as a function of the variances."""

    grams: list[Array]
    targets: list[Array]
    labels: Array
    weights: Array

    def solve(self, variances: Array, accuracy: float) -> tuple[Array, list[Array]]:
        from scipy.optimize import nnls

        member = np.equal.outer(self.labels, np.arange(len(variances))).astype(float)
        coefficients, correlations, value = self._at(variances)
        for _ in range(_MAX_NEWTON_STEPS):
            pull = _group_norms(correlations, self.labels) / self.weights
            if np.where(variances > 0, abs(pull - 1), pull - 1).max() <= accuracy:
                break
            gradient = self.weights**2 * (1 - pull**2) / 2
            hessian = member.T @ self._curvature(variances, correlations) @ member
            # Newton's step on 1/pull, which is nearly linear, is longer by this factor.
            stretch = np.sqrt(np.maximum(2 * pull**2 / (1 + pull), 1.0))
            hessian = hessian / stretch / stretch[:, None]
            scale = np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
            values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
            roots = np.sqrt(np.maximum(values, 1e-12))
            root = roots[:, None] * vectors.T
            goal = root @ (scale * variances) - vectors.T @ (gradient / scale) / roots
            step = nnls(root, goal, maxiter=50 * len(goal))[0] / scale - variances
            for length in 0.5 ** np.arange(30):
                moved = np.maximum(variances + length * step, 0.0)
                trial = self._at(moved)
                if trial[2] <= value + 1e-4 * length * (gradient @ step) + 1e-13 * abs(value):
                    break
            else:
                break
            variances, (coefficients, correlations, value) = moved, trial
        return variances, coefficients

    def _at(self, variances: Array) -> tuple[list[Array], list[Array], float]:
        root = np.sqrt(variances)[self.labels, None]
        coefficients = [
            root * np.linalg.solve(root * gram * root.T + np.eye(len(root)), root * target)
            for gram, target in zip(self.grams, self.targets, strict=True)
        ]
        parts = list(zip(self.grams, self.targets, coefficients, strict=True))
        value = self.weights**2 @ variances - sum(np.vdot(t, c) for _, t, c in parts)
        return coefficients, [t - g @ c for g, t, c in parts], value / 2

    def _curvature(self, variances: Array, correlations: list[Array]) -> Array:
        spread = variances[self.labels]
        total = np.zeros_like(self.grams[0])
        for gram, correlation in zip(self.grams, correlations, strict=True):
            reduced = np.linalg.solve(gram * spread + np.eye(len(gram)), gram)
            total += (reduced + reduced.T) / 2 * (correlation @ correlation.T)
        return total
