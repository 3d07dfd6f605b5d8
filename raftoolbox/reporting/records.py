"""Plots of data, and of how well models explain them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _arguments as check
from .._types import Array
from ..data import Data, TimeData, as_experiments
from ..data.frequency import is_frequency
from ..errors import OptionError
from ..estimation import Fit
from ..estimation.process_result import ProcessFit
from ..model import ModalModel, ProcessModel
from ..priors.limits import Channels
from ..validation import compare, residual_tests
from ..validation.comparison import compare_records, scored
from ..validation.starts import END
from .canvas import LIMIT, MEASURED, Panels, curve, finished, legend, panels, plain
from .markup import p_value, percent
from .selection import Selection, pole_count
from .spectra import bode, measured_bode


@check.spell_checked
def data(
    data: Data, *, outputs: Channels = None, inputs: Channels = None, ax: Panels = None
) -> Panels:
    """The outputs above the inputs, with experiments end to end; or a measured Bode plot.

    Parameters
    ----------
    data : TimeData, ImpulseData, FrequencyData, their python-control kin, or a list of them
        What `identify` takes.
    outputs, inputs : index, name or list of them, optional
        The channels to show. By default, all.
    ax : array of Axes, optional
        One for each signal. For a frequency response, those of `bode`.
    """
    if is_frequency(data):
        return measured_bode(data, outputs, inputs, ax)
    experiments = as_experiments(data)
    chosen = Selection.of(experiments[0], outputs, inputs)
    signals = [(chosen.output(o), [e.y[:, o] for e in experiments], "C0") for o in chosen.rows]
    signals += [(chosen.input(i), [e.u[:, i] for e in experiments], "C1") for i in chosen.columns]
    grid = panels(ax, len(signals), height=1.5)
    for k, (name, parts, colour) in enumerate(signals):
        stepped = k >= len(chosen.rows) and experiments[0].intersample == "zoh"
        held = "steps-post" if stepped else "default"
        _end_to_end(grid[k, 0], experiments, parts, color=colour, drawstyle=held, linewidth=0.9)
        _frame(grid[k, 0], experiments, name)
    return finished(grid, "time")


@check.spell_checked
def comparison(
    model: Any,
    data: Data,
    *,
    initial_state: str = "auto",
    offset: bool | str = "auto",
    holdout: float | None = None,
    outliers: str = "auto",
    outputs: Channels = None,
    ax: Panels = None,
) -> Panels:
    """Measured against simulated outputs, with the fit that `compare` gives.

    For frequency data this is `bode` with the data and the errors.

    Parameters
    ----------
    model : what `compare` takes, or a dict of such
        The keys of a dict name the curves.
    data, initial_state, offset, holdout, outliers
        As in `compare`. The samples that `holdout` scores are shaded, and bad ones are not drawn.
    outputs : index, name or list of them, optional
        The outputs to show. By default, all.
    ax : Axes or array of Axes, optional
        One for each output.
    """
    models = model if isinstance(model, Mapping) else {"model": model}
    if not models:
        raise OptionError("The dict of models is empty; pass at least one.")
    if is_frequency(data):
        for name, one in models.items():
            compare(one, data, initial_state=initial_state, offset=offset, holdout=holdout)
            ax = bode(one, data, outputs=outputs, label=name, ax=ax)
        return ax
    chosen = Selection.of(as_experiments(data)[0], outputs, None)
    results = {
        name: compare_records(one, data, initial_state, offset, holdout, outliers=outliers)
        for name, one in models.items()
    }
    experiments = list(next(iter(results.values())).experiments)
    grid = panels(ax, len(chosen.rows), height=1.9)
    for panel, o in zip(grid[:, 0], chosen.rows, strict=True):
        measured = [e.y[:, o] for e in experiments]
        _end_to_end(panel, experiments, measured, color=MEASURED, linewidth=0.9, label="measured")
        low, high = panel.get_ylim()
        for name, result in results.items():
            score = f": fit {percent(result.fit[o])}" if np.isfinite(result.fit[o]) else ""
            score += " (unstable modes run backwards)" * (END in result.estimated)
            simulated = [
                scored(*pair)[:, o] for pair in zip(result.simulated, result.unscored, strict=True)
            ]
            _end_to_end(panel, experiments, simulated, linewidth=1.0, label=plain(name) + score)
        if np.ptp(panel.get_ylim()) > 4 * (high - low):  # a diverging model must not hide the rest
            panel.set_ylim(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
        for end, experiment in zip(_ends(experiments), experiments, strict=True):
            if holdout:
                start = end - holdout * len(experiment) * experiment.dt
                panel.axvspan(start, end, color="gold", alpha=0.15, linewidth=0, label="scored")
        _frame(panel, experiments, chosen.output(o))
        legend(np.array([[panel]]))
    grid[-1, 0].set_xlabel("time")
    return grid.item() if grid.size == 1 else grid[:, 0]


@check.spell_checked
def residuals(
    model: Any,
    data: Data,
    *,
    lags: int | None = None,
    initial_state: str = "auto",
    offset: bool | str = "auto",
    outliers: str = "auto",
    outputs: Channels = None,
    inputs: Channels = None,
    ax: Panels = None,
) -> Panels:
    """The correlations of `residual_tests`, with their 99% bounds and p-values.

    Parameters
    ----------
    model, data, lags, initial_state, offset, outliers
        As in `residual_tests`.
    outputs, inputs : index, name or list of them, optional
        The channels to show. By default, all.
    ax : array of Axes, optional
        A row for each output; a column for the autocorrelation, and one for each input.
    """
    tests = residual_tests(
        model, data, lags=lags, initial_state=initial_state, offset=offset, outliers=outliers
    )
    chosen, count = (
        Selection.of(as_experiments(data)[0], outputs, inputs),
        len(tests.autocorrelation),
    )
    grid = panels(ax, len(chosen.rows), 1 + len(chosen.columns), sharex="col")
    for row, column, o, i in chosen:
        if not column:
            title = f"with itself, p: {p_value(tests.whiteness[o])}"
            _stems(grid[row, 0], 1, tests.autocorrelation[1:, o], tests.auto_bound, title)
            grid[row, 0].set_ylabel(f"error in {chosen.output(o)}\ncorrelation")
        title = f"with {chosen.input(i)}, p: {p_value(tests.independence[o, i])}"
        values, bound = tests.cross_correlation[:, o, i], tests.cross_bound[o, i]
        _stems(grid[row, 1 + column], 1 - count, values, bound, title)
    return finished(grid, "lag (samples)")


@check.spell_checked
def orders(
    models: Sequence[Any],
    data: Data | None = None,
    *,
    initial_state: str = "auto",
    offset: bool | str = "auto",
    holdout: float | None = None,
    ax: Panels = None,
) -> Panels:
    """Fit against order, averaged over the outputs. Where the curve levels off, order is enough.

    Parameters
    ----------
    models : list of fits, reductions, models or python-control systems
        Such as ``[identify(train, order=n) for n in range(1, 7)]``. Each counts by the poles
        that it has, which may be fewer than were allowed. A `Fit` also shows its own fit.
    data, initial_state, offset, holdout
        What each model is scored on, as in `compare`.
    ax : Axes, optional
        The axes to draw in.
    """
    given = [m for m in models if m is not None] if isinstance(models, Iterable) else []
    fitted = all(isinstance(m, Fit | ProcessFit) for m in given)
    if not given or (data is None and not fitted):
        raise OptionError("orders takes a list of fits, or a list of models and data to score on.")
    curves = {}
    if fitted:
        curves["estimation data"] = [m.fit for m in given]
    if data is not None:
        options: dict[str, Any] = {"initial_state": initial_state, "offset": offset}
        curves["test data"] = [compare(m, data, holdout=holdout, **options).fit for m in given]
    systems = [getattr(m, "model", m) for m in given]
    counts = np.array(
        [
            pole_count(s) if isinstance(s, ModalModel | ProcessModel) else len(s.poles())
            for s in systems
        ]
    )
    grid, order = panels(ax, 1), np.argsort(counts, kind="stable")
    for name, fits in curves.items():
        grid[0, 0].plot(counts[order], np.nanmean(fits, axis=1)[order], marker="o", label=name)
    low, high = grid[0, 0].get_ylim()
    if low < -10 and high > 0:
        grid[0, 0].set_ylim(-10, min(high, 105))
    grid[0, 0].locator_params(axis="x", integer=True, min_n_ticks=1)
    grid[0, 0].set_ylabel("fit (%)")
    return finished(grid, "poles")


def _ends(experiments: Sequence[TimeData]) -> Array:
    return np.cumsum([len(e) for e in experiments]) * experiments[0].dt


def _end_to_end(
    ax: Any, experiments: Sequence[TimeData], parts: Sequence[Array], **style: Any
) -> None:
    """One line through the experiments, broken between them."""
    joints = np.cumsum([len(e) for e in experiments])
    time = experiments[0].dt * np.arange(joints[-1])
    time, values = (np.insert(x, joints[:-1], np.nan) for x in (time, np.concatenate(parts)))
    curve(ax, time, np.where(abs(values) < 1e150, values, np.nan), **style)


def _frame(ax: Any, experiments: Sequence[TimeData], name: str) -> None:
    for end in _ends(experiments)[:-1]:
        ax.axvline(end, color="0.2", linewidth=0.8, linestyle=":")
    ax.set_ylabel(name)
    ax.set_xmargin(0.005)


def _stems(ax: Any, first: int, values: Array, bound: float, title: str) -> None:
    lags = first + np.arange(len(values))
    ax.axhspan(-bound, bound, color="C0", alpha=0.15, linewidth=0)
    ax.axhline(0, color=MEASURED, linewidth=0.8)
    ax.set_ymargin(0.15)
    ax.vlines(lags, 0, values, colors=[LIMIT if abs(v) > bound else "C0" for v in values])
    ax.locator_params(axis="x", integer=True)
    ax.set_title(title, fontsize="medium", loc="left")
