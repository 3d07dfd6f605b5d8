"""What a kernel's canonical shift must satisfy for the kernel to come from a pole measure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as check
from .._types import Array
from ..errors import OptionError
from ._intake import kernel_matrix

#: Diagonal entries below this share of the largest are not scaled up, lest their rounding be.
_FLOOR = 1e-4


def radius_defect(kernel: ArrayLike, radius: float) -> Array:
    """``radius^2 K[s, t] - K[s + 1, t + 1]``, one lag smaller than `kernel`.

    It is positive semidefinite exactly when the canonical shift has a norm of at most `radius`
    on these lags, as it has for every measure on ``|p| <= radius``.
    """
    matrix = kernel_matrix(kernel, 2)
    return check.positive("radius", radius) ** 2 * matrix[:-1, :-1] - matrix[1:, 1:]


@check.spell_checked
def normalized_kernel(kernel: ArrayLike, radius: float, *, gain: float = 1.0) -> Array:
    """``K[s, t] / (gain^2 radius^(s + t))``: the kernel of the poles ``p / radius``."""
    matrix = kernel_matrix(kernel)
    scale = check.positive("gain", gain) * check.positive("radius", radius) ** np.arange(
        len(matrix)
    )
    if scale[-1] < 1e-140:
        raise OptionError(
            f"radius={radius:g} to the power of {2 * len(matrix) - 2} underflows; "
            "pass fewer lags of the kernel."
        )
    return matrix / scale / scale[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class KernelCheck:
    """Necessary conditions for a disk-moment kernel, measured on a finite section.

    Attributes
    ----------
    margins : dict
        For each condition, the least eigenvalue of its matrix, scaled to terms of size 1.
    failed : tuple of str
        The conditions whose margin is below minus the tolerance.
    """

    margins: dict[str, float]
    failed: tuple[str, ...]

    @property
    def status(self) -> str:
        """Either "refuted": no such measure exists; or "consistent", which is not a proof."""
        return "refuted" if self.failed else "consistent"

    def __repr__(self) -> str:
        rows = [
            f"  {name:<20}{margin:>10.2e}{'  fails' * (name in self.failed)}"
            for name, margin in self.margins.items()
        ]
        return "\n".join([f"KernelCheck({self.status})", *rows])


@check.spell_checked
def check_disk_kernel(
    kernel: ArrayLike, *, radius: float | None = 1.0, depth: int = 3, tolerance: float = 1e-9
) -> KernelCheck:
    """Test whether a kernel can be the moments of a positive measure on ``|p| <= radius``.

    By the Disk-Bochner theorem that needs a subnormal canonical shift. Each test is that a matrix
    of entries of the kernel is positive semidefinite, since it integrates a square:

    - "positive": the kernel itself;
    - "k-hyponormal": the Bram-Halmos matrix ``K[s + j, t + i]`` over ``i, j <= k``;
    - "radius defect", and "k-hypercontractive", which is the defect taken k times.

    Parameters
    ----------
    kernel : array_like, shape (n, n)
        ``K[s, t]`` from lag 0 on.
    radius : float or None
        The radius of the disk. None tests subnormality alone.
    depth : int
        The largest k; one of n or more counts as ``n - 1``.
    tolerance : float
        How far below zero a margin may lie.
    """
    matrix = kernel_matrix(kernel, 2)
    depth = min(check.integer("depth", depth, minimum=1), len(matrix) - 1)
    tolerance = check.number("tolerance", tolerance, minimum=0.0)
    radius = None if radius is None else check.positive("radius", radius)
    margins = {}
    for name, section, sizes in _sections(matrix, radius, depth):
        scale = np.sqrt(np.maximum(sizes, _FLOOR * sizes.max())) if sizes.any() else sizes + 1
        margins[name] = float(np.linalg.eigvalsh(section / scale / scale[:, None])[0])
    return KernelCheck(margins, tuple(name for name in margins if margins[name] < -tolerance))


def _sections(
    matrix: Array, radius: float | None, depth: int
) -> Iterator[tuple[str, Array, Array]]:
    """Each condition's matrix, with the size of the terms on its diagonal."""
    n, diagonal = len(matrix), abs(matrix.diagonal())
    yield "positive", matrix, diagonal
    for k in range(1, depth + 1):
        shifts = range(k + 1)
        block = np.block([[matrix[j : n - k + j, i : n - k + i] for j in shifts] for i in shifts])
        yield f"{k}-hyponormal", block, abs(block.diagonal())
    if radius is None:
        return
    for k in range(1, depth + 1):
        matrix = radius**2 * matrix[:-1, :-1] - matrix[1:, 1:]
        terms = [math.comb(k, j) * radius ** (2 * j) for j in range(k + 1)]
        name = "radius defect" if k == 1 else f"{k}-hypercontractive"
        yield name, matrix, np.convolve(diagonal, terms, "valid")
