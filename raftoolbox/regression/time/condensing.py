"""The small model that stands for the average of all the plausible ones."""

from __future__ import annotations

import numpy as np

from ..._types import Array
from ...fitting.protocol import Problem
from ...fitting.surrogate import reduced
from ...poles.admissible import AdmissiblePoles
from .averaging import average, energy_of
from .columns import TimeRegression
from .criteria import LaplaceFit, laplace_fit, structure_cost
from .kernel import KernelFit, kernel_fit
from .lag_search import lags_in_series
from .lags import Lags
from .solution import TimeSolution, solve
from .surrogate import Model, SurrogateRegression

#: With more columns than this, averaging costs far more than all the rest, and is left out.
_AVERAGED_COLUMNS = 160
#: In imitating the average, a pole must gain this much for each channel, and this much for each
#: parameter of the model. Lower prices keep more of the average's poles. Not measured.
_CHANNEL_PRICE, _PARAMETER_PRICE = 0.8, 0.04
#: The average is already regularized, so its surrogate has this share of the precisions.
_SURROGATE_RIDGE = 1e-5
#: The impulse response counts as an experiment of at most this amplitude. Not measured.
_MOST_WEIGHT = 10.0
#: The dense estimate has up to this share of a blend, and the search's winner this much for each
#: part of that. On 90 narrowband plants the average alone scored 58 (10th percentile 29), the
#: winner 60 (30), the dense estimate 61 (37), and this blend 63 (39).
_DENSE_SHARE, _MODE_SHARE = 0.6, 0.6
#: That share grows as the expected error of the impulse response does between these shares of it.
#: Below the first, no dense estimate is made. Not measured.
_VAGUE = (0.1, 0.3)
#: It also grows between these log odds against the winner. Evidence judges only what the input
#: excites: on those plants the odds were -16 to 2, and the blend paid at all of them.
_BEHIND = (-20.0, -8.0)
#: A blend is imitated as if its error were at most this share of it, or the small model would stay
#: at the search's winner. On those plants no limit, 0.3 and 0.15 gave a 10th percentile of 35, 38
#: and 38, with 3.9, 4.1 and 4.3 poles for the true 4.
_WIDEST = 0.2
#: Lags behind another delay than the search found must gain these log odds more, since a numerator
#: can stand for a sample of it. On 44 delayed plants 2 cost 0.1 points of fit, and 0 nothing.
_MOVED = 0.7
#: Other lags replace the likeliest if they are nearer to the mean by this share of it, over so many
#: samples of the impulse response. A smaller share adds poles for next to no gain. Not measured.
_NEARER, _COMPARED = 0.005, 2000


def condensed(
    mode: TimeSolution, problem: Problem, atoms: int, averaged: bool = True
) -> TimeSolution:
    """Average around `mode` on a pool of about so many `atoms`, and imitate that with few poles.

    Lags in series take the place of the average where the evidence is for them. Where the data
    leave the response vague, the average is blended with the dense estimate. Unless it is to be
    `averaged`, only lags that leave white errors can replace `mode`.
    """
    admissible, regression = problem.admissible, mode.regression
    if len(mode.coefficients) > _AVERAGED_COLUMNS:
        return mode
    problem.options.report("averaging")
    lags = _likeliest(lags_in_series(mode, problem), mode)
    if lags and (averaged or not lags.structure.noise.ar_order):
        model = lags.poles, lags.coefficients
        return _imitation(lags.with_own_precisions(), model, lags.spread())
    if not averaged:
        return mode
    fit = laplace_fit(mode, admissible)
    model, spread = average(fit, admissible, atoms)
    if rival := dense_rival(fit, spread, admissible):
        dense, share = rival[0].solution, rival[1]
        others = [(own.poles, own.coefficients) for own in (dense, mode)]
        shares = share, _MODE_SHARE * share
        model = _blend(regression, [model, *others], [1 - sum(shares), *shares])
        spread = np.minimum(spread, _WIDEST**2 * energy_of(regression, *model))
    price = _CHANNEL_PRICE * regression.inputs * regression.outputs + _PARAMETER_PRICE * _size(mode)
    return reduced(_imitation(mode, model, spread), admissible, price, spare=0)


def dense_rival(
    mode: LaplaceFit, spread: Array, admissible: AdmissiblePoles
) -> tuple[KernelFit, float] | None:
    """The dense estimate and its share of the blend, if the `spread` leaves the response vague."""
    solution = mode.solution
    energy = energy_of(solution.regression, solution.poles, solution.coefficients)
    vague = np.interp(np.sqrt(spread.sum() / (energy.sum() + 1e-300)), _VAGUE, (0, _DENSE_SHARE))
    if not (vague and len(solution.poles) and (dense := kernel_fit(solution, admissible))):
        return None
    odds = dense.solution.evidence - structure_cost(solution.structure) - mode.score
    share = float(np.interp(odds, _BEHIND, (0, vague)))
    return (dense, share) if share else None


def _likeliest(found: list[tuple[Lags, float]], mode: TimeSolution) -> Lags | None:
    """The lags that beat `mode` by most, if any do; or those clearly nearer to the mean of all."""

    def worth(pair: tuple[Lags, float]) -> float:
        return pair[1] - _MOVED * (pair[0].structure.delay != mode.structure.delay)

    best = max(found, key=worth, default=None)
    if not best or worth(best) <= 0:
        return None
    alike = [pair for pair in found if pair[0].structure.noise is best[0].structure.noise]
    ranked = sorted(alike, key=worth, reverse=True)
    chances = np.exp([worth(pair) - worth(best) for pair in ranked])
    models = [lags.subject().model for lags, _ in ranked]
    length, scale = best[0].structure.delay + _COMPARED, mode.regression.data.gain_scale
    responses = np.array([(model.impulse(length) / scale).ravel() for model in models])
    mean = chances @ responses / chances.sum()
    distances = np.linalg.norm(responses - mean, axis=1)
    distances[0] -= _NEARER * np.linalg.norm(mean)
    for k, (lags, _) in enumerate(ranked):  # a lag more must stand for some of the delay
        if lags.n_poles > best[0].n_poles and lags.structure.delay >= best[0].structure.delay:
            distances[k] = np.inf
    return ranked[int(distances.argmin())][0]


def _blend(regression: TimeRegression, models: list[Model], shares: list[float]) -> Model:
    """The sum of these models, each times its share."""
    s, poles = regression.statics, np.concatenate([poles for poles, _ in models])
    parts = [share * values for (_, values), share in zip(models, shares, strict=True)]
    return poles, np.vstack([sum(part[:s] for part in parts), *(part[s:] for part in parts)])


def _size(solution: TimeSolution) -> int:
    """The number of parameters."""
    regression = solution.regression
    each = regression.inputs * regression.outputs + 1
    return max(solution.n_poles * each + regression.feedthroughs * regression.outputs, 1)


def _imitation(like: TimeSolution, model: Model, spread: Array) -> TimeSolution:
    """The poles of `like`, fitted to the response of a model with this `spread`."""
    # At this weight the impulse response's uncertainty costs what the parameters' does.
    weight = np.sqrt(_size(like) / max((spread / like.variance).sum(), 1e-300))
    weight = min(weight, _MOST_WEIGHT * np.sqrt(like.rows.max()))
    target = SurrogateRegression(like.regression, like.hyper, model, like.squares, weight)
    return solve(target, like.hyper.times(_SURROGATE_RIDGE), like.poles)
