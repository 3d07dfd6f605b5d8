"""Simulate a model on records, and score it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _arguments as check
from .._display import Tabular, counted
from .._types import Array
from ..data import Data, TimeData, as_experiments
from ..data.experiments import is_impulse
from ..data.frequency import as_frequency_data, is_frequency
from ..data.ranges import norm
from ..errors import DataWarning, OptionError
from ..screening import screened
from .fitted_simulation import simulations
from .frequency import FrequencyComparison, compare_frequency
from .prediction import Predictor
from .starts import END


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabular):
    """A model's simulation, or its prediction, beside the measured outputs.

    Attributes
    ----------
    fit : ndarray, shape (ny,)
        ``100 (1 - |y - simulated| / |y - mean y|)`` over the scored samples of all experiments.
        NaN for an output that never moves.
    rms : ndarray, shape (ny,)
        Root mean square of the error over those samples.
    simulated, errors : tuple of ndarray, shape (N, ny)
        For each whole experiment, the simulated outputs, and the measured ones less those.
    experiments : tuple of TimeData
        The records, without any bad samples.
    estimated : tuple of str
        What was taken from the data: any of "initial state", "offset", "balancing input", "trend"
        and "end state". The last means that unstable modes were run backwards from it.
    unscored : tuple of ndarray, shape (ny,)
        For each experiment, how many of each output's first samples a dead time ties to inputs from
        before the record. They are not scored, and `simulated` repeats the measurement there.
        Of a prediction that had to learn the start, they are the samples before it could.
    horizon : int or None
        How many samples ahead `simulated` predicts; None for a simulation.
    """

    fit: Array
    rms: Array
    simulated: tuple[Array, ...]
    errors: tuple[Array, ...]
    experiments: tuple[TimeData, ...]
    estimated: tuple[str, ...]
    unscored: tuple[Array, ...] = ()
    horizon: int | None = None

    def __repr__(self) -> str:
        pairs = zip(self.experiments[0].output_names, self.fit, strict=True)
        start = f"{' and '.join(self.estimated)} estimated" if self.estimated else "from rest"
        start += "; unstable modes run backwards" * (END in self.estimated)
        start += f"; {counted(self.horizon, 'sample')} ahead" if self.horizon else ""
        return f"Comparison({', '.join(f'{name} {fit:.1f}%' for name, fit in pairs)}; {start})"


@check.spell_checked
def compare(
    model: Any,
    data: Data,
    *,
    initial_state: str = "auto",
    offset: bool | str = "auto",
    holdout: float | None = None,
    horizon: int | None = None,
    outliers: str = "auto",
) -> Comparison | FrequencyComparison:
    """Simulate `model` on `data`, or predict them, and give the fit of each output in percent.

    Frequency data are compared with the model's frequency response, and take none of the options.

    An unstable model would drift from any record, however good it is. It is scored by the bounded
    solution of its equations, in which the unstable modes run backwards from a fitted end state.
    That measures its frequency response, and does not show that the plant is unstable. On impulse
    data, and as a python-control system, it runs forwards. So it does with
    ``initial_state="zero"`` on records that are short or grow with it.

    Parameters
    ----------
    model : ModalModel, ProcessModel, a fit of either, or a python-control system
        A continuous system is sampled under the hold of the data. So is the continuous equivalent
        of a `ModalModel` whose own hold is another.
    data : TimeData, ImpulseData, FrequencyData, their python-control kin, or a list of them
        The records.
    initial_state : {"auto", "estimate", "zero"}
        Whether to fit an initial state to each experiment by least squares. "auto" does so where
        the errors clearly call for one.
    offset : {"auto", True, False}
        Likewise for a constant on each output, for the input that balances an integrator (zero with
        ``initial_state="zero"``), and for the trend of an output on which a fit found one.
        Under a constant input, "auto" takes either a state or a level that is there from the start.
    holdout : float, optional
        Score only this last share of each experiment, and take the initial state and the offset
        from the samples before it. An end state is fitted to all of them.
    horizon : int, optional
        Score the prediction so many samples ahead, and not the simulation. It takes a fit, which
        has a noise model; `Fit.predict` says what `initial_state` and `offset` then mean.
    outliers : {"auto", "keep"}
        "auto" leaves out the samples that are evidently bad, such as -9999, with a `DataWarning`.
        They are found without the model, so every model is scored on the same samples.
    """
    check.choice("outliers", outliers, ("auto", "keep"))
    if not is_frequency(data):
        return compare_records(model, data, initial_state, offset, holdout, horizon, outliers)
    require_no_start(initial_state, offset)
    if horizon is not None:
        raise OptionError("horizon is for time records: a frequency response has no samples ahead.")
    if holdout is not None:
        raise OptionError(
            "holdout is for time records. Fit some frequencies and compare on the others, "
            "as with data[::2] and data[1::2]."
        )
    return compare_frequency(getattr(model, "model", model), as_frequency_data(data))


def compare_records(
    model: Any,
    data: Data,
    initial_state: str,
    offset: bool | str,
    holdout: float | None = None,
    horizon: int | None = None,
    outliers: str = "keep",
) -> Comparison:
    """`compare` for time records."""
    experiments = as_experiments(data)
    if check.choice("outliers", outliers, ("auto", "keep")) == "auto" and not is_impulse(data):
        experiments, notes = screened(experiments)
        for note in notes:
            warnings.warn(note, DataWarning, stacklevel=4)
    start = start_options(initial_state, offset, is_impulse(data))
    cuts = [_cut(len(e), holdout) for e in experiments]
    if horizon is None:
        results = simulations(model, experiments, cuts, *start, not is_impulse(data))
    else:
        horizon, predictor = check.integer("horizon", horizon, minimum=1), Predictor.of(model)
        results = [predictor.predict(e, horizon, *start) for e in experiments]
    simulated, unscored, used = zip(*results, strict=True)
    errors = tuple(e.y - y for e, y in zip(experiments, simulated, strict=True))
    measured = [scored(e.y, tied) for e, tied in zip(experiments, unscored, strict=True)]
    fit, rms = score(
        [y[cut:] for y, cut in zip(measured, cuts, strict=True)],
        [error[cut:] for error, cut in zip(errors, cuts, strict=True)],
    )
    estimated = tuple(sorted(set().union(*used)))
    return Comparison(fit, rms, simulated, errors, tuple(experiments), estimated, unscored, horizon)


def scored(signals: Array, unscored: Array) -> Array:
    """The ``(N, ny)`` signals with NaN in place of each output's `unscored` first samples."""
    return np.where(np.arange(len(signals))[:, None] < unscored, np.nan, signals)


