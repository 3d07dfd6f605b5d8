"""The noise of a plant that integrates or is unstable, under a load at its input.

The loop hides the load from the output. Once the feedback is taken out of the record, it is back in
full, and has passed the plant: an integrator makes a random walk of it. The usual noise filter
leaves slow errors some weight, and false modes would then be fitted to that walk.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ...model.noise import Arma, Noise
from ...regression.time.noise import fit_noise
from ...regression.time.slow import detrended

#: Twice the log odds against each difference, to leave stationary noise alone. Not measured.
_DIFFERENCE_COST = 10.0
#: A record needs so many samples to show a walk. Not measured.
_LEAST_SAMPLES = 50


def wandering_noise(errors: Sequence[Array], integrators: int) -> Noise | None:
    """A filter that takes one or two differences, if that whitens the errors better than none.

    The errors may hold a polynomial of the degree `integrators`, which stands for the start.
    """
    from scipy.signal import lfilter

    errors = [detrended(error, integrators) for error in errors if len(error) >= _LEAST_SAMPLES]
    rows = sum(np.isfinite(error).sum() for error in errors)
    if rows < _LEAST_SAMPLES:
        return None
    noises, size = [], max(map(len, errors))
    for order in range(3):
        steps = np.atleast_1d(np.poly([1 - 1 / size] * order))
        rest = fit_noise([lfilter(steps, [1.0], error, axis=0)[order:] for error in errors])
        joined = {f: Arma(f.numerator, np.convolve(steps, f.denominator)) for f in rest.filters}
        noises.append(rest.with_filters([joined[own] for own in rest.filters]))
    first = max(noise.ar_order for noise in noises)

    def bic(order: int) -> float:
        left = np.ma.masked_invalid(np.vstack([noises[order].whiten(e)[first:] for e in errors]))
        misfit = rows * float(np.log((left**2).mean(axis=0) + 1e-300).mean())
        parameters = sum(own.parameters for own in set(noises[order].filters))
        return misfit + parameters * math.log(rows) + _DIFFERENCE_COST * order

    best = min(range(3), key=bic)
    return noises[best] if best else None
