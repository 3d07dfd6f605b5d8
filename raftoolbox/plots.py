"""Matplotlib plots of data, models and certificates.

Each draws into the axes `ax` and returns them: one axes, or an array as ``plt.subplots`` gives it.
Without `ax` it opens a pyplot figure. Pass the result back as `ax` to draw a second model over it.
"""

from .reporting.margins import gain, passivity
from .reporting.overview import overview
from .reporting.pole_map import poles
from .reporting.records import comparison, data, orders, residuals
from .reporting.spectra import bode
from .reporting.transients import impulse, step

__all__ = [
    "bode",
    "comparison",
    "data",
    "gain",
    "impulse",
    "orders",
    "overview",
    "passivity",
    "poles",
    "residuals",
    "step",
]
