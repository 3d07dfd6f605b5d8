"""Results for the eye and for scripts: plots, tables, the HTML page and the JSON record."""

from .page import save_report

__all__ = ["save_report"]
