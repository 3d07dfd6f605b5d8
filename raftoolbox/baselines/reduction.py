"""KRM-RED: the kernel estimate, cut down by balanced truncation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import _arguments as check
from .._backends import one_thread
from .._types import Array
from ..data import Data
from ._problem import Problem, Triple, markov_of, order_rule
from .kernel import regularized_response

if TYPE_CHECKING:
    import control


@check.spell_checked
def krm_red(
    data: Data,
    *,
    order: int | str = "bic",
    max_order: int = 20,
    kernel: str = "tc",
    lags: int | None = None,
    delay: int = 0,
    feedthrough: bool = False,
    initial_state: str = "zero",
    offset: bool = False,
) -> control.StateSpace:
    """The estimate of `krm` after balanced truncation, which keeps it stable.

    Parameters
    ----------
    order : int, "bic" or "hankel"
        The number of states, or the rule that picks it: the least BIC of the simulation error, or
        the number of Hankel singular values above twice the estimate's expected error.
    max_order : int
        The most states that a rule may pick.
    data, kernel, lags, delay, feedthrough, initial_state, offset
        As in `krm`.
    """
    rule, most = order_rule(order), check.integer("max_order", max_order, minimum=1)
    problem = Problem(data, delay, feedthrough, initial_state, offset)
    with one_thread():
        markov, error = regularized_response(problem, kernel, lags)
        balanced = Balanced(markov[:, :, : problem.nu])
        length = int(np.clip(problem.longest, len(markov), 4 * len(markov)))

        def response(states: int) -> Array:
            whole = np.zeros((length, *markov.shape[1:]))
            whole[: len(markov)] = markov  # the response to the initial state stays as it is
            whole[:, :, : problem.nu] = markov_of(balanced.truncated(states), len(whole))
            return problem.response(whole)

        def bic(states: int) -> float:
            return problem.bic(problem.errors(response(states)), states * (problem.nu + problem.ny))

        if isinstance(rule, str):
            rule = min(range(1, most + 1), key=bic) if rule == "bic" else balanced.rank(most, error)
        return problem.system(balanced.truncated(rule), response(rule))


class Balanced:
    """The balanced realization of a finite ``(lags, ny, nu)`` response, from its Hankel matrix."""

    def __init__(self, markov: Array) -> None:
        lags, self._ny, self._nu = markov.shape
        padded = np.concatenate([markov, np.zeros_like(markov)])
        blocks = padded[np.add.outer(range(lags), range(lags))].transpose(0, 2, 1, 3)
        hankel = blocks.reshape(lags * self._ny, lags * self._nu)
        self._left, self.values, self._right = np.linalg.svd(hankel, full_matrices=False)

    def truncated(self, states: int) -> Triple:
        """The leading `states`, or all that are not lost in rounding."""
        states = min(states, max(int(np.sum(self.values > 1e-13 * self.values[0])), 1))
        left, roots = self._left[:, :states], np.sqrt(np.maximum(self.values[:states], 1e-300))
        shift = left[: -self._ny].T @ left[self._ny :]
        inputs = roots[:, None] * self._right[:states, : self._nu]
        return shift * roots / roots[:, None], inputs, left[: self._ny] * roots

    def rank(self, most: int, error: float) -> int:
        """How many singular values, from 1 to `most`, an error of this norm cannot explain.

        The Hankel norm of a noise-like error is up to about twice the norm of its samples.
        """
        return int(np.clip(np.sum(self.values > 2 * error), 1, most))
