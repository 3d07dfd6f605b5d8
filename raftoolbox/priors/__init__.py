"""Engineering knowledge as hard constraints."""

from .check import Check

__all__ = ["Check"]
