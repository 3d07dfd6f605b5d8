"""A model's simulation of records, with the start of each fitted by least squares."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..data import TimeData
from ..errors import DataWarning
from ..model.terms import Terms
from .plants import follows_forwards, goes_by_channel, responses
from .prediction import drifts_of
from .simulation import simulated_from_rest
from .starts import (
    BALANCE,
    END,
    OFFSET,
    STATE,
    TREND,
    Freedom,
    effective_count,
    fitted_start,
    least_squares,
)

_BLOCK_ENTRIES = 1 << 20


def simulations(
    model: Any,
    experiments: Sequence[TimeData],
    cuts: Sequence[int],
    states: bool | None,
    offsets: bool | None,
    bounded: bool,
) -> list[tuple[Array, Array, set[str]]]:
    """For each experiment, what `_started` returns. A cut ends the samples that are fitted."""
    trends = np.asarray(drifts_of(model).any(axis=(0, 1)))
    model = getattr(model, "model", model)
    if by_channel := goes_by_channel(model) or trends.any():
        bounded = bounded and not (states is False and follows_forwards(model, experiments))
        terms, from_rest = responses(model, experiments, bounded)
    else:
        a, c, from_rest = simulated_from_rest(model, experiments)

    def started(
        experiment: TimeData, y: Array, samples: int, state: bool | None, offset: bool | None
    ) -> tuple[Array, Array, set[str]]:
        if by_channel:
            balance = state is not False and offset  # at rest, no input balances but zero
            wanted = {STATE: state, OFFSET: offset, BALANCE: balance, END: bounded}
            return _started(terms, experiment, y, samples, wanted, trends)
        start, used = _start(a, c, experiment, y, samples, state, offset)
        return y + start, np.zeros(y.shape[1], int), used

    results = []
    for experiment, y, cut in zip(experiments, from_rest, cuts, strict=True):
        # Beside a free state, a constant input cannot tell an offset from an error in the gain.
        stepped, n = offsets is None and not np.ptp(experiment.u, axis=0).any(), cut or len(y)
        with np.errstate(all="ignore"):
            best = started(experiment, y, n, states, False if stepped else offsets)
            if stepped and not states and (level := _ambient((experiment.y - y)[:n])).any():
                own, tied, used = started(experiment, y + level, n, False, False)
                new, old = (np.nansum(abs(experiment.y - x)[:n], axis=0) for x in (own, best[0]))
                best = (own, tied, used | {OFFSET}) if np.nanprod(new / old) < 1 else best
        results.append(best)
    return results


def _ambient(errors: Array) -> Array:
    """The mean of each output's errors, if it dwarfs their spread and is there from the start."""
    levels = np.zeros(errors.shape[1])
    for i, error in enumerate(errors.T):
        if len(known := error[np.isfinite(error)]):
            level = known.mean()
            levels[i] = level * (max(known.std(), 2 * abs(known[0] - level)) < abs(level))
    return levels


def _started(
    terms: Terms,
    experiment: TimeData,
    from_rest: Array,
    samples: int,
    wanted: dict[str, bool | None],
    trends: Array,
) -> tuple[Array, Array, set[str]]:
    """The outputs with their `fitted_start`, how many of each are tied, and what was fitted."""
    simulated, tied = from_rest.copy(), np.zeros(from_rest.shape[1], int)
    used: set[str] = set()
    for i, (y, name) in enumerate(zip(experiment.y.T, experiment.output_names, strict=True)):
        freedom, known = Freedom.of(terms, i, len(y)), np.isfinite(y)
        if not known[:samples].any() or not np.isfinite(from_rest[:, i]).all():
            continue
        own = wanted | {TREND: bool(trends[i : i + 1].any()) and wanted[OFFSET]}
        if own[STATE] is not False and not known[freedom.tied : samples].any():
            own[STATE] = False
            warnings.warn(
                f"The dead time of {name}, {freedom.tied} samples, leaves none to estimate an "
                "initial state from, so it is simulated from rest. Pass initial_state='zero' if "
                "that is right, or a longer record.",
                DataWarning,
                stacklevel=7,
            )
        unit = np.std(y[known]) or abs(y[known]).max() or 1.0
        start, names = fitted_start(freedom, (y - from_rest[:, i]) / unit, samples, own)
        simulated[:, i] += unit * start
        tied[i], used = freedom.tied * (STATE in names), used | names
        simulated[: tied[i], i] = np.where(known, y, simulated[:, i])[: tied[i]]
    return simulated, tied, used


def _free_responses(a: Array, c: Array, samples: int) -> Iterator[tuple[slice, Array]]:
    """``[C A^t, I]`` as ``(samples, ny, states + ny)``, a block of samples at a time."""
    block, power = c[None], a
    while len(block) < samples and block.size < _BLOCK_ENTRIES and len(a):
        block, power = np.concatenate([block, block @ power]), power @ power
    if not len(a):
        block = np.zeros((samples, *c.shape))
    for start in range(0, samples, len(block)):
        part = block[: samples - start]
        part[abs(part) < 1e-150] = 0.0
        ones = np.broadcast_to(np.eye(len(c)), (len(part), len(c), len(c)))
        yield slice(start, start + len(part)), np.concatenate([part, ones], axis=2)
        block = block @ power


def _start(
    a: Array,
    c: Array,
    experiment: TimeData,
    from_rest: Array,
    samples: int,
    state: bool | None,
    offset: bool | None,
) -> tuple[Array | float, set[str]]:
    """What the initial state and the offset add, fitted to the first `samples`; and which did."""
    n, error = len(a), (experiment.y - from_rest)[:samples]
    known = np.isfinite(experiment.y[:samples])
    if (state, offset) == (False, False) or not known.any():
        return 0.0, set()
    weights = known / np.array(
        [np.nanstd(y) or 1.0 if np.isfinite(y).any() else 1.0 for y in experiment.y[:samples].T]
    )
    error = np.where(known, error, 0.0)
    root = np.zeros((0, n + len(c) + 1))
    for rows, block in _free_responses(a, c, samples):
        table = np.concatenate([block, error[rows, :, None]], axis=2) * weights[rows, :, None]
        root = np.asarray(np.linalg.qr(np.vstack([root, table.reshape(-1, root.shape[1])]), "r"))
    if not np.isfinite(root).all():
        return 0.0, set()
    options = []
    for free, constant in itertools.product(
        *([False, True] if option is None else [option] for option in (state, offset))
    ):
        used = np.repeat([free, constant], [n, len(c)])
        values, squares = least_squares(root, used)
        options.append(
            (values, squares + 1e-24 * known.sum(), used.sum(), free and n > 0, constant)
        )

    def added(values: Array, length: int) -> Array:
        return np.vstack([block @ values for _, block in _free_responses(a, c, length)])

    count = effective_count((error - added(options[-1][0], samples)) * weights, known.sum())
    price = math.log(count) + 2
    values, _, _, free, constant = min(options, key=lambda o: count * math.log(o[1]) + price * o[2])
    names = {name for name, on in ((STATE, free), (OFFSET, constant)) if on}
    return added(values, len(from_rest)), names
