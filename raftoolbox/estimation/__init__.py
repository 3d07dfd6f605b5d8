"""The stages of `identify`; each can be called alone."""

from . import stages
from .identify import identify
from .residues import solve_residues
from .result import Fit

__all__ = ["Fit", "identify", "solve_residues", "stages"]
