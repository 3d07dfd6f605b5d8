"""Plants and records for the tests, built without the toolbox's own simulation."""

from pathlib import Path

import control
import numpy as np
import pytest
from scipy.signal import lfilter

import raftoolbox as raf

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


def shared_file(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"the measured record {name} is not beside the checkout")
    return path


def paired(poles, residues, **options):
    """A model from one pole of each pair."""
    poles, residues = np.asarray(poles, complex), np.asarray(residues, complex)
    pairs = poles.imag != 0
    return raf.ModalModel(
        np.concatenate([poles, poles[pairs].conj()]),
        np.concatenate([residues, residues[pairs].conj()]),
        **options,
    )


def random_model(rng, ny=1, nu=1, pairs=2, reals=1, rank=None, strictly_proper=False, **options):
    angles = (np.arange(pairs) + rng.uniform(0.2, 0.8, pairs)) * 2.5 / max(pairs, 1)
    poles = np.append(
        rng.uniform(0.7, 0.95, pairs) * np.exp(1j * angles), rng.uniform(0.3, 0.9, reals)
    )
    rank = rank or min(ny, nu)

    def factor(shape):
        return (
            rng.normal(size=shape) + 1j * rng.normal(size=shape) * (poles.imag != 0)[:, None, None]
        )

    residues = factor((len(poles), ny, rank)) @ factor((len(poles), rank, nu))
    total = (residues.real * np.where(poles.imag != 0, 2, 1)[:, None, None]).sum(axis=0)
    direct = -total if strictly_proper else rng.normal(size=(ny, nu))
    return paired(poles, residues, direct=direct, **options)


def respond(system, u, x0=0):
    """python-control's simulation, time first."""
    if isinstance(system, raf.ModalModel):
        system = system.to_ss()
    u = np.asarray(u, float).reshape(len(u), -1)
    times = np.arange(len(u)) * system.dt
    return control.forced_response(system, times, u.T, x0, squeeze=False).outputs.T


def markov(system, n):
    """Markov parameters (n, ny, nu) by plain powers of the exported A."""
    system = system.to_ss() if isinstance(system, raf.ModalModel) else control.ss(system)
    terms, state = [system.D], system.B
    for _ in range(n - 1):
        terms.append(system.C @ state)
        state = system.A @ state
    return np.array(terms)


def record(system, rng, n=400, noise=0.05, u=None):
    """A record from rest, with white output noise as a share of each output's deviation."""
    if u is None:
        u = rng.normal(size=(n, system.shape[1]))
    y = respond(system, u)
    return raf.TimeData(u, y + noise * y.std(axis=0) * rng.normal(size=y.shape), dt=system.dt)


def lags(*poles):
    """Unit-gain lags in series."""
    return control.tf([np.prod(1 - np.array(poles))], np.poly(poles), 1)


def coloured(rng, n, pole):
    noise = lfilter([1], [1, -pole], rng.normal(size=n + 500))[500:]
    return noise / noise.std()


def impulse_error(model, truth, n=200):
    h = markov(truth, n)
    return np.linalg.norm(markov(model, n) - h) / np.linalg.norm(h)
