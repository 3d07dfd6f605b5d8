"""Output error for one output: a numerator for each channel over a common denominator."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ._descent import descend
from ._problem import Problem, Triple, markov_of

_PREFILTER_ROUNDS = 12
_MATCHED_LAGS = 500


@dataclass(frozen=True, eq=False)
class Fraction:
    """A fitted fraction, with its response over all samples and its error."""

    denominator: Array
    numerators: Array  # (channels, order)
    response: Array
    error: Array

    def triple(self) -> Triple:
        """A realization on all-pass sections: unlike a companion matrix, its A is a contraction."""
        from scipy.signal import lfilter

        a, c = _all_pass(np.roots(self.denominator))
        pulse = np.eye(1, _MATCHED_LAGS + 2 * len(a))[0]
        markov = np.transpose([lfilter(row, self.denominator, pulse) for row in self.numerators])
        basis = markov_of((a, np.eye(len(a)), c), len(pulse))[:, 0]
        return a, np.linalg.lstsq(basis, markov)[0], c


def fractions(problem: Problem, output: int, most: int) -> Iterator[Fraction]:
    """The fits of order 1 to `most`.

    Each is the better of two descents: from the Steiglitz-McBride iteration, and from the fit of
    one order less, which keeps the error from rising with the order.
    """
    previous = None
    for order in range(1, most + 1):
        fitter = _Fitter(problem, output, order)
        starts = [fitter.steiglitz_mcbride()]
        if previous is not None:
            starts.append(np.append(previous.denominator, 0.0))
        previous = min(map(fitter.fitted, starts), key=lambda fit: fit.error @ fit.error)
        yield previous


class _Fitter:
    """Variable projection: descent on the denominator, with the numerators by least squares."""

    def __init__(self, problem: Problem, output: int, order: int) -> None:
        self._problem, self._output, self._order = problem, problem.outputs[output], order
        self._y = problem.y[:, output]
        self._last: tuple[Fraction, Array]

    def steiglitz_mcbride(self) -> Array:
        """The best denominator that the iteration passes."""
        problem, output, n = self._problem, self._output, self._order
        y = np.interp(np.arange(len(self._y)), output.rows, self._y[output.rows])
        y -= y.mean() * bool(output.basis.size)
        signals = np.column_stack([y, problem.drive, np.ones(len(y))])
        denominator, passed = np.eye(n + 1)[0], []
        for _ in range(_PREFILTER_ROUNDS):
            filtered = problem.through(denominator, signals)
            own = problem.lagged(filtered[:, :1], n + 1)
            columns = [-own[:, 1:], problem.lagged(filtered[:, 1:-1], n)]
            if output.basis.size:
                columns += [problem.through(denominator, problem.static), filtered[:, -1:]]
            found = np.linalg.lstsq(np.hstack(columns)[output.rows], own[output.rows, 0])[0]
            denominator, before = _stabilized(np.append(1.0, found[:n])), denominator
            error = self._errors(denominator[1:])
            if error is not None:
                passed.append((error @ error, denominator))
            if np.allclose(denominator, before, rtol=1e-4):
                break
        return min(passed, key=lambda pair: pair[0])[1] if passed else np.eye(n + 1)[0]

    def fitted(self, start: Array) -> Fraction:
        """The local minimum that descent reaches from the denominator `start`."""
        return self._solved(descend(self._errors, self._jacobian, start[1:]))[0]

    def _solved(self, point: Array) -> tuple[Fraction, Array]:
        problem, output, denominator = self._problem, self._output, np.append(1.0, point)
        columns = problem.lagged(problem.through(denominator, problem.drive), self._order)
        left, values, right = np.linalg.svd(output.projected(columns), full_matrices=False)
        kept = values > 1e-13 * values[0]
        parts = output.target @ left[:, kept]
        numerators = parts / values[kept] @ right[kept]
        error = output.target - left[:, kept] @ parts
        fit = Fraction(
            denominator, numerators.reshape(-1, self._order), columns @ numerators, error
        )
        self._last = fit, left[:, kept]
        return self._last

    def _errors(self, point: Array) -> Array | None:
        stable = abs(np.roots(np.append(1.0, point))).max() < 1 - 1e-7
        return self._solved(point)[0].error if stable else None

    def _jacobian(self, _: Array) -> Array:
        """Kaufman's, at the point whose errors were taken last."""
        fit, basis = self._last
        again = self._problem.through(fit.denominator, fit.response[:, None])
        slopes = -self._output.projected(self._problem.lagged(again, self._order + 1)[:, 1:])
        return slopes - basis @ (basis.T @ slopes)


def _all_pass(poles: Array) -> tuple[Array, Array]:
    """A and C of lattice sections in series. The system matrix of each is orthogonal."""

    def reflection(k: float, size: int, first: int) -> Array:
        matrix, rest = np.eye(size), np.sqrt(max(1 - k**2, 1e-16))
        matrix[first : first + 2, first : first + 2] = [[-k, rest], [rest, k]]
        return matrix

    whole = np.eye(1)  # [[A, B], [C, D]]; a section takes the output as its input
    for pole in poles[poles.imag >= 0]:
        if pole.imag:
            square = abs(pole) ** 2
            section = reflection(-2 * pole.real / (1 + square), 3, 0) @ reflection(square, 3, 1)
        else:
            section = reflection(-pole.real, 2, 0)
        n, m = len(whole) - 1, len(section) - 1
        grown, outer = np.eye(n + m + 1), np.append(np.arange(n), n + m)
        grown[np.ix_(outer, outer)] = whole
        grown[n:] = section @ grown[n:]
        whole = grown
    return whole[:-1, :-1], whole[-1:, :-1]


def _stabilized(denominator: Array) -> Array:
    roots = np.roots(denominator)
    sizes = np.maximum(abs(roots), 1e-300)
    if sizes.max() < 1 - 1e-6:
        return denominator
    return np.poly(roots / sizes * np.minimum(np.minimum(sizes, 1 / sizes), 1 - 1e-6)).real
