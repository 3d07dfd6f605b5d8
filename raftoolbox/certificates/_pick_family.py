"""The least gain of interpolation data, and a realization of all their interpolants.

A factor ``H H*`` of the Pick matrix gives ``X = [Z H, E]`` and ``Y = [H, W]`` with ``X X* = Y Y*``,
where Z holds the points, W the values and E identities. Every contraction ``U = [[A, B], [C, D]]``
with ``X U = Y`` realizes an interpolant ``D + zeta C inv(I - zeta A) B``. That fixes U on the row
space of X, and what it does between the null spaces of X and Y is the free parameter. Nothing
inverts the Pick matrix, so the singular case needs no theory of its own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ._pick_data import real_basis

#: Values count as met within this share of the gain. A Pick matrix of twenty points is often
#: singular to working precision, and without this the rounding of the values would decide.
RESOLUTION = 1e-9
#: A gain within this share of the least one is the least one.
BOUNDARY = 1e-9


@dataclass(frozen=True, eq=False)
class Family:
    """A contraction from (state, u, w) to (next state, y, v); ``w = Q v`` gives an interpolant."""

    matrix: Array
    states: int
    outputs: int
    inputs: int

    @property
    def parameter_shape(self) -> tuple[int, int]:
        rows, columns = self.matrix.shape
        return columns - self.states - self.inputs, rows - self.states - self.outputs

    def blocks(self, point: complex) -> tuple[Array, Array, Array, Array]:
        """The responses y from u, y from w, v from u and v from w, at one point."""
        M, n, ny, nu = self.matrix, self.states, self.outputs, self.inputs
        states = np.linalg.solve(np.eye(n) - point * M[:n, :n], point * M[:n, n:])
        S = M[n:, n:] + M[n:, :n] @ states
        return S[:ny, :nu], S[:ny, nu:], S[ny:, :nu], S[ny:, nu:]


class PickOperator:
    """The data in coordinates that turn the Pick matrix into ``I - T T* / gain**2``."""

    def __init__(self, points: Array, values: Array) -> None:
        count, self.outputs, self.inputs = values.shape
        basis = real_basis(points, values)
        self.real = basis is not None
        self._basis = np.eye(count) if basis is None else basis
        self._points, self._values = points, values
        self._norms = np.sqrt((1 - np.abs(points)) * (1 + np.abs(points)))
        root = self._norms[:, None] * _kernel_root(points, self._norms)
        self._turn, sizes, _ = np.linalg.svd(self._factor(self._basis @ root), full_matrices=False)
        self._sizes = np.hypot(sizes, RESOLUTION)
        data = np.einsum("ai,ik,ipm->apkm", self._basis, root, values, optimize=True)
        T = self._whitened(self._factor(data.reshape(count * self.outputs, -1)))
        self._directions, gains, _ = np.linalg.svd(T, full_matrices=T.shape[0] > T.shape[1])
        self._gains = np.pad(gains, (0, len(T) - len(gains)))
        self.min_gain = float(gains[0])

    def family(self, gain: float) -> Family:
        """All interpolants of ``values / gain``, for a gain of at least `min_gain`."""
        identity, basis = np.eye(self.outputs), self._basis
        slack = 1 - (self._gains / gain) ** 2
        kept = slack > 2 * BOUNDARY
        H = self._directions[:, kept] * np.sqrt(slack[kept])
        shift = self._entries(basis * self._points @ basis.conj().T) @ (self._turn * self._sizes)
        values = np.tensordot(basis * self._norms, self._values / gain, 1)
        n, ports = H.shape[1], H.shape[1] + self.outputs
        # The last columns of X are outputs that take up errors below the resolution.
        X = [
            np.kron(shift, identity) @ H,
            np.kron(self._entries(basis @ self._norms)[:, None], identity),
            np.kron(np.diag(RESOLUTION * self._norms), identity),
        ]
        W = self._entries(values).reshape(-1, self.inputs)
        # Whitening magnifies the rounding of faint rows; weights keep it from the other rows.
        weights = np.repeat(self._sizes, self.outputs)[:, None] ** 0.25
        left, fixed, right = _matching(
            weights * self._whitened(np.hstack(X)), weights * np.hstack([H, self._whitened(W)])
        )
        free_left, free_right = _complement(left[:ports]), _complement(right)
        corner = np.zeros((free_right.shape[1], free_left.shape[1]))
        matrix = np.block([[fixed[:ports], free_left], [free_right.conj().T, corner]])
        return Family(matrix, n, self.outputs, self.inputs)

    def _whitened(self, M: Array) -> Array:
        rows = (self._turn.conj().T / self._sizes[:, None]) @ M.reshape(len(self._sizes), -1)
        return rows.reshape(M.shape)

    def _factor(self, M: Array) -> Array:
        """A matrix with the same ``M M*``, which is real for symmetric data."""
        return np.hstack([M.real, M.imag]) if self.real else M

    def _entries(self, M: Array) -> Array:
        return M.real if self.real else M


def _kernel_root(points: Array, norms: Array) -> Array:
    """The Cholesky factor of ``1 / (1 - zeta_i conj(zeta_j))``, from its closed form."""
    denominators = 1 - np.outer(points, points.conj())
    products = np.cumprod((points[:, None] - points) / denominators, axis=1)
    return np.hstack([np.ones((len(points), 1)), products[:, :-1]]) * norms / denominators


def _matching(X: Array, Y: Array) -> tuple[Array, Array, Array]:
    """Bases of the two row spaces, and between them the partial isometry U with ``X U = Y``."""
    left, sizes, right = np.linalg.svd(X.conj().T @ Y, full_matrices=False)
    rank = np.count_nonzero(sizes > 1e-12 * sizes[0])
    return left[:, :rank], left[:, :rank] @ right[:rank], right[:rank].conj().T


def _complement(columns: Array) -> Array:
    """An orthonormal basis of the directions that are left beside these columns."""
    return np.linalg.svd(columns)[0][:, columns.shape[1] :]
