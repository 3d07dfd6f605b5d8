"""The record of one prior, measured on a finished model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """One prior, measured on the returned model apart from any solver.

    Attributes
    ----------
    name : str
        The prior as it would be typed, with long arrays abridged.
    holds : bool
        Whether ``margin >= -tolerance``.
    margin : float
        How far the model lies inside the prior's limit, in the limit's own unit. An equality
        has minus its error.
    tolerance : float
        The rounding error that is allowed for.
    active : bool
        Whether the prior shaped the fit.
    cost : float
        Percentage points of fit, on the estimation data, gained by dropping this prior alone
        and solving again on the same poles.
    settings : dict
        The prior's class under "kind", and its parameters: numbers, arrays, or else text.
    """

    name: str
    holds: bool
    margin: float
    tolerance: float = 0.0
    active: bool = False
    cost: float = 0.0
    settings: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        verdict = "holds" if self.holds else "VIOLATED"
        role = f", active, costs {self.cost:.2f} points of fit" if self.active else ""
        return f"{self.name}: {verdict}, margin {self.margin:.3g}{role}"
