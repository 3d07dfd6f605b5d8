"""`identify` and `identify_process` on `process_plants`, and the warnings that name an option."""

import time
import warnings
import zlib

import numpy as np
from joblib import Parallel, delayed

import raftoolbox as raf

from . import families
from .process_plants import DRIFTING, FAMILIES, fit_of, limit
from .report import table, verdict

#: The option that a default fit of each family should name. One step needs none.
WANTED = dict.fromkeys(["wood_berry", "fractionator", "mixed_dead_times"], "delay='channels'") | {
    "level": "integrators=",
    "unstable_loop": "unstable=True",
}


def _named(fit):
    return {option for option in WANTED.values() if any(option in note for note in fit.notes)}


def _held(fit, plant):
    """For each channel, whether the 90% limits hold its gain, slowest lag and dead time."""
    rows = []
    for i, j in np.ndindex(fit.model.shape):
        limits, (gain, dead_time, lag, *_) = fit.limits(0.9)[i, j], plant[i][j]
        spans = limits.gain, (*limits.lags, (0, 0))[0], limits.dead_time
        pairs = zip(spans, (gain, lag, dead_time), strict=True)
        rows.append([low <= value <= high for (low, high), value in pairs])
    return rows


def _one(name, seed):
    warnings.simplefilter("ignore", raf.RAFWarning)
    trial = FAMILIES[name](np.random.default_rng(seed))
    data, reference = raf.TimeData(trial.u, trial.y), trial.options.get("reference")
    fits = {
        "default": raf.identify(data, reference=reference),
        "options": raf.identify(data, **trial.options),
    }
    result = {"limit": limit(trial), "named": _named(fits["default"])}
    if reference is None:
        start = time.perf_counter()
        fits["process"] = raf.identify_process(data)
        result |= {
            "seconds": time.perf_counter() - start,
            "held": _held(fits["process"], trial.plant),
        }
    waits = [[channel[1] for channel in row] for row in trial.plant]
    for key, fit in fits.items():
        result[key] = fit_of(trial.plant, fit.model.impulse(trial.lags), trial.integrating)
        result[key, "waits"] = abs(fit.model.dead_times - waits).max() <= 0.5
    return result


def _alarm(draw, seed):
    warnings.simplefilter("ignore", raf.RAFWarning)
    return bool(_named(raf.identify(draw(np.random.default_rng(seed))[0])))


def process(options):
    """The table, with the figures over all families below it."""
    run, rows, results = Parallel(options.jobs), [], {}

    def seeds(name, count=options.plants):
        return [[options.seed, zlib.crc32(name.encode()), k] for k in range(count)]

    for name in [name for name in FAMILIES if name in (options.only or FAMILIES)]:
        own = results[name] = run(delayed(_one)(name, seed) for seed in seeds(name))
        mean = {
            key: np.mean([r[key] for r in own])
            for key in ("limit", "default", "options", "process", "seconds")
            if key in own[0]
        }
        named = sum(WANTED[name] in r["named"] if name in WANTED else bool(r["named"]) for r in own)
        row = [name, f"{mean['limit']:.1f}", f"{mean['default']:.1f}", f"{named} of {len(own)}"]
        for key, margin in ("options", 3), ("process", 1.5):
            row.append(
                f"{mean[key]:.1f}: {verdict(mean[key] >= mean['limit'] - margin)}"
                if key in mean
                else ""
            )
        held = [channel for r in own for channel in r.get("held", [])]
        shares = " / ".join(f"{share:.0f}" for share in 100 * np.mean(held, axis=0)) if held else ""
        rows.append([*row, f"{max(r['seconds'] for r in own):.1f}" if held else "", shares])
    if not rows:
        return ""
    header = ["family", "limit", "no option", "names one", "with options; within 3"]
    header += [
        "`identify_process`; within 1.5",
        "its most seconds",
        "limits hold: gain / lag / dead time",
    ]
    return f"{table(header, rows)}\n\n{' '.join(_notes(results, run, seeds, options))}"


def _drifting(name, seed):
    warnings.simplefilter("ignore", raf.RAFWarning)
    trial = DRIFTING[name](np.random.default_rng(seed))
    data = raf.TimeData(trial.u, trial.y)
    models = raf.identify(data).model, raf.identify_process(data).model
    return limit(trial), *(fit_of(trial.plant, own.impulse(trial.lags), False) for own in models)


def drifting(options):
    """A random walk and a ramp under the response, with no option."""
    rows = []
    for name in (name for name in DRIFTING if name in (options.only or DRIFTING)):
        seeds = ([options.seed, zlib.crc32(name.encode()), k] for k in range(options.plants))
        means = np.mean(Parallel(options.jobs)(delayed(_drifting)(name, s) for s in seeds), axis=0)
        rows.append([name, *(f"{mean:.1f}" for mean in means), verdict(means[1] >= means[0] - 3)])
    header = ["family", "limit", "`identify`", "`identify_process`", "`identify` within 3"]
    note = f"{options.plants} plants a family, seed {options.seed}."
    return f"{table(header, rows)}\n\n{note}" if rows else ""


def _notes(results, run, seeds, options):
    if held := [channel for own in results.values() for r in own for channel in r.get("held", [])]:
        shares = 100 * np.mean(held, axis=0)
        yield (
            "Over all {} channels the limits hold {:.0f}, {:.0f} and {:.0f}%; ".format(
                len(held), *shares
            )
            + f"85 to 95: {verdict(np.all(abs(shares - 90) <= 5))}."
        )
    if own := results.get("wood_berry"):
        counts = [sum(r[key, "waits"] for r in own) for key in ("options", "process")]
        yield (
            f"All four dead times of `wood_berry` are within half a sample in {counts[0]} draws of "
            f"`identify` and {counts[1]} of `identify_process`; 9 in 10: "
            f"{verdict(min(counts) >= 0.9 * len(own))}."
        )
    if not options.only:
        others, count = families.FAMILIES | families.HARDER, max(options.plants // 3, 1)
        alarms = run(
            delayed(_alarm)(others[name], s) for name in others for s in seeds(name, count)
        )
        yield (
            f"On {len(alarms)} random plants from above, which need no option, `identify` names "
            f"one for {sum(alarms)}; 1 in 20: {verdict(np.mean(alarms) <= 0.05)}."
        )
    yield f"{options.plants} plants a family, seed {options.seed}."
