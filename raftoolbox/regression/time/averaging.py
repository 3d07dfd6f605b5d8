"""Average over pole sets: Gibbs sampling on a pool of atoms, with the residues integrated out.

One best model fails now and then, when a pole that the input hardly excites fits the noise. In
the average such a pole has the little weight that its evidence gives it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._types import Array
from ...poles.admissible import AdmissiblePoles
from ...poles.chart import regular
from ...poles.geometry import disk_distance, disk_scale
from ...poles.patches import inside
from ...solvers.design import gains_of
from .candidates import CandidateAtoms
from .columns import TimeRegression
from .criteria import MODE_ODDS, LaplaceFit
from .evidence import drift_costs
from .surrogate import Model

#: The atoms in use: the index of each in the pool, and that of its share of the variance.
Members = list[tuple[int, int]]
#: A mode's residue variance is one of these shares of the tuned one, with these probabilities.
#: The large one lets close poles carry the cancelling residues of lags in series. Not measured.
_SHARES, _SHARE_ODDS = (2.0, 0.2, 0.02, 60.0), np.array([0.48, 0.29, 0.19, 0.04])
#: Room for so many modes more, and this share more, at a draw each a sweep. Not measured.
_SPARE_SLOTS, _SPARE_SHARE = 4, 1 / 3
#: Sweeps of the chain, and those discarded. More average better and take longer. Not measured.
_SWEEPS, _BURN_IN = 40, 5
#: Atoms are drawn around each pole with these multiples of its variance: with the others free,
#: and with them held. A proposal should be wider than its target. Not measured.
_MARGINAL_WIDTH, _CONDITIONAL_WIDTH = 1.5, 3.0
#: The input misses an atom more and more below this share of the energy that it gives the modes.
#: A white input stays above it. Not measured.
_EXCITED = 0.3


def average(mode: LaplaceFit, admissible: AdmissiblePoles, size: int) -> tuple[Model, Array]:
    """The mean model over pole sets, from a pool of about `size` atoms; and its spread.

    That is the expected energy of the scaled impulse response's error, for each output.
    """
    chain = _Chain(mode, admissible, size)
    poles, regression, s = chain.poles, chain.regression, chain.regression.statics
    statics = np.zeros((s, regression.outputs))
    atoms = np.zeros((len(poles), 2 * regression.channels, regression.outputs))
    energy, draws = np.zeros(regression.outputs), 0
    for sweep, k, members in chain.walk(_SWEEPS):
        if sweep >= _BURN_IN and k % 2 == sweep % 2:
            index = np.array([g for g, _ in members], int)
            mean, draw = chain.coefficients(members)
            statics += mean[:s]
            np.add.at(atoms, index, mean[s:].reshape(len(index), *atoms.shape[1:]))
            energy += sum(energy_of(regression, poles[index], x) for x in (mean, draw - mean))
            draws += 1
    used = atoms.any(axis=(1, 2))
    mean = np.vstack([statics, atoms[used].reshape(-1, regression.outputs)]) / draws
    spread = energy / draws - energy_of(regression, poles[used], mean)
    return (poles[used], mean), np.maximum(spread, 0)


def energy_of(regression: TimeRegression, poles: Array, coefficients: Array) -> Array:
    """The energy of each output's scaled impulse responses, less the outer poles'."""
    gains = gains_of(coefficients[regression.statics :], regression.channels)
    gains = gains[:, :, : regression.inputs]
    gains = np.where(poles.imag[:, None, None] == 0, gains.real, gains)
    same = np.tensordot(1 / (1 - np.outer(poles, poles)), gains, 1)
    mirrored = np.tensordot(1 / (1 - np.outer(poles, poles.conj())), gains.conj(), 1)
    modes = (gains * (same + mirrored)).real.sum(axis=(0, 2)) / 2
    return modes + (coefficients[: regression.feedthroughs] ** 2).sum(axis=0)


def visits(
    mode: LaplaceFit, admissible: AdmissiblePoles, size: int, sweeps: int, burn_in: int
) -> Iterator[tuple[Array, Array]]:
    """The chain's poles at each sweep, with the share of the residues' variance that each has."""
    chain = _Chain(mode, admissible, size)
    for sweep, k, members in chain.walk(burn_in + sweeps):
        if sweep >= burn_in and k == 0:
            index, levels = np.array(members, int).reshape(-1, 2).T
            yield chain.poles[index], np.array(_SHARES)[levels] * chain.strengths[index]


def _pool(mode: LaplaceFit, admissible: AdmissiblePoles, size: int) -> tuple[Array, Array]:
    """The mode's poles, draws around each, and draws from the law; with importance weights."""
    centres, rng = mode.solution.poles, admissible.rng
    wide = admissible.draw(size // 2)
    each = size // 4 // max(len(centres), 1) + 2
    covariance = np.linalg.inv(mode.precision) if len(centres) else mode.precision
    clouds, drawn = [], [centres, wide]
    for g, centre in enumerate(centres):
        own = slice(2 * g, 2 * g + 1 + bool(centre.imag))
        for spread in (
            _MARGINAL_WIDTH * covariance[own, own],
            _CONDITIONAL_WIDTH * np.linalg.inv(mode.precision[own, own]),
        ):
            root = np.linalg.cholesky(spread + 1e-14 * np.eye(len(spread))) * disk_scale(centre)
            steps = rng.normal(size=(each, len(root))) @ root.T
            points = centre + steps @ np.array([1, 1j])[: len(root)]
            drawn.append(regular(points[(points.imag >= 0) & inside(admissible.patches, points)]))
            clouds.append((centre, root))
    poles = np.concatenate(drawn)
    density = admissible.density(poles)
    proposal = len(wide) * density
    for centre, root in clouds:
        offset = np.array([(poles - centre).real, (poles - centre).imag])[: len(root)]
        normal = np.exp(-(np.linalg.solve(root, offset) ** 2).sum(axis=0) / 2)
        volume = (disk_scale(poles) / np.sqrt(2 * np.pi)) ** len(root) / root.diagonal().prod()
        proposal += each * normal * volume * ((poles.imag != 0) == bool(centre.imag))
    return poles, density / proposal / np.exp(drift_costs(mode.solution.regression, poles))


def _strengths(pool: CandidateAtoms, found: int) -> Array:
    """The share of the tuned variance that each atom has, beside the first, which were `found`.

    That variance suits the modes that were found, and is large if their residues cancel. It would
    let a mode that the input misses be many times the whole response, and fit noise. Such a mode's
    share is the squared cosine of the angle to the impulse response of the nearest that was found.
    """
    if not found:
        return np.ones(len(pool.poles))
    distance = disk_distance(pool.poles[:, None], pool.poles[:found]).min(axis=1)
    excitation = pool.excitation()
    excited = excitation / (_EXCITED * excitation[:found].mean() + 1e-300)
    return np.clip(excited, 1 - distance**2, 1)


class _Chain:
    """The linear algebra of a set of (atom, variance share) members of the pool."""

    def __init__(self, mode: LaplaceFit, admissible: AdmissiblePoles, size: int) -> None:
        self.poles, self._weights = _pool(mode, admissible, size)
        self.regression, self.rng = mode.solution.regression, admissible.rng
        self.pool = CandidateAtoms(self.regression, mode.solution.hyper, self.poles)
        self.strengths = _strengths(self.pool, len(mode.solution.poles))
        self.pool.ridges = [ridges / self.strengths for ridges in self.pool.ridges]
        self._count = len(mode.solution.poles)
        self._static = mode.solution.hyper.static_ridge(self.regression)
        self._rows: dict[tuple[int, int], Array] = {}
        self._last: tuple[Members, Array] | None = None

    def walk(self, sweeps: int) -> Iterator[tuple[int, int, Members]]:
        """The sweep, the slot and the members, after each slot has been drawn anew."""
        rng, weights, count = self.rng, self._weights, self._count
        odds = np.log(_SHARE_ODDS)[:, None] + np.log(weights / weights.sum())
        slots: list[tuple[int, int] | None] = [(g, 0) for g in range(count)]
        slots += [None] * (_SPARE_SLOTS + int(_SPARE_SHARE * count))
        for sweep in range(sweeps):
            for k in range(len(slots)):
                others = [slot for j, slot in enumerate(slots) if slot is not None and j != k]
                filled = MODE_ODDS * (len(others) + 1) / (len(slots) - len(others))
                scores = np.append(self.gains(others) + odds + np.log(filled), 0.0)
                chances = np.cumsum(np.exp(scores - scores.max()))
                pick = int(np.searchsorted(chances, rng.random() * chances[-1]))
                slots[k] = (pick % len(weights), pick // len(weights)) if pick < odds.size else None
                yield sweep, k, [slot for slot in slots if slot is not None]

    def gains(self, members: Members) -> Array:
        """By how much each share and atom would raise the evidence of the members."""
        if self._last is None or self._last[0] != members:
            blocks = range(len(self.regression.blocks))
            parts = [self.pool.block_gains(k, *self._system(k, members), _SHARES) for k in blocks]
            self._last = members, np.sum([fit - occam for fit, occam in parts], axis=0)
        return self._last[1]

    def coefficients(self, members: Members) -> tuple[Array, Array]:
        """The mean of the members' coefficients, and one draw."""
        n = self.regression.statics + len(members) * self.pool.size
        mean, draw = np.zeros((2, n, self.regression.outputs))
        for k, (outputs, _) in enumerate(self.regression.blocks):
            _, root, explained, squares = self._system(k, members)
            deviations = np.sqrt(squares / self.regression.rows[outputs])
            both = [explained, explained + self.rng.normal(size=explained.shape) * deviations]
            mean[:, outputs], draw[:, outputs] = np.linalg.solve(root, both)
        for own in mean, draw:
            own[: self.regression.statics] += self.regression.anchor
        return mean, draw

    def _system(self, block: int, members: Members) -> tuple[Array, Array, Array, Array]:
        from scipy.linalg.blas import dtrsm
        from scipy.linalg.lapack import dpotrf

        outputs, design = self.regression.blocks[block]
        pool, s = self.pool, design.statics
        index = [g for g, _ in members]
        rows = np.concatenate([pool.fixed[block][:s], *(self._row(block, g) for g in index)])
        energy, floor = design.fixed.diagonal()[s:], 1e-11 * self.regression.energy[outputs]
        if not len(rows):
            return rows, np.zeros((0, 0)), np.zeros((0, len(outputs))), energy + 1e-100
        fixed = pool.fixed[block][:, :, index].transpose(2, 1, 0).reshape(-1, len(design.fixed))
        fixed = np.vstack([design.fixed[:s], fixed])
        among = rows[:, :, index].transpose(0, 2, 1).reshape(len(rows), -1)
        gram = np.hstack([fixed[:, :s], among])
        ridge = pool.ridges[block][:, index] / [_SHARES[level] for _, level in members]
        ridge = np.append(self._static, ridge.T)
        for share in 1e-12 * 100.0 ** np.arange(7):
            root, failed = dpotrf(gram + np.diag(ridge + share * abs(gram.diagonal())))
            if not failed:
                break
        explained = dtrsm(1.0, root, fixed[:, s:], trans_a=1)
        return rows, root, explained, abs(energy - (explained**2).sum(axis=0)) + floor

    def _row(self, block: int, g: int) -> Array:
        if (block, g) not in self._rows:
            design, atoms = self.regression.blocks[block][1], self.pool.atoms[block]
            self._rows[block, g] = self.pool.by_column(design.cross(atoms[[g]], atoms))
        return self._rows[block, g]
