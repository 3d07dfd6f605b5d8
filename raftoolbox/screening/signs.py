"""Suspect samples, read from the signals alone."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from .._types import Array
from .log import Finding, Log
from .runs import deviation, holds, off_median, spans

#: What loggers write for a lost reading, with either sign: nines, and the ends of integer types.
_MARKERS = np.sort(
    [
        *(10.0**digits - rest for digits in range(3, 11) for rest in (1.0, 0.1, 0.01)),
        *(999.25, 8888.0, 6999.0, 7999.0, 3276.7, 3276.8, 327.67, 327.68, 6553.5),
        *(2.0**bits - rest for bits in (15, 16, 23, 24, 31, 32) for rest in (0.0, 1.0)),
    ]
)
#: They may have passed through single precision.
_SINGLE = 1e-7
#: A marker lies so many ranges of the other readings away from them. An input may well have a
#: level two ranges off; nearer markers are left to the model.
_FAR = 3.0
#: Any reading above the first size is a marker if it lies the second number of ranges away.
_HUGE, _APART = 1e9, 1e6
#: Any other filler lies this share of that range from the rest, or jumps by so many usual steps.
_ISOLATED, _JUMP = 0.1, 6.0
#: Inputs in the first share of a stretch have been answered by its end. A burst at the end of a
#: record holds at most the second share of it, less than any dead time that is sought leaves.
_ANSWERED, _TAIL = 0.75, 0.1
#: An output's zeros are real if an input is 0 at this share of them.
_OFF = 0.7
#: The fewest equal readings that can be a frozen sensor, and a limit. Noise of `_LIVELY` steps of
#: the quantizer repeats a reading so often once in a billion samples.
_FROZEN, _CLIPPED, _LIVELY = 8, 5, 3.0
#: Liveliness is read from so many samples. Changes below this share of the range are rounding.
_NEARBY, _ROUNDING = 12, 1e-7
#: A frozen run is evident if the repeats elsewhere give it less than this chance in the record.
_CHANCE = 1e-5
#: A limit holds so many times more readings than any of the next few levels.
_PILED = 4
#: A slow sensor shows so many updates, and repeats at least this share of its readings.
_UPDATES, _STALE = 12, 0.1
#: A frozen signal is held so many times longer than usual; an input, where the errors exceed their
#: mean by this share of their whole energy.
_LONGER, _WORST = 4, 0.1
#: A spike in an input stands so many deviations off its neighbours, and is at least this share of
#: the largest; smaller ones wait for the next round. None of this file's values was optimized.
_SPIKE, _COMPARABLE = 8.0, 0.2


def markers(values: Array) -> Array:
    """Where one signal holds a well-known filler, far from all its other readings."""
    sizes = abs(values)
    nearest = np.searchsorted(_MARKERS, sizes * (1 - _SINGLE)).clip(max=len(_MARKERS) - 1)
    listed = abs(sizes - _MARKERS[nearest]) <= _SINGLE * _MARKERS[nearest]
    marked = listed | (sizes >= _HUGE)
    if not marked.any():
        return marked
    rest = values[~marked & np.isfinite(values)]
    if not len(rest):
        return np.zeros(len(values), bool)
    low, high = rest.min(), rest.max()
    if low == high:  # an on/off input may switch to any value, but hardly from above 0 to -9999
        return marked & (low > 0) & (values < -_FAR * low) & (sizes < _HUGE)
    beyond = np.maximum(low - values, values - high)
    return marked & (beyond > np.where(listed, _FAR, _APART) * (high - low))


def certain(log: Log) -> Log:
    """The log with the findings that need no model: markers, and most slow sensors."""
    found = []
    for channel, values in enumerate(log.good.T):
        for value in np.unique(values[markers(values)]):
            found.append(Finding("filler", channel, values == value, sure=True))
    log = log.plus(found) if found else log
    slow = [own for c in range(log.nu, log.good.shape[1]) for own in _slow(log, c) if own.sure]
    return log.plus(slow) if slow else log


def outages(log: Log) -> Log:
    """The log with each lone run of a far output, which the inputs give no cause for.

    A model cannot judge these. With a long dead time it skips one at the start of the record, and
    takes one at the end for the answer to the first move.
    """
    found = []
    for channel, part in product(range(log.nu, log.good.shape[1]), log.parts):
        y, u = log.good[part, channel].copy(), log.inputs[part]
        for kind, run in _runs(y):
            rest = np.delete(y, run)
            rest = rest[np.isfinite(rest)]
            if np.isnan(y[run]).any() or len(np.unique(rest)) <= _UPDATES:
                continue
            # The output has had time to answer these inputs, and has stayed in its range.
            usual = max(u[: run[0]], u[run[-1] + 1 :], key=len)
            usual = usual[: int(_ANSWERED * len(usual))]
            away = max(map(_ranges_off, u[: run[-1] + 1].T, usual.T))
            nearest = y[run][abs(y[run] - rest.mean()).argmin()]
            if np.ptp(usual, axis=0).any() and _ranges_off(nearest, rest) > 1 + _FAR * away:
                rows = np.zeros(len(log.values), bool)
                rows[part][run], y[run] = True, np.nan
                found.append(Finding(kind, channel, rows, sure=True))
    return log.plus(found) if found else log


def _runs(y: Array) -> list[tuple[str, Array]]:
    """The only run of either extreme, and the last few samples if the largest jump leads there."""
    known = np.flatnonzero(np.isfinite(y))
    if len(known) <= _UPDATES:
        return []
    extremes = (y[known] == value for value in (y[known].min(), y[known].max()))
    runs = [("filler", known[own]) for own in extremes if own.sum() > 1 and len(spans(own)) == 1]
    tail = known[abs(np.diff(y[known])).argmax() + 1 :]
    # A burst arrives at once, where a late response builds up.
    offs = abs(y[tail] - y[known[-len(tail) - 1]])
    sudden = 2 * offs[0] > np.median(offs)
    return runs + [("spikes", tail)] * bool(sudden and len(tail) <= _TAIL * len(known))


def _ranges_off(values: Array, others: Array) -> float:
    """How far the furthest of the values lies outside the range of the others, in such ranges."""
    beyond, span = max(others.min() - values.min(), values.max() - others.max()), np.ptp(others)
    return 0.0 if beyond <= 0 else float(beyond / span) if span else np.inf


def in_output(log: Log, channel: int) -> list[Finding]:
    """The suspects of one output. They may overlap, and the earlier is the better explanation."""
    return [
        *fillers(log, channel),
        *_slow(log, channel),
        *_limits(log, channel),
        *_frozen(log, channel),
    ]


def in_input(log: Log, channel: int, energy: Array) -> Iterator[Finding]:
    """The suspects of one input, which in a clean record are its pulses, rests and limits.

    Of its long rests, only the one with most of the errors' `energy` in each row is a suspect.
    """
    u = log.good[:, channel]
    yield from (own for own in fillers(log, channel) if own.side)
    off = np.concatenate([abs(off_median(u[part], 7)) for part in log.parts])
    rows = off > max(_SPIKE * deviation(off), _COMPARABLE * off.max())
    if rows.any() and np.ptp(u[~rows & np.isfinite(u)]):
        yield Finding("spikes", channel, rows)
    known = np.flatnonzero(np.isfinite(u))
    starts, lengths = holds(u[known])
    if len(starts) < _UPDATES:
        return
    inner = (u[known[starts]] > np.nanmin(u)) & (u[known[starts]] < np.nanmax(u))
    if lengths[inner].sum() < 2 * inner.sum():  # a measured input, and no schedule of levels
        yield from (own for own in _limits(log, channel) if own.plain)
    long = lengths >= max(_FROZEN, _LONGER * np.median(lengths))
    excess = np.add.reduceat(energy[known] - energy.mean(), starts) * long
    if excess[k := excess.argmax()] > _WORST * energy.sum():
        rows = np.zeros(len(u), bool)
        rows[known[starts[k] :][1 : lengths[k]]] = True
        yield Finding("frozen", channel, rows)


def fillers(log: Log, channel: int) -> Iterator[Finding]:
    """A repeated extreme that stands apart, or zeros to which the signal jumps."""
    values = log.good[:, channel]
    known = values[np.isfinite(values)]
    for value, side in {0.0: 0, known.min(): -1, known.max(): 1}.items() if len(known) else ():
        own = known == value
        if own.sum() < 2 or own.all() or not (span := np.ptp(rest := known[~own])):
            continue
        gap, steps = abs(rest - value).min(), abs(np.diff(known))
        usual = max(deviation(np.diff(rest)), log.steps[channel] * (channel >= log.nu))
        jumps = np.median(steps[own[1:] != own[:-1]]) > _JUMP * usual
        apart = gap > _ISOLATED * span if value else not switched_off(log, values == 0)
        if gap > span or (jumps and apart):
            plain = gap > span and len(np.unique(rest)) > _UPDATES and not own[0]
            yield Finding("filler", channel, values == value, side, plain)


def switched_off(log: Log, rows: Array) -> bool:
    """Whether an input is 0 at most of these rows, where friction may hold an output at 0."""
    return bool(np.any((log.good[rows, : log.nu] == 0).mean(axis=0) > _OFF))


def _slow(log: Log, channel: int) -> Iterator[Finding]:
    """Readings repeated between updates, as no quantizer would: on a beat, or between jumps."""
    values, step = log.good[:, channel], log.steps[channel]
    if any(own.kind == "slow" and own.channel == channel for own in log.findings):
        return
    stale, updates = np.zeros(len(values), bool), 0
    for part in log.parts:
        known = np.flatnonzero(np.isfinite(y := values[part]))
        starts, lengths = holds(y[known])
        if len(starts) <= _UPDATES or lengths.max() == 1:
            continue
        changes = known[starts[1:]][np.diff(known)[starts[1:] - 1] == 1]
        beat = int(np.gcd.reduce(np.diff(changes))) if len(changes) >= _UPDATES else 1
        jumps = abs(np.diff(y[known[starts]]))
        large = jumps > (_LIVELY - 0.5) * step
        short = lengths <= 2 * np.median(lengths) + 1
        between = (lengths - 1)[1:-1] @ (large[1:] & large[:-1] & short[1:-1])
        if beat > 1 and np.mean(jumps > 1.5 * step) > _STALE:  # a ramp ticks on a beat too
            stale[part][known] = (known - changes[0]) % beat > 0
        elif between > max(_UPDATES, 2 * np.sum(~large)) and _repeats_in_motion(y[known]):
            stale[part][known] = np.repeat(short, lengths)
            stale[part][known[starts[1:]]] = False
            stale[part][known[: lengths[0]]] = True  # of unknown age
        updates += len(starts) if stale[part].any() else 0
    if updates:
        # Without noise, a plant that has no lag changes as often as its inputs do, or twice that.
        switches = np.count_nonzero(np.diff(log.inputs, axis=0), axis=0)
        alike = 0.8 * switches.min() <= updates <= 2.2 * switches.sum() + len(log.parts)
        varied = len(np.unique(values[np.isfinite(values)])) >= _FROZEN
        yield Finding("slow", channel, stale, plain=varied, sure=varied and not alike)


def _repeats_in_motion(y: Array) -> bool:
    """Whether readings repeat where the signal moves fastest. Quantized ones do so only at rest."""
    moves, repeats = abs(y[_NEARBY:] - y[:-_NEARBY]), np.append(0, np.cumsum(y[1:] == y[:-1]))
    shares = (repeats[_NEARBY:] - repeats[:-_NEARBY]) / _NEARBY
    return bool(shares[moves >= np.quantile(moves, 0.8)].mean() > max(_STALE, shares.mean() / 2))


def _limits(log: Log, channel: int) -> Iterator[Finding]:
    """The highest and the lowest reading, if they are frequent."""
    values = log.good[:, channel]
    known = values[np.isfinite(values)]
    levels, counts = np.unique(known, return_counts=True)
    for side, order in ((1, slice(None, None, -1)), (-1, slice(None))):
        if len(levels) < 3 or counts[order][0] < _CLIPPED:
            continue
        limit, (count, *others) = levels[order][0], counts[order][:4]
        bends = np.diff(np.where(known == limit, np.nan, known), 2)
        distances = abs(known[1:-1] - limit)[np.isfinite(bends)]
        bends = bends[np.isfinite(bends)][np.argsort(distances)[:_NEARBY]]
        settles = abs(levels[order][1] - limit) <= _ROUNDING * np.ptp(levels)
        lively = _lively(bends, log, channel) and not settles
        resting = not limit or (holds(known)[1][0] == count and known[0] == limit)
        plain = lively and count > _PILED * max(others) and not resting
        yield Finding("clipped", channel, values == limit, side, plain)


def _frozen(log: Log, channel: int) -> Iterator[Finding]:
    """Long runs of one reading: those that cut noise short, and the others."""
    values = log.good[:, channel]
    plain, other = np.zeros((2, len(values)), bool)
    for part in log.parts:
        known = np.flatnonzero(np.isfinite(values[part]))
        y = values[part][known]
        starts, lengths = holds(y)
        short = lengths[lengths < _FROZEN]
        repeats = 1 - len(short) / max(short.sum(), 1)
        long = lengths >= max(_FROZEN, _LONGER * np.median(lengths) if len(y) else 0)
        for start, length in zip(starts[long], lengths[long], strict=True):
            before = y[max(start - _NEARBY, 0) : start + 1]
            cut = start > 3 and y[start] and np.all(before[1:][-3:] != before[:-1][-3:])
            cut = cut and len(y) * repeats ** (length - 1) < _CHANCE
            rows = plain if cut and _lively(np.diff(before, 2), log, channel) else other
            rows[part][known[start + bool(start) : start + length]] = True
    if (zeros := other & (values == 0)).any() and switched_off(log, zeros):
        other &= ~zeros
    yield from (Finding("frozen", channel, x, plain=x is plain) for x in (plain, other) if x.any())


def _lively(bends: Array, log: Log, channel: int) -> bool:
    """Whether second differences are those of noise, which no quantizer or rounding would hide."""
    values = log.good[:, channel]
    least = max(_LIVELY * log.steps[channel], _ROUNDING * (np.nanmax(values) - np.nanmin(values)))
    return len(np.unique(np.round(bends / least))) > max(len(bends) / 3, 2) and bool(
        np.median(abs(bends)) > least
    )
