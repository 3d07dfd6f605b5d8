"""`identify`: its options, and the choice between the fits to records and to frequency data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .. import _arguments as check
from .._backends import one_thread
from ..data import Data
from ..data.experiments import is_impulse, starts_from_rest
from ..data.frequency import is_frequency
from ..errors import OptionError
from ..fitting.options import Options
from ..poles import Region
from ..priors.protocol import Prior
from .frequency_domain import identify_frequency
from .result import Fit
from .time_domain import identify_records


@check.spell_checked
def identify(
    data: Data,
    *,
    region: Region | None = None,
    priors: Prior | Sequence[Prior] = (),
    order: int | None = None,
    delay: int | str | ArrayLike = "auto",
    integrators: int | str = 0,
    unstable: bool = False,
    feedthrough: bool | str = "auto",
    initial_state: str = "auto",
    offset: bool | str = "auto",
    trend: bool | str = "auto",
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
    """Fit a small modal model that meets the priors; a stable one, unless the options say not.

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
    delay : "auto", int, "channels" or array_like, shape (ny, nu)
        "auto" finds a whole number of samples that is common to all channels, and an int gives it.
        "channels" finds a dead time for each output and input, fractions of a sample included,
        and an array gives those, in the unit of `dt`. See `ModalModel.dead_times`.
    integrators : {0, 1, 2, "auto"}
        How often the plant integrates. That pole is exactly 1, or 0 in continuous time, and
        `Fit.input_levels` is the input that balances it.
    unstable : bool
        Admit unstable poles. A record then needs `reference` or `controller`, unless it grows.
    feedthrough : "auto", True or False
        Whether the response at lag 0 may differ from zero. Under a first-order hold it always
        does, and the option speaks of the feedthrough of the continuous plant.
    initial_state : {"auto", "estimate", "zero"}
        Whether each experiment starts from a state of its own, or from rest at an input of 0.
        "auto" also tries rest at an operating point, and takes rest where the data fit it as well.
        Inputs that are all constant are then steps from 0 at the first sample.
    offset : "auto", True or False
        Whether the outputs carry constants.
    trend : "auto", True or False
        Whether the outputs drift at a constant rate beside the response: one slope for each
        output and experiment, in `Fit.drifts`. "auto" fits it where the data show one.
    outliers : {"auto", "keep"}
        "auto" keeps fillers, spikes, and frozen, clipped or slowly updated readings out of the fit,
        and names them in a `DataWarning`. In impulse data and under a bound on the errors it
        seeks only well-known fillers and slow sensors. "keep" fits every sample.
    continuous : bool
        Admit only models with a continuous equivalent under the data's hold: no negative real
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
        If no model follows from the data, as with a constant output.
    InfeasibleError
        If the priors cannot hold together.

    Warns
    -----
    AccuracyWarning
        If the output has harmonics of a sine, or the verdict is poor and nothing else warns.
    ExcitationWarning
        If the input leaves a band open, or is constant and taken for a step.
    FeedbackWarning
        If the input answers the noise, and neither `reference` nor `controller` is given.
    RegionWarning
        If poles press against the region's edge, as those of an integrating plant do.
    """
    given = dict(locals())
    frequency = is_frequency(data)
    options = Options.checked(given, at_rest=frequency or starts_from_rest(data))
    if options.closed_loop and (frequency or is_impulse(data)):
        raise OptionError("reference and controller apply to time records only; leave them out.")
    if options.trend and frequency:
        raise OptionError("A frequency response has no trend; leave the option out.")
    with one_thread():
        return (identify_frequency if frequency else identify_records)(data, options)
