"""A record's start and operating point, learnt as its samples arrive and never with hindsight.

Each of `starts`' parts is a few signals with unknown weights, under a Gaussian prior. Of the sets
of parts that the options allow, the one with the highest evidence so far is used. So a record that
starts at rest at the fit's operating point gets the plain Kalman predictor.
"""

from __future__ import annotations

import itertools

import numpy as np

from .._types import Array
from ..model.terms import Terms
from .starts import OFFSET, STATE

#: The log odds against each part. Noise alone overcomes them on at most one record in twenty; more
#: would notice a small offset later. Not measured.
_HANDICAP = 3.0
#: New errors may be so many times those of the noise model. Without this, a fit to exact data would
#: take the first noisy samples for an enormous state.
_LOUDER = 10 ** np.arange(0.0, 12.0, 0.25)
#: The noise model's own level counts as so many samples against those. Not measured.
_TRUSTED = 6
#: The inputs before a record are taken to have stepped so many samples before it.
_EARLIER = np.append(0, 2 ** np.arange(14))


def free_amplitudes(terms: Terms, output: int) -> tuple[Array, Array]:
    """The decaying poles of an output, and the amplitudes R of its likely free responses.

    ``Re(poles^t R) x`` with a standard normal x is about 1 in size. Each mode is free by itself.
    Close poles also cancel, with large amplitudes, as they do after a step of an earlier input.
    """
    own = terms.gains[:, output].any(axis=1) & ~terms.growing & ~terms.integrating
    poles = terms.poles[own]
    if not len(poles):
        return poles, np.zeros((0, 0))
    steps = (terms.gains[own, output].T / (1 - poles))[:, None] * poles ** _EARLIER[:, None]
    sizes = np.linalg.norm(steps.real.sum(axis=2), axis=1)
    steps = (steps[sizes > 0] / sizes[sizes > 0, None, None]).reshape(-1, len(poles))
    pairs = poles.imag != 0
    parts = np.hstack([steps.real, steps.imag[:, pairs]])
    alone = np.eye(parts.shape[1]) / np.sqrt(parts.shape[1])
    root = np.asarray(np.linalg.qr(np.vstack([parts, alone]), "r")).T
    amplitudes = root[: len(poles)] + 0j
    amplitudes[pairs] += 1j * root[len(poles) :]
    return poles, amplitudes


class RunningStart:
    """A regression that grows by rows of white innovations.

    Its columns are signals of the size of the outputs, which is `spread` innovations, and `parts`
    names the part of each. Two more follow: the error of the simulation from rest, and that of the
    one from the steady state of the first input, about which a free state varies. `wanted` says of
    each part whether it is learnt; None leaves that to the evidence.
    """

    def __init__(self, parts: Array, wanted: dict[str, bool | None], spread: float) -> None:
        choices = ([False, True] if on is None else [on] for on in wanted.values())
        self._options = [
            {name for name, on in zip(wanted, chosen, strict=True) if on}
            for chosen in itertools.product(*choices)
        ]
        self._parts, self._spread = parts, spread
        self._levels = (parts == OFFSET) & (wanted[OFFSET] is not False)
        self._root, self._count, self._largest = np.zeros((0, len(parts) + 2)), 0.0, np.zeros(2)
        self.chosen, self.weights = self._options[0], np.zeros(len(parts))

    @property
    def target(self) -> int:
        """Which of the two simulations the `weights` add to."""
        return int(STATE in self.chosen)

    def add(self, rows: Array, trust: float, count: float) -> None:
        """Take in `rows` with the weight `trust`, as `count` samples, and choose again."""
        if not count or self._options == [set()]:
            return
        self._root = np.asarray(np.linalg.qr(np.vstack([self._root, trust * rows]), "r"))
        self._count += count
        # An offset may be as large as the errors are, and the other parts as what it leaves.
        self._largest = np.maximum(self._largest, abs(rows[:, -2:]).max(axis=0))
        levels, errors = self._root[:, :-2][:, self._levels], self._root[:, -2:]
        left = np.linalg.norm(errors - levels @ np.linalg.lstsq(levels, errors)[0], axis=0)
        sizes = np.where(self._levels[:, None], self._largest, left / np.sqrt(self._count))
        sizes = np.maximum(sizes / self._spread, 1.0)
        trials = (self._fitted(names, sizes) for names in self._options)
        _, self.weights, self.chosen = min(trials, key=lambda trial: trial[0])

    def _fitted(self, names: set[str], sizes: Array) -> tuple[float, Array, set[str]]:
        """Minus the log evidence of these parts, and the posterior mean of their weights."""
        target, used = int(STATE in names), np.isin(self._parts, list(names))
        error, sizes = self._root[:, target - 2], sizes[used, target]
        left, values, right = np.linalg.svd(self._root[:, :-2][:, used] * sizes, False)
        along = left.T @ error
        variances = _LOUDER[:, None] ** 2 + values**2
        squares = np.sum((error - left @ along) ** 2) / _LOUDER**2 + (along**2 / variances).sum(1)
        volume = (self._count - len(values) + _TRUSTED) * np.log(_LOUDER)
        best = np.argmin(costs := (squares + np.log(variances).sum(1)) / 2 + volume)
        weights = np.zeros(len(used))
        weights[used] = sizes * (right.T @ (values * along / variances[best]))
        return float(costs[best]) + _HANDICAP * len(names), weights, names
