"""Run a conic problem through CVXPY, with the solver always named."""

from __future__ import annotations

import contextlib
import warnings
from typing import Any

import numpy as np

from .._backends import mosek_licensed

#: The problems come scaled. Clarabel's own scaling, and its default regularization, cost digits.
_PRECISE = {
    "tol_gap_abs": 1e-10,
    "tol_gap_rel": 1e-10,
    "tol_feas": 1e-10,
    "equilibrate_enable": False,
}
#: With more dense variables than this, Clarabel's supernodal factorization is the faster.
_SUPERNODAL = 250


def solved(objective: Any, constraints: list[Any]) -> bool:
    """Whether a minimum was found: by MOSEK where it is licensed, and otherwise by Clarabel."""
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(objective), constraints)
    large = max(variable.size for variable in objective.variables()) > _SUPERNODAL
    plain = {
        "max_iter": 80,
        "accept_unknown": True,
        "direct_solve_method": "faer" if large else "qdldl",
        "max_threads": 1,
    }
    precise = plain | _PRECISE
    if not any(isinstance(constraint, cp.PSD) for constraint in constraints):
        precise["static_regularization_constant"] = 1e-11
    attempts: list[tuple[str, dict[str, Any]]] = [("CLARABEL", precise), ("CLARABEL", plain)]
    for solver, options in [("MOSEK", {})] * mosek_licensed() + attempts:
        with contextlib.suppress(cp.SolverError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate answer is measured like any other
            problem.solve(solver=solver, warm_start=False, **options)
            if problem.status in (cp.OPTIMAL, cp.INFEASIBLE):
                return problem.status == cp.OPTIMAL
            if problem.status == cp.OPTIMAL_INACCURATE and all(
                np.max(c.violation()) < 1e-5 for c in constraints
            ):
                return True
    return False
