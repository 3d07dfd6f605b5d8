"""How far a system stays from a gain bound, or from losing passivity, at each frequency."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as check
from .._types import Array
from ..certificates import Certificate
from ..errors import OptionError
from ..model import ModalModel
from ..priors.weights import sampled
from .canvas import FREQUENCY, LIMIT, Panels, curve, decibels, finished, frequency_axis, panels
from .subjects import frequency_grid


@dataclass(frozen=True, eq=False)
class _Sweep:
    """A system's response over frequency, with the limit that is claimed for it."""

    omega: Array
    response: Array
    level: float | None
    certificate: Certificate | None


@check.spell_checked
def gain(
    system: Any, gamma: float | None = None, *, omega: ArrayLike | None = None, ax: Panels = None
) -> Panels:
    """The largest singular value over frequency, against a bound; violations are shaded.

    A plot proves nothing between its frequencies: `certify_hinf` does.

    Parameters
    ----------
    system : Certificate, Fit, ModalModel or python-control system
        A certificate brings its own system, weights included, and its bound. A fit shows each of
        its certificates of gain, or else its model.
    gamma : float, optional
        A bound to hold the plain model against, in place of any certificate's.
    omega : array_like, optional
        The frequencies, in radians per time unit.
    ax : Axes, optional
        The axes to draw in.
    """
    sweeps = _sweeps(
        system, "hinf", None if gamma is None else check.positive("gamma", gamma), omega
    )
    grid = panels(ax, 1)
    for sweep in sweeps:
        values = np.linalg.norm(sweep.response, 2, axis=(1, 2))
        peak = values.argmax()
        limit = None if sweep.level is None else float(decibels(np.array(sweep.level)))
        name = f"peak {values[peak]:.4g}"
        _against(grid[0, 0], sweep, decibels(values), peak, name, limit, above=True)
    grid[0, 0].set_ylabel("largest gain (dB)")
    return finished(grid, FREQUENCY)


@check.spell_checked
def passivity(
    system: Any, excess: float | None = None, *, omega: ArrayLike | None = None, ax: Panels = None
) -> Panels:
    """The least eigenvalue of ``(G + G*) / 2`` over frequency; violations are shaded.

    A plot proves nothing between its frequencies: `certify_passive` does.

    Parameters
    ----------
    system : Certificate, Fit, ModalModel or python-control system
        As in `gain`. A certificate's output excess, times ``G* G``, is taken off first.
    excess : float, optional
        The least value to hold the plain model against. By default a certificate's, or 0.
    omega, ax
        As in `gain`.
    """
    level = None if excess is None else check.number("excess", excess)
    sweeps = _sweeps(system, "passive", level, omega, default=0.0)
    if any(sweep.response.shape[1] != sweep.response.shape[2] for sweep in sweeps):
        raise OptionError("Passivity needs as many outputs as inputs; pass a square system.")
    grid = panels(ax, 1)
    for sweep in sweeps:
        g, adjoint = sweep.response, sweep.response.conj().mT
        rho = 0.0 if sweep.certificate is None else sweep.certificate.output_excess
        values = np.linalg.eigvalsh((g + adjoint) / 2 - rho * adjoint @ g)[:, 0]
        dip = values.argmin()
        _against(grid[0, 0], sweep, values, dip, f"least {values[dip]:.3g}", sweep.level, False)
        # A violation must show, however small it is beside the peaks.
        if 0 < -values[dip] < values.max() / 30:
            grid[0, 0].set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(-values[dip])))
    single = sweeps[0].response.shape[1] == 1 and not rho
    grid[0, 0].set_ylabel("Re G" if single else "passivity margin")
    return finished(grid, FREQUENCY)


def _sweeps(
    subject: Any,
    kind: str,
    level: float | None,
    omega: ArrayLike | None,
    default: float | None = None,
) -> list[_Sweep]:
    found = [subject] if isinstance(subject, Certificate) else getattr(subject, "certificates", ())
    own = [c for c in found if c.kind == kind and level is None]
    claims = [(c.system, c.level if np.isfinite(c.level) else None, c) for c in own]
    system = subject.system if isinstance(subject, Certificate) else subject
    plain = getattr(system, "model", system), default if level is None else level, None
    return [_swept(*claim, omega) for claim in claims or [plain]]


def _swept(
    system: Any, level: float | None, certificate: Certificate | None, omega: ArrayLike | None
) -> _Sweep:
    import control

    if not isinstance(system, ModalModel | control.StateSpace | control.TransferFunction):
        raise OptionError(
            f"A {type(system).__name__} has no margin to draw. Pass a Certificate, a Fit, a "
            "ModalModel, or a python-control StateSpace or TransferFunction."
        )
    modal = isinstance(system, ModalModel)
    grid = frequency_grid(system.poles if modal else system.poles(), float(system.dt or 0), omega)
    if omega is None and certificate is not None and 0 < (certificate.witness or 0) < np.inf:
        grid = np.union1d(grid, [certificate.witness])
    values = system.frequency_response(grid) if modal else sampled("system", system, grid)
    values = values.reshape(len(grid), *system.shape)
    finite = np.isfinite(values).all(axis=(1, 2))
    return _Sweep(grid[finite], values[finite], level, certificate)


def _against(
    ax: Any, sweep: _Sweep, values: Array, worst: Any, name: str, limit: float | None, above: bool
) -> None:
    omega = sweep.omega
    frequency_axis(ax, omega)
    colour = curve(ax, omega, values).get_color()
    ax.plot(omega[worst], values[worst], "o", color=colour, markersize=5, label=name)
    if limit is None:
        return
    verdict = "" if sweep.certificate is None else f": {sweep.certificate.status}"
    text = f"{'bound' if above else 'limit'} {sweep.level:.4g}{verdict}"
    ax.plot(omega[[0, -1]], [limit, limit], "--", color=LIMIT, linewidth=1.1, label=text)
    beyond = values > limit if above else values < limit
    if beyond.any() and (sweep.certificate is None or not sweep.certificate.holds):
        style = {"color": LIMIT, "alpha": 0.3, "linewidth": 0, "label": "violated"}
        ax.fill_between(omega, values, limit, where=beyond, interpolate=True, **style)
