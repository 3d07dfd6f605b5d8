"""PEM: the stable output-error model of a given or chosen order."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .. import _arguments as check
from .._backends import one_thread
from .._types import Array
from ..data import Data
from ..errors import OptionError
from ._polynomial import Fraction, fractions
from ._problem import Problem, Triple, markov_of, order_rule
from ._state_space import refined
from .kernel import regularized_response
from .reduction import Balanced

if TYPE_CHECKING:
    import control

_START_LAGS = 200


@check.spell_checked
def pem(
    data: Data,
    *,
    order: int | str = "bic",
    max_order: int = 12,
    delay: int = 0,
    feedthrough: bool = False,
    initial_state: str = "zero",
    offset: bool = False,
) -> control.StateSpace:
    """The prediction-error estimate under white output noise: the least simulation error.

    One output is fitted as a fraction of polynomials, from a Steiglitz-McBride start. Several are
    fitted one by one first; the balanced truncation of those fits starts a joint state-space fit.
    The minimum is local, and the model is stable.

    Parameters
    ----------
    order : int, "bic" or "hankel"
        The number of states, or the rule that picks it: the least BIC, or the number of Hankel
        singular values of the `krm` estimate that stand above twice its expected error.
    max_order : int
        The most states that a rule may pick.
    data, delay, feedthrough, initial_state, offset
        As in `krm`.
    """
    rule, most = order_rule(order), check.integer("max_order", max_order, minimum=1)
    problem = Problem(data, delay, feedthrough, initial_state, offset)
    per_state = problem.drive.shape[1] + problem.ny
    possible = max((sum(output.count for output in problem.outputs) - 1) // per_state, 1)
    if isinstance(rule, int) and rule > possible:
        raise OptionError(
            f"order={rule} has more parameters than the data; use at most {possible}."
        )
    most = min(most, max(possible // 2, 1))
    with one_thread():
        if rule == "hankel":
            markov, error = regularized_response(problem)
            rule = Balanced(markov[:, :, : problem.nu]).rank(most, error)
        orders = [rule] if isinstance(rule, int) else list(range(1, most + 1))
        if problem.ny == 1:
            fit = _least_bic(problem, list(fractions(problem, 0, orders[-1]))[orders[0] - 1 :])
            return problem.system(fit.triple(), fit.response[:, None])
        fits = _several(problem, orders)
        scores = [
            problem.bic(problem.errors(response), states * per_state)
            for states, (_, response) in zip(orders, fits, strict=True)
        ]
        return problem.system(*fits[int(np.argmin(scores))])


def _least_bic(problem: Problem, fits: Iterable[Fraction]) -> Fraction:
    return min(fits, key=lambda f: problem.bic([f.error], f.numerators.size + len(f.denominator)))


def _several(problem: Problem, orders: list[int]) -> list[tuple[Triple, Array]]:
    alone = [_least_bic(problem, fractions(problem, k, orders[-1])) for k in range(problem.ny)]
    markov = np.concatenate([markov_of(fit.triple(), _START_LAGS) for fit in alone], axis=1)
    balanced = Balanced(markov)
    return [refined(problem, balanced.truncated(states)) for states in orders]
