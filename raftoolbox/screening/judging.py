"""Whether suspect outputs are bad: a model of the other samples decides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..model.terms import Terms
from . import signs, spikes
from .log import Finding, Log
from .nearby import ROUNDING, Nearby
from .runs import deviation, rms, spans, white_deviation

#: Bad samples lie so many deviations from the model of the rest, and raise its squared error by
#: this share. Half as far is enough for a trial, since they have bent the model that judges them.
#: Chosen so that the open measured records raise no alarm; not optimized.
_CONTRARY, _HARM = 3.0, 0.3


def suspects(log: Log, terms: Terms, errors: Array) -> list[Finding]:
    """The findings in the outputs that are worth a fit without them, given a fit with them."""
    found, errors = [], np.where(np.isnan(log.outputs), np.nan, errors)
    for o, error in enumerate(errors.T):
        channel, y = log.nu + o, log.outputs[:, o]
        if np.isfinite(error).sum() < 3:
            continue
        shown, own = signs.in_output(log, channel), []
        clear = ~np.any([np.isnan(error), *(sign.rows for sign in shown)], axis=0)
        noise = white_deviation(error[clear])
        least = max(log.steps[channel], ROUNDING * np.nanstd(y))
        for sign in shown:
            if sign.kind == "slow":
                own += [replace(sign, sure=True)] if sign.plain and rms(error) > least else []
            elif sign.plain and sign.kind != "filler" and noise > least:
                own.append(replace(sign, sure=True))
            elif np.any(abs(error[sign.rows]) > least + _CONTRARY * noise):
                own.append(sign)
        if not any(sign.sure for sign in own):  # which leave errors that look like spikes
            own += spikes.in_errors(log, o, error) + spikes.at_start(log, o, terms, error)
        found += _judged(log, terms, o, own, trial=True)
    return found


def upheld(log: Log, terms: Terms, findings: Sequence[Finding]) -> list[Finding]:
    """What is left of those findings before the model that was fitted without them."""
    return [
        own
        for o in range(log.outputs.shape[1])
        for own in _judged(log, terms, o, [f for f in findings if f.channel == log.nu + o])
    ]


def _judged(
    log: Log, terms: Terms, output: int, findings: Sequence[Finding], trial: bool = False
) -> list[Finding]:
    if all(own.sure and (trial or own.kind != "spikes") for own in findings):
        return apart(findings)
    near, contrary = Nearby(log, terms, output), _CONTRARY / (1 + trial)
    clear = ~np.any([own.rows for own in findings], axis=0)
    errors = near.errors(clear)
    # Rests that agree with the model are no fault, and may be most of what shows its gain.
    limit = _CONTRARY * max(deviation(errors[clear]), near.step / 2, ROUNDING)
    for own in findings:
        if own.kind in ("frozen", "filler") and not own.sure:
            others = np.any([f.rows for f in findings if f.sure] or [~own.rows], axis=0)
            for run in spans(own.rows & ~others):
                clear[run] |= np.all(~(abs(errors[run]) > limit))
    errors = near.errors(clear)
    noise, kept = max(near.noise(errors, clear), near.step / 2), []
    for own in findings:
        rows = own.rows if own.sure or own.kind == "clipped" else own.rows & ~clear
        if own.kind == "spikes" and not trial:
            rows = rows & ~(abs(errors) <= limit)
        if not own.sure and own.kind == "frozen":
            for run in spans(rows):
                known = errors[run][np.isfinite(errors[run])]
                rows[run] = len(known) and np.ptp(known) > contrary * noise < 2 * rms(known)
        if not own.sure and not (own.kind == "spikes" and trial):
            beyond = -own.side * np.nansum(errors[rows]) > 0
            if beyond != (own.kind == "clipped") or rms(errors[rows]) <= contrary * noise:
                continue
            both = (clear | rows) & np.isfinite(errors)
            if near.noise(near.errors(both), both) ** 2 <= (1 + _HARM) * noise**2:
                continue
        kept.append(replace(own, rows=own.rows if own.kind == "filler" and own.side else rows))
    return apart(kept)


def apart(findings: Sequence[Finding]) -> list[Finding]:
    """The findings without the rows that an earlier one explains."""
    result: list[Finding] = []
    for own in findings:
        rows = own.rows & ~np.any([f.rows for f in result], axis=0)
        result += [replace(own, rows=rows)] if rows.any() else []
    return result
