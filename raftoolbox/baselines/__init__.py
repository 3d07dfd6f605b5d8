"""The methods that the paper compares RAF with. Each returns a `control.StateSpace`."""

from .atomic_norm import anm
from .kernel import krm
from .output_error import pem
from .reduction import krm_red

__all__ = ["anm", "krm", "krm_red", "pem"]
