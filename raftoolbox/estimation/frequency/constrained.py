"""From the free fit to a small model that meets the priors."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._types import Array
from ...errors import InfeasibleError, SolverError
from ...poles import disk_distance
from ...poles.geometry import pole_count, spread_out
from ...priors.protocol import Prior
from ...solvers.conflicts import conflict_in
from .problem import Solution
from .ranks import truncated
from .search import Search, newcomers, removal_costs
from .sliding import Slider

#: Under priors that the data contradict, every further pole gains a little. It is kept only if
#: it gains this share of the squared error.
_LEAST_SHARE = 0.08
#: Sizes of the dictionaries on which priors are tried that the free fit's poles cannot meet.
_DICTIONARIES = 3, 10, 40
#: The search ends after so many small convex problems, or fewer large ones.
_BUDGET = 80

Solver: TypeAlias = Callable[[Solution], Solution | None]


@dataclass(frozen=True, eq=False)
class Constrainer:
    """The search under the priors of `slider`, which the user wrote as `given`."""

    slider: Slider
    search: Search
    given: list[Prior]

    def run(self, full: Solution, lean: Solution) -> Solution:
        """The best small model found. `lean` is `full` less its constant or with lower ranks."""
        if self.slider.meets(lean):
            return lean
        for rough in self._candidates(full, lean):
            if (best := self.slider.at(rough)) is not None:
                return best
            if self.slider.master.step(self.slider.program(rough)[0]) is not None:
                raise SolverError(
                    f"{' and '.join(map(str, self.given))} could be met nearly, but not to "
                    "rounding, as when a known value lies on a bound. Loosen a limit by 1e-4."
                )
        return self._from_dictionary(full, self.slider.at)

    def _candidates(self, full: Solution, lean: Solution) -> list[Solution]:
        """Models that nearly meet the priors, best first."""
        judge, price = self.search.judge, 2 * len(self.given) * math.log(full.problem.equations)
        frugal = None if lean is full else self.slider.near(lean)
        if frugal is not None and not judge.demands(lean, frugal, price):
            return [frugal, full]
        best = self.slider.near(full) or self._from_dictionary(full, self.slider.near)
        if judge.demands(full, best, 1.0):
            best = self._grown(self._refined(best, 12), full)
            if best.order > full.order or best.squares > 1.5 * full.squares:
                order, best = best.order, self._thinned(best, self.slider.near)
                best = self._grown(best, full) if best.order < order else best
        if frugal is not None and frugal.order <= best.order:
            price += 3 * abs(best.unknowns - frugal.unknowns)
            if not judge.demands(best, frugal, price):
                return [frugal, best, full]
        return [*self._of_lower_rank(best, lean), best, full]

    def _of_lower_rank(self, best: Solution, lean: Solution) -> list[Solution]:
        """`best` with residues of the rank that the data showed, if that costs little."""
        full_rank = min(best.problem.index.shape)
        if lean.ranks is None or lean.ranks.max() == full_rank or not len(best.poles):
            return []
        ranks = np.full(len(best.poles), lean.ranks.max())
        trial = self.slider.near(truncated(best, best.coefficients, ranks))
        if trial is None:
            return []
        cheap = trial.squares < 1.2 * best.squares
        return (
            [trial] if cheap or not self.search.judge.demands(best, trial, 3 * lean.saved) else []
        )

    def _enough(self, solution: Solution) -> bool:
        return self.slider.work > _BUDGET or self.search.judge.accurate(solution)

    def _refined(self, solution: Solution, steps: int) -> Solution:
        return self.slider.refined(solution, steps, self._enough)

    def _earns(self, large: Solution, small: Solution) -> bool:
        judge = self.search.judge
        gains = large.squares < small.squares * (1 - _LEAST_SHARE) ** (large.order - small.order)
        if large.squares < small.squares / 4 and not judge.accurate(small):
            return True
        return (gains or judge.accurate(large)) and judge.prefers(large, small)

    def _on(self, solution: Solution, poles: Array) -> Solution:
        return solution.problem.solve(poles, self.search.judge.noise(solution))

    def _grown(self, best: Solution, free: Solution) -> Solution:
        """`best` with the poles that win back what the priors cost.

        A bound that is broken only outside the measured band needs poles out there, which the
        data alone would never ask for.
        """
        order = self.search.order
        most = best.problem.most_poles if order is None else min(order, best.problem.most_poles)
        while best.order < most and best.squares > 1.5 * free.squares and not self._enough(best):
            self.search.report(f"priors: {best.order} poles, error {math.sqrt(best.squares):.2g}")
            room = most - best.order
            spread = self._spread(best, 2 if best.squares < 1e4 * free.squares or room < 8 else 4)
            options = [
                newcomers(best, 1, room, self.search.rng),
                spread,
                self._envelope(free, best),
            ]
            trials = (
                self.slider.near(self._on(best, np.append(best.poles, added)))
                for added in options
                if 0 < pole_count(added) <= room
            )
            trial = min(filter(None, trials), key=lambda trial: trial.squares, default=None)
            trial = trial and self._refined(trial, 8)
            if trial is None or not self._earns(trial, best):
                break
            best = trial
        return best

    def _envelope(self, free: Solution, best: Solution) -> Array:
        """A real pole that outlasts the slowest one, which is what a prior on the step needs."""
        plane = best.problem.plane
        if plane.warp or not len(free.poles):
            return free.poles[:0]
        pole = plane.admit(np.array([abs(free.poles).max() ** 0.8 + 0j]))
        return pole[disk_distance(pole[:, None], best.poles).min(axis=1, initial=1) > 0.02]

    def _spread(self, solution: Solution, count: int) -> Array:
        """Atoms around the whole circle, well damped and away from the present poles."""
        plane = solution.problem.plane
        if plane.region is None:
            turns = np.linspace(0, np.pi, count + 1)
            atoms = np.exp(-np.pi / (count + 1) + 1j * turns)
            atoms = plane.admit(np.where((turns > 0) & (turns < np.pi), atoms, atoms.real))
        else:
            atoms = spread_out(plane.draw(self.search.rng, 200), count + 1)[0]
        atoms = np.unique(atoms)
        return atoms[disk_distance(atoms[:, None], solution.poles).min(axis=1, initial=1) > 0.05]

    def _from_dictionary(self, free: Solution, solve: Solver) -> Solution:
        """A model on more poles, or else the error that says which priors conflict."""
        for count in _DICTIONARIES:
            dense = free.at(np.append(free.poles, self._spread(free, count)))
            if (found := solve(dense)) is not None:
                break
        else:
            scope = "with these options, for any poles that were tried in the region"
            raise conflict_in(self.slider.master, self.slider.program(dense)[0], self.given, scope)
        best = self._thinned(found, solve)
        if self._too_large(best):
            raise InfeasibleError(
                f"No model of at most {self.search.order} poles was found that meets "
                f"{' and '.join(map(str, self.given))}; one of {best.order} poles does. "
                "Raise order, or leave it automatic.",
                self.given,
                [math.inf] * len(self.given),
            )
        return best

    def _too_large(self, solution: Solution) -> bool:
        return self.search.order is not None and solution.order > self.search.order

    def _thinned(self, best: Solution, solve: Solver) -> Solution:
        """`best` less the poles that the priors have left idle."""
        while len(best.poles) and (self.slider.work < 1.5 * _BUDGET or self._too_large(best)):
            # An atom that the data do not see may be what holds a bound, so peaks count too.
            idle = [removal_costs(best).argmin(), *np.argsort(self.slider.peaks(best))[:2]]
            trials = []
            for k in dict.fromkeys(idle[: 3 if best.unknowns < 100 else 1]):
                trial = solve(self._on(best, np.delete(best.poles, k)))
                trials += [] if trial is None else [trial]
                if trial is not None and not self._earns(best, trial):
                    break
            if not trials:
                break
            trial = min(trials, key=lambda trial: trial.squares)
            if self._earns(best, trial) and not self._too_large(best):
                break
            best = trial
        return best
