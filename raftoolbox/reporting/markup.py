"""HTML in which all text is escaped, unless it is `Markup` already."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Sequence


class Markup(str):
    """Text that is HTML."""


def joined(parts: Iterable[object]) -> Markup:
    """The parts one after another; a float shows four digits."""
    return Markup("".join(map(_escaped, parts)))


def tag(name: str, *content: object, **attributes: str) -> Markup:
    """An element. Write ``class_`` for its class."""
    settings = "".join(f' {k.rstrip("_")}="{html.escape(v)}"' for k, v in attributes.items())
    end = "" if name in ("img", "meta") else f"{joined(content)}</{name}>"
    return Markup(f"<{name}{settings}>{end}")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text: int = 1) -> Markup:
    """A table whose first `text` columns are set left, and the others right."""

    def line(kind: str, cells: Sequence[object]) -> Markup:
        sides = (f"text-align:{'left' if k < text else 'right'}" for k in range(len(cells)))
        return tag("tr", *(tag(kind, c, style=s) for c, s in zip(cells, sides, strict=True)))

    head = tag("thead", line("th", header)) if header else ""
    return tag("table", head, tag("tbody", *(line("td", row) for row in rows)))


def facts(rows: Iterable[tuple[str, object]]) -> Markup:
    """A table of names and values."""
    return table((), ((tag("b", name), value) for name, value in rows), text=2)


def bullets(items: Iterable[object]) -> Markup:
    """A list."""
    return tag("ul", *(tag("li", item) for item in items))


def verdict(word: str, holds: bool) -> Markup:
    """A word in a green or a red that reads on light and on dark."""
    return tag("b", word, style=f"color:{'#23874b' if holds else '#d6402f'}")


def percent(value: float) -> str:
    """A fit, or a dash where there is none."""
    return "\N{EN DASH}" if math.isnan(value) else f"{value:.{'1f' if value > -1e4 else '2g'}}%"


def p_value(value: float) -> str:
    """A p-value, without the digits of a tail that no test's assumptions reach."""
    return f"{value:.2g}" if value >= 1e-4 else "< 0.0001"


def _escaped(value: object) -> str:
    if isinstance(value, Markup):
        return value
    if isinstance(value, float):
        return "\N{EN DASH}" if math.isnan(value) else f"{value + 0.0:.4g}"
    # A file's name can hold bytes that are no text.
    return html.escape(str(value).encode(errors="replace").decode())
