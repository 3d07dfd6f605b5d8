"""Files: tables of measurements, and MAT-files in both directions."""

from .api import load_mat, read_data, read_system, save_mat
from .frequency import read_frequency

__all__ = ["load_mat", "read_data", "read_frequency", "read_system", "save_mat"]
