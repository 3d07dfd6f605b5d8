"""What is measured of one output of a model."""

from __future__ import annotations

from dataclasses import dataclass

#: A response is buried beyond these values of `error` and `whole`. Not measured.
_DROWNED, _CHANCE = 4.0, 0.6


@dataclass(frozen=True)
class Figures:
    """Uncertainties are standard deviations, and those at one frequency shares of the peak gain.

    What the model misses is a share of its own response in the data.
    """

    responds: bool = True
    inverted: bool = False  # whether it looks like the inverse of a controller
    growth: float = 1.0  # the norm of the errors on held-out blocks, over that of the fitted ones
    drifting: bool = False  # whether refits extrapolate a slope from errors that wander
    redundancy: float = float("inf")  # samples for each parameter
    error: float = 0.0  # the norm of the fitted errors, as a share of the response
    whole: float = 0.0  # the uncertainty of the whole response, as a share of it
    gain: float = 0.0  # that of the least certain static gain, or integrator's slope
    source: int = 0  # the input of that gain
    mode: float = 0.0  # that of the response at the frequency of the slowest mode that matters
    slowest: float = 0.0  # the time constant of that mode, in the unit of time
    unsettled: float = 0.0  # the slowest lag's over the record, if the errors could mimic one
    unrepeated: float = 0.0  # `error`, if the errors wander and no input repeats its move
    skipped: float = 0.0  # the share of the record that a dead time ties to an unknown state
    missed: float = 0.0  # a linear response to the inputs
    level: float = 0.0  # a gain that differs by level
    direction: float = 0.0  # a response that differs by direction

    @property
    def buried(self) -> bool:
        """Whether the response is both lost in the errors and no larger than chance makes one."""
        return self.error > _DROWNED and self.whole > _CHANCE
