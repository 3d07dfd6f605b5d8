"""`identify` on measured and simulated rigs, by the simulation of samples that it has not seen."""

import json
import time
import warnings
import zlib
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from scipy.signal import fftconvolve
from threadpoolctl import threadpool_limits

import raftoolbox as raf
from raftoolbox import baselines

from . import cache, peers
from .report import table, verdict
from .rigs import RIGS

#: These were kept aside while the choice by held-out blocks was designed.
ASIDE = (
    "ball_and_hoop",
    "buck_converter",
    "cascaded_tanks",
    "emps_position",
    "tclab_prbs_mimo",
    "two_mass_bench",
)
PEERS = [*peers.OCTAVE_CALLS, "SIPPY N4SID", "OE"]
_OE_ORDERS = (1, 2, 3, 4, 6, 8)
_SMALL = ("thermal", "process", "motor")


@dataclass
class Case:
    """The second half of `scored` counts. `fitted` is its first half, or another record."""

    fitted: raf.TimeData
    scored: raf.TimeData
    integrating: bool

    @classmethod
    def halved(cls, u, y, integrating):
        whole = raf.TimeData(u, y)
        return cls(whole[: len(whole) // 2], whole, integrating)


def load(path, integrating):
    with np.load(path) as file:
        if "u_val" not in file:
            return Case.halved(file["u"], file["y"], integrating)
        both = (raf.TimeData(file[f"u{end}"], file[f"y{end}"]) for end in ("", "_val"))
        return Case(*both, integrating)


def score(system, case):
    """The fit in percent, floored at 0 for each output and averaged.

    A state, an input level and an offset are fitted to the first half. A plant that integrates is
    scored on its changes over a two-hundredth of the record.
    """
    if system is None:
        return 0.0
    u, y = case.scored.u, case.scored.y
    (n, ny), half = y.shape, len(y) // 2
    free, power = system.C[None], system.A
    while len(free) < n:
        free, power = np.concatenate([free, free @ power]), power @ power
    if not abs(free[:n]).max(initial=0.0) < 1e100:
        return 0.0
    markov = np.concatenate([system.D[None], free[: n - 1] @ system.B])
    error = y - fftconvolve(markov, (u - u[:half].mean(axis=0))[:, None], axes=0)[:n].sum(axis=2)
    columns = np.dstack([markov.cumsum(axis=0), free[:n]])
    if case.integrating:
        lag = max(n // 200, 1)
        y, error, columns = (x[lag:] - x[:-lag] for x in (y, error, columns))
    columns = np.dstack([columns, np.tile(np.eye(ny), (len(y), 1, 1))])
    sizes = y[:half].std(axis=0)
    design = (columns[:half] / sizes[:, None]).reshape(half * ny, -1)
    norms = np.linalg.norm(design, axis=0) + 1e-300
    start = np.linalg.lstsq(design / norms, (error[:half] / sizes).ravel(), 1e-8)[0] / norms
    left = np.sqrt(np.mean((error - columns @ start)[half:] ** 2, axis=0))
    return float(100 * np.maximum(1 - left / y[half:].std(axis=0), 0).mean())


def output_error(record):
    """Stable output-error fits, best first by the last 30% of the record."""

    def fitted(data, order):
        try:
            return baselines.pem(
                data, order=order, feedthrough=True, initial_state="estimate", offset=True
            )
        except raf.RAFError:
            return None

    early = record.split(0.7)[0]
    ranked = sorted(_OE_ORDERS, key=lambda n: -peers.held_out_fit(fitted(early, n), record, 0.3))
    return (fitted(record, order) for order in ranked)


def peer_score(name, case):
    data = peers.centred(case.fitted)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if name == "OE":
            return score(peers.first_stable(output_error(data)), case)
        [ranked] = peers.validated(name, [data], feedthrough=True)
        return score(peers.first_stable(ranked) or ranked[0], case)


def peer_scores(name, cases, options):
    def compute(indices):
        return Parallel(options.jobs)(delayed(peer_score)(name, cases[k]) for k in indices)

    return cache.scores(f"rigs {name}", [case.fitted for case in cases], compute, options.cached)


def outcome(case, seed):
    """The score of the default fit, its poles, its verdict and its time."""
    warnings.simplefilter("ignore", raf.RAFWarning)
    start = time.perf_counter()
    fit = raf.identify(case.fitted, seed=seed)
    seconds = time.perf_counter() - start
    return score(fit.model.to_ss(), case), len(fit.model.poles), fit.verdict.status, seconds


def _trusted(scores, statuses):
    low = [status for own, status in zip(scores, statuses, strict=True) if own < 50]
    return (
        f"The verdict is good on {low.count('good')} of the {len(low)} models that score under "
        f"50; 1 in 10: {verdict(10 * low.count('good') <= len(low))}."
    )


def records(options):
    """The measured records of many rigs."""
    if options.only:
        return ""
    if not (path := options.data / "records" / "index.json").exists():
        raise SystemExit(f"There is no {path}; name the folder that holds records/ with --data.")
    index = dict(list(json.loads(path.read_text()).items())[: 2 if options.quick else None])
    cases = [load(path.with_name(f"{name}.npz"), own["integrating"]) for name, own in index.items()]
    theirs = np.transpose([peer_scores(name, cases, options) for name in PEERS])
    found = Parallel(options.jobs)(delayed(outcome)(case, options.seed) for case in cases)
    ours, poles, statuses, _ = zip(*found, strict=True)
    numbers, aside = np.column_stack([ours, theirs]), np.isin(list(index), ASIDE)
    rows = [
        [name + " (aside)" * (name in ASIDE), *_cells(row), count, status, f"{seconds:.0f}"]
        for name, row, (_, count, status, seconds) in zip(index, numbers, found, strict=True)
    ]
    for label, part in ("in view", ~aside), ("aside", aside), ("all", aside | ~aside):
        rows.append([f"mean, {label}", *_cells(numbers[part].mean(axis=0)), "", "", ""])
    behind = np.count_nonzero(theirs.max(axis=1) - ours > 10)
    small = np.median(
        [
            count
            for count, case, own in zip(poles, cases, index.values(), strict=True)
            if own["kind"] in _SMALL and case.fitted.u.shape[1] == case.fitted.y.shape[1] == 1
        ]
    )
    return (
        f"{table(['record', 'identify', *PEERS, 'poles', 'verdict', 'seconds'], rows)}\n\n"
        f"A mean of 77: {verdict(np.mean(ours) >= 77)}. Over 10 points behind the best peer on "
        f"{behind}; at most 1: {verdict(behind <= 1)}. The SISO thermal, process and motor records "
        f"get a median of {small:g} poles; at most 3: {verdict(small <= 3)}. "
        f"{_trusted(ours, statuses)}"
    )


def rigs(options):
    """The simulated rigs."""
    rows, results, count = [], [], max(options.plants // 3, 1)
    for name in (name for name in RIGS if name in (options.only or RIGS)):
        seeds = ([options.seed, zlib.crc32(name.encode()), k] for k in range(count))
        cases = [Case.halved(*RIGS[name](np.random.default_rng(seed))) for seed in seeds]
        found = Parallel(options.jobs)(delayed(outcome)(case, options.seed) for case in cases)
        ours, poles, statuses, _ = zip(*found, strict=True)
        means = np.mean([ours, peer_scores("OE", cases, options)], axis=1)
        rows.append([name, *_cells(means), f"{np.median(poles):g}", statuses.count("good")])
        results += zip(ours, statuses, strict=True)
    if not rows:
        return ""
    return (
        f"{table(['rig', 'identify', 'OE', 'median poles', 'good'], rows)}\n\n"
        f"{_trusted(*zip(*results, strict=True))} {count} draws of each, seed {options.seed}."
    )


def _cells(values):
    return [f"{value:.1f}" for value in values]
