"""How often the verdict is "good": on well-excited linear draws, and on models that score under 50.

python -m benchmarks.verdicts --plants 10
"""

import argparse
import warnings
import zlib
from collections import Counter

import numpy as np
from joblib import Parallel, delayed
from scipy.signal import butter, lfilter

import raftoolbox as raf

from . import families, process_plants
from .families import held_steps, impulse_fit, measured, process_plant, resonant_plant
from .report import table, verdict
from .rigs import RIGS

STATUSES = ("good", "doubtful", "poor")
#: The least share of well-excited draws that is good, and the most of models that score too low.
GOOD, MISTAKEN, LOW = 0.9, 0.1, 50


def linear(draw):
    """A family of (record, true impulse response), scored on that response."""

    def case(rng):
        data, h = draw(rng)
        return data, {}, lambda model: impulse_fit(model.impulse(len(h)), h)

    return case


def industrial(draw):
    """A family of `process_plants`, with the options that its user would give."""

    def case(rng):
        trial = draw(rng)

        def score(model):
            return process_plants.fit_of(trial.plant, model.impulse(trial.lags), trial.integrating)

        return raf.TimeData(trial.u, trial.y), trial.options, score

    return case


def nonlinear(draw):
    """A family of functions from input to output, scored on a second record of the same kind."""

    def case(rng):
        plant, hold = draw(rng), rng.integers(10, 50)
        u, other = np.repeat(rng.uniform(-1, 1, (2, 600)), hold, axis=1)[:, :600]
        y, fresh = plant(u), raf.TimeData(other, plant(other))
        data = raf.TimeData(u, y + 0.05 * y.std() * rng.normal(size=len(u)))
        return data, {}, lambda model: raf.compare(model, fresh).fit[0]

    return case


def rig(draw):
    """A family of `rigs`, fitted on its first half and scored on its second."""

    def case(rng):
        data = raf.TimeData(*draw(rng)[:2])
        return data.split(0.5)[0], {}, lambda model: raf.compare(model, data, holdout=0.5).fit[0]

    return case


def ramp(rng):
    record = measured(rng, process_plant(rng), held_steps(rng, 600), 30)
    return families.disturbed(record, np.linspace(0, 6, 600))


def random_walk(rng):
    record = measured(rng, process_plant(rng), held_steps(rng, 800), 100)
    return families.disturbed(record, np.cumsum(0.08 * rng.normal(size=800)))


def low_snr(rng):
    return measured(rng, process_plant(rng), held_steps(rng, 1000), 1)


def one_step(rng):
    return measured(rng, process_plant(rng), 1.0 * (np.arange(500) >= 40), 400)


def short(rng):
    h = process_plant(rng) if rng.random() < 0.5 else resonant_plant(rng)
    return measured(rng, h, rng.normal(size=rng.integers(20, 60)), 5)


def cut_step(rng):
    return measured(rng, process_plant(rng), 1.0 * (np.arange(rng.integers(20, 50)) >= 8), 100)


def buried(rng):
    return measured(rng, resonant_plant(rng), rng.normal(size=200), rng.uniform(0.1, 0.5))


def slow_input(rng):
    u = lfilter(*butter(2, rng.uniform(0.02, 0.1)), rng.normal(size=300))
    return measured(rng, resonant_plant(rng), u, 30)


def step_in_drift(rng):
    record = measured(rng, process_plant(rng), 1.0 * (np.arange(300) >= 100), 100)
    return families.disturbed(record, np.cumsum(0.15 * rng.normal(size=300)))


def feedback(rng):
    """A lag under PI control that mostly fights a coloured load. No reference is passed on."""
    a, n, size = np.exp(-1 / rng.uniform(5, 20)), 600, rng.uniform(0.02, 0.3)
    plant, controller = ([0, 1 - a], [1, -a]), rng.uniform(0.1, 0.3) * np.array([1, -a]) / (1 - a)
    loop = np.convolve(plant[1], [1, -1]) + np.convolve(plant[0], controller)
    load = lfilter([0.3], [1, -0.95], rng.normal(size=n))
    u = lfilter(np.convolve(controller, plant[1]), loop, size * held_steps(rng, n) - load)
    return raf.TimeData(u, lfilter(*plant, u) + load), lfilter(*plant, np.eye(1, 1000)[0])


