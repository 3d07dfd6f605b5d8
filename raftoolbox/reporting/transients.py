"""Plots of the impulse and the step response."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _arguments as check
from .._types import Array
from ..errors import OptionError
from ..model import ModalModel
from ..priors.protocol import Channels, Prior
from .bands import band_source, shade
from .canvas import Panels, corner, curve, finished, panels, plain
from .limits import draw_priors
from .subjects import Selection, model_in, priors_in, sampled_over, settling_time

_MOST_VALUES = 50_000_000
#: Up to so many samples are drawn one by one.
_FEW = 60


@check.spell_checked
def step(
    model: Any,
    *,
    duration: float | None = None,
    priors: Prior | Sequence[Prior] | None = None,
    band: Any = True,
    outputs: Channels = None,
    inputs: Channels = None,
    label: str = "model",
    ax: Panels = None,
) -> Panels:
    """The unit-step response, with the priors on its final value and its settling.

    Parameters
    ----------
    model : Fit, Reduction or ModalModel
        Discrete or continuous.
    duration : float, optional
        In the unit of `dt`. By default, until the response has settled.
    priors : list of Prior, optional
        The priors to draw. By default, those of the fit.
    band : bool, Uncertainty or WorstCase
        The uncertainty to shade. True shades the 90% band of a fit that has draws.
    outputs, inputs : index, name or list of them, optional
        The channels to show. By default, all.
    label : str
        The curve's name in the legend.
    ax : Axes or array of Axes, optional
        A row for each output, and a column for each input.
    """
    return _transient("step", model, duration, priors, band, outputs, inputs, label, ax)


@check.spell_checked
def impulse(
    model: Any,
    *,
    duration: float | None = None,
    priors: Prior | Sequence[Prior] | None = None,
    band: Any = True,
    outputs: Channels = None,
    inputs: Channels = None,
    label: str = "model",
    ax: Panels = None,
) -> Panels:
    """The Markov parameters, with the priors on their sign, their decay and their values.

    Of a continuous model it is the impulse response, without the impulse that its feedthrough
    passes on. The options are those of `step`.
    """
    return _transient("impulse", model, duration, priors, band, outputs, inputs, label, ax)


def _transient(
    quantity: str,
    result: Any,
    duration: float | None,
    given: Prior | Sequence[Prior] | None,
    band: Any,
    outputs: Channels,
    inputs: Channels,
    label: str,
    ax: Panels,
) -> Panels:
    model, priors = model_in(result), priors_in(result, given)
    chosen, source = Selection.of(model, outputs, inputs), band_source(result, band)
    if duration is None:
        deadline = max((getattr(prior, "after", 0.0) for prior in priors), default=0.0)
        duration = settling_time(model, quantity == "step")
        duration = max(duration, min(1.25 * deadline, 5 * duration))
    time, response = _response(model, quantity, check.positive("duration", duration))
    limits = source and getattr(source, quantity)(len(time))
    style: dict[str, Any] = {"label": plain(label)}
    if model.dt and len(time) <= _FEW:
        style |= {"marker": "o", "markersize": 3, "linewidth": 0.9}
    grid = panels(ax, *chosen.shape)
    for row, column, o, i in chosen:
        panel = grid[row, column]
        line = curve(panel, time, response[:, o, i], **style)
        if limits:
            shade(line, limits.time, limits.lower, limits.upper, limits.level, model, (o, i))
        draw_priors(panel, quantity, priors, model, (o, i), time)
        panel.set_xmargin(0.01)
        if not column:
            panel.set_ylabel(f"{quantity} response")
        if model.shape != (1, 1):
            corner(panel, chosen.channel(o, i))
    return finished(grid, "time")


def _response(model: ModalModel, quantity: str, duration: float) -> tuple[Array, Array]:
    sampled, count = sampled_over(model, duration)
    if count * model.direct.size > _MOST_VALUES:
        raise OptionError(
            f"duration={duration:g} spans {count} samples, which are too many to draw. "
            f"Give a shorter time, in the unit of dt={model.dt:g}."
        )
    time = sampled.dt * np.arange(count)
    if quantity == "impulse" and not model.dt:
        return time, np.tensordot(np.exp(np.outer(time, model.poles)), model.residues, 1).real
    return time, getattr(sampled, quantity)(count).reshape(count, *model.shape)
