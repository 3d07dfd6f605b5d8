"""`identify`: from records and priors to a small model."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from .. import _arguments as check
from .._backends import one_thread
from ..data import Data, as_experiments
from ..data.experiments import is_impulse, starts_from_rest
from ..data.frequency import is_frequency
from ..errors import (
    AccuracyWarning,
    DataWarning,
    ExcitationWarning,
    FeedbackWarning,
    OptionError,
    RAFWarning,
    RegionWarning,
    SolverError,
)
from ..poles import Region
from ..priors.protocol import Needs, Prior, as_priors
from ..validation.comparison import require_no_start, start_options
from ..validation.excitation import excitation_notes
from .assembly import checked
from .constrained import Constrained, constrain, loosest, why_not
from .edges import edge_notes
from .feedback.detection import feedback_notes
from .feedback.instruments import opened, rescored
from .free_fit import FreeFit, free_fit
from .frequency.identify import identify_frequency
from .options import choices_for, needs_for, require_informative, require_undelayed, space_for
from .outliers import despiked
from .regression import Scaled
from .result import Fit
from .sliding import Estimate
from .space import PoleSpace
from .structure import Choices
from .uncertainty.draws import plausible


@check.spell_checked
def identify(
    data: Data,
    *,
    region: Region | None = None,
    priors: Prior | Sequence[Prior] = (),
    order: int | None = None,
    delay: int | str = "auto",
    feedthrough: bool | str = "auto",
    initial_state: str = "auto",
    offset: bool | str = "auto",
    outliers: str = "auto",
    continuous: bool = False,
    reference: Any = None,
    controller: Any = None,
    reciprocal: bool = False,
    tolerance: float | None = None,
    draws: int = 0,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Fit:
    """Fit a small, stable modal model that meets the priors.

    Parameters
    ----------
    data : TimeData, ImpulseData, FrequencyData, their python-control kin, or a list of them
        The experiments. They may differ in length, initial state and offset. Continuous frequency
        data give a continuous model.
    region : Region, optional
        Where poles may lie, and the law that atoms are drawn from. By default it is chosen from
        the length of the record.
    priors : list of Prior
        What is known of the plant. Each holds on the returned model, as `Fit.checks` shows.
    order : int, optional
        The most poles that the model may have. The delay does not count.
    delay : "auto" or int
        The input delay in samples, common to all channels.
    feedthrough : "auto", True or False
        Whether the response at lag 0 may differ from zero.
    initial_state : {"auto", "estimate", "zero"}
        Whether each experiment starts from a state of its own, or from rest.
    offset : "auto", True or False
        Whether the outputs carry constants.
    outliers : {"auto", "keep"}
        "auto" treats isolated spikes in the outputs as missing samples, with a `DataWarning`, where
        they dominate the error. It keeps them in impulse data and under a bound on the errors.
    continuous : bool
        Admit only models with a continuous equivalent under a zero-order hold: no negative real
        pole, and no delay unless `delay` gives one.
    reference : array_like, shape (N,) or (N, channels), or a list of them, optional
        For records taken under feedback: what drove the loop from outside, such as the set point.
    controller : python-control system or array_like, optional
        In place of `reference`: the ``K`` of the loop ``u = K (r - y)`` or ``u = r - K y``.
    reciprocal : bool
        Make the transfer matrix symmetric. For frequency data only.
    tolerance : float, optional
        The weighted relative error at which no further pole is added; by default 1e-6, or the
        noise if that is larger. For frequency data only.
    draws : int
        How many plausible models to draw as well, for `Uncertainty`; 200 is usual. The model
        itself stays the same. For time and impulse records only.
    seed : int
        The same seed gives the same model.
    progress : callable, optional
        Called with the name of each stage as it begins.

    Raises
    ------
    DataError
        If no model follows from the data, as with a constant input.
    InfeasibleError
        If the priors cannot hold together.

    Warns
    -----
    ExcitationWarning
        If the input leaves a band open.
    FeedbackWarning
        If the input answers the noise, and neither `reference` nor `controller` is given.
    RegionWarning
        If poles press against the region's edge, as those of an integrating plant do.
    """
    check.choice("outliers", outliers, ("auto", "keep"))
    looped = reference is not None or controller is not None
    if looped and (is_frequency(data) or is_impulse(data)):
        raise OptionError("reference and controller apply to time records only; leave them out.")
    if check.integer("draws", draws) and is_frequency(data):
        raise OptionError("draws are made for time and impulse records only; leave the option out.")
    if is_frequency(data):
        require_no_start(initial_state, offset)
        return identify_frequency(
            data,
            region=region,
            priors=priors,
            order=order,
            delay=delay,
            feedthrough=feedthrough,
            continuous=continuous,
            reciprocal=reciprocal,
            tolerance=tolerance,
            seed=seed,
            progress=progress,
        )
    if reciprocal or tolerance is not None:
        raise OptionError("reciprocal and tolerance apply to frequency data only; leave them out.")
    priors, report = as_priors(priors), progress or (lambda stage: None)
    check.choice("continuous", continuous, (True, False))
    experiments, impulse = as_experiments(data), is_impulse(data)
    start = start_options(initial_state, offset, starts_from_rest(data))
    require_informative(experiments, from_rest=start[0] is False)
    needs = needs_for(priors, experiments[0]) | Needs(undelayed=continuous, continuous=continuous)
    choices = choices_for(experiments, needs, delay, feedthrough, start)
    require_undelayed(priors, experiments[0], delay)
    space = space_for(experiments, priors, needs, region, order, seed)
    records = experiments
    with one_thread():
        if looped:
            experiments = opened(records, reference, controller, priors, choices, space, report)
        free, mended = free_fit(Scaled.of(experiments), choices, space, report), []
        mending = outliers == "auto" and not (impulse or looped or needs.all_samples)
        if mending and (cleaned := despiked(free.small)):
            free, mended = free_fit(cleaned[0], choices, space, report), [cleaned[1]]
        free, result = _under_priors(free, choices, space, priors, report)
        report("checks")
        fit = checked(result, priors, Estimate(free.small, free.small.coefficients))
        fit = rescored(fit, records) if looped else fit
        if draws:
            report("draws")
            fit = replace(fit, draws=plausible(free.mode, result, choices, space, int(draws)))
    samples = max(map(len, experiments))
    unproved = [f"Not proved: {c.summary()}" for c in fit.certificates if not c.holds]
    notes: dict[type[RAFWarning], Sequence[str]] = {
        DataWarning: mended,
        ExcitationWarning: [] if impulse else excitation_notes(experiments),
        FeedbackWarning: [] if impulse or looped else feedback_notes(fit, records),
        RegionWarning: edge_notes(fit.model, space, samples, default=region is None),
        AccuracyWarning: [*result.notes, *unproved],
    }
    for kind, texts in notes.items():
        for text in texts:
            warnings.warn(text, kind, stacklevel=3)
    every = tuple(text for texts in notes.values() for text in texts)
    return replace(fit, notes=(*every, *fit.notes), atoms=free.atoms, seed=int(seed))


def _under_priors(
    free: FreeFit,
    choices: Choices,
    space: PoleSpace,
    priors: Sequence[Prior],
    report: Callable[[str], None],
) -> tuple[FreeFit, Constrained]:
    def attempt(free: FreeFit, thorough: bool) -> Constrained | None:
        report("priors")
        return constrain(free.small, priors, space, free.atoms, free.mode.solution.exact, thorough)

    data = free.small.regression.data
    if result := attempt(free, thorough=False):
        return free, result
    structure = loosest(data, choices)
    if error := why_not(data, structure, priors, space):
        raise error
    # The delay and the start were chosen without the priors, which may need more freedom.
    pinned = replace(choices, delay=structure.delay, feedthrough=structure.tap, least_lag=0)
    for options in (choices, pinned, replace(pinned, starts=choices.starts[:1])):
        free = free if options is choices else free_fit(data, options, space, report)
        if result := attempt(free, thorough=True):
            return free, result
    raise SolverError(
        f"No model was found that meets {' and '.join(map(str, priors))}, although no conflict "
        "could be shown. Loosen a limit slightly, or try another seed."
    )
