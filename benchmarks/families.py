"""Random plants and their records, by family. Each returns the record and 200 Markov parameters."""

import numpy as np
from scipy.signal import butter, lfilter

import raftoolbox as raf

LAGS = 200
SECTOR = raf.Sector(radius=(0.85, 0.95), angle=(0.3, 1.0))


def modal_response(poles, gains, n=1000):
    """A strictly proper impulse response."""
    return np.append(0.0, (poles ** np.arange(n - 1)[:, None] @ gains).real)


def measured(rng, h, u, snr):
    y = np.convolve(u, h)[: len(u)]
    return raf.TimeData(u, y + rng.normal(size=len(u)) * y.std() / np.sqrt(snr)), h


def gaussian_gains(rng, poles):
    pairs = poles.imag != 0
    return (rng.normal(size=len(poles)) + 1j * pairs * rng.normal(size=len(poles))) * (1 + pairs)


def dense(rng, n, snr):
    reals = 2 * rng.integers(2, 9)
    count = (30 - reals) // 2
    pairs = rng.uniform(0, 0.95, count) * np.exp(1j * rng.uniform(0, np.pi, count))
    poles = np.append(rng.uniform(-0.95, 0.95, reals), pairs)
    return measured(rng, modal_response(poles, gaussian_gains(rng, poles)), rng.normal(size=n), snr)


def resonant(rng):
    count = rng.integers(2, 6)
    poles = rng.uniform(0.9, 0.985, count) * np.exp(1j * rng.uniform(0.05, 2.5, count))
    return measured(
        rng, modal_response(poles, gaussian_gains(rng, poles)), rng.normal(size=400), 10
    )


def process(rng):
    h = np.eye(1000)[1]
    for pole in np.exp(-1 / np.exp(rng.uniform(np.log(2), np.log(35), rng.integers(2, 5)))):
        h = lfilter([1 - pole], [1, -pole], h)
    return measured(rng, h, np.repeat(rng.choice([-1.0, 1.0], 30), 10), 30)


def narrowband(rng):
    angles = np.array([rng.uniform(0.33, 0.5), rng.uniform(0.7, 0.97)])
    poles = rng.uniform(0.86, 0.94, 2) * np.exp(1j * angles)
    gains = rng.uniform(0.5, 1.2, 2) * np.exp(2j * np.pi * rng.random(2))
    u = lfilter(*butter(6, 0.1), rng.normal(size=100))
    return measured(rng, modal_response(poles, gains), u, 1000)


def mask_of(h):
    """The narrowband study's gain mask, at 101 even frequencies."""
    omega = np.linspace(0, np.pi, 101)
    gain = abs(np.exp(-1j * np.outer(omega, np.arange(len(h)))) @ h)
    return raf.GainMask(omega, 1.15 * gain + 0.02 * gain.max())


def impulse_fit(estimate, h):
    """The fit of the first Markov parameters, in percent, floored at 0."""
    h = h[:LAGS]
    return max(100 * (1 - np.linalg.norm(estimate[:LAGS] - h) / np.linalg.norm(h - h.mean())), 0.0)


FAMILIES = {
    "dense_snr10": lambda rng: dense(rng, 500, 10),
    "dense_snr1": lambda rng: dense(rng, 375, 1),
    "resonant": resonant,
    "process": process,
    "narrowband": narrowband,
}
