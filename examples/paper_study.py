"""The paper's numerical study: priors make up for an input that hardly excites the plant.

Rajiv Singh, Mario Sznaier, Lennart Ljung, "Randomized Atomic Feature Models for Physics-Informed
Identification of Dynamic Systems". The paper gives the priors, the 100 samples and the 30 dB, but
not its plant, input or mask. Those below are our choice, made to meet its priors, so the figures
show its experiment and not its numbers. One draw can mislead: a Monte Carlo run follows it.

    python examples/paper_study.py --runs 100 --out figures
"""

import argparse
from pathlib import Path

import control
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge
from scipy.signal import butter, lfilter

import raftoolbox as raf
from raftoolbox import baselines

SAMPLES, SNR_DB, LAGS = 100, 30, 200

# Two underdamped modes. The DC gain is 3.5, and the paper's BIBO envelope is 50.5.
POLES = np.array([0.92 * np.exp(0.45j), 0.90 * np.exp(0.85j)])
RESIDUES = np.array([-1.3j, 0.9j])
PLANT = raf.ModalModel([*POLES, *POLES.conj()], [*RESIDUES, *RESIDUES.conj()])

OMEGA = np.linspace(0, np.pi, 101)
GAIN = abs(PLANT.frequency_response(OMEGA))
MASK = 1.15 * GAIN + 0.02 * GAIN.max()
SECTOR = raf.Sector(radius=(0.85, 0.95), angle=(0.3, 1.0))
PRIORS = [raf.BIBOBudget(55, envelope=True), raf.DCGain(max_abs=4), raf.GainMask(OMEGA, MASK)]

# The baselines assume all this by default, so RAF is told the same.
FROM_REST = {"delay": 0, "feedthrough": False, "initial_state": "zero", "offset": False}

# The paper's three rows: for each, the baselines, and the options of RAF.
ROWS = {
    "stability only": (
        {
            "PEM": lambda data: baselines.pem(data, order="hankel"),
            "KRM": baselines.krm,
            "KRM-RED": baselines.krm_red,
            "ANM": baselines.anm,
        },
        {},
    ),
    "sector and sparsity": (
        {"ANM": lambda data: baselines.anm(data, region=SECTOR)},
        {"region": SECTOR},
    ),
    "all priors": ({}, {"region": SECTOR, "priors": PRIORS}),
}
COLOURS = {"PEM": "C1", "KRM": "C2", "KRM-RED": "C5", "ANM": "C4", "RAF": "C0"}


def experiment(seed):
    """Noise below 0.31 rad/sample drives the plant, whose modes both lie above that."""
    rng = np.random.default_rng(seed)
    u = lfilter(*butter(6, 0.1), rng.normal(size=SAMPLES))
    y = PLANT.simulate(u)
    return raf.TimeData(u, y + y.std() * 10 ** (-SNR_DB / 20) * rng.normal(size=SAMPLES))


def study(records, jobs):
    """For each row and method, a python-control system for each record."""
    systems = {}
    for row, (methods, options) in ROWS.items():
        systems[row] = {name: list(map(method, records)) for name, method in methods.items()}
        batch = raf.identify_many(records, jobs=jobs, **FROM_REST, **options)
        systems[row]["RAF"] = [batch[key].model.to_ss() for key in batch.keys]
    return systems


def impulse(system):
    return control.impulse_response(system, np.arange(LAGS)).outputs


def impulse_fit(system):
    """In percent, floored at 0."""
    h = PLANT.impulse(LAGS)
    return max(100 * (1 - np.linalg.norm(impulse(system) - h) / np.linalg.norm(h - h.mean())), 0)


