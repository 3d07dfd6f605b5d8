"""Predict each output from the inputs, and from the outputs some samples before it.

The prediction is the simulation plus a forecast of its error. That forecast comes from the Kalman
filter of the noise model, and from what the samples so far tell of the record's start.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import Array
from ..data import TimeData
from ..errors import OptionError
from ..model import ModalModel, NoiseModel, ProcessModel
from ..model.innovations import ErrorSystem, error_system, integrations, observed
from ..model.terms import Terms
from .kalman import KalmanFilter
from .plants import responses
from .running_start import RunningStart, free_amplitudes
from .simulation import require_match
from .starts import BALANCE, OFFSET, STATE, TREND

#: The start is learnt again at each of the first samples, and then whenever their number has grown
#: by this factor. Closer to 1 is slower, and learns a little sooner. Not measured.
_GROWTH = 1.1
#: Scoring begins after so many outputs for each unknown of the start, or a quarter of all. Fewer
#: let the first rough guesses dominate the score of a good predictor. Not measured.
_PER_UNKNOWN = 3
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Predictor:
    """A model with its noise, at the operating point of the first experiment that it was fitted to.

    `drifts` is ``(k, ny)``, as in `Fit`.
    """

    model: ModalModel | ProcessModel
    noise: NoiseModel
    levels: Array
    offsets: Array
    drifts: Array

    @classmethod
    def of(cls, result: Any) -> Predictor:
        """That of a `Fit`, a `ProcessFit`, or the `Reduction` of a fit."""
        fit = getattr(result, "original", result)
        if not hasattr(fit, "noise_std"):
            raise OptionError(
                f"This {type(result).__name__} has no noise model, so it can only be simulated. To "
                "predict, use the fit that identify or identify_process returned, or its reduction."
            )
        if fit.relative_error is not None:
            raise OptionError(
                "A fit to frequency data has no model of the noise in time, so it can only be "
                "simulated. To predict, fit time records."
            )
        noise = _of_older_release(fit) if fit.noise is None else fit.noise
        drifts = drifts_of(fit)[0] + 0 * fit.offsets[0]
        return cls(result.model, noise, fit.input_levels[0], fit.offsets[0], drifts)

    def predict(
        self, experiment: TimeData, horizon: int, state: bool | None, offset: bool | None
    ) -> tuple[Array, Array, set[str]]:
        """The outputs, how many of each come before the start is learnt, and the parts of that.

        `state` and `offset` say whether to learn those; None leaves it to the evidence.
        """
        terms, both = self._simulations(experiment, True)
        n, ny = experiment.y.shape
        early = both
        if terms.growing.any():
            early = self._simulations(experiment[: max(horizon, 2 * ny * len(terms.poles))], False)[
                1
            ]
        predicted, unscored, learnt = np.empty((n, ny)), np.zeros(ny, int), set()
        predicted[:horizon] = early[:horizon, :, int(state is True)]
        for own in [list(range(ny))] if terms.growing.any() else [[i] for i in range(ny)]:
            system = error_system(self.noise, terms, own)
            signals = _Signals(self, terms, own, system)
            wanted = {STATE: state, OFFSET: offset, TREND: offset}
            wanted[BALANCE] = state is not False and offset  # at rest, the fit's input balances
            wanted = {k: on for k, on in wanted.items() if k == STATE or k in signals.parts}
            start = RunningStart(signals.parts, wanted, signals.spreads.min())
            kalman = KalmanFilter(system, len(signals.parts) + 2)
            kalman.state[:, -2:] = _growth(system, early[:, own] - both[: len(early), own])
            y = experiment.y[:, own]
            with np.errstate(over="ignore", invalid="ignore"):  # an unstable mode may, far ahead
                ahead = _forecast(y, both[:, own], horizon, signals, kalman, start)
            predicted[horizon:, own] = ahead
            unknowns = int(np.isin(signals.parts, list(start.chosen)).sum()) // len(own)
            for i in own if horizon < n else ():
                error = (experiment.y[:, i] - predicted[:, i]) / self.noise.output_std[i]
                moving = state is None and _starts_in_motion(error, signals.tied, horizon)
                if names := start.chosen | ({STATE} if moving else set()):
                    unscored[i] = _learning(np.isfinite(error), signals.tied, unknowns, horizon)
                    learnt |= names
        return predicted, unscored, learnt

    def _simulations(self, experiment: TimeData, bounded: bool) -> tuple[Terms, Array]:
        """``(N, ny, 2)``: the outputs from rest, and from the steady state of the first input."""
        require_match(self.model.shape, self.model.dt, experiment)
        u, first = experiment.u, experiment.u[0] - self.levels
        records = [replace(experiment, u=u - level) for level in (self.levels, u[0])]
        terms, (rest, steady) = responses(self.model, records, bounded)
        settling = replace(terms.with_slopes(0 * terms.first), double=None)
        t, double = (
            np.arange(len(u))[:, None],
            0.0 if terms.double is None else terms.double @ first,
        )
        steady = steady + settling.transfer(np.ones(1))[0].real @ first
        steady += t * (terms.slopes @ first + t * double / 2)
        drift = t ** (1.0 + np.arange(len(self.drifts))) @ self.drifts
        return terms, np.stack([rest, steady], axis=2) + (self.offsets + drift)[:, :, None]


def drifts_of(result: Any) -> Array:
    """`Fit.drifts` of any kind of result or model; a single zero if it has none."""
    fit = getattr(result, "original", result)
    if hasattr(fit, "trends"):
        return fit.trends[:, None] * fit.model.dt
    return np.zeros((1, 1, 1)) if getattr(fit, "drifts", None) is None else fit.drifts


def _of_older_release(fit: Any) -> NoiseModel:
    """The autoregression `noise_filter`, with the variance that gives errors of `noise_std`."""
    from scipy.signal import freqz

    if not hasattr(fit, "noise_filter"):
        raise OptionError(
            "This process fit is from a release that kept no noise model, so it can only be "
            "simulated. To predict, fit the data again."
        )
    ny, whitening = len(fit.noise_std), fit.noise_filter
    power = np.mean(abs(freqz(1.0, whitening, 1 << 14, whole=True)[1]) ** 2)
    with np.errstate(all="ignore"):
        spread = fit.noise_std / (1 - fit.fit / 100)
    spread = np.where(np.isfinite(spread) & (spread > 0), spread, 1.0)
    std = fit.noise_std / np.sqrt(power)
    return NoiseModel((np.ones(1),) * ny, (whitening,) * ny, std, np.eye(ny), spread)


class _Signals:
    """What the start can add to the errors of some outputs, in the units of their `system`.

    Inputs from before the record act until the sample `tied`, so the state is free from there on.
    The first columns are the states of `system`: they are zero here, and enter through the filter.
    """

    def __init__(
        self, of: Predictor, terms: Terms, outputs: list[int], system: ErrorSystem
    ) -> None:
        self.tied = int((terms.shifts * terms.acting)[outputs].max())
        self.spreads = np.maximum(of.noise.output_std[outputs] / system.unit, 1.0)
        self._modes = [free_amplitudes(terms, i) for i in outputs]
        self._powers: list[Array] = []
        parts, orders = [STATE] * len(system.a), integrations(terms)
        for i, (_, amplitudes) in zip(outputs, self._modes, strict=True):
            slope = [BALANCE] if orders[i] else [TREND] * bool(of.drifts[:, i].any())
            parts += [STATE] * amplitudes.shape[1] + [OFFSET, *slope]
            self._powers.append(np.array([0.0, max(orders[i], 1)][: 1 + len(slope)]))
        self.parts, self._first = np.array(parts), len(system.a)

    def at(self, t: Array) -> Array:
        """The ``(len(t), outputs, parts)`` signals at the rising samples `t`."""
        result, column = np.zeros((len(t), len(self.spreads), len(self.parts))), self._first
        since = np.maximum(t - self.tied, 0)[:, None]
        for i, (poles, amplitudes) in enumerate(self._modes):
            alive = abs(poles) ** since[0] > 1e-30
            free = (poles[alive] ** since @ amplitudes[alive]).real * (t >= self.tied)[:, None]
            own = np.hstack([free, t[:, None] ** self._powers[i]])
            result[:, i, column : column + own.shape[1]] = self.spreads[i] * own
            column += own.shape[1]
        return result


def _growth(system: ErrorSystem, difference: Array) -> Array:
    """The states whose free responses turn the bounded simulations into the causal ones."""
    states, count = np.zeros((len(system.a), 2)), min(len(difference), int(system.growing.sum()))
    if count:
        seen = observed(system.a, system.c, count)[:, system.growing]
        scaled = (difference[:count] / system.unit[:, None]).reshape(-1, 2)
        states[system.growing] = np.linalg.lstsq(seen, scaled)[0]
    return states


def _forecast(
    y: Array,
    simulations: Array,
    horizon: int,
    signals: _Signals,
    kalman: KalmanFilter,
    start: RunningStart,
) -> Array:
    """The predictions from the sample `horizon` on, each from ``y[: t - horizon + 1]``."""
    system, tied, n = kalman.system, signals.tied, len(kalman.state)
    if horizon >= len(y):
        return y[:0]
    known = np.isfinite(y[: len(y) - horizon + 1])
    errors = (y[:, :, None] - simulations) / system.unit[:, None]
    result, ahead = np.zeros(known.shape), system.c @ np.linalg.matrix_power(system.a, horizon - 1)
    for first, stop in itertools.pairwise(_edges(known, tied, len(signals.parts))):
        if first == tied:
            kalman.state[:, :n] = -signals.spreads.max() * np.eye(n)
        t = np.arange(first, stop)
        table = np.concatenate([signals.at(t), errors[t]], axis=2)
        states, white = kalman.run(table, known[t])
        own = states[:, :, start.target - 2] - states[:, :, :-2] @ start.weights
        error = signals.at(t + horizon - 1) @ start.weights + own @ ahead.T
        result[t] = simulations[t + horizon - 1, :, start.target] + error * system.unit
        # Unknown inputs move the tied samples alike, so together they count as one poor sample.
        share = 1 / tied if first < tied else 1.0
        trust = np.sqrt(share) / signals.spreads.min() if first < tied else 1.0
        start.add(white[known[t]], trust, share * known[t].sum())
    return result[1:]


def _edges(known: Array, tied: int, unknowns: int) -> list[int]:
    """The samples before which the start is learnt again. None depends on a later sample."""
    counts = [1]
    while counts[-1] < len(known):
        counts.append(
            counts[-1] + 1 if counts[-1] < 2 * unknowns else int(counts[-1] * _GROWTH) + 1
        )
    edges = {*range(0, len(known), _CHUNK), min(tied, len(known)), len(known)}
    for column, origin in itertools.product(known.T, {0, tied}):
        after = origin + 1 + np.flatnonzero(column[origin:])
        edges.update(int(after[count - 1]) for count in counts if count <= len(after))
    return sorted(edges)


def _starts_in_motion(error: Array, tied: int, horizon: int) -> bool:
    """Whether the predictions that a dead time ties to earlier inputs are clearly the worst."""
    first, rest = (own[np.isfinite(own)] for own in np.split(error, [tied + horizon]))
    with np.errstate(over="ignore"):
        return bool(tied and len(rest) and first @ first > (2 * len(first) + 10) * np.mean(rest**2))


def _learning(known: Array, tied: int, unknowns: int, horizon: int) -> int:
    """How many samples are predicted before there are enough outputs to tell the start."""
    seen = tied + np.flatnonzero(known[tied:])
    enough = seen[: min(_PER_UNKNOWN * unknowns, len(seen) // 4) + 1]
    return min(enough.max(initial=0) + horizon, len(known) - 1)
