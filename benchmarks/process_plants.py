"""Plants with dead times, integrators and unstable poles, and the best that their records allow."""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, signal

BY_CHANNEL = {"delay": "channels"}


@dataclass
class Trial:
    """A record at dt=1. `plant` has a row for each output, of (gain, dead time, *lags)."""

    plant: list
    u: np.ndarray
    y: np.ndarray
    lags: int  # the Markov parameters that are scored
    options: dict = field(default_factory=lambda: dict(BY_CHANNEL))
    level: float = 0.0  # the input before the record
    controller: float = 0.0
    trend: bool = False
    zero: float = 1.0  # the noise is white through (z - zero) / (z - 1)

    @property
    def integrating(self):
        return "integrators" in self.options


def pulse_response(channel, samples, integrating=False):
    """By partial fractions of the step response, which needs distinct lags."""
    gain, dead_time, *lags = channel
    rates, since = -1 / np.array(lags), np.clip(np.arange(samples + 1) - 1 - dead_time, 0, None)
    others = rates[:, None] - rates + np.diag(rates)
    modes = np.expm1(np.outer(since, rates))
    modes = modes / rates - since[:, None] if integrating else modes
    return gain * np.diff(modes @ (np.prod(-rates) / others.prod(axis=1)))


def output(row, u, integrating=False):
    pairs = zip(row, u.T, strict=True)
    return sum(
        signal.convolve(pulse_response(c, len(u), integrating), x)[: len(u)] for c, x in pairs
    )


def fit_of(plant, impulse, integrating):
    """The mean over the channels of the impulse response's fit, each floored at 0."""
    impulse = impulse.reshape(len(impulse), -1).T
    true = np.array(
        [pulse_response(c, impulse.shape[1], integrating) for row in plant for c in row]
    )
    errors = np.linalg.norm(impulse - true, axis=1) / np.linalg.norm(true, axis=1)
    return 100 * np.mean(1 - np.minimum(errors, 1))


def _signs(rng, samples, inputs, hold):
    return np.sign(rng.normal(size=(samples // hold + 1, inputs))).repeat(hold, axis=0)[:samples]


def _recorded(rng, plant, u, lags, noise=0.15, level=0.0, **options):
    y = np.transpose([output(row, u, "integrators" in options) for row in plant])
    y = rng.normal(y + rng.uniform(20, 80, len(plant)), noise * y.std(axis=0))
    return Trial(plant, u + level, y, lags, BY_CHANNEL | options, level)


def _channel(rng, dead_times, lags):
    """One lag, and in half of the draws a second one of 15 to 50% of it."""
    both = rng.uniform(*lags) * np.array([1, rng.uniform(0.15, 0.5)])
    gain = np.copysign(rng.uniform(0.5, 2), rng.normal())
    return gain, rng.uniform(*dead_times), *both[: rng.integers(1, 3)]


def wood_berry(rng):
    gains, waits, lags = [[12.8, -18.9], [6.6, -19.4]], [[1, 3], [7, 3]], [[16.7, 21], [10.9, 14.4]]
    return _recorded(rng, np.dstack([gains, waits, lags]).tolist(), _signs(rng, 600, 2, 10), 100)


def fractionator(rng):
    gains = [[4.05, 1.77, 5.88], [5.39, 5.72, 6.9], [4.38, 4.42, 7.2]]
    waits = np.array([[27, 28, 27], [18, 14, 15], [20, 22, 0]]) / 4
    lags = np.array([[50, 60, 50], [50, 60, 40], [33, 44, 19]]) / 4
    return _recorded(rng, np.dstack([gains, waits, lags]).tolist(), _signs(rng, 900, 3, 8), 80)


def mixed_dead_times(rng):
    channels = [_channel(rng, (0, 40), (6, 25)) for _ in range(4)]
    return _recorded(rng, [channels[:2], channels[2:]], _signs(rng, 1000, 2, 12), 160)


def step_test(rng):
    step = np.repeat([[0.0], [10.0]], [40, 360], axis=0)
    return _recorded(rng, [[_channel(rng, (5, 40), (15, 50))]], step, 250, 0.04, 30.0)


def level(rng):
    plant = [[tuple(rng.uniform([0.01, 2, 2], [0.1, 15, 8]))]]
    return _recorded(rng, plant, 5 * _signs(rng, 600, 1, 20), 300, 0.1, 50.0, integrators=1)


def _closed(gain, lag, controller):
    """The loop's transfer function from the set point, with one sample of dead time."""
    pole = np.exp(-1 / lag)
    forward = controller * gain * (1 - pole)
    return [0, 0, forward], [1, -pole, forward]


def unstable_loop(rng):
    gain, lag = -rng.uniform([0.5, 15], [2, 40])
    r, noise = _signs(rng, 800, 1, 25), rng.normal(0, 0.05, (800, 1))
    y = noise + signal.lfilter(*_closed(gain, lag, -3 / gain), r - noise, axis=0)
    options = {"reference": r, "unstable": True}
    return Trial([[(gain, 1.0, lag)]], -3 / gain * (r - y), y, 60, options, controller=-3 / gain)


def walk(rng):
    plant, u = [[_channel(rng, (0, 10), (5, 20))]], _signs(rng, 800, 1, 10)
    trial, white, stride = _recorded(rng, plant, u, 120, 0.1), 0.1, 0.08
    trial.y += output(plant[0], u).std() * rng.normal(0, stride, u.shape).cumsum(axis=0)
    trial.zero = np.roots([1, -2 - (stride / white) ** 2, 1]).min()
    return trial


def ramp(rng):
    trial = _recorded(rng, [[_channel(rng, (0, 10), (5, 20))]], _signs(rng, 600, 1, 10), 120)
    trial.y += np.linspace([0], [6 * trial.y.std()], 600)
    trial.trend = True
    return trial


DRIFTING = {"walk": walk, "ramp": ramp}
FAMILIES = {
    family.__name__: family
    for family in (wood_berry, fractionator, mixed_dead_times, step_test, level, unstable_loop)
}


def limit(trial):
    """The fit of maximum likelihood that is told the structure, and starts at the truth."""
    solve = _in_loop if trial.controller else _in_open_loop
    rows = [solve(trial, row, y) for row, y in zip(trial.plant, trial.y.T, strict=True)]
    found = [pulse_response(c, trial.lags, trial.integrating) for row in rows for c in row]
    return fit_of(trial.plant, np.transpose(found), trial.integrating)


def _in_open_loop(trial, row, y):
    ends = np.cumsum(list(map(len, row)))[:-1]
    whitener = [1, -1], [1, -trial.zero]
    powers = np.vander(np.linspace(0, 1, len(y)), 1 + (trial.integrating or trial.trend))
    free = np.linalg.qr(signal.lfilter(*whitener, powers, axis=0)).Q

    def errors(values):
        fitted = output(np.split(values, ends), trial.u - trial.level, trial.integrating)
        left = signal.lfilter(*whitener, y - fitted)
        return left - free @ (free.T @ left)

    least = np.hstack([[-np.inf, -1e-9, 0.05, 0.05][: len(channel)] for channel in row])
    found = optimize.least_squares(errors, np.hstack(row), bounds=(least, np.inf), x_scale="jac")
    return np.split(found.x, ends)


def _in_loop(trial, row, y):
    def errors(values):
        above, below = _closed(*values, trial.controller)
        error = y - signal.lfilter(above, below, trial.options["reference"][:, 0])
        return signal.lfilter(below, [-below[1], -1], error)  # the unstable pole, mirrored

    gain, lag = optimize.least_squares(errors, row[0][::2]).x
    return [(gain, 1.0, lag)]
