"""The master problem: least squares under priors, solved by exchange until the model meets them.

No status of the conic solver is taken as a guarantee. Each round measures every prior on the model
itself, and constrains the points at which it fails.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._types import Array
from ..errors import OptionError
from ..priors.basis import Basis
from ..priors.protocol import Measure, Prior, Subject
from ..priors.response import Response
from .conic import solved
from .program import Program, Variables

_MAX_ROUNDS = 50
#: Limits are moved inside by the first share of themselves, and by up to the second if need be.
_FIRST_INSET, _LAST_INSET = 2e-9, 2e-3
#: After this many rounds a small violation is met by more inset as well as by more points.
_PATIENCE = 5


@dataclass(frozen=True, eq=False)
class Outcome:
    """One answer. It is `settled` if no further round is needed."""

    z: Array
    coefficients: Array
    measures: list[Measure]
    settled: bool
    variables: Variables | None = None

    @property
    def holds(self) -> bool:
        return all(measure.holds for measure in self.measures)

    def within(self, slack: float) -> bool:
        """Whether no prior is missed by more than this share of its scale."""
        return all(measure.margin >= -slack * measure.scale for measure in self.measures)


def subject_of(basis: Basis, coefficients: Array) -> Subject:
    """The model at these coefficients, ready to be measured."""
    errors = cache(lambda: basis.errors(coefficients)) if basis.records else None
    return Subject(basis.model(coefficients), errors, basis.gain_scale)


class Master:
    """Priors, with the points and scales that solving them has brought so far."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self.priors = list(priors)
        self._points = [np.zeros(0) for _ in priors]
        self._insets = np.full(len(priors), _FIRST_INSET)
        self._roomy, self._distance = True, 0.0

    def only(self, members: Sequence[int]) -> Master:
        """A master of some of the priors, which starts from the points found so far."""
        master = Master([self.priors[k] for k in members])
        master._points, master._distance = [self._points[k] for k in members], self._distance
        return master

    def solve(self, program: Program, slack: float = 0.0) -> Outcome | None:
        """The minimum under the priors; None if no model that meets them was found.

        With `slack`, a model that misses no prior by more than this share of its scale will do.
        """
        self._roomy = not slack
        self._insets = np.minimum(self._insets, 1e-6)
        pairs = zip(self.priors, self._points, strict=True)
        self._points = [points[-prior._memory :] for prior, points in pairs]
        outcome: Outcome | None = self.examine(program, program.centre)
        fallback = None
        for rounds in range(_MAX_ROUNDS):
            if outcome is None or outcome.settled:
                break
            fallback = outcome if outcome.holds else fallback
            outcome = self.step(program, hurry=rounds >= _PATIENCE)
            # A miss must also be small beside what the priors change at all.
            if (
                slack
                and outcome
                and outcome.within(min(slack, 0.02 * self._distance / _whole(program)))
            ):
                return outcome
        return outcome if outcome is not None and outcome.holds else fallback

    def sketch(self, program: Program, rounds: int = 3) -> Outcome | None:
        """Roughly the minimum, which may still miss a prior; None if the priors cannot be met."""
        master = self.only(range(len(self.priors)))
        master._roomy = False
        outcome: Outcome | None = master.examine(program, program.centre)
        for _ in range(rounds):
            outcome = master.step(program)
            if outcome is None or outcome.within(1e-3):
                break
        return outcome

    def step(self, program: Program, hurry: bool = False) -> Outcome | None:
        """One round; None if the constraints so far cannot be met."""
        found = self.attempt(program)
        if found is None and self._roomy:  # the priors may meet only on their limits
            self._roomy = False
            found = self.attempt(program)
        if found is None:
            return None
        return self.examine(program, found.answer(), found, hurry)

    def attempt(self, program: Program, inset: float = 0.0) -> Variables | None:
        """The solved variables under the constraints so far, with at least this `inset`."""
        whole = _whole(program)
        guess = min(self._distance or 0.02 * whole, whole)
        for distance in [guess, whole] if guess < whole / 100 else [guess]:
            variables = Variables(program, distance)
            insets = np.maximum(self._insets, inset) * self._roomy
            if solved(variables.objective, self._constraints(variables, insets, {})):
                excess = program.objective(variables.answer()) - program.objective(program.centre)
                if program.motion is None:
                    self._distance = max(np.sqrt(2 * abs(excess)), 1e-3 * distance, 1e-9 * whole)
                return variables
        return None

    def examine(
        self, program: Program, z: Array, variables: Variables | None = None, hurry: bool = False
    ) -> Outcome:
        """Measure the model at `z`, and learn from what it misses."""
        coefficients = program.coefficients(z)
        subject = subject_of(program.basis, coefficients)
        # An answer far from the distance that it was scaled for is inexact, and is solved again.
        scaled = variables is not None and 1e-2 < self._distance / variables.distance < 10
        settled = scaled or variables is None
        measures = [prior._measure(subject) for prior in self.priors]
        for k, measure in enumerate(measures):
            goal = measure.goal if self._roomy else min(measure.goal, -1e-11)
            miss = goal - measure.margin / measure.scale
            before = self._insets[k]
            self._insets[k] = max(before, 4 * measure.goal)
            if miss <= 0:
                continue
            new = np.setdiff1d(measure.points, self._points[k])
            self._points[k] = np.append(self._points[k], new)  # the newest come last
            fresh = len(new) > 0
            stuck = scaled and (hurry or not fresh)
            if stuck and miss < _LAST_INSET / 4 and (measure.goal >= 0 or miss > 2e-9):
                self._insets[k] = min(max(2 * before, before + 2 * miss), _LAST_INSET)
            helped = fresh or (self._roomy and self._insets[k] > before)
            if hurry and measure.goal < 0 and miss < 2e-9:
                helped = False  # the solver resolves no finer
            settled &= not (helped or variables is None)
        return Outcome(z, coefficients, measures, settled, variables)

    def relaxation(self, program: Program, which: int) -> float:
        """How far one prior's limit must move for all to hold; infinite if that does not help."""
        import cvxpy as cp

        outcome = self.examine(program, program.centre)
        unit = max(outcome.measures[which].scale, min(-outcome.measures[which].margin, 1e100))
        whole, moved = _whole(program), np.inf
        for _ in range(_MAX_ROUNDS // 2):
            variables, slack = Variables(program, whole), cp.Variable(nonneg=True)
            constraints = self._constraints(variables, 0 * self._insets, {which: unit * slack})
            if not solved(slack + 1e-5 * variables.objective, constraints):
                return moved
            moved, known = float(unit * slack.value), sum(map(len, self._points))
            measures = self.examine(program, variables.answer(), variables).measures
            misses = [-(m.margin + moved * (k == which)) / m.scale for k, m in enumerate(measures)]
            if max(misses) < 1e-4 or sum(map(len, self._points)) == known:
                break
        return moved

    def _constraints(
        self, variables: Variables, insets: Array, slacks: dict[int, Any]
    ) -> list[Any]:
        constraints = []
        for k, prior in enumerate(self.priors):
            own = prior.constraints(
                Response(variables, prior, np.sort(self._points[k]), insets[k], slacks.get(k))
            )
            if not isinstance(own, list | tuple) or not all(
                hasattr(c, "is_dcp") and c.is_dcp() for c in own
            ):
                raise OptionError(
                    f"{prior}.constraints must return a list of convex CVXPY constraints."
                )
            constraints += own
        return [*variables.constraints, *constraints]


def _whole(program: Program) -> float:
    """The distance that giving up the whole response would take."""
    return (
        float(np.linalg.norm(program.root @ program.centre) + np.linalg.norm(program.target)) or 1.0
    )


def decided(priors: Sequence[Prior], program: Program) -> list[Prior]:
    """The priors, with what they leave open taken from the fit under the others."""
    model = program.basis.model(program.coefficients(program.centre))
    plain = [prior for prior in priors if prior._decided(model) is prior]
    if plain and len(plain) < len(priors) and (outcome := Master(plain).solve(program)):
        model = program.basis.model(outcome.coefficients)
    return [prior._decided(model) for prior in priors]
