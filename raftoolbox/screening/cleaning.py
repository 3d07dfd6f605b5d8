"""Screening around a fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from .._types import Array
from ..data import TimeData
from ..errors import DataError
from ..model import ModalModel, ProcessModel
from ..model.modal import terms_of
from ..model.process import as_modal
from ..model.terms import Terms
from . import inputs, judging, signs
from .log import Finding, Log
from .mending import mended, moved

T = TypeVar("T")

#: One fault can hide another, so findings are sought in so many rounds; and estimates are renewed
#: with so many fits. A clean record takes one fit. Not measured.
_ROUNDS, _RENEWALS = 4, 5


@dataclass(frozen=True, eq=False)
class Attempt(Generic[T]):
    """A fit of some records: its `result`, its model, and the errors in the outputs' units."""

    result: T
    model: ModalModel | ProcessModel
    errors: Sequence[Array]

    @property
    def evidence(self) -> tuple[Terms, Array]:
        return terms_of(as_modal(self.model)), np.vstack(self.errors)


def cleaned(
    experiments: Sequence[TimeData],
    fit: Callable[[list[TimeData]], Attempt[T]],
    *,
    keep: bool = False,
    judge: bool = True,
) -> tuple[T, list[TimeData], list[str]]:
    """The result of `fit` on the records without their bad samples; those records; and notes.

    The records are first fitted as they are, but for faults that are certain. Suspects that this
    fit does not explain are left out of a second, and stay out if they contradict that too.
    Without `judge` only the certain faults go, and under `keep` none.
    """
    if keep:
        return fit(list(experiments)).result, list(experiments), []

    def settled(log: Log) -> tuple[Log, Attempt[T]]:
        try:
            attempt = fit(log.records)
        except DataError as error:
            if not (found := [log.described(own) for own in log.merged()]):
                raise
            raise DataError(" ".join([*found, f"Without those samples: {error}"])) from None
        for _ in range(_RENEWALS if log.findings else 0):
            terms, errors = attempt.evidence
            if not moved(log, better := mended(log, terms), terms, errors):
                break
            log, attempt = better, fit(better.records)
        return log, attempt

    def tried(log: Log, found: Sequence[Finding]) -> tuple[Log, Attempt[T]] | None:
        try:
            return settled(log.plus(found))
        except DataError:  # too little is left to hold mere suspects against
            if any(own.sure for own in found):
                raise
            return None

    def both_mended(log: Log, attempt: Attempt[T]) -> tuple[Log, Attempt[T]] | None:
        found, errors = inputs.on_both_sides(log), np.vstack(attempt.errors)
        if not (found and inputs.spoilt(log, found, errors) and (trial := tried(log, found))):
            return None
        return trial if inputs.spoilt(log, found, errors, np.vstack(trial[1].errors)) else None

    def inputs_mended(log: Log, attempt: Attempt[T], *kinds: str) -> tuple[Log, Attempt[T]] | None:
        old, errors = attempt.evidence
        found = inputs.suspects(log, old, errors, kinds)
        if not found or not (trial := tried(log, found)):
            return None
        new, kept = trial[1].evidence[0], []
        for own in found:
            rest = log.plus(f for f in found if f is not own) if len(found) > 1 else log
            kept += [own] if inputs.repairs(rest, own, old, new, trial[0]) else []
        return trial if kept == found else tried(log, kept) if kept else None

    def outputs_mended(log: Log, attempt: Attempt[T]) -> tuple[Log, Attempt[T]] | None:
        found = judging.suspects(log, *attempt.evidence)
        if not found or not (trial := tried(log, found)):
            return None
        kept = judging.upheld(log, trial[1].evidence[0], found)
        same = sum(f.rows.sum() for f in kept) == sum(f.rows.sum() for f in found)
        return trial if same else tried(log, kept) if kept else None

    log = signs.certain(Log.of(experiments))
    state = settled(inputs.unanswered(signs.outages(log)) if judge else log)
    for _ in range(_ROUNDS if judge else 0):
        # A wild input ruins the model that judges the outputs. A still one may only rest while an
        # output fails.
        better = (
            both_mended(*state)
            or inputs_mended(*state, "filler", "spikes")
            or outputs_mended(*state)
            or inputs_mended(*state, "clipped", "frozen")
        )
        if not better:
            break
        state = better
    return state[1].result, state[0].records, state[0].notes()
