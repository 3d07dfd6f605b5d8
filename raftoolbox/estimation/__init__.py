"""The stages of `identify`; each can be called alone."""

from . import stages
from .batch import Batch, identify_many
from .identify import identify
from .process import identify_process
from .process_result import ChannelLimits, ProcessFit, ProcessLimits
from .reduction import Reduction, reduce_order
from .residues import solve_residues
from .result import Fit
from .step_tests import step_data
from .verdict import Verdict

__all__ = [
    "Batch",
    "ChannelLimits",
    "Fit",
    "ProcessFit",
    "ProcessLimits",
    "Reduction",
    "Verdict",
    "identify",
    "identify_many",
    "identify_process",
    "reduce_order",
    "solve_residues",
    "stages",
    "step_data",
]
