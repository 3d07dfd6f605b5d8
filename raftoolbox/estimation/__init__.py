"""The stages of `identify`; each can be called alone."""

from .result import Fit

__all__ = ["Fit"]
