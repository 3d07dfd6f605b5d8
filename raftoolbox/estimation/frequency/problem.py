"""The weighted least-squares problem at given poles, solved by QR.

Gram matrices would square a condition number that is often 1e6 here. Coefficients are real: the
constant if there is one, the real part of each pole's gain, then the imaginary part of each pair's.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._types import Array
from ...data.frequency import FrequencyData, weighted_samples
from ...errors import DataError
from ...model.terms import Terms
from ...poles.geometry import pole_count
from .plane import Plane

#: An atom is expected to contribute up to this multiple of the data. The ridge that follows
#: only stops neighbouring poles from cancelling each other with huge residues.
_CANCELLATION = 30.0
#: What a pole pays, in noise variances, for coming e times nearer to the circle.
_PULL = 8.0


@dataclass(frozen=True, eq=False)
class Problem:
    """Samples by rising frequency, scaled so that `targets` has unit norm.

    Attributes
    ----------
    z : ndarray, shape (n,)
        Points of the unit circle.
    weights : ndarray, shape (groups, n)
        One row if all entries are weighted alike over frequency, otherwise one for each entry.
    targets : ndarray, shape (groups, n, entries of a group)
        ``scales * weights * response``.
    scales : ndarray, shape (entries,)
        What multiplies each entry, beside its row of `weights`.
    index : ndarray, shape (ny, nu)
        The entry of each channel. Reciprocal channels share one.
    asymmetry : float
        The squared error that reciprocity leaves whatever the model.
    """

    plane: Plane
    z: Array
    weights: Array
    targets: Array
    scales: Array
    index: Array
    asymmetry: float
    constant: bool = True
    delay: int = 0

    @classmethod
    def of(cls, data: FrequencyData, plane: Plane, reciprocal: bool) -> Problem:
        """The problem of fitting `data`."""
        response, weights = weighted_samples(data)
        rows = np.argsort(data.omega, kind="stable")
        rows = rows[weights[rows].any(axis=(1, 2))]
        response, weights = response[rows], weights[rows] / weights.max()
        weights = weights / (np.linalg.norm(weights * response) or 1.0)
        index = np.arange(response[0].size).reshape(data.shape)
        if reciprocal:
            index = np.unique(np.minimum(index, index.T), return_inverse=True)[1]
        merge = (index.reshape(-1, 1) == np.arange(index.max() + 1)).astype(float)
        power = (weights**2).reshape(len(rows), -1) @ merge
        if not power.any(axis=0).all():
            i, j = np.argwhere(~power.any(axis=0)[index])[0]
            raise DataError(
                f"The response from {data.input_names[j]} to {data.output_names[i]} has no "
                "sample with a weight above zero. Give it some, or leave out that input or output."
            )
        mean = (weights**2 * response).reshape(len(rows), -1) @ merge / _nonzero(power)
        asymmetry = np.linalg.norm(weights * (response - mean[:, index])) ** 2 * reciprocal
        scales = np.sqrt(power.max(axis=0))
        shapes, targets = (np.sqrt(power) / scales).T, np.sqrt(power) * mean
        if np.allclose(shapes, shapes[0], rtol=1e-12, atol=0):
            shapes, targets = shapes[:1], targets[None]
        else:
            targets = targets.T[:, :, None]
        z = plane.points(data.omega[rows])
        return cls(plane, z, shapes, targets, scales, index, float(asymmetry))

    @cached_property
    def equations(self) -> int:
        """The number of real equations."""
        return 2 * np.count_nonzero(self.weights) * self.targets.shape[2]

    @property
    def most_poles(self) -> int:
        """The order that leaves one equation to spare, in all and in each entry."""
        entries, fewest = len(self.scales), 2 * np.count_nonzero(self.weights, axis=1).min()
        overall = (self.equations - 1 - entries * self.constant) // (entries + 1)
        return int(min(overall, fewest - self.constant))

    def delayed(self, delay: int) -> Problem:
        """The problem for the part of the response that follows a delay."""
        advance = self.z[:, None] ** (delay - self.delay)
        return replace(self, targets=self.targets * advance, delay=delay)

    def columns(self, poles: Array, power: int = 1) -> Array:
        """The complex response of each coefficient; with `power` 2, its slope by the pole."""
        pairs = poles.imag != 0
        upper = self.plane.atoms(self.z, poles, power)
        lower = self.plane.atoms(self.z, poles[pairs].conj(), power)
        quadrature = 0.5j * (upper[:, pairs] - lower)
        upper[:, pairs] = (upper[:, pairs] + lower) / 2
        constant = np.ones((len(self.z), int(self.constant and power == 1)))
        return np.hstack([constant, upper, quadrature])

    def weighted(self, columns: Array) -> Array:
        """Complex columns as the real rows of each group."""
        return stacked(self.weights[:, :, None] * columns)

    def solve(self, poles: Array, noise: float) -> Solution:
        """The best coefficients, given the deviation `noise` of one equation."""
        design = self.weighted(self.columns(poles))
        norms = _nonzero(np.linalg.norm(design, axis=1))
        design /= norms[:, None]
        groups, _, n = design.shape
        ridge = np.broadcast_to(noise / _CANCELLATION * np.eye(n), (groups, n, n))
        targets = stacked(self.targets)
        below = np.concatenate([ridge, np.zeros((groups, n, targets.shape[2]))], axis=2)
        whole = np.concatenate([np.concatenate([design, targets], axis=2), below], axis=1)
        factor = triangle(whole)[:, :n]
        scaled = np.linalg.solve(factor[:, :, :n], factor[:, :, n:])
        return Solution(self, poles, noise, design, norms, factor[:, :, :n], scaled)


@dataclass(frozen=True, eq=False)
class Solution:
    """Coefficients at given poles.

    `design` has unit columns, which were of length `norms`; `factor` is its triangular factor,
    ridge included. `scaled` holds their coefficients, as (groups, columns, entries of a group).
    Where the residues are held to `ranks`, that has `saved` so many parameters.
    """

    problem: Problem
    poles: Array
    noise: float
    design: Array
    norms: Array
    factor: Array
    scaled: Array
    ranks: Array | None = None
    saved: int = 0

    def at(self, poles: Array) -> Solution:
        """The solution at other poles."""
        return self.problem.solve(poles, self.noise)

    @property
    def order(self) -> int:
        """The number of poles, conjugates included."""
        return pole_count(self.poles)

    @property
    def unknowns(self) -> int:
        """The number of real parameters."""
        return self.scaled.size + self.order - self.saved

    @property
    def ridge(self) -> float:
        """The weight on each of the `scaled` coefficients."""
        return self.noise / _CANCELLATION

    @property
    def pull(self) -> float:
        """The weight on ``-log(1 - |p|^2)``, which keeps undetermined poles off the circle."""
        return _PULL * self.noise**2

    @cached_property
    def residual(self) -> Array:
        """The complex weighted error, shaped like the problem's targets."""
        real, imaginary = np.split(self.design @ self.scaled, 2, axis=1)
        return self.problem.targets - (real + 1j * imaginary)

    @cached_property
    def squares(self) -> float:
        """The squared relative error, less the problem's asymmetry."""
        return float(np.sum(abs(self.residual) ** 2))

    @cached_property
    def cost(self) -> float:
        """What moving the poles minimizes: `squares`, the ridge and the pull."""
        pull = -self.pull * np.log1p(-(abs(self.poles) ** 2)).sum()
        return float(self.squares + self.ridge**2 * np.sum(self.scaled**2) + pull)

    @property
    def owners(self) -> Array:
        """The pole of each coefficient; -1 for the constant."""
        each = np.arange(len(self.poles))
        return np.r_[np.full(int(self.problem.constant), -1), each, each[self.poles.imag != 0]]

    @property
    def units(self) -> Array:
        """What turns the model's own coefficients into `scaled`, as (entries, columns)."""
        return self.problem.scales[:, None] * self.norms

    @property
    def coefficients(self) -> Array:
        """The model's own coefficients, as (entries, columns)."""
        return self.scaled.swapaxes(1, 2).reshape(self.units.shape) / self.units

    def holding(self, coefficients: Array) -> Solution:
        """The same poles with other `coefficients`."""
        groups, n, entries = self.scaled.shape
        scaled = (coefficients * self.units).reshape(groups, entries, n).swapaxes(1, 2)
        return replace(self, scaled=scaled)

    def gains(self, coefficients: Array) -> Array:
        """The complex gain of each pole, along the last axis of `coefficients`."""
        start, m = int(self.problem.constant), len(self.poles)
        gains = coefficients[..., start : start + m].astype(complex)
        gains[..., self.poles.imag != 0] += 1j * coefficients[..., start + m :]
        return gains

    def terms(self) -> Terms:
        """The model, in the user's plane and units."""
        problem, coefficients = self.problem, self.coefficients[self.problem.index]
        constant = coefficients[:, :, : int(problem.constant)].sum(axis=2)
        gains = np.moveaxis(self.gains(coefficients), 2, 0)
        return problem.plane.terms(self.poles, gains, constant, problem.delay)


def triangle(matrices: Array) -> Array:
    """The triangular QR factor of each matrix."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def stacked(values: Array) -> Array:
    """Real parts above imaginary parts, along the second axis."""
    return np.concatenate([values.real, values.imag], axis=1)


def _nonzero(values: Array) -> Array:
    return np.where(values > 0, values, 1.0)
