"""Notice poles that press against the edge of their region."""

from __future__ import annotations

import numpy as np

from ..model import ModalModel
from ..poles.geometry import displace
from ..poles.patches import inside
from .space import PoleSpace

#: Modes with a smaller share of the energy are not worth a warning.
_LEAST_SHARE = 1e-3
_NUDGE = 2e-3


def edge_notes(model: ModalModel, space: PoleSpace, samples: int, default: bool) -> list[str]:
    """A sentence on the poles that the data would take out of the region, if there are any."""
    modes = [mode for mode in model.modes() if mode.energy > _LEAST_SHARE]
    slow = [mode.pole for mode in modes if mode.time_constant > samples * model.dt]
    if default:
        pressed = slow
    else:
        steps = _NUDGE * np.array([1, -1, 1j, -1j])
        pressed = [
            mode.pole
            for mode in modes
            if abs(mode.pole) > _NUDGE
            and not inside(
                space.patches, displace(mode.pole, steps if mode.pole.imag else steps[:2])
            ).all()
        ]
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
