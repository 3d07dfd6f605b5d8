"""Measured records."""

from .experiments import Data, as_experiments
from .records import ImpulseData, TimeData

__all__ = ["Data", "ImpulseData", "TimeData", "as_experiments"]
