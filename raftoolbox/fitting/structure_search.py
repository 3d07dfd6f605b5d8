"""Choose the delay, the feedthrough and the initial condition, in turn with the poles."""

from __future__ import annotations

from collections.abc import Iterable

from .protocol import Criterion, Problem, Rival
from .refinement import S
from .search import search, thinned


def choose_structure(best: S, criterion: Criterion, problem: Problem) -> S:
    """Climb from `best` through rival structures, until the criterion prefers none."""
    for _ in range(criterion.effort.structures):
        groups = problem.rivals(best, criterion)
        found = next(filter(None, (_winner(g, best, criterion, problem) for g in groups)), None)
        if found is None:
            break
        best, searched = found
        if not searched:
            best = search(best, criterion, problem.admissible, problem.options.report)
    return best


def _winner(
    rivals: Iterable[Rival], best: S, criterion: Criterion, problem: Problem
) -> tuple[S, bool] | None:
    """The rival that gains most, if any gains; and whether its poles have been searched."""
    incumbents, winner, lead = {best: best}, None, 0.0
    for rival in rivals:
        if rival.incumbent not in incumbents:
            incumbents[rival.incumbent] = thinned(rival.incumbent, criterion)
        if rival.searched:
            trial = search(rival.start, criterion, problem.admissible, problem.options.report)
        else:
            trial = thinned(rival.start, criterion)
        gain = criterion.gain(trial, incumbents[rival.incumbent]) + rival.head_start
        if gain > lead:
            winner, lead = (trial, rival.searched), gain
    return winner
