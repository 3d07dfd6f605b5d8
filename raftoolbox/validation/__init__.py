"""Judge a model against data."""

from .comparison import Comparison, compare
from .excitation import open_bands
from .frequency import FrequencyComparison
from .residuals import ResidualTests, residual_tests

__all__ = [
    "Comparison",
    "FrequencyComparison",
    "ResidualTests",
    "compare",
    "open_bands",
    "residual_tests",
]
