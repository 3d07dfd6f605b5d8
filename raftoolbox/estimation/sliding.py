"""Residues and poles under priors: sequential convex steps, each checked on the model itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..poles.patches import Patch
from ..solvers.design import gains_of
from ..solvers.master import Master
from ..solvers.program import Motion, Program
from .evidence import Solution
from .ranks import Directions, lift_of
from .refinement import Chart

_MAX_STEPS = 15
#: A linearized step aims this share inside each limit, so that its curvature stays inside too.
_AIM_INSIDE = 2e-5


@dataclass(frozen=True, eq=False)
class Estimate:
    """Coefficients on the poles of `solution`, which is their minimum without priors."""

    solution: Solution
    coefficients: Array
    directions: Directions | None = None

    @property
    def squares(self) -> Array:
        """Each output's sum of squares."""
        squares, shift = (
            self.solution.squares.copy(),
            self.coefficients - self.solution.coefficients,
        )
        for factor in self.solution.factors:
            squares[factor.outputs] += ((factor.root @ shift[:, factor.outputs]) ** 2).sum(axis=0)
        return squares


@dataclass(frozen=True, eq=False)
class _Step:
    end: Array
    coefficients: Array
    promised: float
    length: float


class Slider:
    """Solves under a master's priors, with the outputs weighted as in `reference`."""

    def __init__(
        self, master: Master, reference: Solution, patches: Sequence[Patch], exact: bool
    ) -> None:
        self.master, self.patches, self.exact = master, patches, exact
        self._rows = reference.regression.rows
        self._floor = 1e-14 * reference.regression.energy
        self._weights = self._rows / (reference.squares + self._floor)

    def cost(self, estimate: Estimate) -> float:
        """Minus the log likelihood, with one unknown factor on all the noise levels."""
        return float(
            self._rows.sum() / 2 * np.log(self._weights @ (estimate.squares + self._floor))
        )

    def program(
        self, solution: Solution, directions: Directions | None = None, motion: Motion | None = None
    ) -> Program:
        """The least-squares problem on the poles of `solution`; with `motion`, it needs slopes."""
        from scipy import sparse
        from scipy.linalg import block_diag

        regression, lift = solution.regression, lift_of(solution, directions)
        ny, m, (columns, width) = regression.outputs, len(solution.poles), lift.shape
        roots, steps, targets = {}, {}, {}
        for factor in solution.factors:
            k = len(factor.outputs)
            table = np.hstack([factor.root, factor.explained])
            if motion is not None:
                scale = np.sqrt(abs(factor.rest.diagonal())) + 1e-150
                values, vectors = np.linalg.eigh(factor.rest / scale / scale[:, None])
                rest = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * scale
                table = np.vstack([table, np.pad(rest, ((0, 0), (columns, 0)))])
            for j, o in enumerate(factor.outputs):
                weighted = table * np.sqrt(self._weights[o])
                roots[o], targets[o] = weighted[:, :columns] @ lift, weighted[:, j - k]
                steps[o] = np.zeros((len(table), 0))
                if motion is not None:
                    gains = gains_of(motion.coefficients[regression.statics :], regression.channels)
                    moved = gains[:, None, o] * motion.tangents[:, :, None]
                    slopes = weighted[:, columns:-k].reshape(len(table), m, -1)
                    moves = np.concatenate([moved.real, -moved.imag], axis=2)
                    steps[o] = np.einsum("rgc,gtc->rgt", slopes, moves).reshape(len(table), -1)
        root = np.hstack(
            [block_diag(*(roots[o] for o in range(ny))), np.vstack([steps[o] for o in range(ny)])]
        )
        target = np.concatenate([targets[o] for o in range(ny)])
        order = np.arange(columns * ny).reshape(ny, columns).T.ravel()
        whole = sparse.csr_array(sparse.kron(sparse.eye_array(ny), sparse.csr_array(lift)))[order]
        if motion is not None:  # a little damping settles the steps that change nothing
            root = np.vstack([root, 0.1 * np.eye(2 * m, root.shape[1], ny * width)])
            target = np.append(target, np.zeros(2 * m))
        return Program(regression.basis(solution.poles), root, target, whole, motion=motion)

    def at(
        self, solution: Solution, directions: Directions | None = None, slack: float = 0.0
    ) -> Estimate | None:
        """The best residues on the poles of `solution` that meet the priors, within `slack`."""
        outcome = self.master.solve(self.program(solution, directions), slack)
        return None if outcome is None else Estimate(solution, outcome.coefficients, directions)

    def refined(
        self, start: Solution, steps: int = _MAX_STEPS, slack: float = 0.0
    ) -> Estimate | None:
        """The best model near the poles of `start` that meets the priors, if one is found."""
        if not len(start.poles):
            return self.at(start, slack=slack)
        chart = Chart(self.patches, start.poles)
        point, radius = chart.start, 0.3
        solution = start.at(chart.poles(point), slopes=True, exact=self.exact)
        plain = Estimate(solution, solution.coefficients)
        best = self.at(solution, slack=slack)
        if best is None:
            step = self._step(chart, point, plain, radius) or self._step(chart, point, plain, 0.7)
            point, best = self._landed(chart, step, start, 0.5, 6, slack)
        for _ in range(steps):
            if best is None or (step := self._step(chart, point, best, radius)) is None:
                break
            enough = 0.03 + 0.003 * abs(self.cost(best) - self.cost(plain))
            if step.promised < enough:
                break
            moved, trial = self._landed(chart, step, start, radius, 3, slack)
            gained = -np.inf if trial is None else self.cost(best) - self.cost(trial)
            if gained > 0:
                point, best = moved, trial
            if 0 < gained < enough and gained > step.promised / 4:
                break
            radius = min(1.5 * radius, 0.5) if gained > step.promised / 4 else step.length / 3
        return best

    def _landed(
        self,
        chart: Chart,
        step: _Step | None,
        like: Solution,
        radius: float,
        tries: int,
        slack: float,
    ) -> tuple[Array, Estimate | None]:
        """The model at the step's end. Limits curve away, so Newton's steps may have to follow."""
        for left in reversed(range(tries)):
            if step is None:
                break
            solution = like.at(chart.poles(step.end), slopes=True, exact=self.exact)
            if (trial := self.at(solution, slack=slack)) is not None:
                return step.end, trial
            here = Estimate(solution, step.coefficients)
            step = self._step(chart, step.end, here, radius) if left else None
        return chart.start, None

    def _step(self, chart: Chart, point: Array, here: Estimate, radius: float) -> _Step | None:
        """The best step of at most `radius`, with the data and the priors linearized."""
        tangents, poles = chart.tangents(point), here.solution.poles
        # Steps are measured in disk distance.
        metric = np.maximum(abs(tangents) / (1 - abs(poles[:, None]) ** 2), 0.05)
        low, high = (
            np.clip((end - point) * metric.ravel(), -radius, radius)
            for end in (chart.low, chart.high)
        )
        motion = Motion(tangents / metric, here.coefficients, low - 1e-9, high + 1e-9)
        program = self.program(here.solution, motion=motion)
        n = program.lift.shape[1]
        now = np.append(program.lift.T @ here.coefficients.ravel(), np.zeros(len(point)))
        program = replace(program, start=now)
        variables = self.master.attempt(program, _AIM_INSIDE) or self.master.attempt(program)
        if variables is None:
            return None
        z = variables.answer()
        level = self._weights @ (here.squares + self._floor) / self._rows.sum()
        promised = (program.objective(now) - program.objective(z)) / level
        moved = np.clip(point + z[n:] / metric.ravel(), chart.low, chart.high)
        return _Step(moved, program.coefficients(z), promised, float(abs(z[n:]).max()))
