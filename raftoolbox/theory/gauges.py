"""Norms of an impulse response: in a disk kernel's Hilbert space, and by sampled atoms."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as check
from .._types import Array
from ..errors import AccuracyWarning, OptionError, SolverError
from ._intake import disk_poles, fraction, kernel_matrix


def rkhs_norm(kernel: ArrayLike, h: ArrayLike) -> float:
    """The least norm of a member of the kernel's Hilbert space that starts with the samples `h`.

    That is ``sqrt(h' pinv(K) h)``. Eigenvalues that are lost in rounding count as zero, and the
    norm is infinite if more than a millionth of `h` lies along them.
    """
    matrix, samples = kernel_matrix(kernel), _response(h)
    if len(samples) > len(matrix):
        raise OptionError(
            f"h has {len(samples)} samples, but the kernel only {len(matrix)} lags; "
            "build a larger kernel or shorten h."
        )
    values, vectors = np.linalg.eigh(matrix[: len(samples), : len(samples)])
    if values[0] < -1e-10 * abs(values).max():
        raise OptionError("kernel is not positive semidefinite, so it has no Hilbert space.")
    kept, parts = values > 1e-14 * values[-1], abs(vectors.conj().T @ samples)
    if np.linalg.norm(parts[~kept]) > 1e-6 * np.linalg.norm(parts):
        return math.inf
    return float(np.linalg.norm(parts[kept] / np.sqrt(values[kept])))


@check.spell_checked
def l1_bound(norm: float, radius: float, *, mass: float = 1.0) -> float:
    """``sqrt(mass) norm / (1 - radius)``, which ``sum_t |h(t)|`` cannot exceed.

    It holds for every `h` of that `norm` in the Hilbert space of a measure that has the total
    `mass` and lies in ``|p| <= radius``. A region's law has a mass of 1.
    """
    size = check.number("norm", norm, minimum=0.0) * math.sqrt(check.positive("mass", mass))
    return size / (1 - fraction("radius", radius))


@dataclass(frozen=True, eq=False, repr=False)
class Gauge:
    """The sampled atomic gauge of a response.

    Attributes
    ----------
    value : float
        The sum of the sizes of the atoms in `residues`; infinite outside the span of the atoms.
    lower : float
        No decomposition is cheaper than this; it comes from a dual point checked on every atom.
    residues : ndarray or None
        ``h(t) = sum_m residues[m] poles[m]^t``.
    error : float
        The distance of that sum from the response, as a share of the response's norm.
    """

    value: float
    lower: float
    residues: Array | None
    error: float

    def __repr__(self) -> str:
        return f"Gauge(value={self.value:.7g}, lower={self.lower:.7g}, error={self.error:.1e})"


@check.spell_checked
def atomic_gauge(
    h: ArrayLike, poles: ArrayLike, *, normalize: bool = True, tolerance: float = 1e-8
) -> Gauge:
    """The least ``sum_m |d_m|`` with ``h = sum_m d_m a(p_m)``, for ``a(p) = (1, p, p^2, ...)``.

    Parameters
    ----------
    h : array_like, shape (n,)
        The response; its length is the horizon.
    poles : array_like
        The sampled poles, with both of each conjugate pair for a real `h`.
    normalize : bool
        Scale each atom to unit length over the horizon.
    tolerance : float
        The share of `h` that may be left over. Atoms are nearly collinear, so an exact match
        would magnify the rounding in `h` without limit.
    """
    import cvxpy as cp

    samples, tolerance = _response(h), fraction("tolerance", tolerance)
    atoms = np.vander(disk_poles(poles), len(samples), increasing=True).T
    unit = check.choice("normalize", normalize, (True, False))
    lengths = np.linalg.norm(atoms, axis=0) if unit else np.ones(atoms.shape[1])
    atoms, size = atoms / lengths, float(np.linalg.norm(samples))
    if size == 0:
        return Gauge(0.0, 0.0, np.zeros(len(lengths), complex), 0.0)
    left, values, right = np.linalg.svd(atoms, full_matrices=False)
    kept = values > 1e-14 * values[0]
    basis, target = left[:, kept], samples / size
    inside = basis.conj().T @ target
    outside = float(np.linalg.norm(target - basis @ inside))
    if outside >= tolerance:
        return Gauge(math.inf, math.inf, None, outside)
    slack = math.sqrt(tolerance**2 - outside**2)
    d, miss = cp.Variable(len(lengths), complex=True), cp.Variable(len(inside), complex=True)
    # Rows are scaled up to the point where the slack takes over, to keep the problem well posed.
    rows = np.maximum(values[kept], slack)
    match = (values[kept] / rows)[:, None] * right[kept] @ d == inside / rows + cp.multiply(
        slack / rows, miss
    )
    problem = cp.Problem(cp.Minimize(cp.norm1(d)), [match, cp.norm(miss) <= 1])
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        d.value = None
    if d.value is None:
        raise SolverError(
            "The gauge could not be computed: h needs atoms that cancel almost exactly. "
            "Raise the tolerance, or sample poles nearer to those of h."
        )
    dual = match.dual_value / rows
    reach = abs(atoms.conj().T @ (basis @ dual)).max()
    lower = size * float((abs(np.vdot(dual, inside)) - slack * np.linalg.norm(dual)) / reach)
    value, error = size * float(abs(d.value).sum()), float(np.linalg.norm(atoms @ d.value - target))
    if value - lower > 1e-4 * value:
        message = f"The gauge is known only to lie between {lower:.6g} and {value:.6g}."
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return Gauge(value, min(lower, value), size * d.value / lengths, error)


def _response(h: ArrayLike) -> Array:
    samples = check.finite("h", h, complex)
    if samples.size == 0 or samples.ndim == 0 or samples.size != len(samples):
        raise OptionError(f"h has shape {samples.shape}; give one channel's response, as (n,).")
    return samples.ravel()
