"""The fits to records, as `screening` repeats them on ever cleaner samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data import TimeData
from ..fitting import algorithm
from ..fitting.options import Options
from ..fitting.protocol import Estimate
from ..poles import CustomLaw, Disk, Region, Sector, default_region
from ..regression.time.problem import TimeProblem
from ..screening import Attempt
from ..screening.runs import bridged
from .assembly import assembled, simulation_errors
from .beginning import starts_at_step
from .feedback.instruments import _recovered, unbiased

#: A bad reading within this share of the good ones' range may be what the controller saw.
_PLAUSIBLE = 0.1


def attempt(
    options: Options, measured: Sequence[TimeData], records: list[TimeData]
) -> Attempt[tuple[TimeProblem, Estimate]]:
    """The modal fit to `records`, which are the `measured` ones less their bad samples."""
    reference, controller = loop_of(measured, records, options.reference, options.controller)
    options = replace(options, reference=reference, controller=controller)
    if options.initial_state is None and not options.closed_loop and starts_at_step(records):
        options = replace(options, initial_state=False)
    region = options.region
    if region is None and records[0] is not measured[0] and (beat := _beat(records)) > 1:
        region = _unaliased(max(map(len, records)), beat)
    problem = TimeProblem.of(records, replace(options, region=region))
    problem = unbiased(replace(problem, options=options))
    estimate = algorithm.fit(problem, options.priors)
    free = assembled(estimate.lean, centred=True)[0]  # a wrong prior must not condemn samples
    return Attempt((problem, estimate), free.model, simulation_errors(free, records))


def _beat(records: Sequence[TimeData]) -> int:
    """The longest period on which all outputs are known, and all inputs switch."""
    events = [np.isfinite(e.y).any(axis=1) for e in records]
    events += [np.diff(u) != 0 for e in records for u in e.u.T]
    return int(np.gcd.reduce(np.concatenate([np.diff(np.flatnonzero(own)) for own in events])))


def _unaliased(samples: int, beat: int) -> Region:
    """The default region below the beat's Nyquist frequency, where any other pole has a twin."""
    law = default_region(samples)
    assert isinstance(law, CustomLaw) and isinstance(law.support, Disk)
    return CustomLaw(law.law, Sector((0.0, law.support.radius), (0.0, np.pi / beat)))


def loop_of(
    measured: Sequence[TimeData], records: Sequence[TimeData], reference: Any, controller: Any
) -> tuple[Any, Any]:
    """`reference` and `controller` for the cleaned `records`.

    A controller needs every output sample, so it gives way to the reference that it implies. That
    is an instrument even where the readings put in its gaps are wrong: those rows are not fitted.
    """
    gaps = [any(np.isnan(e.y).any() for e in own) for own in (measured, records)]
    if controller is None or reference is not None or gaps != [False, True]:
        return reference, controller
    good = np.vstack([e.y for e in records])
    low, high = np.nanmin(good, axis=0), np.nanmax(good, axis=0)
    seen = []
    for raw, own in zip(measured, records, strict=True):
        plausible = abs(raw.y - (low + high) / 2) <= (0.5 + _PLAUSIBLE) * (high - low)
        y = np.where(plausible, raw.y, np.nan)
        seen.append(replace(own, y=np.transpose([bridged(column) for column in y.T])))
    return _recovered(seen, controller), None
