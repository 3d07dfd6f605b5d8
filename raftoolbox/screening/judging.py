"""Whether suspect samples are bad: a model of the other samples decides."""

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
#: A repaired input must lower an output's squared error by the first factor to be tried, and by
#: the second to stay. Rests and limits are usual in an input, and to leave one out also lowers
#: errors that drift. Not measured.
_BETTER = {"filler": (1.2, 1.5), "spikes": (1.2, 1.5), "clipped": (1.3, 4), "frozen": (3, 10)}
#: Errors within this factor of their white part hide no bad input. Not measured.
_WHITE = 1.15
#: A model that leaves this share of an output's deviation cannot judge an input. Not measured.
_POOR = 0.5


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


def input_suspects(log: Log, terms: Terms, errors: Array, kinds: Sequence[str]) -> list[Finding]:
    """The findings of these kinds in the inputs that are worth a fit with them repaired."""
    errors = np.where(np.isnan(log.outputs), np.nan, errors)
    sizes = np.array([rms(error) for error in errors.T])
    spread = np.array([rms(y - np.mean(y[np.isfinite(y)])) for y in log.outputs.T])
    whites = np.array([white_deviation(error) for error in errors.T])
    least = np.maximum(log.steps[log.nu :], ROUNDING * spread)
    if np.all((sizes < np.maximum(_WHITE * whites, least)) & (sizes < _POOR * spread / 5)):
        return []
    found, energy = [], np.nansum((errors / np.where(sizes > 0, sizes, 1.0)) ** 2, axis=1)
    for channel in range(log.nu):
        for own in signs.in_input(log, channel, energy):
            if own.kind not in kinds:
                continue
            ruined = dwarfs(log, own) and np.any(sizes > _POOR * spread)
            if ruined or repairs(log, own, terms, terms):
                found.append(own)
                break
    return found


def dwarfs(log: Log, finding: Finding) -> bool:
    """Whether the samples lie far outside the range of the others."""
    rest = log.good_of(finding)
    return rms(log.values[finding.rows, finding.channel] - rest.mean()) > 2 * np.ptp(rest)


def repairs(log: Log, finding: Finding, old: Terms, new: Terms, fitted: Log | None = None) -> bool:
    """Whether an output follows the `new` model and the repaired input clearly better.

    The logged input may use either model. `fitted` is what a new one was fitted to; until there
    is one, less will do. A filler or a spike is tried on all samples, so that a real move of the
    input, which the plant answers otherwise than a linear one, is kept.
    """
    mended, (first, factor) = log.plus([finding]), _BETTER[finding.kind]
    u = np.where(np.isnan(mended.good[:, : log.nu]), mended.inputs, log.inputs)
    bridged = Log([replace(e, u=u[part]) for e, part in zip(log.records, log.parts, strict=True)])
    for o in range(log.outputs.shape[1]):
        rows = np.isfinite(log.outputs[:, o])
        before = min(_misfit(log, terms, o, rows) for terms in {old, new})
        if finding.kind in ("filler", "spikes"):
            after = _misfit(bridged, new, o, rows)
        elif fitted:  # each estimated input has used up a sample
            rows &= ~fitted.blind
            share = rows.sum() / max(rows.sum() - fitted.unknown[rows].sum(), 1)
            after = _misfit(fitted, new, o, rows) * np.sqrt(share)
        elif finding.kind == "frozen":
            after = _misfit(mended, new, o, rows & ~mended.blind, finding)
        else:
            after = _misfit(log, new, o, rows, finding)
        if before**2 > (factor if fitted else first) * after**2:
            return True
    return False


def _misfit(log: Log, terms: Terms, output: int, rows: Array, free: Finding | None = None) -> float:
    """The deviation of the errors on `rows`. The inputs of `free` may be off by a constant."""
    near = Nearby(log, terms, output, spare=True)
    errors = near.errors(rows)
    if free:
        push = np.zeros(log.inputs.shape)
        push[free.rows, free.channel] = 1.0
        x = np.concatenate([terms.simulate_bounded(push[p])[:, output] for p in log.parts])
        x = np.where(rows & np.isfinite(errors), x, np.nan)
        x = np.nan_to_num(x - near.fitted(rows, x))
        size = np.nansum(x * errors) / (x @ x or 1.0)
        errors = errors - x * size * (size * free.side >= 0)
    return max(near.noise(errors, rows), near.step / 2) * near.size
