"""Whether a larger model earns its parameters, and when a model is accurate enough."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from .problem import Solution

#: Without a tolerance from the user, a fit stops at this relative error ...
_FINE = 1e-6
#: ... provided that at each frequency the error is below this share of the response there.
_FINE_EVERYWHERE = 1e-3
#: The noise at a frequency is read from so many samples around it.
_WINDOW = 21
_MOST_CORRELATION = 0.9
#: Poles gain plainly if the squared error would be this share higher without them.
_PLAIN_GAIN = 0.3


@dataclass(frozen=True)
class Judge:
    """The Bayesian information criterion, made fit for the errors of measured responses.

    Their size varies over frequency, so a gain is measured against the noise where it is made.
    Neighbouring errors are alike, so there are `redundancy` times fewer independent samples.
    """

    tolerance: float | None
    #: Minus the log of the prior odds of a set of poles, if some are preferred.
    dislike: Callable[[Array], float] = lambda poles: 0.0
    redundancy: float = 1.0

    @property
    def goal(self) -> float:
        """The relative error at which a fit stops."""
        return _FINE if self.tolerance is None else self.tolerance

    def noise(self, solution: Solution) -> float:
        """The deviation of one equation, taken low, since more poles may yet lower it."""
        floor = min(self.goal, _FINE) / 100
        return max(math.sqrt(solution.squares) / 2, floor) / math.sqrt(solution.problem.equations)

    def accurate(self, solution: Solution) -> bool:
        """Whether no better model is asked for."""
        problem = solution.problem
        if self.tolerance is not None:
            return solution.squares + problem.asymmetry <= self.tolerance**2
        if solution.squares > _FINE**2:
            return False
        error, response = (
            np.sum(abs(x) ** 2, axis=(0, 2)) for x in (solution.residual, problem.targets)
        )
        # Its neighbours stand in for a sample at a zero of the response.
        response = np.maximum(np.convolve(response, np.ones(3))[1:-1], 1e-14 * response.max())
        return bool(np.all(error <= _FINE_EVERYWHERE**2 * response))

    def close(self, solution: Solution) -> bool:
        """Whether the solution is not `accurate`, but may become so when its poles settle."""
        return solution.squares < (100 * self.goal) ** 2 and not self.accurate(solution)

    def prefers(self, large: Solution, small: Solution) -> bool:
        """Whether the data demand `large`, which has more parameters than `small`."""
        extra = max(large.unknowns - small.unknowns, 1)
        odds = self.dislike(large.poles) - self.dislike(small.poles)
        price = max(extra * math.log(large.problem.equations) + 2 * odds, extra)
        # The allowance for alike errors is rough, so it does not overrule a plain gain.
        plain = small.squares > large.squares * (1 + _PLAIN_GAIN)
        judge = replace(self, redundancy=1.0) if plain else self
        return judge.demands(large, small, price * judge.redundancy)

    def demands(self, large: Solution, small: Solution, price: float) -> bool:
        """Whether `large` gains more on `small` than `price` times the noise variance."""
        if self.accurate(small) or self.accurate(large):
            return not self.accurate(small)
        equations = large.problem.equations
        price *= (equations / max(equations - large.unknowns, 1)) ** 2
        before, after = (np.sum(abs(x.residual) ** 2, axis=(0, 2)) for x in (small, large))
        everywhere = np.median(before) > 2 * np.median(after)
        if everywhere and small.squares > large.squares * (3 + price / equations):
            return True
        gains = before - after
        advance = large.problem.z[:, None] ** (large.problem.delay - small.problem.delay)
        change = abs(advance * small.residual - large.residual) ** 2
        variance = np.sum(change * _local_variance(large, small)) / (change.sum() or 1.0)
        # A gain at one frequency may be an outlier; a narrow mode also shows in its flanks.
        flanks = self.redundancy * (gains.sum() - gains.max())
        return bool(min(gains.sum(), flanks) > price * variance)

    def informed(self, solution: Solution) -> Judge:
        """The judge that takes the error of `solution` as a sample of the noise."""
        error = solution.residual / np.sqrt(_local_variance(solution, solution) + 1e-300)
        alike = np.vdot(error[:, 1:], error[:, :-1]).real / (np.vdot(error, error).real or 1.0)
        alike = min(max(alike, 0.0), _MOST_CORRELATION)
        return replace(self, redundancy=(1 + alike) / (1 - alike))


def noise_growth(solution: Solution) -> tuple[float, Array]:
    """The power of the response, from 0 to 1, with which the error grows; and that response."""
    size = abs(solution.problem.targets - solution.residual) + 1e-150
    counted = np.broadcast_to(solution.problem.weights[:, :, None] > 0, size.shape)
    x, y = np.log(size), np.log(abs(solution.residual) + 1e-150)
    x = (x - x.mean(axis=1, where=counted, keepdims=True)) * counted
    return float(np.clip(np.vdot(x, y) / (np.vdot(x, x) + 1), 0, 1)), size


def _local_variance(solution: Solution, doubter: Solution) -> Array:
    """The variance of one equation, sample by sample; a median, which passes over a missed peak.

    Noise that grows with the response is not granted a peak that `doubter` lacks.
    """
    from scipy.ndimage import median_filter

    growth, size = noise_growth(solution)
    power = abs(solution.residual / size**growth) ** 2
    for group, counted in zip(power, solution.problem.weights > 0, strict=True):
        group[counted] = median_filter(group[counted], (_WINDOW, 1))
    size = np.minimum(size, abs(doubter.problem.targets - doubter.residual))
    return size ** (2 * growth) * power / (2 * math.log(2))
