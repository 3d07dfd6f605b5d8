"""How well atoms can be told apart: bare, and after a measured input has filtered them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as check
from .._types import Array
from ..data import TimeData
from ..data.records import signal
from ..errors import DataError, OptionError
from ..model import ModalModel
from ..model.modal import terms_of
from ._features import atom_rows
from ._intake import disk_poles, fraction


def gram_matrix(poles: ArrayLike, n: int | None = None) -> Array:
    """``G[i, j] = sum_t (conj(p_i) p_j)^t`` over `n` lags in closed form; None is all time."""
    values = disk_poles(poles, stable=n is None)
    products = values.conj()[:, None] * values
    if n is None:
        return 1 / (1 - products)
    n = check.integer("n", n, minimum=1)
    # (1 - x^n) / (1 - x) cancels near x = 1; expm1 of the logarithm does not.
    logs = np.log(np.where(products == 0, 1e-300, products))
    return np.where(logs == 0, n, np.expm1(n * logs) / np.expm1(np.where(logs == 0, 1, logs)))


def coherence(poles: ArrayLike, n: int | None = None) -> Array:
    """The cosines of the angles between the atoms over `n` lags; None is all time.

    Over all time, ``1 - coherence^2`` is the squared pseudo-hyperbolic distance of the poles.
    """
    return np.minimum(abs(_unit_diagonal(gram_matrix(poles, n))), 1.0)


def gershgorin_bound(poles: ArrayLike, n: int | None = None) -> float:
    """``1 - (s - 1) mu`` for `s` poles whose largest coherence over `n` lags is `mu`.

    The least eigenvalue of their normalized Gram matrix is at least this. It says nothing
    when it is negative.
    """
    return _gershgorin(coherence(poles, n))


@check.spell_checked
def coherent_poles(
    model: ModalModel | ArrayLike, n: int | None = None, *, limit: float = 0.99
) -> list[tuple[complex, complex, float]]:
    """The pairs of poles too alike to be told apart, as ``(p, q, coherence)``, worst first.

    Parameters
    ----------
    model : ModalModel or array_like
        A model, or its poles. Close modes of a MIMO model can still differ in shape, so there the
        coherence is multiplied by the cosine between the residues, with every channel scaled alike.
    n : int, optional
        The horizon. Default: all time, for which only stable poles are compared.
    limit : float
        The coherence from which a pair is listed. A pair stands for its mirror image too.
    """
    limit = fraction("limit", limit)
    continuous = isinstance(model, ModalModel) and not model.dt
    if continuous and n is not None:
        raise OptionError("A continuous model has no lags to count; leave n out.")
    if isinstance(model, ModalModel):
        terms = terms_of(model)
        poles, gains = terms.poles, terms.gains.reshape(len(terms.poles), terms.first.size)
    else:
        given = check.finite("poles", model, complex).ravel()
        poles = given[(given.imag >= 0) | ~np.isin(given.conj(), given)]
        gains = np.ones((len(poles), 1))
    usable = poles.real < 0 if continuous else abs(poles) < 1 if n is None else abs(poles) <= 1
    poles, gains = poles[usable], gains[usable]
    if not len(poles):
        return []
    gains = gains[:, gains.any(axis=0)]
    gains = gains / abs(gains).max(axis=0)
    count, shapes = len(poles), np.vstack([gains, gains.conj()])
    both = np.append(poles, poles.conj())
    # The bilinear map keeps the coherence of continuous poles, at any rate.
    rate = np.median(abs(both))
    points = (rate + both) / (rate - both) if continuous else both
    alike = (coherence(points, n) * abs(_unit_diagonal(shapes.conj() @ shapes.T)))[:count]
    direct, mirrored = np.triu(alike[:, :count], 1), np.triu(alike[:, count:])
    mirrored *= np.outer(poles.imag != 0, poles.imag != 0)
    # Of (p, q) and (p, conj q) only the closer is listed.
    worst = np.maximum(direct, mirrored)
    found = [
        (complex(poles[i]), complex(both[j + count * (mirrored[i, j] > direct[i, j])]), float(mu))
        for (i, j), mu in zip(np.argwhere(worst >= limit), worst[worst >= limit], strict=True)
    ]
    return sorted(found, key=lambda pair: -pair[2])


def coherence_notes(model: ModalModel) -> tuple[str, ...]:
    """A warning for a fit's summary, if its poles cannot be told apart."""
    pairs = coherent_poles(model)
    if not pairs:
        return ()
    p, q, worst = pairs[0]
    first, second = (f"{z:#.4g}".replace("j", "i") if z.imag else f"{z.real:#.4g}" for z in (p, q))
    others = f", as are {len(pairs) - 1} more pair(s)" if len(pairs) > 1 else ""
    return (
        f"The poles {first} and {second} are too coherent ({worst:.4f}) to be told apart{others}. "
        "Read them as one cluster or a repeated pole: the data fix their joint response, "
        "not each pole and residue.",
    )


