"""Notice poles that press against the edge of their region."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..model import ModalModel
from ..poles.geometry import displace
from ..poles.patches import Patch, inside
from .space import PoleSpace

#: Modes with a smaller share of the energy are not worth a warning.
_LEAST_SHARE = 1e-3
_NUDGE = 2e-3


def on_edge(patches: Sequence[Patch], pole: complex) -> bool:
    """Whether a small step takes `pole` out of the patches; a real pole stays real."""
    steps = _NUDGE * np.array([1, -1, 1j, -1j])
    return not inside(patches, displace(pole, steps if pole.imag else steps[:2])).all()


def edge_notes(model: ModalModel, space: PoleSpace, samples: int, default: bool) -> list[str]:
    """A sentence on the poles that the data would take out of the region, if there are any."""
    modes = [mode for mode in model.modes() if mode.energy > _LEAST_SHARE]
    slow = [mode.pole for mode in modes if mode.time_constant > samples * model.dt]
    if default:
        pressed = slow
    else:
        pressed = [m.pole for m in modes if abs(m.pole) > _NUDGE and on_edge(space.patches, m.pole)]
    if not pressed:
        return []
    names = ", ".join(f"{p:.5g}" if p.imag else f"{p.real:.5g}" for p in pressed)
    remedy = "Widen the region, unless you know it to be right."
    if default or np.abs(pressed).max() > 0.98:
        remedy = (
            "The plant may be integrating, unstable, or slower than the record is long, and a "
            "stable model then holds only over that length. Record for longer, or for an "
            "integrator fit the differenced output."
        ) + ("" if default else f" {remedy}")
    return [f"Poles press against the edge of the region: {names}. {remedy}"]