def data_figure(data):
    figure = Figure(figsize=(11, 4), layout="constrained")
    axes = figure.subplot_mosaic([["output", "gain"], ["input", "gain"]])
    axes["output"].plot(data.y, "k.-", linewidth=0.8, markersize=4)
    axes["output"].set(title="Training data", ylabel="output")
    axes["input"].plot(data.u, "k")
    axes["input"].set(xlabel="sample", ylabel="input")
    gain = axes["gain"]
    gain.semilogy(OMEGA, GAIN, "k", label="true gain")
    gain.semilogy(OMEGA, MASK, "C3--", label="gain mask")
    gain.axvspan(0, 0.1 * np.pi, color="0.9", label="band of the input")
    gain.set(title="Gain bound", xlabel="frequency (rad/sample)", ylabel="gain", xlim=(0, np.pi))
    gain.legend()
    return figure


def results_figure(data, systems):
    figure = Figure(figsize=(13, 10), layout="constrained")
    grid, h = figure.subplots(3, 3, width_ratios=[1.2, 1.2, 1]), PLANT.impulse(60)
    for (row, methods), (output, response, plane) in zip(systems.items(), grid, strict=True):
        output.plot(data.y, "k.", markersize=4, label="measured")
        response.plot(h, "k", linewidth=2.5, label="true")
        for name, (system, *_) in methods.items():
            style = {"color": COLOURS[name], "linewidth": 2 if name == "RAF" else 1}
            found = raf.compare(system, data, initial_state="zero", offset=False)
            output.plot(found.simulated[0], label=f"{name} {found.fit[0]:.1f}%", **style)
            response.plot(impulse(system)[:60], label=f"{name} {impulse_fit(system):.0f}%", **style)
            if name != "KRM":  # a finite response has all its poles at the origin
                poles, marker = system.poles(), "o" if name == "RAF" else "."
                plane.plot(poles.real, poles.imag, marker, color=COLOURS[name], label=name)
        plane.plot(PLANT.poles.real, PLANT.poles.imag, "kx", markersize=9, label="true")
        plane.add_patch(Circle((0, 0), 1, fill=False, color="0.5"))
        if "region" in ROWS[row][1]:
            (inner, outer), angles = SECTOR.radius, np.degrees(SECTOR.angle)
            for span in (angles, -angles[::-1]):
                plane.add_patch(Wedge((0, 0), outer, *span, width=outer - inner, color="0.88"))
        output.set(title=f"Output: {row}", xlabel="sample")
        reach = 1.5 * abs(h).max()
        response.set(title="Impulse response", xlabel="lag", ylim=(-reach, reach))
        plane.set(title="Poles", xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), aspect="equal")
        for axis, place in ((output, "best"), (response, "lower right"), (plane, "lower left")):
            axis.legend(fontsize="small", loc=place)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=5, help="Monte Carlo draws of input and noise")
    parser.add_argument("--seed", type=int, default=0, help="of the draw that the figures show")
    parser.add_argument("--jobs", type=int, default=1, help="processes for the RAF fits")
    parser.add_argument("--out", type=Path, default=Path(), help="folder for the two figures")
    options = parser.parse_args()
    if options.runs < 1:
        parser.error("--runs must be at least 1")
    records = [experiment(options.seed + run) for run in range(options.runs)]
    systems = study(records, options.jobs)

    print(f"Fit of the impulse response in percent: the first draw, and {options.runs} draws")
    print(f"{'priors':22}{'method':9}{'first':>7}{'mean':>7}{'median':>8}{'10th pct':>10}")
    for row, methods in systems.items():
        for name, found in methods.items():
            fits = list(map(impulse_fit, found))
            median, low = np.percentile(fits, [50, 10])
            print(f"{row:22}{name:9}{fits[0]:7.1f}{np.mean(fits):7.1f}{median:8.1f}{low:10.1f}")

    options.out.mkdir(parents=True, exist_ok=True)
    figures = {"data": data_figure(records[0]), "results": results_figure(records[0], systems)}
    for name, figure in figures.items():
        figure.savefig(path := options.out / f"paper_study_{name}.png", dpi=120)
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
