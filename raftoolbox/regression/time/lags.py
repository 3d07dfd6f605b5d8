"""Lags in series, two of which may oscillate: a plant with no zero slower than its sampling.

Such a response starts smoothly, so its residues cancel. Independent residues cannot say that, and
spend their freedom on the first samples of the response, which a held input hardly shows. Here the
Gaussian prior is on the numerator of ``B(1/z) / prod_g (1 - p_g / z)`` instead. Its coefficients
are about the size of their sum, which leaves a gain and a sample or so of dead time open.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._types import Array
from ...poles.geometry import disk_scale
from ...solvers.design import gains_of
from .columns import TimeRegression
from .evidence import Factor, inverse_root
from .solution import TimeSolution

#: The deviation of a numerator's coefficient, in that of the gain, and of a lag's initial state, in
#: that of the output. The first is about right for a sampled plant of two to four lags.
_NUMERATOR, _STATE = 0.6, 2.0
#: Poles stay this far apart in disk distance, a tenth of their time constants, and as far from 0.
#: Closer ones respond alike to 0.1%, and their residues would use up the digits.
_APART = 0.05
#: The step of a central difference, in disk distance: it leaves nine digits.
_DIFFERENCE = 1e-6
#: The shares of a column's and a target's energy that cancelling sums leave uncertain.
_COLUMN_ERROR, _TARGET_ERROR = 1e-9, 1e-11


@dataclass(frozen=True, eq=False)
class Lags(TimeSolution):
    """A solution whose `factors`, one for each output, are in the coordinates of `_lift`.

    `gains` are the ``(ny, nu)`` sizes that the prior expects, beside each output's `noise`
    variance. `tables` holds, for each output, the coefficients of the atoms and their slopes that
    each coordinate stands for, and then a unit step in disk distance along the real and the
    imaginary part of each pole. A pair comes first.
    """

    gains: Array = field(kw_only=True)
    noise: Array = field(kw_only=True)
    tables: list[Array] = field(kw_only=True, default_factory=list)

    def at(self, poles: Array, *, slopes: bool = True) -> Lags:
        from scipy.linalg.blas import dtrsm

        regression, poles = self.regression, _separated(poles)
        s, m, channels = regression.statics, len(poles), regression.channels
        steps = np.kron(np.diag(disk_scale(poles)), [[1], [1j]])
        steps[1::2] *= poles.imag != 0
        moved = poles + _DIFFERENCE * np.vstack([0 * poles, steps, -steps])
        lift, *others = _lift(moved, regression)
        turns = np.subtract(others[: 2 * m], others[2 * m :]) / (2 * _DIFFERENCE)
        (size, k), factors, tables, occam = lift.shape, [], [], 0.0
        coefficients, squares = np.zeros((size, regression.outputs)), np.zeros(regression.outputs)
        for outputs, design in regression.blocks:
            gram = design.gram(poles, slopes=True)
            inner = lift.T @ gram[:size, :size] @ lift
            for j, o in enumerate(outputs, start=2 * size - s):
                deviations = np.full(((k - s) // channels, channels), _STATE)
                deviations[:, : regression.inputs] = _NUMERATOR * self.gains[o]
                ridge = self.noise[o] / deviations.ravel() ** 2
                ridge = np.append(self.hyper.static_ridge(regression), ridge)
                root = _root(inner, ridge)
                pull = dtrsm(1.0, root, lift.T @ gram[:size, [j]], trans_a=1)
                values = dtrsm(1.0, root, pull)[:, 0]
                coefficients[:, o] = lift @ values
                slid = steps[:, :, None] * gains_of(coefficients[s:, [o]], channels)[:, 0]
                slid = np.concatenate([slid.real, -slid.imag], axis=2).reshape(2 * m, -1)
                table = np.zeros((len(gram), k + 2 * m + 1))
                table[:size, :k], table[j, -1] = lift, 1.0
                table[: 2 * size - s, k:-1] = np.hstack([turns @ values, slid]).T
                products = table.T @ gram @ table[:, k:]
                explained = dtrsm(1.0, root, products[:k], trans_a=1)
                rest = products[k:] - explained.T @ explained
                squares[o] = abs(rest[-1, -1]) + _TARGET_ERROR * regression.energy[o] + 1e-100
                occam += np.log(root.diagonal() / np.sqrt(ridge)).sum()
                factors.append(Factor(np.array([o]), ridge, root, explained, rest))
                tables.append(table[: 2 * size - s, :-1])
        evidence = -float(regression.rows @ np.log(squares) + regression.volumes.sum()) / 2 - occam
        parts = regression, self.hyper, poles, coefficients, squares, evidence, factors
        return Lags(*parts, gains=self.gains, noise=self.noise, tables=tables)

    def hessian(self, tangents: Array) -> tuple[Array, Array]:
        rest = np.sum([f.rest / self.variance[f.outputs[0]] for f in self.factors], axis=0)
        m, units = len(tangents), tangents / disk_scale(self.poles)[:, None]
        steps = np.zeros((m, 2, m, 2))
        steps[range(m), :, range(m)] = np.stack([units.real, units.imag], axis=1)
        flat = steps.reshape(2 * m, -1)
        return -rest[-1, :-1] @ flat, flat.T @ rest[:-1, :-1] @ flat

    def draw(self, rng: np.random.Generator) -> Array:
        coefficients = self.coefficients.copy()
        for factor, table in zip(self.factors, self.tables, strict=True):
            k, o = len(factor.root), factor.outputs[0]
            step = inverse_root(factor) @ rng.normal(size=k) * np.sqrt(self.variance[o])
            coefficients[:, o] += table[: len(coefficients), :k] @ step
        return coefficients

    def spread(self) -> Array:
        """The expected energy of each output's error in the impulse response, to first order."""
        regression, p, m = self.regression, self.poles, len(self.poles)
        t = np.arange(max(map(len, regression.data.experiments)))[:, None]
        responses = np.hstack([p**t, t * p ** (t - 1.0)])
        values, vectors = np.linalg.eigh(self.hessian(np.outer(disk_scale(p), [1, 1j]))[1])
        steps, spread = vectors / np.sqrt(abs(values) + 1), np.zeros(regression.outputs)
        for factor, table in zip(self.factors, self.tables, strict=True):
            k, o = len(factor.root), factor.outputs[0]
            fixed = table[:, :k] @ inverse_root(factor)
            moving = (table[:, k:] - fixed @ factor.explained[:, :-1]) @ steps
            errors = np.hstack([fixed * np.sqrt(self.variance[o]), moving])[regression.statics :]
            gains = gains_of(errors, regression.channels)[:, :, : regression.inputs]
            spread[o] = np.sum((responses @ gains.reshape(2 * m, -1)).real ** 2)
        return spread

    def lateness(self) -> float:
        """By how many samples the numerators' centre of weight lies behind their middle."""
        regression, n = self.regression, self.n_poles
        values = np.array([inverse_root(f) @ f.explained[:, -1] for f in self.factors])
        taps = values[:, regression.statics :].reshape(len(values), n, -1)[..., : regression.inputs]
        sums = taps.sum(axis=1, keepdims=True)
        centre = (taps * sums).sum(axis=(0, 2)) @ np.arange(n) / (np.sum(sums**2) + 1e-300)
        return float(centre - (n - 1) / 2)

    def with_own_precisions(self) -> Lags:
        """The same, with the precisions that independent residues need to be as large as these."""
        regression, hyper = self.regression, self.hyper
        gains = gains_of(self.coefficients[regression.statics :], regression.channels)
        sizes = abs(gains[:, :, : regression.inputs]) ** 2 / disk_scale(self.poles)[:, None, None]
        sizes = (sizes / self.variance[:, None]).mean(axis=(0, 1))
        inputs = np.minimum(hyper.inputs, 1 / (sizes + 1e-300))
        return replace(self, hyper=replace(hyper, inputs=inputs, state=min(hyper.state, *inputs)))


