"""Plants and their frequency responses, evaluated by python-control."""

import control
import numpy as np

import raftoolbox as raf

S = control.tf("s")
OMEGA = np.logspace(-2, 2, 120)
LAGS = 1 / ((S + 1) * (3 * S + 1))


def response(system, omega):
    """``(n, ny, nu)``."""
    system = system.to_ss() if isinstance(system, raf.ModalModel) else system
    points = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    return np.moveaxis(system(points, squeeze=False), -1, 0)


def measured(system, omega=OMEGA, noise=0.0, seed=0, **options):
    """Samples with noise as a share of each one."""
    values, rng = response(system, omega), np.random.default_rng(seed)
    values = values * (1 + noise * (rng.normal(size=(*values.shape, 2)) @ [1, 1j]))
    return raf.FrequencyData(omega, values, system.dt or 0, **options)


def distance(model, truth, omega=OMEGA):
    exact = response(truth, omega)
    return np.linalg.norm(response(model, omega) - exact) / np.linalg.norm(exact)


def structure(frequencies, damping, ports=1, seed=0):
    """A flexible structure from forces to the velocities beside them: passive and reciprocal."""
    w = np.asarray(frequencies, float)
    shapes = np.random.default_rng(seed).uniform(0.5, 1.5, (len(w), ports))
    shapes = shapes * np.sqrt(w)[:, None] * (-1) ** np.outer(range(len(w)), range(ports))
    a = np.block([[np.zeros((len(w),) * 2), np.diag(w)], [-np.diag(w), -np.diag(2 * damping * w)]])
    b = np.vstack([0 * shapes, shapes])
    return control.ss(a, b, b.T, 0)


def pole_error(model, truth):
    """How far the worst true pole is from the model's nearest, for its size."""
    poles = truth.poles()
    return (abs(poles[:, None] - model.poles).min(axis=1) / abs(poles)).max()