def _behind(rng, curve):
    h = process_plant(rng)
    return lambda u: np.convolve(curve(u), h)[: len(u)]


def saturation(rng):
    low, high = rng.uniform(-0.6, 0.2) + np.array([0, rng.uniform(0.1, 0.6)])
    return _behind(rng, lambda u: u.clip(low, high))


def dead_zone(rng):
    width = rng.uniform(0.3, 0.8)
    return _behind(rng, lambda u: u - u.clip(-width, width))


def friction(rng):
    """A motor's speed under dry friction, which holds it until the torque breaks it free."""
    a, dry = np.exp(-1 / rng.uniform(4, 20)), rng.uniform(0.3, 0.7)

    def plant(u):
        y = np.zeros(len(u))
        for k in range(len(u) - 1):
            free = a * y[k] + (1 - a) * u[k]
            y[k + 1] = np.sign(free) * max(abs(free) - (1 - a) * dry, 0.0)
        return y

    return plant


def backlash(rng):
    play = rng.uniform(0.2, 0.7)

    def stem(u):
        x = np.zeros(len(u))
        for k in range(1, len(u)):
            x[k] = min(max(x[k - 1], u[k] - play), u[k] + play)
        return x

    return _behind(rng, stem)


_LINEAR = families.FAMILIES | families.HARDER
WELL_EXCITED = (
    {name: linear(draw) for name, draw in _LINEAR.items() if name != "narrowband"}
    | {f.__name__: linear(f) for f in (ramp, random_walk, low_snr, one_step)}
    | {name: industrial(draw) for name, draw in process_plants.FAMILIES.items()}
)
TROUBLED = {
    f.__name__: linear(f)
    for f in (families.narrowband, short, cut_step, buried, slow_input, step_in_drift, feedback)
} | {f.__name__: nonlinear(f) for f in (saturation, dead_zone, friction, backlash)}
TROUBLED |= {name: rig(draw) for name, draw in RIGS.items() if name != "axis"}  # that integrates
CASES = WELL_EXCITED | TROUBLED


def outcome(name, seed, number):
    """The status of one draw's model, and its score."""
    data, options, score = CASES[name](
        np.random.default_rng([seed, zlib.crc32(name.encode()), number])
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", raf.RAFWarning)
        fit = raf.identify(data, **options)
        return fit.verdict.status, score(fit.model)


def verdicts(options):
    """The table, and the two shares against their targets."""
    names = [name for name in CASES if not options.only or name in options.only]
    if not names:
        return ""
    draws = [(name, options.seed, k) for name in names for k in range(options.plants)]
    results = Parallel(options.jobs)(delayed(outcome)(*draw) for draw in draws)
    found = [(draw[0], *result) for draw, result in zip(draws, results, strict=True)]
    rows = []
    for name in names:
        own = [(status, score) for family, status, score in found if family == name]
        counts, low = Counter(s for s, _ in own), [s for s, score in own if score < LOW]
        kind = "yes" if name in WELL_EXCITED else "no"
        median = f"{np.median([score for _, score in own]):.0f}"
        rows.append(
            [name, kind, median, *(counts[s] for s in STATUSES), len(low), low.count("good")]
        )
    well = [status == "good" for name, status, _ in found if name in WELL_EXCITED]
    bad = [status == "good" for _, status, score in found if score < LOW]
    header = ["family", "well excited", "median score", *STATUSES, f"under {LOW}", "of those, good"]
    return (
        f"{table(header, rows)}\n\n"
        f"Good on {sum(well)} of {len(well)} well-excited linear draws; at least {GOOD:.0%}: "
        f"{verdict(sum(well) >= GOOD * len(well))}. Good on {sum(bad)} of the {len(bad)} models "
        f"that score under {LOW}; at most {MISTAKEN:.0%}: "
        f"{verdict(sum(bad) <= MISTAKEN * len(bad))}. {options.plants} plants a family, seed "
        f"{options.seed}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", nargs="+", choices=list(CASES))
    print(verdicts(parser.parse_args()))
