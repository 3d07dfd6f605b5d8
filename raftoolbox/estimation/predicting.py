"""The noise model of a fit, and the methods that it gives every kind of result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _arguments as check
from .._types import Array
from ..data import Data, TimeData
from ..data.ranges import norm
from ..model import ModalModel, NoiseModel, ProcessModel
from ..model.channels import control_labels
from ..model.innovations import ErrorSystem, error_system, joined
from ..model.modal import terms_of
from ..model.process import as_modal
from ..model.terms import Terms
from ..regression.time.arma import fit_arma
from ..validation.comparison import compare_records
from ..validation.prediction import Predictor

if TYPE_CHECKING:
    import control

#: A transient is sought in one of so many parts of a record, and has this many times the variance
#: of the rest. Less would cut off plain noise, and so understate it. Not measured.
_START_SHARE, _WORSE = 10, 4.0


def fitted_noise(
    model: ModalModel | ProcessModel, errors: Sequence[Array], experiments: Sequence[TimeData]
) -> NoiseModel:
    """An ARMA model for each output of the simulation `errors`, which are NaN where unknown."""
    whole, outputs = np.vstack(errors), np.vstack([e.y for e in experiments])
    sizes, spreads = _rms(whole), _rms(outputs - np.nanmean(outputs, axis=0))
    terms = terms_of(as_modal(model))
    scaled = [_settled(error / np.where(sizes > 0, sizes, 1.0), terms) for error in errors]
    models = [fit_arma([error[:, i] for error in scaled]) for i in range(len(sizes))]
    white = np.array(
        [
            np.concatenate([_whitened(error[:, i], m.numerator, m.denominator) for error in scaled])
            for i, m in enumerate(models)
        ]
    )
    white /= np.linalg.norm(white, axis=1, keepdims=True) + 1e-300
    correlation = white @ white.T
    np.fill_diagonal(correlation, 1.0)
    spreads = np.maximum(spreads, sizes)
    return NoiseModel(
        tuple(m.numerator for m in models),
        tuple(m.denominator for m in models),
        sizes * np.sqrt([m.variance for m in models]),
        correlation,
        np.where(spreads > 0, spreads, 1.0),
    )


def _settled(errors: Array, terms: Terms) -> Array:
    """The errors, with NaN for first samples that are far worse than the rest.

    A fit can leave a transient there, which would pass for slow noise.
    """
    for error, tied in zip(errors.T, (terms.shifts * terms.acting).max(axis=1), strict=True):
        known = np.flatnonzero(np.isfinite(error))
        squares, most = error[known] ** 2, min(tied + len(known) // _START_SHARE, len(known) // 2)
        if most:
            excess = np.cumsum(squares[:most] - _WORSE * squares[most:].mean())
            if excess.max() > _WORSE * _WORSE * squares[most:].mean():
                error[: known[excess.argmax()] + 1] = np.nan
    return errors


def _rms(signals: Array) -> Array:
    known = np.isfinite(signals)
    return norm(np.where(known, signals, 0.0), 0) / np.sqrt(np.maximum(known.sum(axis=0), 1))


def _whitened(error: Array, numerator: Array, denominator: Array) -> Array:
    """The innovations, near enough for their correlation: gaps are bridged, and then left zero."""
    from scipy.signal import lfilter, lfilter_zi

    t = np.flatnonzero(known := np.isfinite(error))
    if not len(t) or len(numerator) == len(denominator) == 1:
        return np.where(known, error, 0.0)
    bridged = np.interp(np.arange(len(error)), t, error[t])
    level = bridged[0] * (abs(denominator.sum()) < abs(numerator.sum()))  # slow errors start there
    return (
        known
        * lfilter(denominator, numerator, bridged, zi=lfilter_zi(denominator, numerator) * level)[0]
    )


class Predicting:
    """A result with a model and its noise: ``y = G u + H e`` about the operating point."""

    __slots__ = ()

    @check.spell_checked
    def predict(
        self,
        data: Data,
        horizon: int = 1,
        *,
        initial_state: str = "auto",
        offset: bool | str = "auto",
    ) -> Any:
        """Predict each sample from the inputs, and the outputs `horizon` samples back and earlier.

        No later output is used, not even for the initial state or the offset. The first `horizon`
        samples have none to go by, and are simulated. Missing samples are predicted too.

        Parameters
        ----------
        data : TimeData, its python-control kin, or a list of them
            The records.
        horizon : int
            How many samples ahead to predict; at least 1.
        initial_state : {"auto", "estimate", "zero"}
            Whether to learn the state at the start from the samples as they arrive. "auto" does so
            from when they clearly call for it, and "zero" starts at rest at the operating point.
        offset : {"auto", True, False}
            Likewise for a change of the operating point: of the offsets, of the input that balances
            an integrator, and of the slope of a trend. False keeps that of the fit.

        Returns
        -------
        ndarray, shape (N, ny)
            Or a list of them, for several experiments.
        """
        horizon = check.integer("horizon", horizon, minimum=1)
        outputs = compare_records(self, data, initial_state, offset, None, horizon).simulated
        return list(outputs) if len(outputs) > 1 or isinstance(data, list | tuple) else outputs[0]

    def noise_model(self) -> control.StateSpace:
        """The system H from the white innovations e to the outputs, with ``D = I``.

        Its inverse is stable. It has the integrators and the unstable poles of the model too, so
        that the predictor is. The covariance of e is `innovation_covariance`.
        """
        import control

        model, errors, _ = self._errors()
        k, c = errors.k / errors.unit, errors.unit[:, None] * errors.c
        _, innovations, outputs = _labels(model)
        labels = {"inputs": innovations, "outputs": outputs}
        return control.ss(errors.a, k, c, np.eye(len(c)), model.dt, **labels)

    def innovations_form(self) -> control.StateSpace:
        """The system from ``(u, e)`` to y: ``x(t+1) = A x + B u + K e`` and ``y = C x + D u + e``.

        Its input matrices are ``[B, K]`` and ``[D, I]``. K is the steady-state Kalman gain, and
        ``A - K C`` is stable. The first states are those of ``model.to_ss()``, and the others the
        noise's. The signals are deviations from `input_levels` and `offsets`.
        """
        import control

        model, errors, terms = self._errors()
        plant = model.to_ss()
        a, k, c = joined((plant.A, plant.C), errors, terms)
        b = np.hstack([np.pad(plant.B, ((0, len(a) - plant.nstates), (0, 0))), k])
        inputs, innovations, outputs = _labels(model)
        labels = {"inputs": inputs + innovations, "outputs": outputs}
        return control.ss(a, b, c, np.hstack([plant.D, np.eye(len(c))]), model.dt, **labels)

    def innovation_covariance(self) -> Array:
        """The ``(ny, ny)`` covariance of e, which is that of the errors one sample ahead."""
        errors = self._errors()[1]
        return errors.unit[:, None] * errors.covariance * errors.unit

    def _errors(self) -> tuple[Any, ErrorSystem, Terms]:
        own = Predictor.of(self)
        terms = terms_of(as_modal(own.model))
        return own.model, error_system(own.noise, terms, range(own.model.shape[0])), terms


def _labels(model: Any) -> tuple[list[str], list[str], list[str]]:
    """Those of the inputs, the innovations and the outputs."""
    inputs, outputs = (list(control_labels(own)) for own in (model.input_names, model.output_names))
    prefix = "e_"
    while any(prefix + name in inputs for name in outputs):
        prefix = "e" + prefix
    return inputs, [prefix + name for name in outputs], outputs
