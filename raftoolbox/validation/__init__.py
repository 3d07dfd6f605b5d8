"""Judge a model against data."""

from .comparison import Comparison, compare
from .excitation import open_bands
from .residuals import ResidualTests, residual_tests

__all__ = ["Comparison", "ResidualTests", "compare", "open_bands", "residual_tests"]
