"""Score every atom of a dictionary at once, as an addition to a set of poles."""

from __future__ import annotations

import numpy as np

from ..._types import Array
from ...poles.geometry import disk_scale
from ...solvers.group_lasso import separated
from .columns import TimeRegression
from .evidence import Factor, Hyperparameters, drift_costs

#: So many real atoms and pairs are offered, at one refinement each, this far apart in disk
#: distance so that they lead to different minima. Not measured.
_REAL, _PAIRS, _APART = 1, 2, 0.8


class CandidateAtoms:
    """Candidate poles with their inner products against one regression: the paper's dictionary."""

    def __init__(self, regression: TimeRegression, hyper: Hyperparameters, poles: Array) -> None:
        self.regression, self.poles, self.size = regression, poles, 2 * regression.channels
        self._scales = hyper
        self.atoms, self.fixed, self.ridges, self._blocks = [], [], [], []
        for _, design in regression.blocks:
            atoms = design.atoms(poles)
            self.atoms.append(atoms)
            self.fixed.append(self.by_column(atoms.against_fixed().T))
            self.ridges.append(hyper.atom_ridge(regression, design, poles).T)
            self._blocks.append(design.blocks(atoms).transpose(1, 2, 0).copy())

    def stale(self, hyper: Hyperparameters) -> bool:
        """Whether `hyper` differ by over a factor of e from those that these were built with."""
        return bool(abs(np.log(hyper.inputs / self._scales.inputs)).max() > 1)

    def excitation(self) -> Array:
        """The energy that the inputs give each candidate, if its impulse response has that of 1."""
        inputs = np.arange(self.size) % self.regression.channels < self.regression.inputs
        energy = sum(np.einsum("iip->ip", own)[inputs].sum(axis=0) for own in self._blocks)
        return abs(energy) * disk_scale(self.poles)

    def by_column(self, rows: Array) -> Array:
        """Inner products with the candidates' columns, as ``(rows, column of a pole, pole)``."""
        return rows.reshape(len(rows), len(self.poles), self.size).transpose(0, 2, 1).copy()

    def best(self, poles: Array, factors: list[Factor], squares: Array) -> Array:
        """The few candidates that add most to a solution on `poles`, best first."""
        regression, real = self.regression, self.poles.imag == 0
        gains = -drift_costs(regression, self.poles)
        for k, (factor, (outputs, design)) in enumerate(
            zip(factors, regression.blocks, strict=True)
        ):
            cross = self.by_column(design.cross(design.atoms(poles), self.atoms[k]))
            rows = np.concatenate([self.fixed[k][: design.statics], cross])
            explained = factor.explained[:, -len(outputs) :]
            fit, occam = self.block_gains(k, rows, factor.root, explained, squares[outputs])
            gains += fit[0] - regression.occam * occam[0]
        kinds = (real, _REAL), (~real, _PAIRS)
        own = (
            separated(self.poles, np.where(kind, gains, -np.inf), n, _APART) for kind, n in kinds
        )
        picks = np.concatenate(list(own))
        return self.poles[picks[np.argsort(-gains[picks])]]

    def block_gains(
        self,
        block: int,
        rows: Array,
        root: Array,
        explained: Array,
        squares: Array,
        shares: tuple[float, ...] = (1.0,),
    ) -> tuple[Array, Array]:
        """One block's gain in fit and its Occam factor, for each share of the prior variance.

        `rows` are the inner products of the columns in use with the candidates', and `root`,
        `explained` and `squares` their solved system.
        """
        from scipy.linalg.lapack import dtrtri

        (outputs, design), size = self.regression.blocks[block], self.size
        system = np.concatenate([self._blocks[block], self.fixed[block][design.statics :]])
        if len(root):
            known = (dtrtri(root)[0].T @ rows.reshape(len(rows), -1)).reshape(rows.shape)
            system[:size] -= np.einsum("nip,njp->ijp", known, known)
            system[size:] -= np.tensordot(explained, known, (0, 0))
        system = np.repeat(system[:, :, None], len(shares), axis=2)
        ridges = self.ridges[block][:, None] / np.array(shares)[:, None]
        ridges += 1e-12 * abs(np.einsum("iip->ip", self._blocks[block]))[:, None]
        removed, occam = np.zeros_like(system[size:, 0]), np.zeros_like(system[0, 0])
        for j in range(size):  # Cholesky's elimination, on all candidates at once
            pivot = np.maximum(system[j, j], 0.0) + ridges[j]
            column = system[j + 1 :, j] / np.sqrt(pivot)
            system[j + 1 :, j + 1 :] -= column[:, None] * column[None, : size - j - 1]
            removed += column[size - j - 1 :] ** 2
            occam += np.log(pivot / ridges[j])
        left = np.maximum(1 - removed / squares[:, None, None], 1e-12)
        fit = -self.regression.rows[outputs[0]] * np.log(left).sum(axis=0) / 2
        return fit, len(squares) * occam / 2
