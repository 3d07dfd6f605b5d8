"""The ways in which records may begin, and the one to presume where the data can hardly tell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ...data import TimeData
from ...fitting.structure import InitialCondition

#: An input that settles within this share of the record has a response that is nearly a free one.
#: A larger share presumes rest more often, and fits twice where that is wrong. Not measured.
_EARLY = 0.25
#: A change below this share of an input's largest is its sensor's noise. Not measured.
_STILL = 0.2
#: Fewer samples before an only step cannot tell a trend from a slow response. Not measured.
_LEAST_BASELINE = 8
#: A baseline moves if it spans so many mean second differences, each two deviations of white noise,
#: and this share of the output's range. A smaller movement costs a second fit. Not measured.
_ROUGHNESSES, _STIR = 3.0, 0.05
#: An input is noisy if it changes at this share of its later samples. Not measured.
_RESTLESS = 0.1
#: An output has come back if it ends within this share of its range from where it began.
_BACK = 0.5
#: After a single sample of input, an output that begins or ends within this share of its range
#: from zero is a pulse response without an offset. Not measured.
_NEAR_ZERO = 0.1
#: The end of an output is read from the last of so many parts of its record.
_PARTS = 10
#: An input that begins so many times its own moves away from 0 is at an operating point. A jump
#: from 0 would outweigh those moves, and any moving plant could pass for one. Not measured.
_OPERATING = 2.0
#: The log likelihood by which another start must beat a presumed one, beside BIC's price. With
#: less, a jump from 0 just before a step passes for a small lag. Not measured.
PRESUMPTION = 6.0


def initial_conditions(
    experiments: Sequence[TimeData], state: bool | None, offset: bool | None
) -> tuple[InitialCondition, ...]:
    """Those that the options leave, the most general first."""
    kinds = ["each", "shared"] if len(experiments) > 1 else ["each"]
    found = [("mean", kind, True) for kind in kinds] + [("zero", "none", True)]
    ambient = [] if state is None and _operating(experiments) else kinds
    found += [("zero", kind, False) for kind in (*ambient, "none")]
    if state is None and moving(experiments).all() and any(e.u[0].any() for e in experiments):
        found.append(("first", "each", False))
        readings = (_resting_level(experiments, integrating) for integrating in (False, True))
        if not has_baseline(experiments) and "last" in readings:
            found.append(("last", "each", False))
    return tuple(
        InitialCondition(level, kind, free)
        for level, kind, free in found
        if state in (None, free) and offset in (None, kind != "none")
    )


def presumed(
    experiments: Sequence[TimeData], initials: Sequence[InitialCondition], integrating: bool
) -> tuple[InitialCondition, ...]:
    """The likeliest rest among `initials` if a free state could swallow an input, or else all.

    After an early step or pulse, the response and a free state differ in a few samples only. The
    evidence would then choose by its priors, and might leave the input with no gain at all.
    """
    if not early(experiments).any():
        return tuple(initials)
    level = _resting_level(experiments, integrating)
    pulsed = (
        level != "first" and moving(experiments).all() and any(e.u[0].any() for e in experiments)
    )
    # A long pulse ends with a step of its own, which no state can swallow.
    if has_baseline(experiments) if pulsed else any(map(_stirs, experiments)):
        return tuple(initials)
    resting = [own for own in initials if not own.free]
    return tuple([own for own in resting if own.level == level] or resting or initials)


def moving(experiments: Sequence[TimeData]) -> Array:
    """Whether each input changes within some experiment."""
    return np.any([np.ptp(e.u, axis=0) > 0 for e in experiments], axis=0)


def early(experiments: Sequence[TimeData]) -> Array:
    """Whether each input has made its last move early in every experiment."""
    return np.all([moves(e)[1] <= _EARLY * len(e) for e in experiments], axis=0)


def jitters(experiments: Sequence[TimeData]) -> bool:
    """Whether an early input carries its sensor's noise.

    The plant does not answer that. Any start that lowers the gain then fits better, so the fit
    cannot judge a presumed rest.
    """
    late = [np.diff(e.u[len(e) // 2 :], axis=0) for e in experiments]
    restless = [np.count_nonzero(own, axis=0) / max(len(own), 1) for own in late]
    return bool(np.any(early(experiments) & (np.max(restless, axis=0) > _RESTLESS)))


def has_baseline(experiments: Sequence[TimeData]) -> bool:
    """Whether some input still moves after the first few samples, which can then show a trend."""
    return any(moves(e)[1].max() >= _LEAST_BASELINE for e in experiments)


def moves(experiment: TimeData) -> tuple[Array, Array]:
    """The samples of each input's first and last move; 0 for an input that is constant."""
    u = experiment.u
    least = _STILL * np.ptp(u, axis=0)
    gone, away = abs(u - u[0]) > least, abs(u - u[-1]) > least
    return gone.argmax(axis=0), (len(u) - away[::-1].argmax(axis=0)) * away.any(axis=0)


def _operating(experiments: Sequence[TimeData]) -> bool:
    """Whether all inputs move early, and by little against their first levels."""
    spans = np.max([np.ptp(e.u, axis=0) for e in experiments], axis=0)
    levels = np.max([abs(e.u[0]) for e in experiments], axis=0)
    return bool(spans.all() and np.all(early(experiments) & (levels > _OPERATING * spans)))


def _stirs(experiment: TimeData) -> bool:
    """Whether an output plainly moves before any input has."""
    firsts = moves(experiment)[0]
    for y in experiment.y.T:
        before, known = (own[np.isfinite(own)] for own in (y[: firsts.min()], y))
        if len(before) > 4:  # a spike is no movement
            before = np.median([before[:-2], before[1:-1], before[2:]], axis=0)
        if len(before) > 1 and len(known) > 2:
            roughness = np.mean(abs(np.diff(known, 2)))
            if np.ptp(before) > max(_ROUGHNESSES * roughness, _STIR * np.ptp(known)):
                return True
    return False


def _resting_level(experiments: Sequence[TimeData], integrating: bool = False) -> str:
    """The input before the record: the first one, unless the record begins within a pulse."""
    started = [e for e in experiments if e.u[0].any()]
    if not started or not moving(experiments).all():
        return "zero"
    if not all(_is_pulse(e, integrating) for e in started):
        return "first"
    return "last" if any(e.u[-1, e.u[0] != 0].any() for e in started) else "zero"


def _is_pulse(experiment: TimeData, integrating: bool) -> bool:
    """Whether the input's first level is a pulse, and not the one that a step leaves."""
    u, verdicts = experiment.u, []
    if np.all(abs(u[-1] - u[0]) <= _STILL * np.ptp(u, axis=0)):  # both readings are the same
        return False
    single = not u[1:, u[0] != 0].any()
    for y in (own[np.isfinite(own)] for own in experiment.y.T):
        tail = len(y) // _PARTS + 1
        if integrating:  # it is the slope that comes back
            y, tail = np.diff(y[::tail], prepend=y[:1]), 1
        if len(y) and (span := np.ptp(y)):
            end = np.median(y[-tail:])
            bare = single and not integrating and min(abs(end), abs(y[0])) < _NEAR_ZERO * span
            verdicts.append(bare or abs(end - y[0]) < _BACK * span)
    return bool(verdicts) and all(verdicts)
