"""The modal model, the process model, and their realizations."""

from .innovations import NoiseModel
from .modal import ModalModel
from .modes import Mode, ModeTable
from .process import ProcessModel
from .process_channel import ProcessChannel

__all__ = ["ModalModel", "Mode", "ModeTable", "NoiseModel", "ProcessChannel", "ProcessModel"]