@dataclass(frozen=True, eq=False, repr=False)
class Conditioning:
    """The design of input-filtered atoms, with each column scaled to a root mean square of 1.

    The restricted-eigenvalue constant of the support cannot be computed, but lies between
    `proved_eigenvalue` and `eigenvalue`.

    Attributes
    ----------
    gram : ndarray
        ``Z* Z / samples``; columns go by pole, then by input.
    scales : ndarray
        The root mean square that each column had: a coefficient of `gram` is a residue times this.
    support : ndarray
        The columns that are taken to be active.
    samples : int
        The length of the record.
    coherence, gershgorin : float
        The largest coherence within the support, and the bound on `eigenvalue` that it gives.
    eigenvalue, condition : float
        The least eigenvalue of the support's Gram matrix, and the condition number of its columns.
    proved_eigenvalue : float
        A lower bound over the lasso's error cone ``|d_off|_1 <= 3 |d_on|_1``; often 0.
    irrepresentability : float
        The largest l1 norm of the regression of another column on the support. Below 1, the
        lasso can recover the support whatever the phases of the residues.
    """

    gram: Array
    scales: Array
    support: Array
    samples: int
    coherence: float
    gershgorin: float
    eigenvalue: float
    condition: float
    proved_eigenvalue: float
    irrepresentability: float

    @check.spell_checked
    def error_rate(self, noise_std: float, *, proved: bool = False) -> float:
        """``noise_std / kappa * sqrt(s log(M) / samples)``, for s of M columns active.

        Up to a constant, this bounds the lasso's error in the scaled coefficients, if `kappa` is
        the restricted-eigenvalue constant. By default `eigenvalue` stands in, which is the most
        hopeful value; with `proved`, `proved_eigenvalue` does.
        """
        sure = check.choice("proved", proved, (True, False))
        kappa = self.proved_eigenvalue if sure else self.eigenvalue
        spread = len(self.support) * math.log(max(len(self.gram), 2)) / self.samples
        noise = check.number("noise_std", noise_std, minimum=0.0)
        return noise * math.sqrt(spread) / kappa if kappa else math.inf

    def __repr__(self) -> str:
        return (
            f"Conditioning({len(self.support)} of {len(self.gram)} columns, "
            f"coherence={self.coherence:.4f}, eigenvalue={self.eigenvalue:.3g}, "
            f"condition={self.condition:.3g})"
        )


@check.spell_checked
def design_conditioning(
    poles: ArrayLike, u: TimeData | ArrayLike, *, support: ArrayLike | None = None
) -> Conditioning:
    """The conditioning of the design ``Z[t, m] = sum_k p_m^k u(t - k)`` that an input realizes.

    Parameters
    ----------
    poles : array_like
        The dictionary, with both of each conjugate pair.
    u : TimeData or array_like
        The input, time first. A unit pulse gives the bare Vandermonde design.
    support : array_like of int, optional
        The indices of the active poles. Default: all.
    """
    values = disk_poles(poles)
    inputs = u.u if isinstance(u, TimeData) else signal("u", u)
    if not inputs.any(axis=0).all():
        raise DataError("An input is zero throughout, so it excites no atom; leave it out.")
    nu = inputs.shape[1]
    active = (nu * _indices(support, len(values))[:, None] + np.arange(nu)).ravel()
    raw = np.zeros((len(values) * nu,) * 2, complex)
    for _, rows in atom_rows(values, inputs):
        raw += rows.conj().T @ rows
    gram = _unit_diagonal(raw)
    block, others = gram[np.ix_(active, active)], np.delete(gram[active], active, axis=1)
    least, largest = _extremes(block)
    # On the cone, |d|_1^2 <= 16 s |d|^2, which bounds what the off-diagonal entries can take away.
    by_coherence = 1 - 16 * len(active) * _largest_coherence(gram)
    spill = abs(np.linalg.solve(block, others)).sum(axis=0).max(initial=0.0) if least else math.inf
    return Conditioning(
        gram=gram,
        scales=np.sqrt(raw.diagonal().real / len(inputs)),
        support=active,
        samples=len(inputs),
        coherence=_largest_coherence(block),
        gershgorin=_gershgorin(block),
        eigenvalue=least,
        condition=math.sqrt(largest / least) if least else math.inf,
        proved_eigenvalue=max(_extremes(gram)[0], by_coherence),
        irrepresentability=float(spill),
    )


def _indices(support: ArrayLike | None, count: int) -> Array:
    if support is None:
        return np.arange(count)
    chosen = np.atleast_1d(support)
    if chosen.dtype == bool and chosen.shape == (count,):
        chosen = np.flatnonzero(chosen)
    if (
        not chosen.size
        or chosen.dtype.kind not in "iu"
        or chosen.min() < 0
        or chosen.max() >= count
    ):
        raise OptionError(f"support needs at least one index of a pole, from 0 to {count - 1}.")
    return np.unique(chosen)


def _extremes(gram: Array) -> tuple[float, float]:
    """The least and the largest eigenvalue; one that is lost in rounding is 0."""
    least, largest = np.linalg.eigvalsh(gram)[[0, -1]]
    return float(least) if least > 1e-14 * largest else 0.0, float(largest)


def _unit_diagonal(gram: Array) -> Array:
    lengths = np.sqrt(gram.diagonal().real)
    return gram / lengths / lengths[:, None]


def _largest_coherence(gram: Array) -> float:
    return min(float(abs(np.triu(gram, 1)).max()), 1.0)


def _gershgorin(gram: Array) -> float:
    return 1 - (len(gram) - 1) * _largest_coherence(gram)
