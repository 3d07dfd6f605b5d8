"""The modal model and its realizations."""

from .modal import ModalModel
from .modes import Mode, ModeTable

__all__ = ["ModalModel", "Mode", "ModeTable"]
