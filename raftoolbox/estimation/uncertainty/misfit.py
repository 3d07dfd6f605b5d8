"""How far to trust samples whose errors are friction or saturation, and not noise.

Such errors do not average out, so the posterior is too narrow. Refits that each lack a block of the
record show by how much: the samples are discounted until the draws vary as the jackknife does.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ..._types import Array
from ...poles.admissible import AdmissiblePoles
from ...regression.time.columns import TimeRegression
from ...regression.time.criteria import EvidenceCriterion
from ...regression.time.solution import TimeSolution, solve

#: The blocks, the draws and the frequencies that measure the two variances. More blocks are
#: steadier, but too short to hold a level of the input. Not measured.
_BLOCKS, _DRAWS, _FREQUENCIES = 8, 24, 24
#: Under plain noise, the variance of eight refits passes this multiple of the true one once in 20.
_CHANCE = 2.0
#: So many samples count at least, or the poles would follow their law alone. Not measured.
_LEAST_ROWS = 16.0


def discounted(
    source: TimeSolution, admissible: AdmissiblePoles, chain: Iterable[tuple[TimeSolution, Array]]
) -> TimeSolution:
    """`source` with fewer samples counting, if its `chain` varies less than its refits."""
    data, noise = source.regression.data, source.structure.noise
    slowest = min(2 * np.pi / max(map(len, data.experiments)), 1.0)
    omega = np.geomspace(slowest, 3.0, _FREQUENCIES) / data.experiments[0].dt

    def response(own: TimeSolution, coefficients: Array) -> Array:
        return own.regression.basis(own.poles).model(coefficients).frequency_response(omega)

    refits = [response(own, own.coefficients) for own in _refits(source, admissible)]
    if len(refits) < 2:
        return source
    draws = [response(own, own.draw(admissible.rng)) for own, _ in islice(chain, _DRAWS)]
    ratio = np.mean((len(refits) - 1) * np.var(refits, axis=0) / (np.var(draws, axis=0) + 1e-300))
    if ratio < _CHANCE:
        return source
    factor = max(min(float(ratio), source.rows.min() / _LEAST_ROWS), 1.0)
    noise = replace(noise, effective_fraction=noise.effective_fraction / factor)
    return source.under(replace(source.structure, noise=noise))


def _refits(source: TimeSolution, admissible: AdmissiblePoles) -> Iterator[TimeSolution]:
    """The fit without the outputs of each block in turn, unless that leaves an output too few."""
    data, settled = source.regression.data, EvidenceCriterion(admissible).settled
    blocks = [np.arange(len(e))[:, None] * _BLOCKS // len(e) for e in data.experiments]
    for block in range(_BLOCKS):
        pairs = list(zip(data.experiments, blocks, strict=True))
        outputs = [np.where(own == block, np.nan, e.y) for e, own in pairs]
        counts = np.array([np.isfinite(y[source.structure.skip :]).sum(axis=0) for y in outputs])
        if counts.sum(axis=0).min() >= _LEAST_ROWS:
            kept = [replace(e, y=y) for e, y in zip(data.experiments, outputs, strict=True)]
            regression = TimeRegression(replace(data, experiments=kept), source.structure)
            yield settled(solve(regression, source.hyper, source.poles))
