"""How far the plant may lie from the model: plausible draws, worst cases, and weights."""

from .bands import BodeBand, PoleCloud, TimeBand
from .ensemble import Uncertainty
from .worst_case import WorstCase

__all__ = ["BodeBand", "PoleCloud", "TimeBand", "Uncertainty", "WorstCase"]
