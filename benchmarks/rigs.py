"""Simulated rigs whose errors are those of real ones: friction, saturation, curvature and drift.

Each gives ``(u, y, integrating)`` for a record whose first half is fitted and second half scored.
"""

import numpy as np
from scipy.signal import lfilter


def levels(rng, n, hold, low, high):
    """Random levels, each held for half to one and a half times `hold`."""
    count = int(2 * n / hold) + 2
    holds = np.maximum(rng.uniform(0.5, 1.5, count) * hold, 1).astype(int)
    return np.repeat(rng.uniform(low, high, count), holds)[:n]


def lag(u, tau):
    pole = np.exp(-1 / tau)
    return lfilter([0, 1 - pole], [1, -pole], u - u[0]) + u[0]


def sensed(rng, y, noise, walk=0.0):
    """With white noise and a random walk of these shares of the output's deviation."""
    steps = np.cumsum(rng.normal(size=len(y))) / np.sqrt(len(y))
    return y + y.std() * (noise * rng.normal(size=len(y)) + walk * steps)


def tanks(rng):
    """Two tanks in series that drain as the root of their levels, and overflow."""
    n, rates = 1600, 2 / rng.uniform([10, 15], [25, 50])
    u, x, y = levels(rng, n, rng.uniform(25, 70), 0.4, 1.4), np.ones(2), np.empty(n)
    for t in range(n):
        y[t], flows = x[1], np.sqrt(x)
        x = np.clip(x + rates * (np.array([u[t], flows[0]]) - flows), 0, 1.7)
    return u, sensed(rng, y, 0.01, 0.05), False


def heater(rng):
    """A body that radiates, in a room whose temperature wanders; the sensor lags and rounds."""
    n, tau = 900, rng.uniform(40, 120)
    u, x, y = levels(rng, n, rng.uniform(60, 140), 0, 1), 0.0, np.empty(n)
    for t in range(n):
        y[t], x = x, x + (1.5 * u[t] - x - 0.6 * x**2) / tau
    return u, np.round(200 * sensed(rng, lag(y, tau / 7), 0.01, 0.15)) / 200, False


def _speed(rng, u):
    tau, friction, x, y = rng.uniform(8, 25), rng.uniform(0.05, 0.2), 0.0, np.empty(len(u))
    for t, torque in enumerate(lag(u, 2.0)):
        y[t], x = x, x + (torque - x - 0.3 * x * abs(x)) / tau
        x = np.sign(x) * max(abs(x) - friction / tau, 0)
    return y


def motor(rng):
    """The speed of a motor with dry friction and drag."""
    u = levels(rng, 2000, rng.uniform(40, 150), -1, 1)
    return u, sensed(rng, _speed(rng, u), 0.02), False


def axis(rng):
    """The position of that motor."""
    u = levels(rng, 2000, rng.uniform(30, 90), -1, 1)
    return u, sensed(rng, np.cumsum(_speed(rng, u)), 3e-4), True


def valve(rng):
    """A sticking valve of equal percentage, before a dead time and two lags."""
    n, tau = 1200, rng.uniform(8, 25)
    u, x, stem = levels(rng, n, rng.uniform(30, 70), 0, 1), 0.5, np.empty(n)
    for t in range(n):
        stem[t] = x = np.clip(x, u[t] - 0.04, u[t] + 0.04)
    flow = np.append(np.full(rng.integers(2, 12), stem[0]), stem)[:n]
    return u, sensed(rng, lag(lag(np.exp(1.2 * flow), tau), tau / 3), 0.03, 0.2), False


def room(rng):
    """Air and walls, with a heater, the weather, and sunshine that is not logged."""
    n, day = 700, 2 * np.pi * np.arange(700) / 48
    heat = np.round(levels(rng, n, 30, 0, 1))
    outside = 0.4 * np.sin(day) + 4 * lag(np.append(0, rng.normal(size=n - 1)), 80)
    sun = np.maximum(np.sin(day + 0.6), 0) * levels(rng, n, 48, 0, 0.4)
    y = 0.3 * lag(heat + sun, 3.0) + lag(heat + sun + outside, rng.uniform(25, 70))
    return np.column_stack([heat, outside]), sensed(rng, y, 0.01), False


def spring(rng):
    """Three modes, of which the first stiffens, driven by noise."""
    n = 1600
    u, y = lfilter([1], [1, -0.5], rng.normal(size=n)), np.zeros(n)
    first, *others = rng.uniform(0.95, 0.98, 3) * np.exp(
        1j * rng.uniform([0.2, 0.7, 1.4], [0.4, 1.1, 2])
    )
    for t in range(2, n):
        force = 0.05 * u[t - 1] - 0.01 * np.tanh(y[t - 1]) ** 3
        y[t] = 2 * first.real * y[t - 1] - abs(first) ** 2 * y[t - 2] + force
    for pole in others:
        y += 0.05 * lfilter([0, 1], np.poly([pole, pole.conjugate()]), u)
    return u, sensed(rng, y, 0.02, 0.1), False


def pendulum(rng):
    """An arm that a propeller lifts against gravity, with a thrust that is a square."""
    n, pace, damping = 1600, rng.uniform(0.1, 0.25), rng.uniform(0.1, 0.3)
    u, angle, rate, y = levels(rng, n, rng.uniform(50, 120), 0.4, 0.85), 0.4, 0.0, np.empty(n)
    for t, thrust in enumerate(lag(u, 3.0) ** 2 + 0.02 * rng.normal(size=n)):
        rate += pace**2 * (thrust - np.sin(angle)) - 2 * damping * pace * rate
        y[t] = angle = angle + rate
    return u, sensed(rng, y, 0.01), False


RIGS = {rig.__name__: rig for rig in (tanks, heater, motor, axis, valve, room, spring, pendulum)}