def start_options(
    initial_state: str, offset: bool | str, at_rest: bool
) -> tuple[bool | None, bool | None]:
    """Whether to estimate an initial state and an offset; None where that is automatic."""
    check.choice("initial_state", initial_state, ("auto", "estimate", "zero"))
    check.choice("offset", offset, ("auto", True, False))
    automatic = False if at_rest else None
    return (
        automatic if initial_state == "auto" else initial_state == "estimate",
        automatic if offset == "auto" else bool(offset),
    )


def require_no_start(initial_state: str, offset: bool | str) -> None:
    """Refuse to estimate what a frequency response does not have."""
    if any(start_options(initial_state, offset, True)):
        raise OptionError("A frequency response has no initial state or offset; leave those out.")


def score(measured: Sequence[Array], errors: Sequence[Array]) -> tuple[Array, Array]:
    """The fit in percent and the RMS error of each output, over the samples that were measured."""
    y, error = np.vstack(measured), np.vstack(errors)
    known = np.isfinite(y)
    count = known.sum(axis=0)
    with np.errstate(all="ignore"):
        error = np.where(known, np.where(np.isnan(error), np.inf, error), 0.0)
        spread = norm(np.where(known, y - np.nansum(y, axis=0) / count, 0.0), 0)
        size = norm(error, 0)
        return np.where(spread > 0, 100 * (1 - size / spread), np.nan), size / np.sqrt(count)


def score_fitted(experiments: Sequence[TimeData], errors: Sequence[Array]) -> tuple[Array, Array]:
    """`score` over the samples that were fitted, which are those whose error is not NaN."""
    return score([e.y + 0 * error for e, error in zip(experiments, errors, strict=True)], errors)


def _cut(samples: int, holdout: float | None) -> int:
    if holdout is None:
        return 0
    cut = int((1 - check.number("holdout", holdout)) * samples + 1e-9)
    if not 0 < cut < samples:
        raise OptionError(
            f"holdout={holdout} leaves one part of {samples} samples empty; "
            "choose a share between 0 and 1."
        )
    return cut
