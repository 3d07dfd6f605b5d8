"""Whether suspect inputs are bad: the outputs must follow the repaired ones clearly better."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..model.terms import Terms
from . import signs, spikes
from .log import Finding, Log
from .nearby import ROUNDING, Nearby
from .runs import rms, white_deviation

#: A repaired input must lower an output's squared error by the first factor to be tried, and by
#: the second to stay. Rests and limits are usual in an input, and to leave one out also lowers
#: errors that drift. Not measured.
_BETTER = {"filler": (1.2, 1.5), "spikes": (1.2, 1.5), "clipped": (1.3, 4), "frozen": (3, 10)}
#: Errors within this factor of their white part hide no bad input. Not measured.
_WHITE = 1.15
#: A model that leaves this share of an output's deviation cannot judge an input. Not measured.
_POOR = 0.5
#: Findings on both sides must lower the squared error by this factor. Not measured.
_JOINTLY = 2.0
#: An output jumps to a row of zeros by so many of its usual steps. Not measured.
_JUMP = 6.0


def suspects(log: Log, terms: Terms, errors: Array, kinds: Sequence[str]) -> list[Finding]:
    """The findings of these kinds in the inputs that are worth a fit with them repaired.

    Near the other levels of an input, only 0 can be a filler.
    """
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
            near = own.kind == "filler" and not dwarfs(log, own)
            if own.kind not in kinds or (near and log.values[own.rows, channel].any()):
                continue
            ruined = dwarfs(log, own) and np.any(sizes > _POOR * spread)
            if ruined or repairs(log, own, terms, terms):
                found.append(own)
                break
    return found


def unanswered(log: Log) -> Log:
    """The log with the inputs far out of range that no output answers, as a few lags tell.

    A model that was fitted to them has no gain left, and may explain a step by its initial state.
    """
    zero, idle = no_model(log), np.zeros(len(log.values))
    for channel in range(log.nu):
        for own in signs.in_input(log, channel, idle):
            if own.kind in ("filler", "spikes") and dwarfs(log, own):
                fitted = log.plus([own])
                if repairs(log, own, zero, zero, fitted):
                    log = fitted
                    break
    return log


def no_model(log: Log) -> Terms:
    """The zero model, near which `Nearby` has a few lags of each input."""
    shape = log.outputs.shape[1], log.nu
    return Terms(np.zeros(0, complex), np.zeros((0, *shape), complex), np.zeros(shape), 0)


def on_both_sides(log: Log) -> list[Finding]:
    """Rows of zeros; or samples far out of range, if inputs and outputs both have some.

    A model takes the one for the cause of the other, so neither can be judged alone.
    """
    # A plant stays at 0 for a sample at least after its input has left it.
    zeros = (log.good == 0).all(axis=1)
    outputs = log.good[:, log.nu :]
    if zeros.any() and not zeros.all() and np.array_equal(zeros, (outputs == 0).all(axis=1)):
        edges = np.diff(zeros)
        jumps = np.nan_to_num(abs(np.diff(outputs, axis=0)))[edges]
        usual = [_JUMP * white_deviation(y[~zeros]) for y in outputs.T]
        if edges.sum() > 1 and np.any(np.median(jumps, axis=0) > usual):
            return [Finding("filler", channel, zeros) for channel in range(log.good.shape[1])]
    found, idle = [], np.zeros(len(log.values))
    for channel in range(log.nu):
        found += [own for own in signs.in_input(log, channel, idle) if dwarfs(log, own)][:1]
    count = len(found)
    for channel in range(log.nu, log.good.shape[1]) if found else ():
        lone = Finding("spikes", channel, spikes.wild(log.good[:, channel]))
        found += [own for own in (*signs.fillers(log, channel), lone) if dwarfs(log, own)][:1]
    return found if len(found) > count else []


def spoilt(log: Log, found: Sequence[Finding], old: Array, new: Array | None = None) -> bool:
    """Whether the errors with the findings exceed those without, or else are poor, elsewhere."""
    y = log.plus(found).outputs
    if new is None:
        new = (y - np.nansum(y, axis=0) / np.maximum(np.isfinite(y).sum(axis=0), 1)) * _POOR / 4
    old, new = (np.where(np.isfinite(y + old + new), own, np.nan).T for own in (old, new))
    least = np.maximum(log.steps[log.nu :], ROUNDING * np.nanstd(log.outputs, axis=0))
    triples = zip(old, new, least, strict=True)
    return any(rms(a) > max(np.sqrt(_JOINTLY) * rms(b), floor) for a, b, floor in triples)


def dwarfs(log: Log, finding: Finding) -> bool:
    """Whether the samples lie far outside the range of the others."""
    rest = log.good_of(finding)
    far = rms(log.values[finding.rows, finding.channel] - rest.mean()) if len(rest) else 0.0
    return bool(far) and far > 2 * np.ptp(rest)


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
        before = min(misfit(log, terms, o, rows) for terms in {old, new})
        if finding.kind in ("filler", "spikes"):
            after = misfit(bridged, new, o, rows)
            if finding.kind == "filler" and not dwarfs(log, finding):
                # A level to which the plant answers with a gain of its own is no filler.
                own_gain = misfit(log, old, o, rows, replace(finding, side=0))
                if factor * own_gain**2 < after**2:
                    return False
        elif fitted:  # each estimated input has used up a sample
            rows &= ~fitted.blind
            share = rows.sum() / max(rows.sum() - fitted.unknown[rows].sum(), 1)
            after = misfit(fitted, new, o, rows) * np.sqrt(share)
        elif finding.kind == "frozen":
            after = misfit(mended, new, o, rows & ~mended.blind, finding)
        else:
            after = misfit(log, new, o, rows, finding)
        if before**2 > (factor if fitted else first) * after**2:
            return True
    return False


def misfit(log: Log, terms: Terms, output: int, rows: Array, free: Finding | None = None) -> float:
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
