"""Lines in an output at multiples and sums of the frequencies of a few sines that drive it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._types import Array
from ...data import TimeData

#: So many samples of so many experiments are read.
_SAMPLES, _EXPERIMENTS = 8192, 32
#: The half-width of a line under the window, in bins; its floor is taken over the second.
_LINE, _FLOOR = 4, 24
#: Inputs are sines if so many lines hold this share of their power. Not measured.
_TONES, _PURE = 3, 0.98
#: A line must have so many times the power of its floor, and of what the inputs have there, each
#: beside the tones. Noise reaches the first by chance less than once in a million.
_CLEAR, _BEYOND_INPUT = 20.0, 100.0
#: Weaker lines than this share of the amplitude at the tones are not worth a word. Not measured.
_LEAST = 0.005
#: The highest harmonic of one tone, and the highest order of sums of several.
_HIGHEST, _HIGHEST_SUM = 7, 3
#: A pole beyond this radius rings long enough to imitate a line. Not measured.
_RINGING = 0.95


@dataclass(frozen=True)
class _Distortion:
    """The `share` of an output's amplitude in lines at `frequencies`, in radians per sample."""

    output: int
    share: float
    frequencies: tuple[float, ...]
    width: float


def harmonic_notes(experiments: Sequence[TimeData], poles: ArrayLike = ()) -> list[str]:
    """A sentence on the largest distortion, which names those of the `poles` that imitate it."""
    found = [own for e in experiments[:_EXPERIMENTS] for own in _distortions(e)]
    if not found:
        return []
    worst, first = max(found, key=lambda own: own.share), experiments[0]
    lines, poles = np.array(worst.frequencies), np.asarray(poles)
    near = abs(np.angle(poles)[:, None] - lines).min(axis=1) < worst.width
    ghosts = np.sort(np.angle(poles[near & (abs(poles) > _RINGING)])) / first.dt
    listed = ", ".join(dict.fromkeys(f"{omega:.3g}" for omega in ghosts))
    return [
        f"The plant is not linear: {first.output_names[worst.output]} has harmonics of the input, "
        f"{worst.share:.1%} as large as its response. "
        + f"The modes at {listed} rad per time unit are those harmonics, not the plant's. "
        * bool(listed)
        + "Lower the amplitude, and use an input with many frequencies."
    ]


def _distortions(experiment: TimeData) -> list[_Distortion]:
    n = min(len(experiment), _SAMPLES)
    if n < 16 * _LINE:
        return []
    power = _power(experiment.u[-n:]).sum(axis=1)
    tones: list[float] = []
    bins, rest = np.arange(len(power)), power.copy()
    while rest.sum() > (1 - _PURE) * power.sum():
        if len(tones) == _TONES:
            return []
        near = abs(bins - rest.argmax()) <= _LINE
        tones.append(np.average(bins[near], weights=rest[near]))
        rest[near] = 0.0
    if not tones or min(tones) < _LINE:  # a step or a ramp
        return []
    reach = range(-_HIGHEST_SUM, _HIGHEST_SUM + 1)
    orders = [k for k in itertools.product(reach, repeat=len(tones)) if sum(map(abs, k)) in (2, 3)]
    lines = np.append(np.dot(orders, tones), np.outer(np.arange(2, _HIGHEST + 1), tones))
    lines = np.unique(abs((lines + n / 2) % n - n / 2).round(2))  # as they are aliased
    driven, result = rest < power, []
    for o, own in enumerate(_power(experiment.y[-n:]).T):
        taken, found, whole = np.zeros(len(own), bool), [], own[driven].sum() + 1e-300
        for line in lines:
            near = (abs(bins - line) <= _LINE / 2) & ~driven & (bins > _LINE)
            if not near.any():
                continue
            floor = np.median(own[(abs(bins - line) <= _FLOOR) & ~driven])
            given = power[near].sum() / power.sum()
            share = own[near].sum() / whole
            if own[near].mean() > _CLEAR * floor and share > _BEYOND_INPUT * given:
                taken |= near
                found.append(2 * np.pi * line / n)
        if (share := float(np.sqrt(own[taken].sum() / whole))) > _LEAST:
            result.append(_Distortion(o, share, tuple(found), 2 * np.pi * _LINE / n))
    return result


def _power(signals: Array) -> Array:
    """The spectrum of each signal, with a sum of 1; gaps are bridged by straight lines."""
    from scipy.signal.windows import blackmanharris

    t, columns = np.arange(len(signals)), []
    for x in signals.T:
        known = np.isfinite(x)
        x = np.interp(t, t[known], x[known]) if known.any() else 0.0 * t
        columns.append((x - x.mean()) / np.ptp(x) if np.ptp(x) else 0.0 * t)
    power = abs(np.fft.rfft(np.array(columns) * blackmanharris(len(t)))).T ** 2
    return power / (power.sum(axis=0) + 1e-300)
