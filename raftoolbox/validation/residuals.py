"""Is there anything left in the errors that a model could explain?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import _arguments as check
from .._display import Tabular
from .._types import Array
from ..data import Data
from ..errors import DataError
from .comparison import compare_records, scored
from .plants import goes_by_channel

#: The chance that a correct model fails a test.
LEVEL = 0.01
_CHUNK = 1 << 15


@dataclass(frozen=True, eq=False, repr=False)
class ResidualTests(Tabular):
    """Tests of the simulation errors, at the 1% level over all channels together.

    Errors that depend on the input mean that the model misses dynamics, or that the data were
    taken under feedback. Errors that are only coloured mean that the noise is.

    Attributes
    ----------
    autocorrelation : ndarray, shape (lags + 1, ny)
        Of the errors, from lag 0 on.
    cross_correlation : ndarray, shape (2 lags + 1, ny, nu)
        Of the error at ``t + lag`` with the input at ``t``, from ``-lags`` to ``lags``.
    auto_bound : float
    cross_bound : ndarray, shape (ny, nu)
        Each single correlation stays within these 99 times in 100, if the errors are white, or
        independent of the input.
    whiteness : ndarray, shape (ny,)
        The p-value of the Ljung-Box test.
    independence : ndarray, shape (ny, nu)
        The p-value of an F-test: do the present and past input predict the error, beyond what the
        error's own past does? Behind a long dead time, the lags around it are tested too.
    """

    autocorrelation: Array
    cross_correlation: Array
    auto_bound: float
    cross_bound: Array
    whiteness: Array
    independence: Array

    @property
    def white(self) -> bool:
        """Whether the errors pass as white."""
        return bool(self.whiteness.min() > LEVEL / self.whiteness.size)

    @property
    def independent(self) -> bool:
        """Whether the errors pass as independent of the inputs."""
        return bool(self.independence.min() > LEVEL / self.independence.size)

    def __repr__(self) -> str:
        colour = "white" if self.white else "coloured"
        link = "independent of" if self.independent else "correlated with"
        return (
            f"ResidualTests({colour}, p={self.whiteness.min():.2g}; "
            f"{link} the input, p={self.independence.min():.2g})"
        )


@check.spell_checked
def residual_tests(
    model: Any,
    data: Data,
    *,
    lags: int | None = None,
    initial_state: str = "auto",
    offset: bool | str = "auto",
    outliers: str = "auto",
) -> ResidualTests:
    """Test a model's errors for whiteness, and for correlation with the input.

    Parameters
    ----------
    model, data, initial_state, offset, outliers
        As in `compare`. The tests are sharpest on data that the model was not fitted to.
    lags : int, optional
        How many lags to test. Default: 25, or an eighth of a short record.
    """
    from scipy import stats

    result = compare_records(model, data, initial_state, offset, outliers=outliers)
    longest = max(map(len, result.errors))
    count = min(25, longest // 8) if lags is None else check.integer("lags", lags, minimum=1)
    if not 0 < 4 * count <= longest:
        raise DataError(
            f"{longest} samples are too few to test {max(count, 1)} lags. "
            "Use a longer record or fewer lags."
        )
    if not np.isfinite(result.rms).all():
        raise DataError("The simulation diverges, or an output has no samples: nothing to test.")
    left = [scored(*pair) for pair in zip(result.errors, result.unscored, strict=True)]
    errors, inputs = _standardized(left), _standardized([e.u for e in result.experiments])
    known = np.isfinite(np.vstack(left)).sum(axis=0)
    auto = np.einsum("koo->ko", _products(errors, errors, count)) / known
    own = np.einsum("kii->ki", _products(inputs, inputs, count)) / sum(map(len, inputs))
    earlier = _products(inputs, errors, count)[:0:-1].transpose(0, 2, 1)
    cross = np.concatenate([earlier, _products(errors, inputs, count)]) / known[:, None]
    steps = np.arange(1, count + 1)[:, None]
    ljung_box = known * (known + 2) * (auto[1:] ** 2 / np.maximum(known - steps, 1)).sum(axis=0)
    quantile = stats.norm.isf(LEVEL / 2)
    variance = np.maximum(1 + 2 * auto[1:].T @ own[1:], 0.0) / known[:, None]
    plant, shifts = getattr(model, "model", model), np.zeros(cross.shape[1:], int)
    if goes_by_channel(plant):
        shifts = (plant.dead_times / result.experiments[0].dt).astype(int)
    independence = [
        [
            _independence([e[:, o] for e in errors], [u[:, i] for u in inputs], count, shifts[o, i])
            for i in range(cross.shape[2])
        ]
        for o in range(cross.shape[1])
    ]
    return ResidualTests(
        auto,
        cross,
        float(quantile / np.sqrt(known.min())),
        quantile * np.sqrt(variance),
        stats.chi2.sf(ljung_box, count),
        np.array(independence),
    )


def _standardized(signals: Sequence[Array]) -> list[Array]:
    """The signals with zero mean and unit variance; what is missing becomes zero."""
    mean, deviation = np.nanmean(np.vstack(signals), axis=0), np.nanstd(np.vstack(signals), axis=0)
    return [np.nan_to_num((s - mean) / np.where(deviation > 0, deviation, 1.0)) for s in signals]


def _products(later: Sequence[Array], earlier: Sequence[Array], lags: int) -> Array:
    pairs = list(zip(later, earlier, strict=True))
    return np.array(
        [sum(a[k:].T @ b[: max(len(b) - k, 0)] for a, b in pairs) for k in range(lags + 1)]
    )


def _independence(errors: Sequence[Array], inputs: Sequence[Array], lags: int, shift: int) -> float:
    """The test from lag 0 on, and another from just before a dead time that it would miss."""
    tests, start = [_prediction_test(errors, inputs, lags)], shift - lags // 5
    if 2 * shift > lags and max(map(len, errors)) - start >= 4 * lags:
        tests.append(
            _prediction_test([e[start:] for e in errors], [u[:-start] for u in inputs], lags)
        )
    return min(len(tests) * min(tests), 1.0)


def _prediction_test(errors: Sequence[Array], inputs: Sequence[Array], lags: int) -> float:
    from scipy import stats

    root, rows = np.zeros((0, 2 * lags + 2)), 0
    for error, u in zip(errors, inputs, strict=True):
        for start in range(0, len(error) - lags, _CHUNK):
            e, v = (
                sliding_window_view(s[start : start + _CHUNK + lags], lags + 1) for s in (error, u)
            )
            table = np.hstack([e[:, :-1], v, e[:, -1:]])
            root, rows = np.asarray(np.linalg.qr(np.vstack([root, table]), "r")), rows + len(e)

    def left(columns: int) -> tuple[float, int]:
        values, _, rank, _ = np.linalg.lstsq(root[:, :columns], root[:, -1], rcond=1e-7)
        return float(np.sum((root[:, :columns] @ values - root[:, -1]) ** 2)), int(rank)

    (without, own), (full, rank) = left(lags), left(2 * lags + 1)
    if rank == own or without <= 1e-20 * rows:
        return 1.0
    ratio = (without - full) / (rank - own) / (full / (rows - rank) + 1e-300)
    return float(stats.f.sf(ratio, rank - own, rows - rank))
