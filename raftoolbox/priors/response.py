"""The model that is being fitted, as CVXPY expressions for one prior."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as check
from .._types import Array
from ..errors import OptionError
from .basis import Basis
from .limits import require_sampled
from .protocol import TOLERANCE, Prior, chosen

#: Gives, for any basis, a real ``(values, columns, outputs)`` map of the coefficients.
Functional: TypeAlias = Callable[[Basis], Array]


class Unknowns(Protocol):
    """The variables of one solve."""

    basis: Basis

    def linear(self, functional: Functional, shape: tuple[int, ...]) -> Any:
        """The functional's values as an expression of this shape."""

    def extent(self, expression: Any) -> tuple[Array, Array] | None:
        """Each entry's value without priors and how far it may move, if `linear` gave it."""

    def pin(self, expression: Any, where: Array, values: Array) -> None:
        """Note equalities, so that the answer can be made to meet them to rounding."""

    def magnitudes(
        self, weight: Callable[[Basis], Array], rows: Array, columns: Array, joint: bool
    ) -> Any:
        """``sum_g weight_g |gain_g|`` for each channel, or with one norm over them if `joint`."""


class Response:
    """The chosen channels of the unknown model. Every expression is real and affine.

    Expressions have a row for each lag or frequency, and a column for each channel of the
    transfer matrix, row by row. They are in the user's units.

    Attributes
    ----------
    shape : tuple of int
        The numbers of chosen outputs and inputs.
    dt : float
        Sample time; 0 for continuous data.
    unit : ndarray, shape (channels,)
        An ordinary size of each channel's gain. Divide constraints by it, or by their limit.
    points : ndarray
        All that `Prior.violations` has returned so far, sorted.
    """

    def __init__(
        self, unknowns: Unknowns, prior: Prior, points: Array, inset: float, slack: Any
    ) -> None:
        self._unknowns, self._inset, self._slack = unknowns, inset, slack
        self._basis = basis = unknowns.basis
        self._rows, self._columns = chosen(prior, basis.output_names, basis.input_names)
        self.shape = len(self._rows), len(self._columns)
        self.dt, self.points = 0.0 if basis.warp else basis.dt, points
        self.unit = basis.gain_scale[self._rows][:, self._columns].ravel()

    def impulse(self, lags: ArrayLike) -> Any:
        """The Markov parameters at `lags`, which count samples."""
        at = self._lags(lags)
        return self._real(lambda basis: basis.impulse(at), len(at))

    def step(self, lags: ArrayLike) -> Any:
        """The unit-step response at `lags`."""
        at = self._lags(lags)
        return self._real(lambda basis: basis.tail(0 * at) - basis.tail(at + 1), len(at))

    def dc_gain(self) -> Any:
        """The steady-state gain, as one row."""
        return self._real(lambda basis: basis.tail(np.zeros(1, int)), 1)

    def frequency(self, omega: ArrayLike) -> tuple[Any, Any]:
        """The real and the imaginary part of the response, at radians per time unit."""
        zeta = self._basis.zeta(check.finite("omega", omega).ravel())
        return self._complex(lambda basis: basis.transfer(zeta), len(zeta))

    def bound(self, limit: ArrayLike) -> Any:
        """An upper limit as the solver should see it.

        It lies a hair inside, so that the result meets the true limit; and it gives way when a
        conflict is traced, so that `InfeasibleError` can say how far it would have to move.
        """
        return np.asarray(limit) - self._inset * np.abs(limit) + self._give

    def between(self, expression: Any, low: ArrayLike, high: ArrayLike) -> list[Any]:
        """Well-scaled constraints ``low <= expression <= high``; NaN or infinity is no limit."""
        import cvxpy as cp

        shape, flat = expression.shape, cp.vec(expression, order="C")
        below, above = (np.broadcast_to(np.asarray(x, float), shape).ravel() for x in (low, high))
        now, reach = self._unknowns.extent(expression) or (np.zeros(len(below)),) * 2
        width = np.where(np.isfinite(above - below), above - below, np.inf)
        equal, constraints = (width == 0) & (self._slack is None), []
        for sign, limit, where in (
            (0, above, equal),
            (1, above, np.isfinite(above) & ~equal),
            (-1, below, np.isfinite(below) & ~equal),
        ):
            if not where.any():
                continue
            limit, index = limit[where], np.flatnonzero(where)
            scale = reach[where] + abs(now[where] - limit)
            scale[scale == 0] = self.unit.max()
            if not sign:
                self._unknowns.pin(expression, index, limit)
                constraints.append(cp.multiply(1 / scale, flat[index] - limit) == 0)
                continue
            room = self._inset * np.minimum(abs(limit), width[where] / 2)
            if self._inset > TOLERANCE:  # a limit of zero moves only when it must
                size = (reach + abs(now))[where]
                room = np.where((limit == 0) & np.isinf(width[where]), self._inset * size, room)
            excess = sign * (flat[index] - limit) + room - self._give
            constraints.append(cp.multiply(1 / scale, excess) <= 0)
        return constraints

    @property
    def _give(self) -> Any:
        return 0.0 if self._slack is None else self._slack

    def _lags(self, lags: ArrayLike) -> Array:
        require_sampled(self.dt)
        at = check.finite("lags", lags).ravel()
        if np.any(at % 1) or np.any(at < 0):
            raise OptionError("lags count samples: give whole numbers from 0 on.")
        return at.astype(int)

    def _matrices(self, rows: Array) -> Array:
        """A map of each output's coefficients, as ``(values, ny, nu, columns, outputs)``."""
        scale = self._basis.gain_scale[self._rows][:, self._columns]
        pick = np.eye(len(self._basis.output_scale))[self._rows]
        return np.einsum("kic,oi,oq->koicq", rows[:, self._columns], scale, pick)

    def _real(self, rows: Callable[[Basis], Array], count: int) -> Any:
        return self._unknowns.linear(lambda b: self._matrices(rows(b)), (count, self.unit.size))

    def _complex(
        self,
        rows: Callable[[Basis], Array],
        count: int,
        left: Array | None = None,
        right: Array | None = None,
    ) -> tuple[Any, Any]:
        """Both parts of ``left G right``, with a weight for each point."""

        def weighted(basis: Basis) -> Array:
            values = self._matrices(rows(basis))
            if left is not None:
                values = np.einsum("kao,koicq->kaicq", left, values)
            return values if right is None else np.einsum("koicq,kib->kobcq", values, right)

        height = self.shape[0] if left is None else left.shape[1]
        shape = count, height * (self.shape[1] if right is None else right.shape[2])
        return (
            self._unknowns.linear(lambda basis: weighted(basis).real, shape),
            self._unknowns.linear(lambda basis: weighted(basis).imag, shape),
        )

    def _envelope(self, weight: Callable[[Basis], Array], joint: bool = False) -> Any:
        return self._unknowns.magnitudes(weight, self._rows, self._columns, joint)

    def _outputs(self, experiment: int, samples: Array, outputs: Array) -> tuple[Any, Array]:
        """The simulated and the measured value of one output at each sample."""
        scale = self._basis.output_scale
        pick = (np.eye(len(scale)) * scale)[outputs][:, None]
        simulated = self._unknowns.linear(
            lambda basis: basis.predictions(experiment, samples)[:, 0, :, None] * pick,
            (len(samples),),
        )
        return simulated, self._basis.records[experiment].target[samples, outputs] * scale[outputs]
