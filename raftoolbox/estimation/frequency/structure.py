"""The delay and the feedthrough, each kept only if the data call for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .moves import settled
from .problem import Solution, stacked
from .search import Search


def with_delay(solution: Solution, search: Search, latest: float) -> Solution:
    """The solution with a delay in the place of the poles that only imitated one, if any did.

    The delay is at most `latest`.
    """
    problem, judge = solution.problem, search.judge
    basis = np.linalg.qr(solution.design)[0]
    # Any delay up to the true one leaves a causal response, which the same poles still fit.
    allowed = max(2 * solution.squares, judge.goal**2)
    longest = problem.delay
    for delay in range(longest + 1, int(min(longest + solution.order + 1, latest)) + 1):
        targets = stacked(problem.delayed(delay).targets)
        if np.sum((targets - basis @ (basis.swapaxes(1, 2) @ targets)) ** 2) <= allowed:
            longest = delay
    best = solution
    for delay in range(longest, max(longest - 3, problem.delay), -1):
        start = replace(problem.delayed(delay), constant=True).solve(solution.poles, solution.noise)
        trial = search.continued(start)
        if trial.order < best.order and not judge.prefers(best, trial):
            best = trial
    return best


def without_constant(solution: Solution, search: Search, earliest: int) -> Solution:
    """The solution less its constant, unless the data demand one.

    The constant after a delay can also be the first sample of the modes, with one sample less of
    delay; the delay stays at least `earliest`.
    """
    problem = solution.problem
    if not (len(solution.poles) and problem.constant):
        return solution
    for delay in [problem.delay - 1] * (problem.delay > earliest) + [problem.delay]:
        start = replace(problem.delayed(delay), constant=False)
        trial = settled(start.solve(solution.poles, solution.noise))
        if not search.judge.prefers(solution, trial):
            return search.polished(search.pruned(trial))
    return solution
