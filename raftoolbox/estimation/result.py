"""What `identify` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import RENDERERS, Tabular, counted, percentages
from .._types import Array
from ..model import ModalModel, NoiseModel
from ..model.modal import dead_time_text, pole_text, terms_of
from ..priors import Check
from ..theory.conditioning import coherence_notes
from . import summaries
from .predicting import Predicting
from .verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..certificates import Certificate
    from ..data import Data


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Predicting, Tabular):
    """An identified model, with what was measured on it.

    On experiment ``e`` the fitted output is ``model.simulate(u - input_levels[e])``, plus
    ``offsets[e]``, plus the free response ``transients[e]``, plus ``drifts[e]``, if any.
    An unstable model soon leaves its record that way, so `fit` and `noise_std` are measured with
    its unstable modes run backwards, from the end states that fit best.

    Attributes
    ----------
    model : ModalModel
        The model.
    fit : ndarray, shape (ny,)
        Simulation fit on the estimation data, in percent.
    offsets : ndarray, shape (experiments, ny)
        The output at the operating point.
    input_levels : ndarray, shape (experiments, nu)
        The input at the operating point; with an integrator, the one that balances it.
    transients : ndarray, shape (experiments, m, ny)
        The initial state, mode by mode: it adds ``sum_m transients[e, m] poles[m]^(t - t0)`` from
        ``t = t0`` on, where t0 is the output's longest dead time, rounded up to samples. Under a
        first-order hold that is not zero even from rest, unless the input starts at its level.
    noise_std : ndarray, shape (ny,)
        Root mean square of the simulation error.
    noise_filter : ndarray
        Coefficients of the autoregressive filter that whitened the error; ``[1]`` if it was white.
        Of several outputs' filters, it is the commonest coloured one.
    checks : tuple of Check
        Each prior, measured on `model`.
    certificates : tuple of Certificate
        Proofs of the full-band priors.
    notes : tuple of str
        Warnings, and every fallback that was taken.
    atoms : ndarray
        The poles that were sampled, one of each pair.
    validation_fit : ndarray, shape (ny,), or None
        Fit in percent when each quarter of the data is simulated by a refit without it.
    seed : int
        The seed of the run.
    relative_error : float or None
        For frequency data, ``|model - data| / |data|`` over all frequencies and channels.
    draws : tuple of ModalModel
        Plausible models that meet the priors, if they were asked for; see `Uncertainty`.
    drifts : ndarray, shape (experiments, k, ny), or None
        ``sum_k drifts[e, k] t^(k + 1)`` is added, with t in samples: a trend,
        the initial speed of a double integrator, and any drift that no input balances.
    verdict : Verdict or None
        Whether the model can be used, why, and what to do next. None in a file of an older release.
    noise : NoiseModel or None
        The model of the simulation errors, by which `predict` goes. None for frequency data.
    """

    model: ModalModel
    fit: Array
    offsets: Array
    input_levels: Array
    transients: Array
    noise_std: Array
    noise_filter: Array
    checks: tuple[Check, ...] = ()
    certificates: tuple[Certificate, ...] = ()
    notes: tuple[str, ...] = ()
    atoms: Array = field(default_factory=lambda: np.zeros(0, complex))
    validation_fit: Array | None = None
    seed: int = 0
    relative_error: float | None = None
    draws: tuple[ModalModel, ...] = ()
    drifts: Array | None = None
    verdict: Verdict | None = None
    noise: NoiseModel | None = None

    def summary(self) -> str:
        """The model, its modes and levels, its fit and verdict, the priors and the notes."""
        model = self.model
        delay = f", delay {counted(model.delay, 'sample')}" if model.delay else ""
        delay = delay if model.extra_delays is None else f", {dead_time_text(model)}"
        timing = f"dt={model.dt:g}" if model.dt else "continuous"
        timing += ", first-order hold" * (model.intersample == "foh")
        lines = [
            f"{', '.join(model.input_names)} -> {', '.join(model.output_names)}: "
            f"{pole_text(model)}, {counted(model.order, 'state')}, "
            f"{timing}{delay}",
            "",
            repr(model.modes()),
            "",
            *self._dead_times(),
            *summaries.by_channel("DC gain", model, np.asarray(model.dc_gain())),
            *self._feedthrough(),
            *summaries.levels(self, None if self.drifts is None else self.drifts[:, 0] / model.dt),
            *self._balance(),
            *summaries.scores(self),
        ]
        for title, items in (
            ("Priors", self.checks),
            ("Certificates", self.certificates),
            ("Notes", (*self.notes, *coherence_notes(model))),
        ):
            if items:
                lines += ["", f"{title}:", *(f"  {item}" for item in items)]
        return "\n".join(lines)

    def plot(self, data: Data | None = None, **options: Any) -> Figure:
        """Draw the overview, against `data` if given. The options are those of `plots.overview`."""
        return RENDERERS["overview"](self, data, **options)

    def _dead_times(self) -> list[str]:
        model = self.model
        if model.extra_delays is None or model.shape == (1, 1):
            return []
        lines = [
            f"  {model.input_names[j]} -> {model.output_names[i]}: {model.dead_times[i, j]:.4g}"
            for i, j in np.argwhere(terms_of(model).acting)
        ]
        return ["Dead times:", *lines, ""]

    def _balance(self) -> list[str]:
        if not (self.model.integrators and len(self.input_levels) == 1 and self.input_levels.any()):
            return []
        return [
            f"Balanced at {summaries.assignments(self.model.input_names, self.input_levels[0])}"
        ]

    def _feedthrough(self) -> list[str]:
        model = self.model
        title = "Feedthrough" + " of the sampled model" * (model.intersample == "foh")
        direct = model.impulse(1)[0] if model.dt else terms_of(model).first
        return summaries.by_channel(title, model, direct)

    def __repr__(self) -> str:
        held = sum(check.holds for check in self.checks)
        priors = f", {held} of {len(self.checks)} priors hold" if self.checks else ""
        waits = "" if self.model.extra_delays is None else f", {dead_time_text(self.model)}"
        fits = percentages(self.model.output_names, self.fit)
        status = f", {self.verdict.status}" if self.verdict else ""
        return f"Fit({pole_text(self.model)}{waits}, fit {fits}{priors}{status})"
