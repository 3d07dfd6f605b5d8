"""Say which priors cannot hold together, and what would have to give."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from ..errors import InfeasibleError, RAFError, SolverError
from ..priors.protocol import Prior
from .master import Master, subject_of
from .program import Program

#: The most subsets that are tried in search of a conflict smaller than an irreducible one.
_MOST_SUBSETS = 80
#: A set of priors counts as met if none is missed by more than this share.
_SLACK = 2e-4


def conflict_in(master: Master, program: Program, given: Sequence[Prior], scope: str) -> RAFError:
    """The error for priors that `program` cannot meet; `scope` says what models were searched."""
    zero = subject_of(program.basis, program.coefficients(0 * program.centre))
    at_zero = [prior._measure(zero) for prior in master.priors]

    def fails(members: Sequence[int]) -> bool:
        if all(at_zero[k].holds for k in members):
            return False
        return master.only(members).solve(program, _SLACK) is None

    members = everyone = list(range(len(given)))
    for k in everyone:
        others = [j for j in members if j != k]
        if others and fails(others):
            members = others
    subsets = (s for n in range(1, len(members)) for s in itertools.combinations(everyone, n))
    untried = (s for s in itertools.islice(subsets, _MOST_SUBSETS) if not set(s) <= set(members))
    members = list(next(filter(fails, untried), members))
    priors = [given[k] for k in members]
    moves = [master.only(members).relaxation(program, k) for k in range(len(members))]
    scales = master.only(members).examine(program, program.centre).measures
    names = " and ".join(map(str, priors))
    if any(move <= 1e-7 * measure.scale for move, measure in zip(moves, scales, strict=True)):
        return SolverError(
            f"No model was found that meets {names}, although no conflict could be shown. Loosen "
            "a limit slightly; in a prior of your own, check that constraints and margin agree."
        )
    ways = [
        f"{p} by {move:.4g}" for p, move in zip(priors, moves, strict=True) if math.isfinite(move)
    ]
    remedy = f"Loosen {', or '.join(ways)}" if ways else "Drop one of them"
    together = " together" if len(priors) > 1 else ""
    return InfeasibleError(f"{names} cannot hold{together} {scope}. {remedy}.", priors, moves)
