"""Files: tables of measurements, and MAT-files in both directions."""

from .api import load_mat, read_data, read_system, save_mat

__all__ = ["load_mat", "read_data", "read_system", "save_mat"]
