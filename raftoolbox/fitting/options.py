"""The options of a fit, checked once, and what they and the priors require of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _arguments as check
from .._types import Array
from ..data import FrequencyData, TimeData
from ..errors import InfeasibleError, OptionError
from ..poles import Region
from ..poles.regions import as_region
from ..priors.protocol import Prior, Requirements, as_priors
from ..validation.comparison import start_options
from .demands import (
    dead_time_limits,
    most_integrators,
    require_in_time,
    require_meaning,
    requirements_of,
)
from .structure import StructureCandidates, as_dead_times


def silent(stage: str) -> None:
    """Report no progress."""


@dataclass(frozen=True, eq=False)
class Options:
    """The options of `identify`, with None for automatic. `max_poles` is its `order`.

    With a dead time `by_channel`, `delay` is 0 and `dead_times` are the known ones, if any.
    """

    region: Region | None = None
    priors: tuple[Prior, ...] = ()
    max_poles: float = math.inf
    delay: int | None = None
    feedthrough: bool | None = None
    initial_state: bool | None = None
    offset: bool | None = None
    despike: bool = False
    continuous: bool = False
    reference: Any = None
    controller: Any = None
    reciprocal: bool = False
    tolerance: float | None = None
    draws: int = 0
    seed: int = 0
    report: Callable[[str], None] = silent
    by_channel: bool = False
    dead_times: Array | None = None
    integrators: int | None = 0
    unstable: bool = False
    trend: bool | None = False

    @classmethod
    def checked(cls, given: dict[str, Any], at_rest: bool) -> Options:
        """From the arguments of `identify`; `at_rest` if the data are known to start so."""
        region, order, delay = given["region"], given["order"], given["delay"]
        feedthrough = check.choice("feedthrough", given["feedthrough"], ("auto", True, False))
        word = isinstance(delay, str) and check.choice("delay", delay, ("auto", "channels"))
        fraction = isinstance(delay, float | np.floating) and not float(delay).is_integer()
        counted = (np.isscalar(delay) and not fraction) or delay is None
        known = None if word or counted else known_dead_times(delay)
        by_channel = word == "channels" or known is not None
        integrators = check.choice("integrators", given["integrators"], (0, 1, 2, "auto"))
        unstable = check.choice("unstable", given["unstable"], (True, False))
        priors = tuple(as_priors(given["priors"]))
        if integrators == "auto":
            integrators = None if most_integrators(priors) else 0
        require_meaning(priors, integrators or 0, unstable)
        trend = check.choice("trend", given["trend"], ("auto", True, False))
        tolerance = given["tolerance"]
        if tolerance is not None and (tolerance := check.positive("tolerance", tolerance)) >= 1:
            raise OptionError(
                f"tolerance is a relative error below 1, such as 1e-3, not {tolerance}."
            )
        return cls(
            None if region is None else as_region(region),
            priors,
            math.inf if order is None else check.integer("order", order),
            0 if by_channel else None if word else check.integer("delay", delay),
            None if feedthrough == "auto" else bool(feedthrough),
            *start_options(given["initial_state"], given["offset"], at_rest),
            despike=check.choice("outliers", given["outliers"], ("auto", "keep")) == "auto",
            continuous=check.choice("continuous", given["continuous"], (True, False)),
            reference=given["reference"],
            controller=given["controller"],
            reciprocal=check.choice("reciprocal", given["reciprocal"] or False, (True, False)),
            tolerance=tolerance,
            draws=check.integer("draws", given["draws"]),
            seed=check.integer("seed", given["seed"]),
            report=given["progress"] or silent,
            by_channel=by_channel,
            dead_times=known,
            integrators=integrators,
            unstable=unstable,
            trend=(False if at_rest else None) if trend == "auto" else trend,
        )

    @property
    def closed_loop(self) -> bool:
        """Whether the records are said to be taken under feedback."""
        return self.reference is not None or self.controller is not None

    def requirements(self, priors: Sequence[Prior], data: TimeData | FrequencyData) -> Requirements:
        """What some priors and these options ask of a fit to the channels of `data`."""
        own = Requirements(undelayed=self.continuous, continuous=self.continuous)
        return requirements_of(priors, data) | own

    @property
    def most_integrators(self) -> int:
        """The most integrators that the options and the priors leave."""
        return most_integrators(self.priors) if self.integrators is None else self.integrators

    def dead_time_limits(self, data: TimeData | FrequencyData) -> tuple[Array, Array]:
        """The least and the most of each dead time `by_channel`, as `Structure` counts them.

        They are the same where it is known, or where a prior leaves none.
        """
        if (timed := self._timed(data)) is not self:
            return timed.dead_time_limits(data)
        if self.dead_times is None:
            return dead_time_limits(self.priors, data, self.feedthrough)
        shape = len(data.output_names), len(data.input_names)
        if self.dead_times.shape != shape:
            raise OptionError(
                f"delay has shape {self.dead_times.shape}; give a dead time for each output and "
                f"input, as {shape}, or a whole number of samples for all."
            )
        known = np.array(as_dead_times(self.dead_times / (data.dt or 1.0), bool(data.dt)))
        require_in_time(self.priors, data, known)
        return known, known

    def with_dead_times(
        self, needs: Requirements, priors: Sequence[Prior], data: TimeData | FrequencyData
    ) -> Requirements:
        """`needs`, with the least dead times that the options and some `priors` leave."""
        own = replace(self._timed(data), priors=tuple(priors))
        if not own.by_channel:
            return needs
        least = own.dead_time_limits(data)[0]
        # Dead times that are long enough meet a relative degree with a feedthrough too.
        met = data.dt and np.ceil(least).min() >= needs.least_lag
        return replace(
            needs,
            least_lag=0 if met else needs.least_lag,
            dead_times=as_dead_times(least, bool(data.dt)),
        )

    def _timed(self, data: TimeData | FrequencyData) -> Options:
        """The options with one number for `delay` as a dead time, if the data are continuous."""
        alone = self.dead_times is not None and not self.dead_times.ndim
        if data.dt and alone:
            raise OptionError(
                f"delay must be a whole number of samples, not {self.dead_times}. Give dead times "
                "in the unit of dt as an array with a row for each output, such as [[2.5]]."
            )
        if data.dt or not (alone or self.delay):
            return self
        shape = len(data.output_names), len(data.input_names)
        known = np.full(shape, self.delay or self.dead_times, float)
        return replace(self, delay=0, by_channel=True, dead_times=known)

    def candidates(self, data: TimeData | FrequencyData, longest_delay: int) -> StructureCandidates:
        """The delays and feedthroughs that the options and the priors leave."""
        if (timed := self._timed(data)) is not self:
            return timed.candidates(data, longest_delay)
        for prior in self.priors:
            if self.delay and requirements_of([prior], data).undelayed:
                raise InfeasibleError(
                    f"{prior} cannot hold with a delay, which shifts the phase without bound. "
                    "Fit with delay=0.",
                    [prior],
                    [math.inf],
                )
        needs = self.with_dead_times(self.requirements(self.priors, data), self.priors, data)
        delay = 0 if self.delay is None and (needs.undelayed or not data.dt) else self.delay
        return StructureCandidates(
            delay,
            self.feedthrough,
            longest_delay,
            needs.least_lag,
            needs.latest_lag,
            dead_times=needs.dead_times,
            outer=(complex(bool(data.dt)),) * (self.integrators or 0),
            trends=(False, True) if self.trend is None else (self.trend,),
        )


def known_dead_times(delay: Any) -> Array:
    """The dead times that a user gives, checked but for their shape."""
    known = check.finite("delay", delay)
    if np.any(known < 0):
        raise OptionError("A dead time cannot be negative; give delay as times from 0 up.")
    return known.reshape(1, 1) if known.size == 1 and known.ndim else known
