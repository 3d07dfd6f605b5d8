"""The faults that show without a fit: for scoring rival models alike, and for describing a file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..data import TimeData
from . import inputs, judging, signs
from .log import Finding, Log
from .nearby import Nearby
from .runs import spans

#: A signal of unknown role is likelier a schedule of levels than a sensor if it is always held
#: for more than so many samples, or changes at less than this share of them. Not measured.
_SLOWEST, _MOVING = 8, 0.8
#: Counts within this share of each other differ only by what a dead time has cut off.
_ALIKE = 0.05


def screened(experiments: Sequence[TimeData]) -> tuple[list[TimeData], list[str]]:
    """The records without their evident faults, and notes. Clean records come back as they are.

    Nothing is estimated from the outputs, which would flatter a model. Where a sign could be the
    plant's own doing, a few lags of each input stand in for the model that decides.
    """
    log = signs.outages(signs.certain(Log.of(experiments)))
    ny, nu = log.outputs.shape[1], log.nu
    zero = inputs.no_model(log)
    found = inputs.on_both_sides(log)
    if found and not any(_shut_down(log, own) for own in found):
        nears = ([Nearby(own, zero, o) for o in range(ny)] for own in (log, log.plus(found)))
        errors = (np.transpose([n.errors(n.counts) * n.size for n in own]) for own in nears)
        log = log.plus(found) if inputs.spoilt(log, found, *errors) else log
    log = inputs.unanswered(log)
    for channel in range(nu, nu + ny):
        plain = [own for own in signs.fillers(log, channel) if own.plain]
        plain = [own for own in plain if not _shut_down(log, own)]
        log = log.plus(kept) if (kept := judging.upheld(log, zero, plain)) else log
        plain = [
            own
            for own in signs.in_output(log, channel)
            if own.plain and own.kind in ("clipped", "frozen") and not _shut_down(log, own)
        ]
        found = [
            own if own.kind == "clipped" and len(spans(own.rows)) > 1 else _while_driven(log, own)
            for own in judging.apart(plain)
            if not (own.kind == "clipped" and _mirrors_an_input(log, own))
        ]
        log = log.plus(kept) if (kept := judging.apart(found)) else log
    return log.records, log.notes()


def _shut_down(log: Log, finding: Finding) -> bool:
    """Whether an output follows an input to 0 after a dead time. A logger loses both at once."""
    rows = finding.rows
    if finding.channel < log.nu or log.values[rows, finding.channel].any():
        return False
    at_once = ((log.values[:, : log.nu] == 0) == rows[:, None]).all(axis=0).any()
    return signs.switched_off(log, rows) and not at_once


def _mirrors_an_input(log: Log, finding: Finding) -> bool:
    """Whether an input is at a limit about as often, as it is before a plant without lag."""
    u = log.inputs
    ends = np.concatenate([(u == u.min(axis=0)).sum(axis=0), (u == u.max(axis=0)).sum(axis=0)])
    return bool(np.isclose(ends, finding.rows.sum(), rtol=_ALIKE).any()) and len(np.unique(u)) > 2


def _while_driven(log: Log, finding: Finding) -> Finding:
    """The runs in whose first half an input moves. Without noise, a plant may stop dead at rest."""
    rows = finding.rows.copy()
    for run in spans(rows):
        rows[run] = np.ptp(log.inputs[run.start : (run.start + run.stop + 1) // 2], axis=0).any()
    return replace(finding, rows=rows)


def faults_of(name: str, values: Array, role: str) -> list[str]:
    """Sentences on the faults that one signal shows; `role` is "input", "output" or unknown."""
    if np.isfinite(values).sum() < 2:
        return []
    log = signs.certain(Log([TimeData(np.arange(len(values)), values, output_names=[name])]))
    rest = log.plus(judging.apart([own for own in signs.in_output(log, 1) if own.plain]))
    left = rest.outputs[np.isfinite(rest.outputs)]
    if role == "output" or (
        role != "input" and np.count_nonzero(np.diff(left)) > _MOVING * len(left)
    ):
        log = rest
    slowest = {"input": 0, "output": len(values)}.get(role, _SLOWEST)
    return [
        log.described(own)
        for own in log.merged()
        if own.kind != "slow" or (~own.rows).sum() * slowest >= len(values)
    ]
