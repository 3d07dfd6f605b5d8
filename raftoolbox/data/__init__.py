"""Measured records."""

from .experiments import Data, as_experiments
from .frequency import FrequencyData
from .records import ImpulseData, TimeData

__all__ = ["Data", "FrequencyData", "ImpulseData", "TimeData", "as_experiments"]
