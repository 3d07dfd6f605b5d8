"""The noise model of a fit, and its steady-state Kalman filter in innovations form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from . import realization
from .noise import Arma
from .terms import Terms

#: A predictor that never corrects an integrator is not stable. So the errors of an output that
#: integrates are taken to wander, by this share of each innovation at least: the predictor then
#: forgets within a thousand samples, and its variance rises by 0.05%. Not measured.
LEAST_WANDER = 1e-3
#: Errors below this share of an output's spread are rounding, and count as that large.
_ROUNDING = 1e-10
#: Keeps the correlation of outputs with one and the same error invertible.
_RIDGE = 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class NoiseModel:
    """An ARMA model of each output's simulation error: ``denominator(q) v = numerator(q) e``.

    Attributes
    ----------
    numerators, denominators : tuple of ndarray
        For each output, the coefficients of rising powers of the delay q, from 1 on. A denominator
        with a root at 1 is a random walk.
    std : ndarray, shape (ny,)
        The standard deviation of the white `e`.
    correlation : ndarray, shape (ny, ny)
        That of `e` between the outputs.
    output_std : ndarray, shape (ny,)
        The standard deviation of the outputs themselves, which tells a predictor how far from
        rest a record may start.
    """

    numerators: tuple[Array, ...]
    denominators: tuple[Array, ...]
    std: Array
    correlation: Array
    output_std: Array

    def __repr__(self) -> str:
        rows = zip(self.numerators, self.denominators, self.std, strict=True)
        parts = (
            f"ARMA({len(below) - 1}, {len(above) - 1})"
            f"{' with a random walk' * Arma(above, below).walks}, std {std:.3g}"
            for above, below, std in rows
        )
        return f"NoiseModel({'; '.join(parts)})"


@dataclass(frozen=True, eq=False)
class ErrorSystem:
    """``x(t+1) = a x + k e`` and ``error / unit = c x + e``, with a stable ``a - k c``.

    It has the plant's integrators and unstable modes, which no predictor may leave uncorrected.
    `lasting` marks the states of those and of the random walks, which drive no others, and
    `growing` the unstable ones among them.
    """

    a: Array
    k: Array
    c: Array
    covariance: Array
    unit: Array
    lasting: Array
    growing: Array


def integrations(terms: Terms) -> Array:
    """How often each output integrates."""
    double = np.zeros(1, bool) if terms.double is None else terms.double.any(axis=1)
    return np.where(double, 2, terms.slopes.any(axis=1))


def error_system(noise: NoiseModel, terms: Terms, outputs: Sequence[int]) -> ErrorSystem:
    """That of some `outputs` of the sampled plant `terms`; of all, if the plant is unstable."""
    from scipy.linalg import block_diag

    own, orders = list(outputs), integrations(terms)
    unit = np.maximum(noise.std, _ROUNDING * noise.output_std)[own]
    covariance = noise.correlation[np.ix_(own, own)] * (1 - _RIDGE) + _RIDGE * np.eye(len(own))
    parts = [_realized(noise.numerators[i], noise.denominators[i], orders[i]) for i in own]
    a, k, c = (block_diag(*(part[m] for part in parts)) for m in range(3))
    lasting = np.concatenate([part[3] for part in parts])
    system = ErrorSystem(a, k, c, covariance, unit, lasting, np.zeros(len(a), bool))
    return _with_unstable_modes(system, terms) if terms.growing.any() else system


def joined(plant: tuple[Array, Array], errors: ErrorSystem, terms: Terms) -> tuple[Array, ...]:
    """A, K and C of the plant's ``(A, C)`` with its errors. The plant's states come first.

    A lasting mode that both have is kept once, as the plant's. Kept twice, the difference of the
    two would be hidden from the outputs, and so be a mode of every predictor.
    """
    from scipy.linalg import block_diag, null_space, schur

    (a, c), lasting, every = plant, errors.lasting, np.eye(len(errors.a))
    shared, basis = np.zeros((len(a), 0)), every
    outer = np.append(terms.poles[terms.growing], [1.0] * bool(integrations(terms).any()))
    if len(outer):
        inner = terms.poles[~terms.growing & ~terms.integrating]
        near = abs(inner[:, None] - outer).min(initial=2e-4) / 2
        form, vectors, count = schur(
            a, sort=lambda real, imag: abs(complex(real, abs(imag)) - outer).min() < near
        )
        shared, depth = vectors[:, :count], int(lasting.sum())
        seen = observed(form[:count, :count], c @ shared / errors.unit[:, None], depth)
        same = np.linalg.lstsq(observed(errors.a, errors.c, depth)[:, lasting], seen)[0]
        sizes = abs(same).max(axis=0)
        within = every[:, lasting] @ np.hstack([same / sizes, null_space((same / sizes).T)])
        shared, basis = shared / sizes, np.hstack([within, every[:, ~lasting]])
    count = shared.shape[1]
    moved = np.linalg.solve(basis, np.hstack([errors.a @ basis[:, count:], errors.k / errors.unit]))
    right, k = np.split(block_diag(shared, every[count:, count:]) @ moved, [len(every) - count], 1)
    left = np.vstack([a, np.zeros((len(every) - count, len(a)))])
    beside = errors.unit[:, None] * errors.c @ basis[:, count:]
    return np.hstack([left, right]), k, np.hstack([c, beside])


def observed(a: Array, c: Array, samples: int) -> Array:
    """``[c; c a; c a^2; ...]`` for so many samples."""
    return np.vstack([c @ np.linalg.matrix_power(a, t) for t in range(samples)])


def _realized(above: Array, below: Array, integrators: int) -> tuple[Array, Array, Array, Array]:
    """a, k and c of one output's errors, and which states are their sums.

    Each factor ``1 + rate / (z - 1)`` is split off by partial fractions. A random walk has rate 1.
    """
    from numpy.polynomial.polynomial import polysub
    from scipy.linalg import block_diag

    rates, sums = list[float](), np.zeros(0)
    while Arma(above, below).walks:
        below, rates = np.cumsum(below)[:-1], [*rates, 1.0]
    for rate in rates + [LEAST_WANDER] * (integrators - len(rates)):
        gain = rate * above.sum() / below.sum()
        sums = np.append(sums, 0.0) + np.append(gain, rate * sums)
        rest = polysub(np.convolve(above, [1.0, rate - 1]), np.append(0.0, gain * below))
        above = np.cumsum(rest)[:-1]
    n, m = max(len(above), len(below)) - 1, len(sums)
    above, below = (np.pad(own, (0, n + 1 - len(own)))[1:] for own in (above, below))
    a = block_diag(np.eye(n, k=1) - below[:, None] * np.eye(1, n), np.eye(m) + np.eye(m, k=1))
    c = np.hstack([np.eye(1, n), np.eye(1, m)])
    return a, np.append(above - below, sums)[:, None], c, np.arange(n + m) >= n


def _with_unstable_modes(system: ErrorSystem, terms: Terms) -> ErrorSystem:
    """The Kalman filter of the errors plus the free responses of the unstable modes.

    No noise drives those, so the Riccati equation has a closed form: P is the inverse of what the
    past innovations tell of them. The filter mirrors each unstable pole into the unit disk, which
    leaves the spectrum of the errors as it is and raises the variance of the innovations.
    """
    from scipy.linalg import block_diag, solve_discrete_lyapunov, solve_sylvester

    poles, shifts = terms.poles[terms.growing], terms.shifts * terms.acting
    gains = terms.gains[terms.growing] * poles[:, None, None] ** -(shifts + 0.0)
    own, _, seen, _ = realization.discrete(Terms(poles, gains, np.zeros_like(terms.first), 0))
    seen = seen / system.unit[:, None]
    seen = seen / abs(observed(own, seen, 2)).max(axis=0)
    a, k, c, covariance = system.a, system.k, system.c, system.covariance
    echo = solve_sylvester(a - k @ c, -own, k @ seen) if len(a) else np.zeros((0, len(own)))
    modes, back = np.vstack([echo, np.eye(len(own))]), np.linalg.inv(own)
    a, k, c = block_diag(a, own), np.pad(k, ((0, len(own)), (0, 0))), np.hstack([c, seen])
    told = c @ modes @ back
    information = solve_discrete_lyapunov(back.T, told.T @ np.linalg.solve(covariance, told))
    p = modes @ np.linalg.solve(information, modes.T)
    total = covariance + c @ p @ c.T
    k = np.linalg.solve(total, (a @ p @ c.T + k @ covariance).T).T
    growing = np.arange(len(a)) >= len(system.a)
    lasting = np.append(system.lasting, np.ones(len(own), bool))
    return ErrorSystem(a, k, c, (total + total.T) / 2, system.unit, lasting, growing)
