"""The stages of `identify`; each can be called alone."""

from . import stages
from .batch import Batch, identify_many
from .identify import identify
from .residues import solve_residues
from .result import Fit

__all__ = ["Batch", "Fit", "identify", "identify_many", "solve_residues", "stages"]
