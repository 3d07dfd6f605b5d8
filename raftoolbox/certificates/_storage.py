"""Two ways to search for a storage matrix. Neither is trusted: `Supply.margin` judges both."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from .._types import Array
from ..errors import SolverError
from ._lyapunov import lyapunov
from ._realization import Realization, power_of_two
from ._supply import Supply, allowance
from ._sweep import Sweep
from .kyp import bounded_real_lmi, positive_real_lmi, solve_lmi

NEWTON_STEPS = 80


def riccati_storages(sweep: Sweep, supply: Supply, samples: Array) -> Iterator[Array]:
    """Candidates from the Riccati equation of a claim that is made a little harder.

    The claim's slack is spent on a diagonal W, and P solves the equation that makes the KYP
    matrix at most ``-W``. That leaves room for rounding, which the plain equation does not.
    """
    system = sweep.system
    with contextlib.suppress(np.linalg.LinAlgError):
        costs = _costs(sweep, supply, samples)
        weights = _even_weights(sweep, supply, costs)
        for share in (0.5, 0.02):
            with contextlib.suppress(np.linalg.LinAlgError):
                P = _newton(sweep, supply, share * weights)
                yield P
                # Even shares were not enough: give each state what its rounding needs.
                needs = allowance(supply.matrix(system, P), supply.error(system, P), weights**-0.5)
                spent = (costs @ needs).max()
                if spent < 0.8:
                    yield _newton(sweep, supply, needs * min(0.9 / spent, 10.0))


def _costs(sweep: Sweep, supply: Supply, samples: Array) -> Array:
    """The share of the slack that a unit weight on each square of (x, u) takes at each sample."""
    inputs = sweep.system.B.shape[1]
    slack = supply.level * np.eye(inputs) - supply.form(sweep.response(samples))
    identity = np.broadcast_to(np.eye(inputs), slack.shape)
    signals = np.concatenate([sweep.states(samples), identity], axis=1)
    whitened = np.linalg.solve(np.linalg.cholesky(slack), signals.conj().swapaxes(1, 2))
    return (np.abs(whitened) ** 2).sum(axis=1)


def _even_weights(sweep: Sweep, supply: Supply, costs: Array) -> Array:
    """Weights that take equal shares of the slack, and just use it up."""
    system, n = sweep.system, sweep.system.states
    weights = 1 / costs.max(axis=0)
    # A state that the input hardly reaches costs nothing. Keep its storage near the others'.
    decay = 1 / np.diag(lyapunov(system.A, np.eye(n), system.discrete))
    storage = supply.cross + supply.square * (sweep.gain if supply.cross else supply.level**0.5)
    weights[:n] = np.minimum(weights[:n], storage * np.abs(decay))
    return weights / (costs @ weights).max()


def _newton(sweep: Sweep, supply: Supply, weights: Array) -> Array:
    """Newton's method on the Riccati equation, from the open loop.

    Each step corrects a freshly computed residual, so the errors of earlier steps do not last.
    The input's weight starts heavy and fades, which tames a nearly singular feedthrough.
    """
    system = sweep.system
    n, inputs = system.B.shape
    P, feedback = np.zeros((n, n)), np.zeros((inputs, n))
    scales = np.outer(weights[:n] ** -0.5, weights[:n] ** -0.5)
    M = supply.matrix(system, P) + np.diag(weights)
    heavy = supply.size(sweep.gain)
    residual, best, least, stalls = M[:n, :n], P, math.inf, 0
    for _ in range(NEWTON_STEPS):
        P = P + lyapunov(system.A + system.B @ feedback, residual, system.discrete)
        M = supply.matrix(system, P) + np.diag(weights)
        heavy = heavy / 8 if heavy > np.linalg.eigvalsh(-M[n:, n:])[0] > 0 else 0.0
        factor = linalg.cho_factor(heavy * np.eye(inputs) - M[n:, n:], check_finite=False)
        feedback = linalg.cho_solve(factor, M[n:, :n], check_finite=False)
        residual = M[:n, :n] + M[:n, n:] @ feedback
        if heavy:
            continue
        size = float(np.linalg.norm(residual * scales))
        best, least, stalls = (P, size, 0) if size < least else (best, least, stalls + 1)
        if least < 0.2 or stalls > 5:
            break
    return best


def lmi_storages(sweep: Sweep, supply: Supply, solver: str | None) -> Iterator[Array]:
    """The candidate that gives the KYP inequality its widest margin, from PICOS."""
    import picos

    system, n = sweep.system, sweep.system.states
    if n == 0:
        yield np.zeros((0, 0))
        return
    # Solvers want data near 1: take out the gain and the pace, and give all states one decay rate.
    gain = power_of_two(sweep.gain if supply.cross else math.sqrt(supply.level))
    root = math.sqrt(gain * sweep.pace)
    A, B, C, D = system.A / sweep.pace, system.B / root, system.C / root, system.D / gain
    unit = Realization.of(A, B, C, D, system.discrete)
    with contextlib.suppress(np.linalg.LinAlgError, SolverError):
        scales = np.sqrt(np.abs(np.diag(lyapunov(A, np.eye(n), system.discrete))))
        scales = np.exp2(np.rint(np.log2(scales)))
        unit = unit.scaled(scales)
        P, margin = picos.SymmetricVariable("P", n), picos.RealVariable("margin")
        arguments = (unit.A, unit.B, unit.C, unit.D, P)
        problem = picos.Problem(abs_ipm_opt_tol=1e-11, rel_ipm_opt_tol=0.1, verbosity=0)
        if supply.cross:
            factor = 1.0
            problem += positive_real_lmi(
                *arguments,
                discrete=system.discrete,
                excess=-supply.level / (2 * gain),
                output_excess=supply.square * gain / 2,
                margin=margin,
            )
        else:
            factor = math.sqrt(supply.level)
            problem += bounded_real_lmi(
                *arguments, factor / gain, discrete=system.discrete, margin=margin
            )
        problem.maximize = margin
        solve_lmi(problem, solver=solver)
        if P.valued:
            yield factor * np.reshape(P.np, (n, n)) / np.outer(scales, scales)
