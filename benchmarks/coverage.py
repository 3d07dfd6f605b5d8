"""How often the nominal 90% bands of `Uncertainty` hold the true plant, on the random families.

python -m benchmarks.coverage --plants 100
"""

import argparse

import numpy as np

import raftoolbox as raf
from raftoolbox.poles import disk_distance

from .accuracy import plants
from .families import FAMILIES, LAGS, SECTOR, disturbed, mask_of
from .report import table, verdict

LEVEL, TARGET = 0.9, (85, 95)
#: A true mode is found if the model has one within this disk distance.
FOUND = 0.5
OMEGA = np.linspace(0, np.pi, 66)[1:-1]
FINE = np.linspace(0, np.pi, 1025)
BANDS = ("impulse", "step", "magnitude", "phase", "disk")
WELL_EXCITED = ("dense_snr10", "dense_snr1", "resonant", "process", "drift", "trend")
#: A row's family, and the options of its fits, given the true response.
ROWS = {name: (name, lambda h: {}) for name in (*FAMILIES, "coloured", "drift", "mimo")} | {
    "trend": ("process", lambda h: {}),
    "narrowband, sector": ("narrowband", lambda h: {"region": SECTOR}),
    "narrowband, sector and mask": (
        "narrowband",
        lambda h: {"region": SECTOR, "priors": [mask_of(h)]},
    ),
}


def with_trend(cases, seed):
    """The records on a level and a ramp, each of about the output's deviation."""
    rng = np.random.default_rng(seed)
    ramps = (np.polyval(rng.normal(size=2), np.linspace(-1, 1, len(data))) for data, _ in cases)
    return list(map(disturbed, cases, ramps))


def response(h, omega):
    return np.tensordot(np.exp(-1j * np.outer(omega, np.arange(len(h)))), h, 1)


def lively(h):
    """The lags from 1 until 99.9% of the energy has passed; any band covers the zeros beyond."""
    energy = np.cumsum(h.reshape(len(h), -1) ** 2, axis=0).sum(axis=1)
    return slice(1, min(int(np.searchsorted(energy, 0.999 * energy[-1])) + 1, LAGS))


def covered(fit, h):
    """The share of points that each band covers, and whether the weight covers them all."""
    uncertainty, lags, g = raf.Uncertainty(fit, level=LEVEL), lively(h), response(h, OMEGA)
    shares = [
        ((band.lower <= truth[:LAGS]) & (truth[:LAGS] <= band.upper))[lags]
        for band, truth in ((uncertainty.impulse(LAGS), h), (uncertainty.step(LAGS), h.cumsum(0)))
    ]
    bode = uncertainty.bode(OMEGA)
    shares += [
        (bode.magnitude_lower <= abs(g)) & (abs(g) <= bode.magnitude_upper),
        (np.angle(g) - bode.phase_lower) % (2 * np.pi) <= bode.phase_upper - bode.phase_lower,
        abs(g - fit.model.frequency_response(OMEGA)) <= bode.radius,
    ]
    error = (response(h, FINE) - fit.model.frequency_response(FINE)).reshape(-1, *fit.model.shape)
    weight = uncertainty.weight()(np.exp(1j * FINE), squeeze=False)[0, 0]
    shares.append(np.all(np.linalg.norm(error, 2, axis=(1, 2)) <= abs(weight)))
    return [np.mean(share) for share in shares]


def modes_covered(fit, h):
    """For each true mode: does the model's nearest cover its frequency, its damping; is it near?"""
    cloud = raf.Uncertainty(fit, level=LEVEL).poles()
    hankel = h[1 + np.add.outer(np.arange(LAGS), np.arange(LAGS))]
    left, sizes, _ = np.linalg.svd(hankel)
    span = left[:, sizes > 1e-10 * sizes[0]]
    poles, hits = np.linalg.eigvals(np.linalg.lstsq(span[:-1], span[1:])[0]), []
    for pole in poles[poles.imag > 0]:
        k, s = abs(cloud.nominal - pole).argmin(), np.log(pole)
        pairs = (cloud.frequency[k], abs(s)), (cloud.damping[k], -s.real / abs(s))
        hits.append([limits[0] <= value <= limits[2] for limits, value in pairs])
        hits[-1].append(disk_distance(cloud.nominal[k], pole) < FOUND)
    return hits


def cells(shares):
    """The mean of each column in percent, with its standard error."""
    shares = 100 * np.array(shares, float)
    errors = shares.std(axis=0) / np.sqrt(max(len(shares) - 1, 1))
    return [f"{mean:.1f} ± {error:.1f}" for mean, error in zip(shares.mean(0), errors, strict=True)]


def coverage(options):
    """The table. A fit that fails counts as covering nothing."""
    rows, modes, notes, draws = [], [], [], 40 if options.quick else 100
    for label, (family, settings) in ROWS.items():
        if options.only and family not in options.only and label not in options.only:
            continue
        cases = plants(family, options)
        cases = with_trend(cases, options.seed) if label == "trend" else cases
        records, each = [data for data, _ in cases], [settings(h) for _, h in cases]
        batch = raf.identify_many(records, each=each, jobs=options.jobs, draws=draws)
        notes += [f"{label}, plant {k}: {error!r}." for k, error in batch.errors.items()]
        pairs = [(fit, h) for fit, (_, h) in zip(batch, cases, strict=True)]
        shares = [covered(*pair) if pair[0] else [0] * (len(BANDS) + 1) for pair in pairs]
        means = 100 * np.mean(shares, axis=0)
        missed = [b for b, m in zip(BANDS, means, strict=False) if not TARGET[0] <= m <= TARGET[1]]
        outcome = verdict(not missed) + (f": {', '.join(missed)}" if missed else "")
        rows.append([label, *cells(shares), outcome if label in WELL_EXCITED else ""])
        if options.verbose:
            print(rows[-1], np.round(shares, 2).T, sep="\n", flush=True)
        if label == "resonant":
            hits = np.array([hit for pair in pairs if pair[0] for hit in modes_covered(*pair)])
            for name, own in ("all", hits[:, :2]), ("those found", hits[hits[:, 2], :2]):
                met = all(TARGET[0] <= 100 * share <= TARGET[1] for share in own.mean(axis=0))
                modes.append([name, str(len(own)), *cells(own), verdict(met)])
    if not rows:
        return ""
    header = ["family", *BANDS, "weight", "target: {} to {}".format(*TARGET)]
    notes.append(f"{options.plants} plants a family, {draws} draws each, seed {options.seed}.")
    tables = [table(header, rows)]
    if modes:
        tables.append(table(["resonant modes", "count", "frequency", "damping", header[-1]], modes))
    return "\n\n".join([*tables, " ".join(notes)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", nargs="+", choices=sorted(ROWS))
    parser.add_argument("--quick", action="store_true", help="few draws")
    parser.add_argument("--verbose", action="store_true", help="print every plant's coverage")
    print(coverage(parser.parse_args()))