def _root(gram: Array, ridge: Array) -> Array:
    """The triangular root of the sum, less the negative part that rounding leaves in `gram`."""
    sizes = np.sqrt(abs(gram.diagonal()) + ridge)
    least = np.linalg.eigvalsh(gram / sizes / sizes[:, None])[0]
    return np.linalg.cholesky(
        gram + np.diag(ridge + (_COLUMN_ERROR - 2 * min(least, 0)) * sizes**2)
    ).T


def _separated(poles: Array) -> Array:
    """The poles moved `_APART`: any pair, and then the real ones, slowest first."""
    pairs, real = poles[poles.imag != 0], np.sort(poles[poles.imag == 0].real)
    angles = np.maximum(np.angle(pairs), _APART / 2 * np.minimum(disk_scale(pairs) / abs(pairs), 1))
    steps = _APART * np.arange(1, len(real) + 1)
    x = np.arctanh(real) - steps
    x = (np.maximum.accumulate(x) + np.minimum.accumulate(x[::-1])[::-1]) / 2
    return np.append(abs(pairs) * np.exp(1j * angles), np.tanh(np.maximum(x, 0.0) + steps)[::-1])


def _lift(poles: Array, regression: TimeRegression) -> Array:
    """For each row of `poles`, the matrix from the coordinates to the regression's coefficients.

    The coordinates are the statics, and then for each pole and channel a coefficient of the
    numerator at unit gain or, for the initial state, the output of one lag.
    """
    paired, s, channels = int(poles[0, 0].imag != 0), regression.statics, regression.channels
    poles = np.hstack([poles[:, :paired].conj(), poles])
    count, n = poles.shape
    factors = (1 - poles[:, None]) / (poles[:, :, None] - poles[:, None] + np.eye(n))
    cascade = np.triu(np.cumprod(factors, axis=2))  # the residues of the first lags in series
    numerator = cascade[:, :, -1:] * poles[:, :, None] ** np.arange(n)[::-1]
    gains = np.array([numerator, cascade / (1 - poles[:, :1, None])])
    gains[:, :, paired] += paired * gains[:, :, 0].conj()
    parts = np.stack([gains.real, -gains.imag * (poles.imag != 0)[:, :, None]], axis=3)
    atoms = np.zeros((count, n - paired, 2, channels, n, channels))
    for j in range(channels):
        atoms[:, :, :, j, :, j] = parts[int(j >= regression.inputs), :, paired:]
    lift = np.zeros((count, s + 2 * (n - paired) * channels, s + n * channels))
    lift[:, :s, :s], lift[:, s:, s:] = np.eye(s), atoms.reshape(count, -1, n * channels)
    return lift
