"""Everything about a fit but its poles and residues, and the choices that the user leaves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..model.cascade import WHOLE
from ..model.noise import WHITE, Noise

DeadTimes = tuple[tuple[float, ...], ...]


def as_dead_times(times: Array, sampled: bool = True) -> DeadTimes:
    """The rows of `times`. In samples, one that is whole but for rounding becomes so."""
    whole = sampled & (abs(times - np.round(times)) <= WHOLE)
    return tuple(map(tuple, np.where(whole, np.round(times), times).tolist()))


@dataclass(frozen=True)
class InitialCondition:
    """How the experiments begin; by default, from rest.

    `level` is the input that the plant is taken to have rested at: "zero", the "first" sample, the
    "last" one or the "mean". `offset` is "none", "shared" or one for "each" experiment. `free` adds
    an unknown initial state.
    """

    level: str = "zero"
    offset: str = "none"
    free: bool = False


@dataclass(frozen=True, eq=False)
class Spans:
    """The gains that outer poles are held to, which gives their residues zeros and low ranks.

    `projectors` is ``(ny, rows, rows)``: for each output, on the outer rows of a `Basis`.
    """

    projectors: Array


@dataclass(frozen=True)
class Structure:
    """`feedthrough` is a term of its own at the lag `delay`. `skip` samples go unused at first.

    `dead_times` has a row for each output: what each channel waits beyond `delay`, in samples, or
    in the time unit of continuous data. `outer` are the poles on or outside the boundary, one of
    each pair, in the user's plane. They are columns of their own, which the search for stable
    poles leaves in place. An integrator that is listed twice is a double one. Their residues
    are free unless there are `spans`, which hold for this order and these kinds of pole only.
    With a `trend`, each output but the `trendless` ones has a slope in each experiment.
    """

    delay: int = 0
    feedthrough: bool = False
    initial: InitialCondition = InitialCondition()
    noise: Noise = WHITE
    skip: int = 0
    dead_times: DeadTimes = ()
    outer: tuple[complex, ...] = ()
    spans: Spans | None = None
    trend: bool = False
    trendless: tuple[int, ...] = ()

    def least_skip(self) -> Structure:
        """The structure, skipping only the samples that its delay ties to an unknown state."""
        longest = math.ceil(max(map(max, self.dead_times), default=0))
        return replace(self, skip=(self.delay + longest) * self.initial.free)


@dataclass(frozen=True)
class StructureCandidates:
    """What the options, the priors and the data leave open. None means automatic."""

    delay: int | None
    feedthrough: bool | None
    longest_delay: int
    least_lag: int = 0
    latest_lag: float = math.inf
    initials: Sequence[InitialCondition] = (InitialCondition(),)  # the most general first
    dead_times: DeadTimes = ()  # known ones, or where their search begins
    outer: tuple[complex, ...] = ()  # likewise
    trends: Sequence[bool] = (False,)

    @property
    def delays(self) -> range:
        """The delays to consider."""
        if self.delay is not None or self.feedthrough:
            return range(self.delay or 0, (self.delay or 0) + 1)
        least = max(self.least_lag - 1, 0)
        return range(least, max(least, int(min(self.longest_delay, self.latest_lag))) + 1)

    def feedthroughs(self, delay: int) -> list[bool]:
        """Whether the response may, or must, have a term of its own at the lag `delay`."""
        if delay < self.least_lag or (delay == 0 and self.feedthrough is False):
            return [False]
        return [True] if self.feedthrough or delay == self.latest_lag else [True, False]

    @property
    def seeks_trend(self) -> bool:
        """Whether the data decide on a trend. Beside an integrator, a slope is its balance."""
        return len(self.trends) > 1 and 1 not in self.outer

    @property
    def loosest(self) -> Structure:
        """The structure that can stand for all the others, given enough poles."""
        delay = self.delays[0]
        own = Structure(
            delay, self.feedthroughs(delay)[0], self.initials[0], trend=all(self.trends)
        )
        return replace(own, dead_times=self.dead_times, outer=self.outer).least_skip()
