"""Least squares for the channels of one output: gains by projection, the rest by descent."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._linalg import nonzero
from ..._types import Array
from ...model.cascade import Cascade
from ..protocol import NEGLIGIBLE_COST
from .knowledge import Span
from .terms import DAMPING, DEAD_TIME, GAIN, LAGS, LEAD, Term

Terms = tuple[Term | None, ...]

#: Errors below this share of the target's energy are rounding, and worth no parameter.
EXACT = 1e-14
#: Scaled columns that are this nearly dependent count as one.
_DEPENDENT = 1e-9
#: The relative step of a difference quotient: about the root of the columns' rounding error.
_STEP = 1e-6
#: Twice the log odds against a response at all, and against a lead or an underdamped pair, beside
#: BIC's price. They stand for the many places where a search finds one in noise. Not measured.
_RESPONSE_PRICE, _FEATURE_PRICE = 4.0, 4.0
#: An integrator's first lag costs only what AIC asks, since a valve or a drive has one. At BIC's
#: price, a lag of several samples was often taken for dead time.
_FIRST_LAG_PRICE = 2.0
#: In errors that may be misfit, any further lag or lead finds something. It must then
#: remove this share of the squared error. Chosen with measured records in view.
_MATERIAL = 0.03
#: A descent ends after so many trials; more only creep along a ridge. Not measured.
_TRIALS = 40
#: The descent only nears a bound. Within this share of its scale, a value is put on it.
_AT_BOUND = 1e-5


class Regression(ABC):
    """One output as real, whitened rows: ``target = sum_j columns(j) c_j + fixed c + error``."""

    target: Array
    fixed: Array
    rows: float  # how many of them count as independent
    span: Span
    #: Whether the input is held, so that a jump of the response shows only in whole samples.
    held: bool
    #: Whether the errors follow each other; and whether they may be what no linear model can fit.
    coloured: bool = False
    doubtful: bool = False
    #: What a score lacks to compare with those under other noise models; infinite under misfit.
    noise_price: float = 0.0

    @abstractmethod
    def columns(self, source: int, cascade: Cascade) -> Array:
        """The response to one input, and then the columns of that channel's start."""

    @abstractmethod
    def shifts(
        self, source: int, cascades: Sequence[Cascade], residual: Array, basis: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Of each cascade: dead times, with ``x' residual`` and ``|x|^2 - |basis' x|^2``."""

    @cached_property
    def spread(self) -> float:
        """The variance of a row that no model predicts."""
        return float(self.target @ self.target) / len(self.target)

    def price(self, solution: ProcessSolution, sources: Sequence[int]) -> float:
        """Twice the log odds against the structure and the start of these inputs' terms."""
        return 0.0

    def beginnings(self) -> list[Self]:
        """The structures under which to look for the first channels."""
        return [self]

    def rivals(self) -> list[Self]:
        """The same data under other structures."""
        return []

    def wandering(self, solution: ProcessSolution) -> Self | None:
        """The same data under a random walk, if the terms of `solution` may have followed one."""
        return None

    def suited(self, terms: Terms) -> Self:
        """The regression on the rows that can be predicted behind the dead times of `terms`."""
        return self

    def unstarted(self) -> Self:
        """The regression that assumes nothing of the start, if this one had to fit it."""
        return self

    def unwhitened(self) -> Self:
        """The regression without a noise filter."""
        return self

    def misfit(self, solution: ProcessSolution, source: int) -> float:
        """The share of this input's response that is left and cannot be noise, if that shows."""
        return 0.0

    @abstractmethod
    def rewhitened(self, solution: ProcessSolution) -> Self | None:
        """The regression under the noise that `solution` leaves, if that is another."""


@dataclass(frozen=True, eq=False)
class ProcessSolution:
    """The best coefficients for some terms, whose gains are among them.

    `coefficients` has an array for each term's columns, and a last one for the fixed columns.
    `basis` is orthonormal, and spans the columns whose coefficients were free.
    """

    regression: Regression
    terms: Terms
    coefficients: list[Array]
    residual: Array
    basis: Array

    @cached_property
    def squares(self) -> float:
        regression = self.regression
        return float(self.residual @ self.residual) + EXACT * regression.spread * len(self.residual)

    @cached_property
    def deviance(self) -> float:
        """Minus twice the log likelihood, in which a row that is left out has the `spread`."""
        regression = self.regression
        return regression.rows * math.log(self.squares / len(self.residual) / regression.spread)

    @cached_property
    def parameters(self) -> int:
        free = sum(np.sum(term.low[1:] < term.high[1:]) for term in self.terms if term)
        return int(free + self.basis.shape[1])

    @property
    def shapes(self) -> int:
        """The parts of the forms beyond one pole for each channel."""
        forms = [term.form for term in self.terms if term]
        return sum(max(form.lags + form.integrating - 1, 0) + form.lead for form in forms)

    @cached_property
    def score(self) -> float:
        """BIC, with the prior odds of the forms and the dead times. The lower, the better."""
        regression = self.regression
        # The last factor is Hurvich and Tsai's, and keeps a short record from being fitted whole.
        spare = max(len(self.residual) - self.parameters - 1, 0.1) / len(self.residual)
        each = math.log(regression.rows + 1) / spare
        price = regression.price(self, range(len(self.terms)))
        for term in filter(None, self.terms):
            price += _RESPONSE_PRICE + _FEATURE_PRICE * (term.form.lead + term.form.underdamped)
            price += (each - _FIRST_LAG_PRICE) * (term.form.integrating and not term.form.lags)
            price += float(wait_price(term.values[DEAD_TIME] - term.low[DEAD_TIME]))
            price += _slowness_price(term, regression.span.record)
        surplus = max(_MATERIAL * regression.rows * regression.doubtful - each, 0.0)
        return self.deviance + price + each * self.parameters + surplus * self.shapes

    @cached_property
    def moving(self) -> list[Array]:
        """For each term, the places of the values that a descent moves."""
        result = []
        for term in self.terms:
            free = term.low < term.high if term else np.zeros(7, bool)
            free[GAIN] = False
            free[DEAD_TIME] &= not (term and term.form.jumps and self.regression.held)
            result.append(np.flatnonzero(free))
        return result

    def response(self, source: int, term: Term | None = None) -> Array:
        """What one channel and its start add to the output; with another `term`, would add."""
        if not (term := term or self.terms[source]):
            return np.zeros(len(self.residual))
        return self.regression.columns(source, term.cascade) @ self.coefficients[source]

    def slopes(self, source: int) -> Array:
        """The derivatives of `response` by the `moving` values."""
        term, now = self.terms[source], self.response(source)
        result = np.empty((len(now), len(self.moving[source])))
        for k, place in enumerate(self.moving[source]):
            assert term
            step = _STEP * scales(term)[place]
            step *= -1 if place == DAMPING else 1
            result[:, k] = (
                self.response(source, term.at(place, term.values[place] + step)) - now
            ) / step
        return result


def wait_price(dead_time: Array | float) -> Array:
    """Twice the log odds against a dead time: each octave of them is about as likely."""
    return 2 * np.log1p(dead_time)


def _slowness_price(term: Term, record: float) -> float:
    """Twice the log odds against lags beyond the record, which an integrator explains as well."""
    free = term.values[LAGS][term.low[LAGS] < term.high[LAGS]]
    return 2 * float(np.log(np.maximum(free / record, 1.0)).sum())


def scales(term: Term) -> Array:
    """An ordinary change of each value."""
    result, lags = abs(term.values), term.lags
    result[LAGS] += 0.1
    result[DEAD_TIME] = 1 + 0.1 * min(lags, default=0.0)
    result[LEAD] += min(lags, default=1.0)
    return result


def orthonormal(columns: Array) -> Array:
    """An orthonormal basis of the columns' span, whatever their sizes."""
    return _factored(columns)[0]


def _factored(columns: Array) -> tuple[Array, Array]:
    """That basis, and the map from coordinates in it to coefficients of the columns."""
    sizes = nonzero(np.linalg.norm(columns, axis=0))
    if columns.shape[1] == 1 and columns.any():
        return columns / sizes, 1 / sizes[:, None]
    u, s, vh = np.linalg.svd(columns / sizes, full_matrices=False)
    kept = s > _DEPENDENT
    return u[:, kept], vh[kept].T / s[kept] / sizes[:, None]


def solve(regression: Regression, terms: Terms) -> ProcessSolution:
    """Minimize the squared error over all coefficients, each gain within its bounds."""
    from scipy.optimize import lsq_linear

    empty = regression.fixed[:, :0]
    blocks = [regression.columns(j, t.cascade) if t else empty for j, t in enumerate(terms)]
    design, target = np.hstack([*blocks, regression.fixed]), regression.target
    starts = np.cumsum([0, *(block.shape[1] for block in blocks)])
    low, high = np.full((2, design.shape[1]), [[-np.inf], [np.inf]])
    for term, start in zip(terms, starts, strict=False):
        if term:
            low[start], high[start] = term.low[GAIN], term.high[GAIN]

    free, values = low < high, np.where(low < high, 0.0, low)
    for last in False, True:
        rest = target - design[:, ~free] @ values[~free]
        basis, inverse = _factored(design[:, free])
        values[free] = inverse @ (along := basis.T @ rest)
        if last or np.all((low <= values) & (values <= high)):
            break
        found = lsq_linear(basis.T @ design[:, free], along, (low[free], high[free]), "bvls")
        values[free] = found.x
        free[free] = found.active_mask == 0
    coefficients = np.split(np.clip(values, low, high), starts[1:])
    pairs = zip(terms, coefficients, strict=False)
    terms = tuple(term and term.at(GAIN, own[0]) for term, own in pairs)
    return ProcessSolution(regression, terms, coefficients, rest - basis @ along, basis)


def polished(start: ProcessSolution, tolerance: float = NEGLIGIBLE_COST) -> ProcessSolution:
    """The nearest minimum over lags, dead times, leads and dampings, by variable projection."""
    from scipy.optimize import least_squares

    regression, moving = start.regression, start.moving
    pairs = [(term, places) for term, places in zip(start.terms, moving, strict=True) if term]
    if not sum(map(len, moving)):
        return start
    origin, low, high, scale = np.hstack(
        [np.array([t.values, t.low, t.high, scales(t)])[:, places] for t, places in pairs]
    )
    cuts, floor = np.cumsum([len(places) for places in moving])[:-1], EXACT * len(start.residual)
    size, known = math.sqrt(regression.spread), {np.ones(len(origin)).tobytes(): start}

    def at(x: Array) -> ProcessSolution:
        if (key := x.tobytes()) not in known:
            values = np.clip(origin + scale * (x - 1), low, high)
            values = np.where(x <= bounds[0], low, np.where(x >= bounds[1], high, values))
            parts = zip(start.terms, moving, np.split(values, cuts), strict=True)
            known.clear()
            known[key] = solve(regression, tuple(t and t.at(own, part) for t, own, part in parts))
        return known[key]

    def jacobian(x: Array) -> Array:
        own = at(x)
        slopes = np.hstack([own.slopes(j) for j in range(len(moving))]) * scale / size
        return np.vstack([own.basis @ (own.basis.T @ slopes) - slopes, np.zeros(len(x))])

    # SciPy's first trust region is as wide as x is large, so x starts at 1.
    bounds = 1 + (np.array([low, high]) - origin) / scale
    x = least_squares(
        lambda x: np.append(at(x).residual / size, math.sqrt(floor)),
        np.ones(len(origin)),
        jacobian,
        bounds,
        ftol=tolerance / regression.rows,
        xtol=1e-12,
        gtol=1e-15,
        max_nfev=_TRIALS,
    ).x
    best = at(x)
    for bound in bounds:
        x = np.where(abs(x - bound) < _AT_BOUND, bound, x)
    best = at(x) if at(x).deviance < best.deviance + tolerance else best
    return best if best.squares < start.squares else start


class Isolated(Regression):
    """One channel's part of a solution, in which the others follow along their slopes.

    A trial of that channel then costs the same with any number of inputs. With `beside`, the
    channel stays among the others, and a trial is a second term of the same input.
    """

    def __init__(self, solution: ProcessSolution, source: int, beside: bool = False) -> None:
        self.whole, self.source = solution.regression, source
        others = [self.whole.fixed]
        for j, term in enumerate(solution.terms):
            if term and (beside or j != source):
                pinned = not term.low[GAIN] < term.values[GAIN] < term.high[GAIN]
                others += [
                    self.whole.columns(j, term.cascade)[:, int(pinned) :],
                    solution.slopes(j),
                ]
        self.basis = orthonormal(np.hstack(others))
        self.target = self._outside(solution.residual + (not beside) * solution.response(source))
        self.coloured, self.doubtful = self.whole.coloured, self.whole.doubtful
        self.fixed, self.spread = self.whole.fixed[:, :0], self.whole.spread
        self.rows, self.span, self.held = self.whole.rows, self.whole.span, self.whole.held

    def columns(self, source: int, cascade: Cascade) -> Array:
        own = self.whole.columns(self.source, cascade)
        rest = self._outside(own)
        return rest * (abs(rest).max(axis=0) > _DEPENDENT * abs(own).max(axis=0))

    def shifts(
        self, source: int, cascades: Sequence[Cascade], residual: Array, basis: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        return self.whole.shifts(self.source, cascades, residual, np.hstack([self.basis, basis]))

    def price(self, solution: ProcessSolution, sources: Sequence[int]) -> float:
        return self.whole.price(solution, [self.source])

    def rewhitened(self, solution: ProcessSolution) -> None:
        return None

    def _outside(self, columns: Array) -> Array:
        return columns - self.basis @ (self.basis.T @ columns)
