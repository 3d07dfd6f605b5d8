"""Random plants and their records, by family. Each gives the record and the true response."""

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


def resonant_poles(rng, most=5):
    count = rng.integers(2, most + 1)
    return rng.uniform(0.9, 0.985, count) * np.exp(1j * rng.uniform(0.05, 2.5, count))


def resonant_plant(rng, most=5):
    poles = resonant_poles(rng, most)
    return modal_response(poles, gaussian_gains(rng, poles))


def resonant(rng):
    return measured(rng, resonant_plant(rng), rng.normal(size=400), 10)


def process_plant(rng):
    h = np.eye(1, 1000, 1)[0]
    for pole in np.exp(-1 / np.exp(rng.uniform(np.log(2), np.log(35), rng.integers(2, 5)))):
        h = lfilter([1 - pole], [1, -pole], h)
    return h


def held_steps(rng, n):
    return np.repeat(rng.choice([-1.0, 1.0], n // 10), 10)


def process(rng):
    return measured(rng, process_plant(rng), held_steps(rng, 300), 30)


def narrowband(rng):
    angles = np.array([rng.uniform(0.33, 0.5), rng.uniform(0.7, 0.97)])
    poles = rng.uniform(0.86, 0.94, 2) * np.exp(1j * angles)
    gains = rng.uniform(0.5, 1.2, 2) * np.exp(2j * np.pi * rng.random(2))
    u = lfilter(*butter(6, 0.1), rng.normal(size=100))
    return measured(rng, modal_response(poles, gains), u, 1000)


def long_delay(rng):
    h = resonant_plant(rng, 3) if rng.random() < 0.5 else process_plant(rng)
    delayed = np.append(np.zeros(rng.integers(15, 61)), h)[: len(h)]
    return measured(rng, delayed, rng.normal(size=600), 30)


def repeated(rng):
    if rng.random() < 0.5:
        poles = np.full(rng.integers(3, 6), rng.uniform(0.6, 0.93))
    else:
        pole = rng.uniform(0.8, 0.95) * np.exp(1j * rng.uniform(0.2, 2.0))
        poles = np.tile([pole, pole.conjugate()], rng.integers(2, 4))
    h = np.eye(1, 1000, 1)[0]
    for pole in poles:
        h = lfilter([1], [1, -pole], h)
    return measured(rng, h.real / np.linalg.norm(h), rng.normal(size=400), 30)


def disturbed(record, disturbance):
    """A record with a disturbance on its output, in units of the output's deviation."""
    data, h = record
    return raf.TimeData(data.u, data.y[:, 0] + data.y.std() * disturbance), h


def coloured(rng):
    pole = rng.uniform(0.85, 0.97) * np.exp(1j * rng.uniform(0, 1.5))
    noise = lfilter([1], np.poly([pole, pole.conjugate()]), rng.normal(size=1000))[500:]
    record = measured(rng, resonant_plant(rng), rng.normal(size=500), 100)
    return disturbed(record, noise / noise.std() / np.sqrt(3))


def drift(rng):
    record = measured(rng, process_plant(rng), held_steps(rng, 600), 30)
    walk = np.cumsum(rng.normal(size=600) + 0.1 * rng.normal())
    return disturbed(record, 3 * rng.normal() + 0.5 * walk / walk.std())


def outliers(rng):
    record = measured(rng, resonant_plant(rng), rng.normal(size=400), 30)
    return disturbed(record, 5 * rng.normal(size=400) * (rng.random(400) < 0.03))


def modal_plant(rng, poles, ny, nu):
    """A strictly proper model whose modes have Gaussian shapes of rank one."""
    left, right = (np.array([gaussian_gains(rng, poles) for _ in range(n)]).T for n in (ny, nu))
    residues, pairs = left[:, :, None] * right[:, None], poles.imag != 0
    residues = np.concatenate([residues, residues[pairs].conj()])
    return raf.ModalModel(np.append(poles, poles[pairs].conj()), residues, delay=1)


def simulated(rng, plant, n, snr):
    """A record under white inputs, with the same SNR on each output."""
    u = rng.normal(size=(n, plant.shape[1]))
    y = plant.simulate(u)
    return raf.TimeData(u, y + rng.normal(size=y.shape) * y.std(axis=0) / np.sqrt(snr))


def mimo(rng):
    plant = modal_plant(rng, np.append(resonant_poles(rng, 4), rng.uniform(0.5, 0.95)), 3, 2)
    return simulated(rng, plant, 400, 10), plant.impulse(1000)


def dead_time(h):
    """The samples of delay beyond the one that every strictly proper plant has."""
    return int(np.flatnonzero(h.reshape(len(h), -1).any(axis=1))[0]) - 1


def true_order(h):
    """The rank of the Hankel matrix of a SISO response, without its dead time."""
    lags = 1 + dead_time(h) + np.arange(LAGS)
    return int(np.linalg.matrix_rank(h[lags[:, None] + np.arange(LAGS)], rtol=1e-11))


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
HARDER = {f.__name__: f for f in (long_delay, repeated, coloured, drift, outliers, mimo)}
