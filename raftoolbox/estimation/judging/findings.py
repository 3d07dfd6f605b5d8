"""From the figures and the warnings of a fit to its verdict."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..._types import Array
from ...errors import AccuracyWarning, DataWarning, RAFWarning
from ..process_result import ProcessFit
from ..result import Fit
from ..verdict import HEADLINES, Verdict
from .figures import Figures

F = TypeVar("F", bound=Fit | ProcessFit)
#: Sentences, each with the warning that it is given as, if any.
Notes = list[tuple[str, type[RAFWarning] | None]]

#: For each of the `Figures`, where doubt begins and where a model is poor. Lower limits catch more
#: bad models and doubt more good ones. Chosen on the simulated plants of ``benchmarks.verdicts``.
LIMITS = {
    "whole": (0.35, 1.0),
    "gain": (0.2, 0.6),
    "mode": (0.35, math.inf),
    "unsettled": (0.25, math.inf),
    "unrepeated": (0.25, math.inf),
    "skipped": (0.5, math.inf),
    "missed": (0.2, 0.45),
    "level": (0.08, 0.5),
    "direction": (0.08, 0.5),
}
#: Beside other doubts, these are named from a smaller share on. Not measured.
_NONLINEAR, _HINT = ("level", "direction"), 0.03
#: With fewer samples than this for each parameter, the errors do not show the noise. Not measured.
_REDUNDANCY = 4.0
#: A prior that costs so many points of fit is at odds with the data. Not measured.
_COSTLY = 5.0
#: Held-out errors call for doubt from the first multiple of the fitted ones, if that costs so many
#: points, and condemn from the second. A random walk alone gives up to 1.5.
_GROWTH, _FAILURE, _DROP = 1.7, 3.0, 10.0
#: A held-out fit below this needs a word, even if the model is good.
_LOW = 50.0
#: A finding that holds for more outputs than this is stated for the worst only.
_NAMED = 3

_LONGER = "Record for longer, or move the input further."
_MORE_FREQUENCIES = "Measure more frequencies, or average for longer."


@dataclass(frozen=True)
class _Finding:
    status: str
    reason: str
    advice: str


def judged(fit: F, figures: Sequence[Figures], notes: Notes) -> tuple[F, Notes]:
    """The fit with its held-out score and verdict; and `notes`, with a warning if it is poor."""
    growths = np.array([own.growth for own in figures])
    fit = replace(fit, validation_fit=100 - (100 - fit.fit) * growths)
    doubts = [text for text, kind in notes if kind and not issubclass(kind, DataWarning)]
    found = [*map(_of_warning, doubts), *_of_priors(fit)]
    # A slope that is extrapolated from a random walk errs widely, however right the model is.
    growths[[own.drifting for own in figures]] = 1.0
    found += [*_of_held_out(fit, growths), *_of_figures(fit, figures)]
    if not found:
        return replace(fit, verdict=Verdict("good", _assurances(fit, figures))), notes
    found += _of_hints(fit, figures)
    worst = max(found, key=lambda own: _rank(own.status))
    if worst.status == "poor" and not doubts:
        notes = [*notes, (f"The verdict is poor. {worst.reason} {worst.advice}", AccuracyWarning)]
    return replace(fit, verdict=_verdict(found)), notes


def validated(fit: F, score: Array, rms: Array) -> F:
    """The fit with the `score` of other data, and a worse verdict if it errs far more there."""
    with np.errstate(all="ignore"):
        found = list(_of_held_out(fit, rms / fit.noise_std))
    fit = replace(fit, validation_fit=score)
    if not found:
        return fit
    new, old = _verdict(found), fit.verdict
    if old and old.status != "good":
        status = max(old.status, new.status, key=_rank)
        new = Verdict(status, (*new.reasons, *old.reasons), (*new.advice, *old.advice))
    return replace(fit, verdict=new)


def _rank(status: str) -> int:
    return list(HEADLINES).index(status)


def _verdict(found: Sequence[_Finding]) -> Verdict:
    found = sorted(found, key=lambda own: -_rank(own.status))
    reasons, advice = ({getattr(own, name): 0 for own in found} for name in ("reason", "advice"))
    return Verdict(found[0].status, tuple(reasons), tuple(advice))


def _of_warning(text: str) -> _Finding:
    """A warning names its cause first, and its remedy last."""
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", text.partition("\n")[0])
    orders = [own for own in rest if not re.match(r"(The|Its?|That|This|They) ", own)]
    reason = " ".join([first, *(own for own in rest if own not in orders)])
    return _Finding("doubtful", reason, " ".join(orders) or "Mind the warning in the notes.")


def _of_priors(fit: Fit | ProcessFit) -> Iterator[_Finding]:
    for check in getattr(fit, "checks", ()):
        if check.cost > _COSTLY:
            reason = f"The data are at odds with {check.name}: it costs {check.cost:.0f} points."
            yield _Finding("doubtful", reason, "Check that the active priors are right.")


def _of_held_out(fit: Fit | ProcessFit, growths: Array) -> Iterator[_Finding]:
    """The errors count against the spread of the whole record, so a flat part condemns nothing."""
    held = 100 - (100 - fit.fit) * growths
    failing = (growths > _GROWTH) & (fit.fit - held > _DROP)
    if failing.any():
        names = ", ".join(np.array(fit.model.output_names)[failing])
        yield _Finding(
            "poor" if (failing & (growths > _FAILURE) & (held < _LOW)).any() else "doubtful",
            f"On held-out data the errors of {names} are up to {growths[failing].max():.1f} times "
            "those that were fitted.",
            "Take more data, or fit a smaller model.",
        )


def _of_figures(fit: Fit | ProcessFit, figures: Sequence[Figures]) -> Iterator[_Finding]:
    names = fit.model.output_names
    more = _LONGER if fit.relative_error is None else _MORE_FREQUENCIES
    figures = [Figures(responds=False) if own.buried else own for own in figures]
    if idle := [name for name, own in zip(names, figures, strict=True) if not own.responds]:
        status = "poor" if len(idle) == len(names) else "doubtful"
        yield _Finding(status, f"The data show no clear response of {', '.join(idle)}.", more)
    if inverted := [name for name, own in zip(names, figures, strict=True) if own.inverted]:
        yield _Finding(
            "doubtful",
            f"The model has {', '.join(inverted)} follow a noise-like input at once. Under "
            "feedback that is the inverse of the controller, and not the plant.",
            "If a controller was running, vary its set point and pass reference=. If not, pass "
            "feedthrough=True.",
        )
    noisy = [own.redundancy for own in figures if own.error > 1e-6]
    if min(noisy, default=math.inf) < _REDUNDANCY:
        reason = f"There are only {min(noisy):.1f} samples for each parameter."
        yield _Finding("doubtful", reason, more)
    for kind, (doubtful, poor) in LIMITS.items():
        values = np.array([getattr(own, kind) for own in figures])
        beyond = [o for o in np.argsort(-values) if not values[o] <= doubtful]
        for o in beyond if len(beyond) <= _NAMED else beyond[:1]:
            reason, advice = _words(kind, fit, figures[o], names[o], more)
            if len(beyond) > _NAMED:
                reason += f" Much the same holds for {len(beyond) - 1} more outputs."
            yield _Finding("poor" if values[o] > poor else "doubtful", reason, advice)


def _of_hints(fit: Fit | ProcessFit, figures: Sequence[Figures]) -> list[_Finding]:
    """A slight nonlinearity, which may explain other doubts: spurious modes imitate most of it."""
    size, kind, o = max(
        (getattr(own, kind), kind, o) for o, own in enumerate(figures) for kind in _NONLINEAR
    )
    if not _HINT < size <= LIMITS[kind][0]:
        return []
    return [_Finding("doubtful", *_words(kind, fit, figures[o], fit.model.output_names[o], ""))]


def _words(kind: str, fit: Fit | ProcessFit, own: Figures, name: str, more: str) -> tuple[str, str]:
    value = getattr(own, kind)
    share = f"{value:.0%}" if value < 1 else "more than 100%"
    channel = f"{fit.model.input_names[own.source]} -> {name}"
    known = "DCGain" if isinstance(fit, Fit) else "known={'gain': ...}"
    freer = "Use identify, which admits more modes."
    if isinstance(fit, Fit):
        freer = "Loosen any order, delay, region or priors that you gave, and check the signals."
    return {
        "whole": (f"The response of {name} is uncertain by {share} of its size.", more),
        "gain": (
            f"The gain of {channel} is uncertain by {share} of the output's peak gain.",
            f"Hold larger steps until the output settles, or give the gain with {known}.",
        ),
        "mode": (
            f"The slowest mode of {name}, with a time constant of {own.slowest:.3g}, is uncertain "
            f"by {share} of the peak gain.",
            more,
        ),
        "unsettled": (
            f"The slowest lag of {name} lasts {share} of the record, and the errors wander, so "
            "the data cannot tell it from drift.",
            "Record for longer, with steps both up and down.",
        ),
        "unrepeated": (
            f"The errors of {name} wander by {share} of the response, and the input hardly repeats "
            "its move, so drift may pass for a response.",
            "Use a larger step, and repeat it several times up and down.",
        ),
        "skipped": (
            f"The dead time of {name} and an unknown start leave {share} of the record unfitted.",
            "Give the delay, or pass initial_state='zero' if the plant starts from rest.",
        ),
        "missed": (
            f"The errors of {name} are no noise: the model misses {share} of the response.",
            freer,
        ),
        "level": (
            f"The plant is not linear: the gain of {name} differs by level, as with saturation or "
            f"a dead zone, by {share} of the response or more.",
            "Use smaller moves about one operating point, and fit a model for each.",
        ),
        "direction": (
            f"The plant is not linear: {name} responds differently by direction, as with friction "
            f"or backlash, by {share} of the response or more.",
            "Use larger steps, to get past friction and backlash, or fit each direction apart.",
        ),
    }[kind]


def _assurances(fit: Fit | ProcessFit, figures: Sequence[Figures]) -> tuple[str, ...]:
    def most(kind: str) -> str:
        return f"{max(math.ceil(100 * max(getattr(own, kind) for own in figures)), 1)}%"

    if fit.relative_error is not None:
        reasons = [f"In the measured band, the response is determined to {most('whole')}."]
    else:
        reasons = [
            f"The gain is determined to {most('gain')}, and the whole response to {most('whole')}.",
            "The record shows no sign of a missed response, or of a nonlinear one.",
        ]
    assert fit.validation_fit is not None
    if (fit.validation_fit < _LOW).any():
        reasons.append("The fit is low because of noise or drift, which no input explains.")
    return tuple(reasons)
