"""Disk-moment kernels ``K(s, t) = integral of p^s conj(p)^t``, and their Monte Carlo estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as check
from .._types import Array
from ..errors import OptionError
from ..poles import Region
from ..poles.patches import Patch, PolarPatch
from ..poles.regions import as_region
from ._intake import disk_poles, fraction, pole_weights, real_if_possible
from ._quadrature import coordinate_rules, patch_nodes, weighted_patches

_CHUNK = 2048


@check.spell_checked
def disk_kernel(
    measure: Region | ArrayLike, n: int, *, weights: ArrayLike | None = None, dt: float = 1.0
) -> Array:
    """The ``(n, n)`` matrix ``K[s, t]``, the integral of ``p^s conj(p)^t`` over a pole measure.

    Parameters
    ----------
    measure : Region or array_like
        A region, whose sampling law is integrated by quadrature, or poles in the closed unit disk.
        The kernel is real for a region, and for poles that come with their conjugates.
    n : int
        The number of lags, from 0 on.
    weights : array_like, optional
        The mass of each pole. Default: equal, with a sum of 1.
    dt : float
        Sample time, for a region that is stated in time units.
    """
    n = check.integer("n", n, minimum=1)
    if isinstance(measure, Region):
        parts = _patches(measure, weights, dt)
        return np.sum([share * _patch_kernel(patch, n) for share, patch in parts], axis=0)
    poles = disk_poles(measure)
    return real_if_possible(_moments(poles, pole_weights(weights, len(poles)), n))


@check.spell_checked
def empirical_kernel(law: Region, n: int, atoms: int, *, dt: float = 1.0, seed: int = 0) -> Array:
    """The unbiased estimate of ``disk_kernel(law, n)`` from `atoms` independent draws.

    Each draw is paired with its conjugate, so the estimate is real. The draws are those of
    ``law.sample(atoms, spread=False, seed=seed)``; `dt` is the sample time.
    """
    atoms = check.integer("atoms", atoms, minimum=1)
    return disk_kernel(as_region(law).sample(atoms, dt=dt, spread=False, seed=seed), n).real


def convergence_bound(atoms: int, n: int, error: float) -> float:
    """A bound on the chance that an entry of `empirical_kernel` is off by more than `error`.

    It is ``4 n^2 exp(-atoms error^2 / 8)``, or 1 if that is more, for `n` lags.
    """
    exponent = check.integer("atoms", atoms, minimum=1) * check.positive("error", error) ** 2 / 8
    return min(4 * check.integer("n", n, minimum=1) ** 2 * math.exp(-exponent), 1.0)


@check.spell_checked
def atoms_needed(n: int, error: float, *, probability: float = 0.05) -> int:
    """The fewest atoms at which ``convergence_bound(atoms, n, error)`` is at most `probability`."""
    odds = 4 * check.integer("n", n, minimum=1) ** 2 / fraction("probability", probability)
    return math.ceil(8 * math.log(odds) / check.positive("error", error) ** 2)


@dataclass(frozen=True, eq=False, repr=False)
class AMLSForm:
    """``K(s, t) = sum_k weights[k] exp(-decay[k] (s + t)) exp(i frequency[k] (s - t))``.

    Attributes
    ----------
    decay : ndarray
        ``-log |p|`` per sample, which modulates the amplitude; infinite for a pole at 0.
    frequency : ndarray
        ``arg p`` in radians per sample, which sets the stationary part.
    weights : ndarray
        The mass of each term.
    """

    decay: Array
    frequency: Array
    weights: Array

    def kernel(self, n: int) -> Array:
        """The first `n` lags of the kernel."""
        return disk_kernel(np.exp(1j * self.frequency - self.decay), n, weights=self.weights)

    def __repr__(self) -> str:
        return (
            f"AMLSForm({len(self.weights)} terms, decay {self.decay.min():.4g} to "
            f"{self.decay.max():.4g}, frequency up to {abs(self.frequency).max():.4g})"
        )


@check.spell_checked
def amls_form(
    measure: Region | ArrayLike, *, weights: ArrayLike | None = None, n: int = 100, dt: float = 1.0
) -> AMLSForm:
    """A disk kernel as a mixture of amplitude-modulated locally stationary kernels.

    `measure`, `weights` and `dt` are those of `disk_kernel`. A region becomes a finite mixture
    that is exact to rounding for lags below `n`.
    """
    n = check.integer("n", n, minimum=1)
    if isinstance(measure, Region):
        rules = [(share, *patch_nodes(p, n)) for share, p in _patches(measure, weights, dt)]
        upper = np.concatenate([nodes for _, nodes, _ in rules])
        poles = np.append(upper, upper.conj())
        masses = np.tile(np.concatenate([share * mass / 2 for share, _, mass in rules]), 2)
    else:
        poles = disk_poles(measure)
        masses = pole_weights(weights, len(poles))
    with np.errstate(divide="ignore"):
        return AMLSForm(-np.log(abs(poles)), np.angle(poles), masses)


def _patches(law: Region, weights: ArrayLike | None, dt: float) -> list[tuple[float, Patch]]:
    if weights is not None:
        raise OptionError("weights go with an array of poles; weigh regions with Union.")
    return weighted_patches(law, check.positive("dt", dt))


def _patch_kernel(patch: Patch, n: int) -> Array:
    if not isinstance(patch, PolarPatch):
        return _moments(*patch_nodes(patch, n), n).real
    # Radius and angle are independent, so the kernel is one envelope times one correlation.
    (radii, radial), (angles, angular) = coordinate_rules(patch, n)
    lags = np.arange(n)
    envelope = radii ** np.arange(2 * n - 1)[:, None] @ radial
    correlation = np.cos(lags[:, None] * angles) @ angular
    return envelope[lags[:, None] + lags] * correlation[abs(lags[:, None] - lags)]


def _moments(poles: Array, weights: Array, n: int) -> Array:
    total = np.zeros((n, n), complex)
    for start in range(0, len(poles), _CHUNK):
        part = slice(start, start + _CHUNK)
        powers = np.vander(poles[part], n, increasing=True)
        powers[abs(powers) < 1e-140] = 0  # products that are subnormal would be very slow
        total += (powers.T * weights[part]) @ powers.conj()
    return total
