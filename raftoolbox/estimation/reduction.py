"""Order reduction by balancing, with its error bound and the priors measured again."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _arguments as check
from .._backends import one_thread
from .._display import Tabular, counted
from .._types import Array, Matrices
from ..certificates import Certificate, gain_peaks
from ..data.ranges import binary_scale, coarse_scale
from ..errors import AccuracyWarning, DataError, OptionError, SolverError
from ..model import ModalModel, holds, realization
from ..model.modal import model_of, terms_of
from ..model.terms import LEAST_POLE, Terms, rescaled, undelayed
from ..priors import Check
from ..priors.protocol import ModelUnderTest, Prior, as_priors
from ..priors.restore import restored
from .predicting import Predicting
from .result import Fit

#: The sweep for the error takes so many points for each radian that the dead times turn, up to a
#: limit. More finds the peak more closely; the bound does not depend on it. Not measured.
_PER_RADIAN, _MOST_POINTS = 20, 50_000


@dataclass(frozen=True, eq=False, repr=False)
class Reduction(Predicting, Tabular):
    """A reduced model, with what was measured on it.

    Attributes
    ----------
    model : ModalModel
        The reduced model, with the sample time, hold, dead times and names of the original.
    error_bound : float
        Twice the sum of the discarded Hankel singular values. The gain of the original less the
        reduced model is at most this at every frequency. Dead times that are not sums of one for
        each input and one for each output raise it by the root of the lesser number of those.
    error : float
        The peak of that gain, as measured.
    hankel_values : ndarray
        The Hankel singular values of the original, without its dead times. They are infinite for
        the states that do not decay.
    checks : tuple of Check
        Each prior, measured on `model`. Reduction does not keep them, so they can fail.
    certificates : tuple of Certificate
        Verdicts on the full-band priors.
    notes : tuple of str
        The warnings that were given.
    original : Fit or None
        The fit that was reduced, if it was one. `predict` takes its noise and its operating point.
    """

    model: ModalModel
    error_bound: float
    error: float
    hankel_values: Array
    checks: tuple[Check, ...] = ()
    certificates: tuple[Certificate, ...] = ()
    notes: tuple[str, ...] = ()
    original: Fit | None = None

    @property
    def holds(self) -> bool:
        """Whether every prior that was checked holds, and each certificate too."""
        return all(c.holds for c in self.checks) and all(c.holds for c in self.certificates)

    def __repr__(self) -> str:
        held = sum(check.holds for check in self.checks)
        priors = f", {held} of {len(self.checks)} priors hold" if self.checks else ""
        return (
            f"Reduction({len(self.hankel_values)} states to {len(self.model.poles)} poles, "
            f"error {self.error:.3g}, bound {self.error_bound:.3g}{priors})"
        )


@check.spell_checked
def reduce_order(
    model: ModalModel | Fit,
    order: int | None = None,
    *,
    max_error: float | None = None,
    method: str = "truncate",
    priors: Prior | Sequence[Prior] | None = None,
) -> Reduction:
    """Reduce a model by balancing, through SLICOT, and check its priors again.

    Dead times, integrators and unstable poles are kept as they are, and the rest is reduced.
    Errors are absolute, so the channels of a MIMO model should be in comparable units.

    Parameters
    ----------
    model : ModalModel or Fit
        Discrete or continuous. Under a first-order hold the continuous equivalent is reduced, so
        that it gains no feedthrough; the bound holds for both.
    order : int, optional
        The most states to keep, those of the dead times aside.
    max_error : float, optional
        In place of `order`: keep the fewest states whose error bound is at most this.
    method : {"truncate", "matchdc"}
        Balanced truncation keeps the feedthrough; singular perturbation keeps the DC gain.
    priors : list of Prior, optional
        What to check on the reduced model. By default, the priors of a `Fit`.

    Warns
    -----
    AccuracyWarning
        If a prior no longer holds, or cannot be checked.
    """
    original = model.model if isinstance(model, Fit) else model
    if not isinstance(original, ModalModel):
        raise OptionError(
            f"reduce_order takes a ModalModel or a Fit, not a {type(model).__name__}. "
            "For a python-control system, use control.balanced_reduction; for a process model, "
            "fit a structure with fewer lags."
        )
    if (order is None) == (max_error is None):
        raise OptionError("Give either order or max_error.")
    check.choice("method", method, ("truncate", "matchdc"))
    whole, discrete = terms_of(original), bool(original.dt)
    ramped = original.intersample == "foh" and holds.has_equivalent(whole)
    terms, lasting = _stable_and_lasting(whole, ramped)
    fixed = len(realization.discrete(lasting)[0])
    if (
        order is not None
        and fixed
        and check.integer("order", order) < fixed + bool(len(terms.poles))
    ):
        raise DataError(
            f"The model has {counted(fixed, 'state')} in modes that are not stable; those stay. "
            f"Give an order of at least {fixed + 1}, which leaves one for the rest."
        )
    pace = 1.0 if discrete else coarse_scale(abs(terms.poles))
    unit = float(
        binary_scale(max(abs(part).max(initial=0.0) for part in (terms.gains / pace, terms.first)))
    )
    terms = rescaled(terms, unit, pace)  # Gramians hold squares of both
    # The samples' response is a weighted mean of the continuous one over its aliases, with
    # weights that are positive under this hold. So its error is no larger.
    plant = holds.to_continuous(terms, 1.0, "foh") if ramped else terms
    discrete = discrete and not ramped
    with one_thread():
        balanced, values = _balanced(realization.discrete(plant), discrete)
        values = unit * values
        # The bound is often attained, so it must cover rounding too.
        bounds = np.append(2 * np.cumsum(values[::-1])[::-1] + 1e-11 * values.sum(), 0.0)
        times = None if _is_separable(original) else original.dead_times * pace / (original.dt or 1)
        bounds *= 1.0 if times is None else np.sqrt(min(original.shape))
        if order is None:
            kept = int(np.argmax(bounds <= check.number("max_error", max_error, minimum=0.0)))
        else:
            kept = min(check.integer("order", order) - fixed, len(values))
        reduced, error = original, 0.0
        if kept < len(values):
            kept = min(kept, len(balanced[0]))
            small = _diagonalized(_leading(balanced, kept, discrete, method == "matchdc"), discrete)
            small = holds.to_sampled(small, 1.0, "foh") if ramped else small
            small = rescaled(small, 1 / unit, 1 / pace)
            together = replace(
                whole,
                poles=np.append(small.poles, lasting.poles),
                gains=np.concatenate([small.gains, lasting.gains]),
                first=small.first + lasting.first,
            )
            reduced = model_of(together, original.dt, original, original.intersample)
            returned = rescaled(_stable_and_lasting(terms_of(reduced), ramped)[0], unit, pace)
            if times is None:
                error = unit * _distance(terms, returned)
            else:
                error = unit * _swept_distance(terms, returned, times)
        checks, certificates, notes = _rechecked(model, original, reduced, priors)
    if error > bounds[kept]:
        notes.append(f"Rounding has raised the error to {error:.3g}, above its bound.")
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=3)
    values = np.append(np.full(fixed, np.inf), values)
    fit = model if isinstance(model, Fit) else None
    return Reduction(
        reduced, float(bounds[kept]), error, values, checks, certificates, tuple(notes), fit
    )


def _stable_and_lasting(terms: Terms, ramped: bool) -> tuple[Terms, Terms]:
    """The modes that decay and those that do not, as two systems without dead times."""
    terms = undelayed(terms)
    stable = terms.poles.real < 0 if terms.continuous else abs(terms.poles) < 1
    poles, gains = terms.poles[~stable], terms.gains[~stable]
    lasting = replace(terms, poles=poles, gains=gains, first=np.zeros_like(terms.first))
    if ramped:  # they act at lag 0 too
        lasting = replace(lasting, first=-holds.to_continuous(lasting, 1.0, "foh").first)
    poles, gains, first = terms.poles[stable], terms.gains[stable], terms.first - lasting.first
    return replace(terms, poles=poles, gains=gains, first=first, double=None), lasting


def _is_separable(model: ModalModel) -> bool:
    """Whether each shift is one of the input plus one of the output, which changes no gain."""
    times = terms_of(model).shifts if model.dt else model.dead_times
    return bool(np.allclose(times + times[0, 0], times[:, :1] + times[:1], rtol=1e-14, atol=0))


def _balanced(full: Matrices, discrete: bool) -> tuple[Matrices, Array]:
    """A minimal, balanced realization, and the Hankel singular values."""
    import slycot

    a, b, c, d = (matrix.copy() for matrix in full)
    if not len(a):
        return full, np.zeros(0)
    try:
        n, a, b, c, values = slycot.ab09ad(
            "D" if discrete else "C", "B", "N", len(a), d.shape[1], len(d), a, b, c
        )
    except slycot.exceptions.SlycotError as cause:
        raise SolverError(f"SLICOT could not balance the model: {cause}") from None
    return (a[:n, :n], b[:n], c[:, :n], d), values


def _leading(balanced: Matrices, n: int, discrete: bool, settle: bool) -> Matrices:
    """The first `n` states; with `settle`, the others are held at their steady state.

    Slycot 0.7's own routine for that, ab09bd, loses the DC gain of discrete MIMO systems.
    """
    a, b, c, d = balanced
    whole = np.block([[a, b], [c, d]])
    rest = np.arange(n, len(a))
    kept = np.delete(np.delete(whole, rest, axis=0), rest, axis=1)
    if settle:
        steady = np.linalg.solve(
            discrete * np.eye(len(rest)) - a[n:, n:], np.delete(whole[rest], rest, axis=1)
        )
        kept += np.delete(whole[:, rest], rest, axis=0) @ steady
    return kept[:n, :n], kept[:n, n:], kept[n:, :n], kept[n:, n:]


def _diagonalized(matrices: Matrices, discrete: bool) -> Terms:
    a, b, c, d = matrices
    poles, vectors = np.linalg.eig(a)
    gains = (c @ vectors).T[:, :, None] * np.linalg.solve(vectors, b)[:, None] + 0j
    upper, poles = poles.imag >= 0, poles + 0j
    if discrete:
        poles[abs(poles) < LEAST_POLE] = LEAST_POLE
    return Terms(
        poles[upper],
        (gains * (1 + (poles.imag != 0))[:, None, None])[upper],
        d,
        0,
        continuous=not discrete,
    )


def _distance(full: Terms, reduced: Terms) -> float:
    """The peak gain of the difference."""
    from scipy.linalg import block_diag

    (a, b, c, d), (ar, br, cr, dr) = realization.discrete(full), realization.discrete(reduced)
    difference = block_diag(a, ar), np.vstack([b, br]), np.hstack([c, -cr]), d - dr
    return gain_peaks(*difference, not full.continuous).value


def _swept_distance(full: Terms, reduced: Terms, times: Array) -> float:
    """That of the difference behind dead times, on a grid that follows the poles and the phases."""
    poles = np.append(full.poles, reduced.poles)
    s = poles if full.continuous else np.log(poles)
    top = 10 * abs(s).max() if full.continuous else np.pi
    near = s.imag[:, None] + s.real[:, None] * np.tan(np.linspace(-1.5, 1.5, 301))
    even = np.linspace(0, top, int(np.clip(_PER_RADIAN * top * np.ptp(times), 2, _MOST_POINTS)))
    omega = np.append(abs(near), even)
    points = 1j * omega if full.continuous else np.exp(1j * omega)
    ours, theirs = (replace(own, extra=times).transfer(points) for own in (full, reduced))
    return float(np.linalg.norm(ours - theirs, 2, axis=(1, 2)).max())


def _rechecked(
    source: ModalModel | Fit,
    original: ModalModel,
    reduced: ModalModel,
    priors: Prior | Sequence[Prior] | None,
) -> tuple[tuple[Check, ...], tuple[Certificate, ...], list[str]]:
    wanted, notes = as_priors(priors), []
    for old in source.checks if priors is None and isinstance(source, Fit) else ():
        if (prior := restored(old.settings)) is None:
            notes.append(
                f"{old.name} was not checked again, since a fit does not keep all that it needs. "
                "If it speaks of the model alone, pass it in priors=."
            )
        else:
            wanted.append(prior)
    checks, certificates = [], []
    for given in wanted:
        prior = given._decided(original)
        measure, certificate = prior._measure(ModelUnderTest(reduced)), prior._certificate(reduced)
        holds = measure.holds and (certificate is None or certificate.status != "refuted")
        checks.append(
            Check(repr(given), holds, measure.margin, measure.tolerance, settings=given._settings())
        )
        certificates += [] if certificate is None else [certificate]
        if not holds:
            notes.append(
                f"The reduced model misses {given} by {-measure.margin:.3g}. Keep more states, or "
                "call identify with order=, which imposes the priors at that order."
            )
    return tuple(checks), tuple(certificates), notes
