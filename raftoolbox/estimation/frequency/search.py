"""How many poles, and where: grow where the error is, then prune what the data do not demand."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...poles import disk_distance
from ...poles.geometry import pole_count
from .judge import Judge
from .moves import settled, slid
from .problem import Problem, Solution, stacked, triangle

#: Growth ends after so many rounds that the data did not demand.
_PATIENCE = 3
#: The most poles of an automatic order.
MOST_POLES = 200
#: So many ways to a smaller model are tried before pruning ends.
_TRIES = 4


@dataclass(frozen=True, eq=False)
class Search:
    """The search for at most `order` poles; None leaves the order to the judge."""

    judge: Judge
    order: int | None
    rng: np.random.Generator
    report: Callable[[str], None]

    def run(self, problem: Problem) -> Solution:
        """The smallest model that the judge accepts, or the best one that `order` allows."""
        return self.continued(problem.solve(np.zeros(0, complex), 1e-9))

    def continued(self, start: Solution) -> Solution:
        """The same, from the poles of `start`."""
        grown, at_noise = self._grown(start)
        judge = self.judge.informed(grown) if at_noise and self.order is None else self.judge
        return self.polished(replace(self, judge=judge).pruned(grown))

    def polished(self, solution: Solution) -> Solution:
        """The solution with its poles slid to convergence."""
        for _ in range(2):
            better = slid(self._at(solution, solution.poles), 30, 0.02 / solution.problem.equations)
            if self.judge.accurate(better) or not self.judge.accurate(solution):
                solution = better
        return solution

    def _at(self, solution: Solution, poles: Array) -> Solution:
        return solution.problem.solve(poles, self.judge.noise(solution))

    def _grown(self, best: Solution) -> tuple[Solution, bool]:
        """A model with poles to spare, and whether its error is as low as the data allow."""
        problem, current, idle = best.problem, best, 0
        # Passing the order and pruning back finds better poles than stopping at it.
        most = MOST_POLES if self.order is None else self.order + max(4, self.order // 4)
        most = min(most, problem.most_poles)
        while not self.judge.accurate(current) and idle < _PATIENCE:
            count = max(1, current.order // 10)
            added = newcomers(current, count, most - current.order, self.rng)
            if not len(added):
                return best, idle > 0
            current = settled(self._at(current, np.append(current.poles, added)))
            self.report(f"{current.order} poles, error {math.sqrt(current.squares):.2g}")
            best, idle = (current, 0) if self.judge.prefers(current, best) else (best, idle + 1)
        return best, True

    def pruned(self, solution: Solution) -> Solution:
        """The solution less every pole that the judge or the order does not allow."""
        batch = max(1, len(solution.poles) // 8)
        while len(solution.poles):
            self.report(f"pruning {solution.order} poles")
            excess = 0 if self.order is None else solution.order - self.order
            if excess > 0:
                batch = max(1, excess // 6)
            trials = []
            for poles in _smaller(solution, batch):
                trials.append(settled(self._at(solution, poles)))
                if self.judge.accurate(solution) and self.judge.close(trials[-1]):
                    trials[-1] = slid(trials[-1], 40, 0.01)  # clustered poles settle slowly
                if not self.judge.prefers(solution, trials[-1]):
                    solution = trials[-1]
                    break
            else:
                if excess > 0:
                    solution = _least_loss(solution, trials, excess)
                elif batch == 1:
                    break
                batch = max(1, batch // 2)
        return solution


def newcomers(solution: Solution, count: int, room: int, rng: np.random.Generator) -> Array:
    """Up to `count` sampled atoms, apart from each other, that best explain the error.

    They are drawn from the region, and around frequencies in proportion to the error there.
    Together they have at most `room` poles.
    """
    problem, plane = solution.problem, solution.problem.plane
    power = np.sum(abs(solution.residual) ** 2, axis=(0, 2)) + 1e-300
    drawn = rng.choice(len(power), 12 + 2 * count, p=power / power.sum())
    spots, angles = np.append(np.argsort(-power)[:count], drawn), abs(np.angle(problem.z))
    nearby = [np.tan(np.pi / 4 - angles[spots] / 2)]
    for reach in (1, 6, 36):
        ends = angles[np.clip(spots[:, None] + [-reach, reach], 0, len(angles) - 1)]
        nearby.append(np.exp(-np.ptp(ends, axis=1) / 4 + 1j * angles[spots]))
    candidates = np.unique(np.append(plane.admit(np.concatenate(nearby)), plane.draw(rng, 30)))
    basis, error = np.linalg.qr(solution.design)[0], stacked(solution.residual)
    scores = []
    for block in np.array_split(candidates, 1 + len(candidates) // 32):
        columns = problem.weighted(problem.columns(block)[:, int(problem.constant) :])
        whole = np.sum(columns**2, axis=1)
        new = whole - np.sum((basis.swapaxes(1, 2) @ columns) ** 2, axis=1)
        pull = np.sum((columns.swapaxes(1, 2) @ error) ** 2, axis=2)
        gains = np.sum(pull / (abs(new) + 1e-12 * whole + 1e-300), axis=0)
        gains[: len(block)][block.imag != 0] += gains[len(block) :]
        scores.append(gains[: len(block)])
    # A pair can still split into two real poles, so it is the better start.
    score = np.concatenate(scores) * np.where(candidates.imag != 0, 1.0, 0.3)
    chosen = np.zeros(0, complex)
    while len(chosen) < count:
        score[1 + (candidates.imag != 0) > room - pole_count(chosen)] = 0.0
        if not score.any():
            break
        chosen = np.append(chosen, candidates[score.argmax()])
        score *= disk_distance(candidates, chosen[-1]) ** 4
    return chosen


def removal_costs(solution: Solution) -> Array:
    """What the squared error rises by without each pole, if the others stay where they are."""
    inverse, owners = np.linalg.inv(solution.factor), solution.owners
    costs = []
    for k in range(len(solution.poles)):
        root = triangle(inverse[:, owners == k].swapaxes(1, 2)).swapaxes(1, 2)
        costs.append(np.sum(np.linalg.solve(root, solution.scaled[:, owners == k]) ** 2))
    return np.array(costs)


def _smaller(solution: Solution, batch: int) -> Iterator[Array]:
    """Pole sets with `batch` poles or pairs fewer, or with a pair made real; likeliest first."""
    if batch > 1:
        for _ in range(min(batch, len(solution.poles))):
            solution = solution.at(np.delete(solution.poles, removal_costs(solution).argmin()))
        yield solution.poles
        return
    poles, pairs = solution.poles, solution.poles.imag != 0
    ranking = np.argsort(removal_costs(solution))
    for k in dict.fromkeys([*ranking[:_TRIES], *ranking[~pairs[ranking]][:1]]):
        yield np.delete(poles, k)
    if pairs.any():
        ranking = ranking[pairs[ranking]]
        flattest = ranking[disk_distance(poles[ranking], poles[ranking].conj()).argmin()]
        for k in dict.fromkeys([flattest, ranking[0]]):
            angle = np.angle(poles[k])
            real = poles[k].real if k == flattest else np.tan(np.pi / 4 - angle / 2)
            yield np.append(
                np.delete(poles, k), solution.problem.plane.admit(np.array([real + 0j]))
            )


def _least_loss(solution: Solution, trials: list[Solution], excess: int) -> Solution:
    """The trial that loses least for each pole by which it brings the order nearer its limit."""
    return min(
        trials,
        key=lambda trial: (
            (trial.squares - solution.squares) / min(solution.order - trial.order, excess)
        ),
    )
