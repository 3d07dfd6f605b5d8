"""From the searches for each output to a process model, its limits and what to warn of."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._types import Array
from ..data import FrequencyData, TimeData
from ..errors import AccuracyWarning, ExcitationWarning
from ..fitting.process import limits
from ..fitting.process.knowledge import Knowledge, unknown
from ..fitting.process.search import Found, rough, scanned, swept, tried
from ..fitting.process.solution import Isolated, ProcessSolution, solve
from ..fitting.process.terms import DEAD_TIME, GAIN, LAGS, Form, Guess, Term
from ..model import ProcessChannel, ProcessModel
from .judging.findings import Notes
from .process_result import SCORES

#: A missed response is worth a warning from this share of the model's own, and this gain in score.
#: Lower ones would warn of what no tuning turns on. Not measured.
_MISSED, _SURE = 0.1, 10.0
#: Smooth errors that no further response explains must reach this share, which those of a smoothed
#: estimate seldom do. Not measured.
_UNFOLLOWED = 0.3
#: A rival whose score is within this of the best has a chance of one in ten.
_DOUBT = 4.4


def model_of(
    solutions: Sequence[ProcessSolution],
    knowledge: Sequence[Sequence[Knowledge]],
    like: TimeData | FrequencyData,
) -> ProcessModel:
    """The model of a solution for each output, with the names and the sampling of `like`."""
    rows = [
        [
            own.channel(term) if term else ProcessChannel(0.0)
            for term, own in zip(solution.terms, row, strict=True)
        ]
        for solution, row in zip(solutions, knowledge, strict=True)
    ]
    names = {"input_names": like.input_names, "output_names": like.output_names}
    return ProcessModel(rows, like.dt, intersample=getattr(like, "intersample", "zoh"), **names)


class Review:
    """The `model`, the `quantiles` of `ProcessFit`, and the `notes`."""

    def __init__(
        self,
        found: Sequence[Found],
        knowledge: Sequence[Sequence[Knowledge]],
        like: TimeData | FrequencyData,
    ) -> None:
        self.model = model_of([own.best for own in found], knowledge, like)
        self.quantiles = np.zeros((*self.model.shape, 7, len(SCORES)))
        self.notes: Notes = []
        self._longer = (
            "Record for longer" if isinstance(like, TimeData) else "Measure lower frequencies"
        )
        for i, j in np.ndindex(self.model.shape):
            best, own = found[i].best, knowledge[i][j]
            name = f"{like.input_names[j]} -> {like.output_names[i]}"
            if term := best.terms[j]:
                rivals = limits.plausible(best, j, found[i].trials[j])
                table = limits.quantiles(rivals, SCORES, best.parameters)
                self.quantiles[i, j] = table * term.units(own.gain, own.time)[:, None]
                self.notes += [
                    (x, ExcitationWarning) for x in self._doubts(name, term, rivals, own)
                ]
                self.notes += [(_cut(name, key), AccuracyWarning) for key in own.cut_short(term)]
                held = (f"The {key} of {name} is held by its bound." for key in own.pressed(term))
                self.notes += [(text, None) for text in held]
            else:
                self.quantiles[i, j] = _hidden(best, j, own)
            if own.forms and (share := _missed(best, j, own)):
                self.notes.append((_misfit(name, share, own), AccuracyWarning))
            elif term and (share := best.regression.misfit(best, j)) > _UNFOLLOWED:
                hint = " If the plant is unstable, give identify unstable=True."
                self.notes.append((_misfit(name, share, own) + hint, AccuracyWarning))
        for name, each, row in zip(like.output_names, found, knowledge, strict=True):
            if not any(each.best.terms) and any(channel.forms for channel in row):
                text = f"{name} shows no response to any input. Move the inputs further or longer."
                self.notes.append((text, ExcitationWarning))

    def _doubts(
        self, name: str, term: Term, rivals: Sequence[ProcessSolution], own: Knowledge
    ) -> Iterator[str]:
        record = rivals[0].regression.span.record
        near = [limits.term_of(r) for r in rivals if r.score < rivals[0].score + _DOUBT]
        slowest, free = max(term.lags, default=0.0), term.low < term.high
        # A lag that outlasts the record is an integrator to all intents.
        others = [t for t in near if t.form.integrating != term.form.integrating]
        if any(t.form.integrating or max(t.lags, default=0.0) < record / 2 for t in others):
            yield (
                f"The data do not tell whether {name} integrates or settles, and the limits take "
                f"it to {'integrate' if term.form.integrating else 'settle'}. {self._longer}, or "
                "say which with known={'integrating': ...}."
            )
        elif slowest > record / 2 and free[GAIN] and free[1 + term.values[LAGS].argmax()]:
            yield (
                f"{name} has a lag of {slowest * own.time:.3g}, and does not settle within the "
                f"data. Its gain is an extrapolation: see the limits. {self._longer}."
            )
        for alias in limits.aliases(rivals)[:1]:
            other, wait = own.channel(alias), term.values[DEAD_TIME] * own.time
            yield (
                f"A dead time of {other.dead_time:.3g}, with a gain of {other.gain:.3g}, suits "
                f"{name} about as well as {wait:.3g}. If the input repeats, vary its period; or "
                "give bounds."
            )


def _hidden(best: ProcessSolution, source: int, own: Knowledge) -> Array:
    """The quantiles of a zero channel: the gain that it could hide, if it were like the largest."""
    table = np.zeros((7, len(SCORES)))
    table[-1] = 1.0
    if own.forms:
        span, settling = (
            best.regression.span,
            [t for t in best.terms if t and not t.form.integrating],
        )
        like = max(settling, key=lambda t: abs(t.values[GAIN]), default=None)
        guess = like.guess() if like else Guess(Form(1), (span.record / 20,))
        size = np.linalg.norm(Isolated(best, source).columns(0, _free(guess, best).cascade)[:, 0])
        deviation = math.sqrt(best.squares / best.regression.rows) / max(float(size), 1e-150)
        table[GAIN] = np.clip(SCORES * deviation * own.gain, *own.ranges["gain"])
        table[DEAD_TIME] = np.where(SCORES < 0, *own.ranges["dead_time"])
    return table


def _free(guess: Guess, like: ProcessSolution) -> Term:
    return unknown().term(guess, like.regression.span)


def _missed(best: ProcessSolution, source: int, own: Knowledge) -> float:
    """The size of a further response to this input beside the model's, if there clearly is one.

    The size is that of the plain errors, since a noise filter is fitted to hide just this.
    """
    plain = solve(best.regression.unwhitened(), best.terms)
    modelled = max(plain.regression.spread * len(plain.residual) - plain.squares, 0.0)
    if plain.squares < _MISSED**2 * modelled:
        return 0.0
    if own.restricts and best.regression.coloured:
        # A free channel's plain errors beat filtered ones only if the filter hid a misfit.
        free = _unrestricted(plain, source)
        ratio = best.squares / len(best.residual) / (free.squares / len(free.residual))
        missed = plain.squares - free.squares * len(plain.residual) / len(free.residual)
        if missed > _MISSED**2 * modelled and best.regression.rows * math.log(ratio) > 2 * _SURE:
            return math.sqrt(missed / (modelled + missed))
    nothing, more = _one_more(plain, source)
    if (missed := nothing.squares - more.squares) <= _MISSED**2 * modelled:
        return 0.0
    if plain.regression is not best.regression:
        nothing, more = _one_more(best, source)
    return math.sqrt(missed / (modelled + missed)) * (more.score < nothing.score - _SURE)


def _unrestricted(solution: ProcessSolution, source: int) -> ProcessSolution:
    """One channel alone as if nothing were known of it, under the start that suits it then."""
    starts = [solution.regression, *solution.regression.rivals()]
    others = (solve(start.suited(solution.terms), solution.terms) for start in starts)
    trials = (rough(Isolated(own, source), [unknown()]) for own in others)
    return swept(min(trials, key=lambda trial: trial.score), [unknown()])


def _one_more(solution: ProcessSolution, source: int) -> tuple[ProcessSolution, ProcessSolution]:
    """What the solution leaves, without and with the best second term of this input."""
    rest = Isolated(solution, source, beside=True)
    trials = (tried(rest, unknown(), guess) for guess in scanned(rest, unknown(), None))
    return solve(rest, (None,)), min(trials, key=lambda trial: trial.score)


def _cut(name: str, key: str) -> str:
    return (
        f"The {key} of {name} is the longest that is looked for in these data, so the model may "
        "only imitate the plant, and its limits do not hold. Check what is given as known, or give "
        "bounds with both ends."
    )


def _misfit(name: str, share: float, own: Knowledge) -> str:
    remedy = "No process model fits; use identify."
    if own.restricts:
        remedy = "Check the structure, the bounds and what is given as known."
    return (
        f"The model misses a response of {name} that is {100 * share:.0f}% of the output's, so the "
        f"limits do not hold. {remedy}"
    )
