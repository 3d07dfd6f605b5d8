"""The simulation fit of `identify` and its peers on six measured records from DaISy."""

import numpy as np
from threadpoolctl import threadpool_limits

import raftoolbox as raf

from . import cache, peers
from .accuracy import BASELINES
from .report import table, verdict

#: The input and output columns of each file, from 0.
COLUMNS = {
    "dryer": ([0], [1]),
    "robot_arm": ([0], [1]),
    "exchanger": ([1], [2]),
    "heating_system": ([1], [2]),
    "CD_player_arm": ([0, 1], [2, 3]),
    "glassfurnace": ([1, 2, 3], [4, 5, 6, 7, 8, 9]),
}
#: ANM is left out: it keeps hundreds of states, whose initial values the rule cannot determine.
METHODS = [*peers.OCTAVE_CALLS, "SIPPY N4SID", *(name for name in BASELINES if name != "ANM")]


def load(name, folder):
    path = folder / "daisy" / f"{name}.dat"
    if not path.exists():
        raise SystemExit(f"There is no {path}; name the folder that holds daisy/ with --data.")
    values, (inputs, outputs) = np.loadtxt(path), COLUMNS[name]
    return raf.TimeData(values[:, inputs], values[:, outputs])


def score(system, record):
    """The fit on the second half, with the initial state and offset from the first."""
    return peers.held_out_fit(system, record, 0.5)


def peer_scores(name, record):
    """A peer's score at the order that it chooses, and at the best order in hindsight."""
    first = record.split(0.5)[0]
    if name in BASELINES:
        system = BASELINES[name](first, feedthrough=True, initial_state="estimate", offset=True)
        return [score(system, record)] * 2
    [models] = peers.validated(name, [peers.centred(first)], feedthrough=True)
    scores = [score(model, record) for model in models]
    return [scores[0], max(scores)]


def measured(options):
    """The six measured records."""
    names = [name for name in COLUMNS if not options.only or name in options.only]
    if not names:
        return ""
    records = [load(name, options.data) for name in names]
    theirs = []
    for method in METHODS:

        def compute(indices, method=method):
            with threadpool_limits(1):
                return [peer_scores(method, records[k]) for k in indices]

        theirs.append(cache.scores(method, records, compute, options.cached))
    automatic, hindsight = np.transpose(theirs)
    halves = [record.split(0.5)[0] for record in records]
    batch = raf.identify_many(halves, jobs=options.jobs, seed=options.seed)
    for k, error in batch.errors.items():
        print(f"{names[k]}: identify failed with {error!r}")
    ours = np.array(
        [score(fit and fit.model.to_ss(), r) for fit, r in zip(batch, records, strict=True)]
    )
    numbers = np.column_stack([ours, automatic, hindsight.max(axis=1)])
    leads = ours - automatic.max(axis=1)
    rows = [
        [name, *_cells(row), fit and len(fit.model.poles), f"{lead:+.1f}", verdict(lead >= -2)]
        for name, row, fit, lead in zip(names, numbers, batch, leads, strict=True)
    ]
    rows.append(["mean", *_cells(numbers.mean(axis=0)), "", "", verdict(ours.mean() >= 75)])
    header = ["record", "identify", *METHODS, "hindsight", "poles", "lead over the best", "target"]
    return table(header, rows)


def _cells(values):
    return [f"{value:.1f}" if value > -1000 else "diverges" for value in values]
