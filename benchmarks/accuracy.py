"""The impulse-response fit of `identify` and its peers on the families of random plants."""

import functools
import zlib

import numpy as np
from threadpoolctl import threadpool_limits

import raftoolbox as raf
from raftoolbox import baselines

from . import cache, peers
from .families import FAMILIES, HARDER, LAGS, SECTOR, dead_time, impulse_fit, mask_of, true_order
from .report import table, verdict, versions

BASELINES = {
    "TC": baselines.krm,
    "DC": functools.partial(baselines.krm, kernel="dc"),
    "KRM-RED": baselines.krm_red,
    "OE, BIC": baselines.pem,
    "ANM": baselines.anm,
}
PEERS = [*BASELINES, "SIPPY N4SID", *peers.OCTAVE_CALLS]
_TOLD = {"delay": 0, "feedthrough": False, "initial_state": "zero", "offset": False}
_ORDER_TARGETS = ("resonant", "process")


def plants(family, options):
    """The family's records and true responses. Each has a seed of its own."""
    draw, stream = (FAMILIES | HARDER)[family], zlib.crc32(family.encode())
    return [draw(np.random.default_rng([options.seed, stream, k])) for k in range(options.plants)]


def system_fit(system, h, delay=0):
    """The score of a python-control system that lacks `delay` samples of dead time."""
    if system is None:
        return 0.0
    markov, state = [*[0 * system.D] * delay, system.D], system.B
    with np.errstate(all="ignore"):
        while len(markov) < LAGS:
            markov.append(system.C @ state)
            state = system.A @ state
        return float(np.nan_to_num(impulse_fit(np.reshape(markov, h[:LAGS].shape), h)))


def peer_scores(name, family, cases, options):
    """A peer is told the true dead time, and whether there is an offset."""
    offset = family == "drift"

    def compute(indices):
        chosen = [cases[k] for k in indices]
        delays = [dead_time(h) for _, h in chosen]
        records = [
            raf.TimeData(data.u[: len(data) - delay], data.y[delay:])
            for (data, _), delay in zip(chosen, delays, strict=True)
        ]
        with threadpool_limits(1):
            systems = _peer_systems(name, records, offset)
        return list(map(system_fit, systems, [h for _, h in chosen], delays))

    return cache.scores(name, [data for data, _ in cases], compute, options.cached)


def _peer_systems(name, records, offset):
    if name in BASELINES:
        return [BASELINES[name](record, offset=offset) for record in records]
    records = list(map(peers.centred, records)) if offset else records
    if name == "SIPPY N4SID":
        return list(map(peers.n4sid, records))
    return list(map(peers.first_stable, peers.validated(name, records, at_rest=not offset)))


def our_scores(label, cases, options, each=None, **settings):
    """The scores of `identify`, where an error counts as 0, and its models."""
    batch = raf.identify_many([data for data, _ in cases], each=each, jobs=options.jobs, **settings)
    for k, error in batch.errors.items():
        print(f"{label}, plant {k}: identify failed with {error!r}")
    models = [fit and fit.model for fit in batch]
    pairs = zip(models, cases, strict=True)
    scores = [impulse_fit(model.impulse(LAGS), h) if model else 0.0 for model, (_, h) in pairs]
    if options.verbose:
        print(f"{label}: {np.round(scores).astype(int).tolist()}", flush=True)
    return scores, models


def _summary(scores):
    return np.array([np.mean(scores), np.percentile(scores, 10)])


def _cell(scores):
    return "{:.1f} / {:.1f}".format(*_summary(scores))


def _comparison(families, options):
    rows, orders = [], []
    for family in (name for name in families if not options.only or name in options.only):
        cases = plants(family, options)
        theirs = [peer_scores(name, family, cases, options) for name in PEERS]
        ours, models = our_scores(family, cases, options)
        lead = _summary(ours) - np.max([_summary(scores) for scores in theirs], axis=0)
        margin = "{:+.1f} / {:+.1f}".format(*lead)
        rows.append([family, _cell(ours), *map(_cell, theirs), margin, verdict(min(lead) >= 0)])
        if family in _ORDER_TARGETS:
            pairs = [
                (len(m.poles), true_order(c[1])) for m, c in zip(models, cases, strict=True) if m
            ]
            excess = np.median([returned - true for returned, true in pairs])
            medians = (f"{value:g}" for value in np.median(pairs, axis=0))
            orders.append([family, *medians, f"{excess:+g}", verdict(excess <= 2)])
    if not rows:
        return ""
    parts = [table(["family", "identify", *PEERS, "lead over the best", "target"], rows)]
    if orders:
        header = ["family", "median order", "median true order", "median excess", "target: 2"]
        parts.append(table(header, orders))
    note = f"{options.plants} plants a family, seed {options.seed}; {versions('sippy_unipi')}."
    return "\n\n".join([*parts, note])


def families(options):
    """The five standard families, and the returned order."""
    return _comparison(FAMILIES, options)


def harder(options):
    """Long delays, repeated poles, coloured noise, drift, outliers and MIMO."""
    return _comparison(HARDER, options)


def narrowband(options):
    """The narrowband family with the paper's sector, and with its gain mask as well."""
    if options.only and "narrowband" not in options.only:
        return ""
    cases = plants("narrowband", options)

    def atomic(indices):
        return [system_fit(baselines.anm(cases[k][0], region=SECTOR), cases[k][1]) for k in indices]

    free = {name: peer_scores(name, "narrowband", cases, options) for name in PEERS}
    best = max(free, key=lambda name: np.mean(free[name]))
    confined = cache.scores("ANM sector", [data for data, _ in cases], atomic, options.cached)
    rows = [[f"best peer with no priors: {best}", _cell(free[best]), ""]]
    rows.append(["ANM with the sector", _cell(confined), ""])
    masks = [{"priors": [mask_of(h)]} for _, h in cases]
    for label, each, goal in (("the sector", None, 70), ("the sector and the mask", masks, 75)):
        scores, _ = our_scores(label, cases, options, each, region=SECTOR)
        outcome = f"mean {goal}: {verdict(np.mean(scores) >= goal)}"
        rows.append([f"identify with {label}", _cell(scores), outcome])
        scores, _ = our_scores(f"{label}, told", cases, options, each, region=SECTOR, **_TOLD)
        rows.append([f"identify with {label}, told", _cell(scores), ""])
    return table(["method", "fit", "target"], rows)
