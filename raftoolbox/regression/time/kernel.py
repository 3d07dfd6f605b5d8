"""The dense estimate: Gaussian residues on a whole contour of poles, the paper's Section 3.

It commits to no pole. The contour is the hyperbola ``s = -d cosh t + i (d / z) sinh t``: poles that
decay alike at low frequencies, and have the damping ratio z at high ones, so that a slow plant
needs few more atoms than a fast one. Their variance falls off with frequency, as in the TC kernel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...poles.admissible import AdmissiblePoles
from ...poles.geometry import disk_scale
from ...poles.patches import inside
from .solution import TimeSolution, solve

#: The least damping ratio, and the gap between atoms in their decay rates. Smaller ones need more
#: atoms; at this gap their responses cancel down to 1% before they ring again.
_DAMPING, _GAP = 0.06, 1.4
#: The variance falls from this multiple of the decay rate on. On 50 narrowband plants the estimate
#: alone scored 60 with 1, which is TC; 61 with 3; and 55 with 100.
_CORNER = 3.0
#: The logarithms of the decay rate and of the variance are found to this accuracy, in so many
#: trials at most, from these first steps. Not measured.
_ACCURACY, _TRIALS, _FIRST_STEPS = 0.2, 40, np.array([[0, 0], [0.5, 0], [0, -1.5]])
#: The fastest decay, for a sample: such a response has died within two.
_FASTEST = 2.0


@dataclass(frozen=True, eq=False)
class KernelFit:
    """A solution on a contour, with the share of the residues' variance that each pole has."""

    solution: TimeSolution
    shares: Array


def kernel_fit(mode: TimeSolution, admissible: AdmissiblePoles) -> KernelFit | None:
    """The estimate of most evidence under the structure of `mode`; None if the region has none."""
    from scipy.optimize import minimize

    slowest, fits = -math.log(max(map(len, mode.regression.data.experiments))), []

    def cost(point: Array) -> float:
        poles, shares = _contour(math.exp(np.clip(point[0], slowest, math.log(_FASTEST))))
        own = inside(admissible.patches, poles)
        if not own.any():
            return -mode.evidence + 1e6
        shares = shares[own] * math.exp(point[1])
        fits.append(
            KernelFit(solve(mode.regression, mode.hyper, poles[own], shares=shares), shares)
        )
        return -fits[-1].solution.evidence

    start = np.array([max(math.log(-math.log(abs(mode.poles).max())), slowest), 0.0])
    limits = {"xatol": _ACCURACY, "fatol": _ACCURACY, "maxfev": _TRIALS}
    options = {**limits, "initial_simplex": start + _FIRST_STEPS}
    minimize(cost, start, method="Nelder-Mead", options=options)
    return max(fits, key=lambda fit: fit.solution.evidence, default=None)


def _contour(decay: float) -> tuple[Array, Array]:
    """The poles up to the Nyquist frequency, and their shares of the response's energy."""
    end = math.asinh(math.pi * _DAMPING / decay)
    count = max(math.ceil(end / _DAMPING / _GAP), 4)
    t = (np.arange(count) + 0.5) * end / count
    decays, angles = decay * np.cosh(t), decay / _DAMPING * np.sinh(t)
    poles = np.exp(-decays + 1j * angles)
    shares = decays / abs(1 - np.exp(-_CORNER * decay + 1j * angles)) ** 2 / disk_scale(poles)
    return poles, shares / shares.sum()
