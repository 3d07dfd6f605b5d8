"""How results show themselves: the one place that imports upward, and only once it is called.

``fit.plot()`` and a notebook's ``_repr_html_`` must be methods of the results, but the drawing
belongs to `reporting`, which lies above them. The import contract lists this file's exception.
"""

from __future__ import annotations

from typing import Any


def counted(number: int, noun: str) -> str:
    """The number with its noun, as in "1 pole" and "2 poles"."""
    return f"{number} {noun}{'s' * (number != 1)}"


class Tabular:
    """A result that a notebook shows as the tables of `reporting.tables`."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        from .reporting.tables import notebook_html

        return notebook_html(self)


def overview(*arguments: Any, **options: Any) -> Any:
    """`plots.overview`, for the layers below it."""
    from .reporting.overview import overview

    return overview(*arguments, **options)
