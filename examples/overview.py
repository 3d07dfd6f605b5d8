"""The picture of the README: a short, noisy record, and the model that it gives under priors.

python examples/overview.py docs/overview.png
"""

import argparse
import io

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy.signal import lfilter

import raftoolbox as raf

DT, SAMPLES = 0.1, 240
NUMERATOR, DENOMINATOR = [0, 0.07, 0.05], [1, -1.7, 0.82]  # a resonance with a DC gain of 1
REGION = raf.Sector(radius=(0.7, 0.97), angle=(0.1, 1.0))
PRIORS = [raf.DCGain(value=1), raf.StepSettling(after=3, limit=0.1)]


def experiment():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], SAMPLES // 4), 4)
    y = lfilter(NUMERATOR, DENOMINATOR, u) + 0.3 * rng.normal(size=SAMPLES)
    return raf.TimeData(u, y, DT, input_names=["force"], output_names=["position"])


def picture(fit, test):
    figure = Figure((11, 3.1), layout="constrained")
    record, response, plane = figure.subplots(1, 3, width_ratios=[1.3, 1.6, 1])
    raf.plots.comparison(fit, test, ax=record)
    raf.plots.step(fit, ax=response)
    raf.plots.poles(fit, region=REGION, ax=plane)
    return figure


def save(figure, path):
    """Write a PNG with a palette, which takes a third of the room."""
    raw = io.BytesIO()
    figure.savefig(raw, format="png", dpi=130)
    Image.open(raw).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", nargs="?", default="overview.png", help="the PNG file to write")
    parser.add_argument("--draws", type=int, default=100, help="plausible models for the band")
    flags = parser.parse_args(argv)
    train, test = experiment().split(0.5)
    fit = raf.identify(train, region=REGION, priors=PRIORS, draws=flags.draws)
    save(picture(fit, test), flags.out)
    return fit


if __name__ == "__main__":
    print(main().summary())
