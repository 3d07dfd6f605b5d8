"""What all plots share: their axes, safe labels, and curves thinned to what a screen shows."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._types import Array
from ..errors import OptionError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: One Matplotlib axes, or an array of them, as ``plt.subplots`` returns.
Panels: TypeAlias = Any

MEASURED, LIMIT, REGION = "0.55", "#c0392b", "#2e8b57"
FREQUENCY = "frequency (rad/time)"
#: A longer curve is drawn by the extremes of its stretches.
_POINTS = 3000
_LONGEST_NAME = 32


def panels(
    ax: Panels, rows: int, columns: int = 1, *, height: float = 2.2, sharex: Any = True
) -> Array:
    """The user's axes, or those of a new pyplot figure, as a ``(rows, columns)`` array."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        size = max(7.0, 2.8 * columns), max(3.4, height * rows + 0.6)
        figure = pyplot.figure(figsize=size, layout="constrained")
        ax = figure.subplots(rows, columns, sharex=sharex)
    given = np.array(ax, object)
    if given.size != rows * columns or not all(isinstance(a, Axes) for a in given.flat):
        raise OptionError(
            f"This plot needs {rows * columns} Matplotlib axes, as plt.subplots({rows}, {columns}) "
            "returns them. Pass those as ax, or leave ax out."
        )
    for panel in given.flat:
        panel.grid(True, alpha=0.25)
    return given.reshape(rows, columns)


def finished(grid: Array, xlabel: str, titles: Sequence[str] = ()) -> Panels:
    """The axes, squeezed, with a title over each column and one legend above those."""
    for panel in grid[-1]:
        panel.set_xlabel(xlabel)
    for panel, title in zip(grid[0], titles, strict=False):
        panel.set_title(title, fontsize="medium")
    legend(grid, raised=bool(titles))
    return grid.item() if grid.size == 1 else grid.squeeze()


def legend(grid: Array, *, raised: bool = False) -> None:
    """One legend for all the axes, above them, where it hides nothing."""
    from matplotlib.transforms import ScaledTranslation

    entries: dict[str, Any] = {}
    for panel in grid.flat:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries.keys() <= {"model", "poles"}:
        return
    ax, texts, room = grid[0, -1], list(entries), grid.shape[1]
    columns = len(texts)
    while columns > 1 and _width(texts, columns) > 16 * room * ax.bbox.width / ax.figure.dpi:
        columns -= 1
    made = ax.legend(
        entries.values(),
        texts,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        bbox_transform=ax.transAxes + ScaledTranslation(0, raised / 4, ax.figure.dpi_scale_trans),
        ncols=columns,
        fontsize="small",
        frameon=False,
        borderaxespad=0.2,
        borderpad=0.1,
        columnspacing=1.2,
        handlelength=1.6,
    )
    for handle in made.legend_handles:
        if hasattr(handle, "set_sizes"):  # the dots of a cloud are too faint to stand alone
            handle.set(sizes=[20], alpha=1)
    if room > 1:  # the layout would push the next column aside, so blank lines make the room
        made.set_in_layout(False)
        ax.set_title("\n" * (math.ceil(len(texts) / columns) - 1 + raised) + " ", loc="right")


def _width(texts: Sequence[str], columns: int) -> int:
    return sum(max(map(len, part)) + 6 for part in np.array_split(np.array(texts), columns))


def plain(name: object, width: int = _LONGEST_NAME) -> str:
    """A name that Matplotlib shows as it is: not as mathematics, and not hidden from a legend."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    if len(text) > _LONGEST_NAME:
        text = f"{text[: _LONGEST_NAME - 9]}…{text[-8:]}"
    text = textwrap.fill(text, width)
    return " " * text.startswith("_") + text.replace("$", r"\$")


def curve(ax: Axes, x: Array, y: Array, **style: Any) -> Any:
    """Draw a line, and return it. Thinning keeps every spike and every long gap."""
    if len(x) > _POINTS:
        size = -(-2 * len(x) // _POINTS)
        table = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
        low = np.where(np.isnan(table), np.inf, table).argmin(axis=1)
        high = np.where(np.isnan(table), -np.inf, table).argmax(axis=1)
        starts = size * np.arange(len(table))
        kept = np.unique(np.concatenate([starts + low, starts + high, [0, len(x) - 1]]))
        x, y = x[kept], y[kept]
    return ax.plot(x, y, **{"linewidth": 1.3, **style})[0]


def frequency_axis(ax: Axes, omega: Array) -> None:
    """Logarithmic, unless the band is narrower than a decade."""
    ax.set_xscale("log" if omega.max() >= 10 * omega.min() else "linear")
    ax.set_xmargin(0.01)


def decibels(values: Array) -> Array:
    """The magnitudes in dB, with NaN for zero."""
    sizes = abs(np.asarray(values))
    return 20 * np.log10(np.where(sizes > 0, sizes, np.nan))
