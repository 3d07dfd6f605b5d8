"""Give a finished fit its verdict and its notes, and the user the warnings among them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..errors import AccuracyWarning, RAFWarning
from ..fitting.protocol import Estimate
from ..model import ModalModel
from ..poles.geometry import displace
from ..poles.patches import inside
from .judging.figures import Figures
from .judging.findings import Notes, judged
from .result import Fit

#: The frames from `warn` to the user: here, the fit of one kind of data, `identify`, its wrapper.
_USER = 5
#: Slow modes with a smaller share of the energy are not worth a warning. Not measured.
_LEAST_SHARE = 1e-3
#: A pole is on an edge if a step of this disk distance takes it out. Not measured.
_NUDGE = 2e-3
#: An edge beyond this radius may be holding back an integrator. Not measured.
_SLOW = 0.98
#: So many poles are named in a sentence.
_NAMED = 6


def emit_warnings(
    fit: Fit,
    figures: Sequence[Figures],
    found: Mapping[type[RAFWarning], Sequence[str]],
    remarks: Sequence[str] = (),
) -> Fit:
    """The fit with its verdict and notes. Those `found`, and any unproved claim, also warn."""
    raised: Notes = [(text, kind) for kind, texts in found.items() for text in texts]
    raised += [
        (f"Not proved: {c.summary()}", AccuracyWarning) for c in fit.certificates if not c.holds
    ]
    fit, raised = judged(fit, figures, raised)
    for text, kind in raised:
        warnings.warn(text, kind, stacklevel=_USER)
    return replace(fit, notes=(*(text for text, _ in raised), *fit.notes, *remarks))


def boundary_warnings(
    model: ModalModel, estimate: Estimate, integrators: int = 0, growth: Sequence[str] = ()
) -> list[str]:
    """A sentence on the poles that the data would take out of the region, if there are any.

    The default region of a record ends where modes outlast it; that of frequency data has no edge.
    The data have shown so many `integrators`, and `growth` tells of any unstable poles.
    """
    problem, warp = estimate.problem, estimate.best.layout.basis.warp
    patches, given = problem.admissible.patches, problem.options.region is not None

    def on_edge(pole: complex) -> bool:
        pole = (warp + pole) / (warp - pole) if warp else pole
        steps = _NUDGE * np.array([1, -1, 1j, -1j] if pole.imag else [1, -1])
        return abs(pole) > _NUDGE and not inside(patches, displace(pole, steps)).all()

    record = problem.horizon * (model.dt or 1)
    # Integrators and unstable poles were asked for, and no region holds them.
    modes = [m for m in model.modes() if (abs(m.pole) < 1 if model.dt else m.pole.real < 0)]
    slow = [m.pole for m in modes if m.time_constant > record and m.energy > _LEAST_SHARE]
    pressed = [m.pole for m in modes if on_edge(m.pole)] if given else slow
    if given and not (pressed or warp or model.dt == 0):  # an average of such fits ends inside
        pressed = [pole for pole in estimate.mode.poles if on_edge(pole)]
    edge = f"Poles press against the edge of the region: {named(pressed)}. " if pressed else ""
    if growth:
        return [edge + growth[0], *growth[1:]]
    if integrators > model.integrators:
        return [
            f"{edge}The data show that the plant integrates{' twice' * (integrators == 2)}. The "
            "model imitates that with stable poles, so it holds only over the length of the "
            f"record. Pass integrators={integrators}."
        ]
    if not pressed:
        return []
    remedies = ["Widen the region, unless you know it to be right."] * given
    if record < math.inf and (not given or np.abs(pressed).max() > _SLOW):
        remedies.insert(
            0,
            "The response does not settle within the record, or the output drifts, and the model "
            "then holds only over that length. Record for longer.",
        )
    return [edge + " ".join(remedies)]


def named(poles: Sequence[complex], digits: int = 5) -> str:
    """The first few poles, for a sentence."""
    names = [f"{p if p.imag else p.real:.{digits}g}" for p in poles[:_NAMED]]
    return ", ".join(names + ["..."] * (len(poles) > _NAMED))
