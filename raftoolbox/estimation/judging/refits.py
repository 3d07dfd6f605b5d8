"""Least squares around a finished model: its refits without each block, and how far it could err.

A refit is one Gauss-Newton step, so it costs no search, and serves any kind of model and data.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._types import Array

#: Made-up errors of each fit. They give a standard deviation to within an eighth.
DRAWS = 32
#: A block that holds more than this share of what is known of some combination of the parameters,
#: such as the only step or the start, cannot be spared for it. Nearer to 1, a refit amplifies the
#: noise more than twentyfold. Not measured.
_INDISPENSABLE = 0.95
#: Combinations of unit columns that have less energy than this are rounding.
_DEPENDENT = 1e-12
#: A further column must keep this share of its energy beside the others. Not measured.
_NEW = 1e-6
#: The chance that errors which are independent of further columns seem to follow them.
_LEVEL = 1e-3


class Refits:
    """``errors = columns x + noise``, for the change x of the parameters, both already weighted.

    Each row belongs to one of the `folds`. `alike` turns errors into ``(rows, DRAWS)`` others of
    their size and colour that are independent of the columns. Changes satisfy ``fixed x = 0``.
    """

    def __init__(
        self,
        columns: Array,
        errors: Array,
        folds: Array,
        alike: Callable[[Array], Array],
        fixed: Array | None = None,
    ) -> None:
        from scipy.linalg import null_space

        self._lift = _orthonormalizer(columns, np.linalg.norm(columns, axis=0), _DEPENDENT)
        if fixed is not None and fixed.size and self._lift.size:
            self._lift = self._lift @ null_space(fixed @ self._lift)
        self._basis = columns @ self._lift
        rows, rank = self._basis.shape
        #: The rows that are left for each parameter.
        self.redundancy = rows / max(rank, 1)
        self._step = self._basis.T @ errors
        #: The share of the squares that a step would gain: 0 under the weights of the fit itself.
        self.slack = float(self._step @ self._step / (errors @ errors + 1e-300))
        rest = errors - self._basis @ self._step
        made_up = alike(rest) * np.sqrt(rows / max(rows - rank, 1))
        self._errors = np.column_stack([rest, made_up])
        blocks = {int(k): folds == k for k in np.unique(folds)}
        pulls = {k: self._basis[own].T @ self._errors[own] for k, own in blocks.items()}
        self._draws = sum(pulls.values(), np.zeros((rank, 1 + DRAWS)))
        self._moves = {}
        for k, own in blocks.items():
            gram = self._basis[own].T @ self._basis[own]
            shares, vectors = np.linalg.eigh(gram)
            spared = shares < _INDISPENSABLE
            inverse = vectors[:, spared] / (1 - shares[spared]) @ vectors[:, spared].T
            self._moves[k] = inverse @ (gram @ self._draws - pulls[k])

    def changes(self) -> dict[int, Array]:
        """For each fold, what leaving it out does to the parameters."""
        return {k: self._lift @ move[:, 0] for k, move in self._moves.items()}

    def deviation(self, slopes: Array) -> float:
        """The expected norm of the error in ``slopes x``.

        It grows by as much as the refits differ beyond what the made-up errors make them.
        """
        slopes = np.atleast_2d(slopes) @ self._lift

        def squares(moves: Array) -> tuple[float, float]:
            own = (abs(slopes @ moves) ** 2).sum(axis=0)
            return own[0], own[1:].mean()

        variance = squares(self._draws)[1]
        pairs = map(squares, self._moves.values())
        ratios = [seen / due for seen, due in pairs if due > _DEPENDENT * variance]
        return float(np.sqrt(variance * max(1.0, sum(ratios) / max(len(ratios), 1))))

    def explained(self, further: Array, beside: Array, stepping: bool) -> Array | None:
        """The part of the errors that follows `further` columns; None if that could be chance.

        It is returned as weights of the own columns, those `beside` them and the further ones.
        If `stepping`, what a step of the model itself would gain counts too.
        """
        from scipy.special import chdtrc

        extra, known = np.hstack([beside, further]), beside.shape[1]
        sizes, shadow = np.linalg.norm(extra, axis=0), self._basis.T @ extra
        extra = extra - self._basis @ shadow
        first = _orthonormalizer(extra[:, :known], sizes[:known], _NEW)
        rest = np.vstack(
            [-first @ (first.T @ (extra[:, :known].T @ extra[:, known:])), np.eye(further.shape[1])]
        )
        lift = rest @ _orthonormalizer(extra @ rest, sizes[known:], _NEW)
        pulls, step = (extra @ lift).T @ self._errors, self._step * stepping
        count, seen = len(pulls) + len(step) * stepping, pulls[:, 0] @ pulls[:, 0] + step @ step
        chance = np.mean(pulls[:, 1:] ** 2) if len(pulls) else 0.0
        if not chance or chdtrc(count, seen / chance) > _LEVEL:
            return None
        weights = lift @ pulls[:, 0]
        own = self._lift @ (step - shadow @ weights)
        return np.append(own, weights) * np.sqrt(1 - count * chance / seen)


def _orthonormalizer(columns: Array, sizes: Array, least: float) -> Array:
    """T such that ``columns T`` is orthonormal, less what is too small beside their `sizes`."""
    scale = np.divide(1.0, sizes, out=np.zeros(len(sizes)), where=sizes > 1e-150)
    values, vectors = np.linalg.eigh(columns.T @ columns * scale * scale[:, None])
    kept = values > least
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
