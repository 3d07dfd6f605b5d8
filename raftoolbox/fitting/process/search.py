"""Which form each channel of an output has, and where its dead time lies.

The error has a local minimum at about every switch of the input, so a dead time is scanned before
it is moved. One channel at a time then tries the neighbouring forms, until BIC prefers none.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from .knowledge import Knowledge
from .scan import peaks
from .solution import (
    Isolated,
    ProcessSolution,
    Regression,
    Terms,
    polished,
    solve,
)
from .terms import Form, Guess, Term, alike, conformed

#: Rounds over all channels before the noise is first fitted, and after; and its changes. More
#: before it only fit coloured noise. Not measured.
_FIRST_SWEEPS, _SWEEPS, _NOISE_ROUNDS = 2, 6, 3
#: A move must lower the score by this much, or what a descent leaves undone would decide.
_MARGIN = 0.1
#: Trials are polished to this change of cost; their winner is polished further. Not measured.
_ROUGH = 0.1
#: A start with this multiple of the best one's squared error is dropped. Not measured.
_BEHIND = 2.0
#: A start under a random walk is climbed if its score is behind by less than this for each row.
_HOPEFUL = 0.1
#: What a channel that must respond adds to the score while it does not: more than any gain.
_FORBIDDEN = 1e12


@dataclass(frozen=True, eq=False)
class Found:
    """The best model of an output, and for each channel the other terms that were last tried."""

    best: ProcessSolution
    trials: list[list[Term]]


def search(regression: Regression, knowledge: Sequence[Knowledge]) -> Found:
    """The process model of one output that BIC prefers.

    The noise is taken for white at first: a filter fitted to the errors of too small a model would
    hide what that model lacks. But slow terms then follow a random walk. So a search under one
    comes first if the errors clearly wander, and second if they end up coloured.
    """
    starts = _Search(knowledge).first(regression)
    if wandering := starts[0].regression.wandering(starts[0]):
        own, best = _climbed(knowledge, [rough(wandering, knowledge)])
        if best.regression.noise_price < math.inf:
            return Found(polished(best, _ROUGH**4), own.trials)
    own, best = _climbed(knowledge, starts)
    if not wandering and (wandering := best.regression.wandering(best)):

        def whole(solution: ProcessSolution) -> float:
            return own.score(solution) + solution.regression.noise_price

        start = rough(wandering, knowledge)
        if whole(start) < whole(best) + _HOPEFUL * wandering.rows:
            other, rival = _climbed(knowledge, [start])
            own, best = (other, rival) if whole(rival) < whole(best) else (own, best)
    return Found(polished(best, _ROUGH**4), own.trials)


def _climbed(
    knowledge: Sequence[Knowledge], starts: Sequence[ProcessSolution]
) -> tuple[_Search, ProcessSolution]:
    """The best end of a climb from each start, climbed on in turn with its noise."""
    lines = [(_Search(knowledge), start) for start in starts]
    ends = [(own, own.climbed(start, _FIRST_SWEEPS)) for own, start in lines]
    own, best = min(ends, key=lambda end: end[0].score(end[1]))
    for _ in range(_NOISE_ROUNDS):
        if whitened := best.regression.rewhitened(best):
            best = settled(whitened, best.terms)
        elif best is own.top:
            break
        best = own.climbed(best, _SWEEPS)
    return own, best


def rough(regression: Regression, knowledge: Sequence[Knowledge]) -> ProcessSolution:
    """The simplest terms that the scan finds: a quick estimate of the dead times."""
    return _Search(knowledge).first(regression)[0]


def swept(start: ProcessSolution, knowledge: Sequence[Knowledge]) -> ProcessSolution:
    """`start` after one round of moves."""
    return _Search(knowledge).climbed(start, 1)


def settled(regression: Regression, terms: Terms) -> ProcessSolution:
    """The terms polished together, on the rows that their dead times leave."""
    best = polished(solve(regression.suited(terms), terms))
    suited = best.regression.suited(best.terms)
    return best if suited is best.regression else polished(solve(suited, best.terms))


class _Search:
    def __init__(self, knowledge: Sequence[Knowledge]) -> None:
        self.knowledge = knowledge
        self.sources = [j for j, own in enumerate(knowledge) if own.forms]
        self.trials: list[list[Term]] = [[] for _ in knowledge]
        self.top: ProcessSolution | None = None  # the last solution that no move improved

    def score(self, solution: ProcessSolution) -> float:
        pairs = zip(solution.terms, self.knowledge, strict=True)
        return solution.score + _FORBIDDEN * sum(not (term or own.silent) for term, own in pairs)

    def first(self, regression: Regression) -> list[ProcessSolution]:
        """Channels from the scan alone, the strongest first. The best solution leads the list.

        The others read the same data another way, under another beginning, and are not far behind.
        """
        blank, left = (None,) * len(self.knowledge), list(self.sources)
        starts = [solve(own, blank) for own in regression.beginnings()]

        def worth(source: int) -> float:
            return peaks(Isolated(starts[0], source), self.knowledge[source], None)[0].worth

        while left:
            source = max(left, key=worth) if len(left) > 1 else left[0]
            left.remove(source)
            moved = sorted((self.moved(own, source, False) for own in starts), key=self.score)
            starts = moved[:1]
            for own in moved[1:]:
                simpler = [kept for kept in starts if kept.parameters <= own.parameters]
                new = not any(all(map(alike, own.terms, kept.terms)) for kept in simpler)
                starts += [own] * (new and own.squares < _BEHIND * moved[0].squares)
        return starts

    def climbed(self, best: ProcessSolution, sweeps: int) -> ProcessSolution:
        """Make each kind of move in turn, until none gains on the same solution."""
        moves: list[Callable[[ProcessSolution], ProcessSolution]]
        moves, failed = [partial(self.moved, source=j) for j in self.sources], 0
        moves += [self.restructured, self.exchanged]
        for move in moves * sweeps:
            last, best = best, move(best)
            if (failed := (failed + 1) * (best is last)) == len(moves):
                self.top = best
                break
        return best

    def restructured(self, best: ProcessSolution) -> ProcessSolution:
        rivals = [settled(other, best.terms) for other in best.regression.rivals()]
        return self.better(best, min([best, *rivals], key=self.score))

    def exchanged(self, best: ProcessSolution) -> ProcessSolution:
        """A dead time lets one input answer for a later one, so the others get the first try."""
        for source in (j for j in self.sources if best.terms[j]):
            trial = without = solve(best.regression, with_term(best.terms, source, None))
            for j in (j for j in self.sources if j != source):
                trial = self.moved(trial, j, False)
            if trial is not without:
                best = self.better(best, self.moved(trial, source, False))
        return best

    def better(self, best: ProcessSolution, trial: ProcessSolution) -> ProcessSolution:
        return trial if self.score(trial) < self.score(best) - _MARGIN else best

    def moved(self, best: ProcessSolution, source: int, forms: bool = True) -> ProcessSolution:
        """`best` with the term of one channel that scores best: scanned, or of other `forms`."""
        own, term, alone = self.knowledge[source], best.terms[source], Isolated(best, source)
        guesses = list(scanned(alone, own, term, every=forms))
        if term and forms:
            guesses += _neighbours(term, own.forms, alone)
        trials = [tried(alone, own, guess) for guess in guesses]
        if forms:
            self.trials[source] = [t for trial in trials for t in trial.terms if t]
        trials += [solve(alone, (None,))] * own.silent
        bar = solve(alone, (term,)).score - _MARGIN if term or own.silent else math.inf
        # The others' slopes flatter a trial, so the runner-up gets its turn if the winner fails.
        for trial in sorted((t for t in trials if t.score < bar), key=lambda t: t.score)[:2]:
            whole = settled(best.regression, with_term(best.terms, source, trial.terms[0]))
            if self.better(best, whole) is whole:
                return whole
        return best


def with_term(terms: Terms, source: int, term: Term | None) -> Terms:
    """The terms with another one for this input."""
    return (*terms[:source], term, *terms[source + 1 :])


def tried(alone: Regression, own: Knowledge, guess: Guess) -> ProcessSolution:
    """The guess of one channel, roughly polished."""
    waits = {guess.dead_time}
    if guess.form.jumps and alone.held:
        waits = {math.floor(guess.dead_time), math.ceil(guess.dead_time)}
    terms = (own.term(replace(guess, dead_time=wait), alone.span) for wait in waits)
    trials = (polished(solve(alone, (term,)), _ROUGH) for term in terms)
    return min(trials, key=lambda trial: trial.score)


def _neighbours(term: Term, forms: Sequence[Form], alone: Regression) -> Iterator[Guess]:
    """Starts of the forms one change away, and of those with a pole more or less beside it."""
    old, now = term.guess(), term.form
    order = now.lags + now.integrating
    for form in forms:
        poles = form.lags + form.integrating - order
        features = form.lead - now.lead + form.underdamped - now.underdamped
        together = poles * features == 1 and form.distance(now) == 2 + (form.lags == now.lags)
        if form.distance(now) == 1 or together:
            yield from conformed(old, form, alone.span.record)
    if now.jumps and alone.held:
        yield from (replace(old, dead_time=old.dead_time + step) for step in (-1, 1))


def scanned(
    alone: Regression, own: Knowledge, current: Term | None, every: bool = True
) -> Iterator[Guess]:
    """Starts at the scan's best peak or at `every` promising one, unless `current` lies there."""
    found = peaks(alone, own, current)
    for peak in found if every else found[:1]:
        if not (current and peak.near(current)):
            yield from _allowed(alone, own, replace(peak.cell.guess(), dead_time=peak.dead_time))


def _allowed(alone: Regression, own: Knowledge, guess: Guess) -> Iterator[Guess]:
    """The guess, or what it leads to among the forms that are allowed."""
    if guess.form in own.forms:
        yield guess
        return
    term = tried(alone, replace(own, lags=()), guess).terms[0]
    assert term
    form = min(own.forms, key=guess.form.distance)
    yield from conformed(term.guess(), form, alone.span.record)
