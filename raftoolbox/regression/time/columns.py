"""Experiments, scaled and arranged under one structure, as a regression on shifted atoms.

The response is ``H0 + sum_g Re[gain_g / (z - p_g)]`` after the delay, so ``H0`` is a column of
its own and is exactly zero without one. The initial state is the response to a pulse, one extra
channel for each experiment. Under a first-order hold the atoms are samples of continuous modes,
and ``H0`` is the continuous plant's feedthrough. So they are behind a dead time with a fraction.
Outputs that differ in their dead times have different columns, in one layout.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._types import Array
from ...data import TimeData
from ...fitting.structure import Structure
from ...model.delays import delayed
from ...model.noise import Noise
from ...model.terms import mode_filter
from ...priors.basis import Basis
from ...priors.onset import with_ramps
from ...solvers.design import Design, Segment, output_blocks
from ...solvers.ramps import ramped_blocks
from .outer import OuterColumns, first_estimate

#: A signal that deviates by less than this share of its peak is a constant, but for rounding.
_CONSTANT = 1e-13
#: The variance of an offset, and of what an outer pole adds, in that of the output: wide, but
#: proper. Not measured.
_WIDE_VARIANCE = 10.0
#: This share of what the outer terms explain still counts as energy, since its rounding stays.
_ROUNDED = 1e-10


@dataclass(frozen=True, eq=False)
class ScaledData:
    """Experiments with the size of each channel, by which the fit divides it."""

    experiments: Sequence[TimeData]
    input_scale: Array
    output_scale: Array
    noise: Noise | None = None  # if it is known beforehand

    @classmethod
    def of(cls, experiments: Sequence[TimeData]) -> ScaledData:
        """Take the sizes from the experiments."""
        inputs, outputs = ([getattr(e, name) for e in experiments] for name in "uy")
        return cls(experiments, _size(np.vstack(inputs)), _size(np.vstack(outputs)))

    @property
    def gain_scale(self) -> Array:
        """A scaled gain of 1, in the user's units, as ``(ny, nu)``."""
        return self.output_scale[:, None] / self.input_scale


def _size(signals: Array) -> Array:
    peak = np.nanmax(abs(signals), axis=0)
    peak = np.where(peak > 0, peak, 1.0)
    deviation = np.nanstd(signals / peak, axis=0)
    return peak * np.where(deviation > _CONSTANT, deviation, 1.0)


class TimeRegression:
    """The columns of the paper's Section 2, against the scaled outputs.

    The `statics` are the feedthrough, the gains of the outer poles, the offsets, the free terms of
    those poles, and the noise's start-up. Then each atom has a real and an imaginary column for
    each of the `channels`.
    """

    #: Whether candidates are ranked by their evidence, or by the fit alone.
    occam = True

    def __init__(self, data: ScaledData, structure: Structure) -> None:
        self.data, self.structure = data, structure
        self.outputs, self.inputs = data.gain_scale.shape
        count, start = len(data.experiments), structure.initial
        self.channels = self.inputs + start.free * count
        self.ramped = data.experiments[0].intersample == "foh"
        self.feedthroughs = structure.feedthrough * self.inputs
        self.offsets = {"none": 0, "shared": 1, "each": count}[start.offset]
        lengths = [len(e) for e in data.experiments]
        self.outer = OuterColumns(structure, self.inputs, lengths, self.offsets)
        self.first_offset = self.feedthroughs + self.outer.gains
        #: The statics that have a wide prior.
        self.wide = slice(self.feedthroughs, self.first_offset + self.offsets + self.outer.states)
        self.statics = self.wide.stop + structure.noise.ar_order * count
        self.dead_times = np.array(structure.dead_times or np.zeros(data.gain_scale.shape), float)
        self._segments: dict[int, list[Segment]] = {}
        #: Added to each output's sum of squares, for noise that the targets no longer hold.
        self.unseen = np.zeros(self.outputs)
        #: The candidate atoms with their inner products, kept while the search needs them.
        self.candidates: Any = None

    def changed(self, **changes: Any) -> TimeRegression:
        """The same data under another structure."""
        return TimeRegression(self.data, replace(self.structure, **changes))

    @cached_property
    def levels(self) -> Array:
        """The resting input of each experiment, in the user's units."""
        inputs, start = [e.u for e in self.data.experiments], self.structure.initial
        if start.level == "zero":
            return np.zeros((len(inputs), self.inputs))
        if start.level == "first":
            return np.array([u[0] for u in inputs])
        if start.level == "last":
            return np.array([u[-1] for u in inputs])
        if start.offset == "each":
            return np.array([u.mean(axis=0) for u in inputs])
        return np.tile(np.vstack(inputs).mean(axis=0), (len(inputs), 1))

    @cached_property
    def centres(self) -> Array:
        """What is taken off each experiment's outputs beforehand, in the user's units."""
        outputs, offset = [e.y for e in self.data.experiments], self.structure.initial.offset
        if offset == "none":
            return np.zeros((len(outputs), self.outputs))
        overall = np.nanmean(np.vstack(outputs), axis=0)
        if offset == "shared":
            return np.tile(overall, (len(outputs), 1))
        counts = [np.maximum(np.isfinite(y).sum(axis=0), 1) for y in outputs]
        sums = [np.nansum(y - overall, axis=0) for y in outputs]
        return overall + np.divide(sums, counts)

    @cached_property
    def groups(self) -> list[Array]:
        """The sets of outputs that have the same columns."""
        spans = self.structure.spans
        found: dict[Any, list[int]] = {}
        for o, row in enumerate(self.dead_times):
            key = row.tobytes(), spans and spans.projectors[o].tobytes()
            found[key] = [*found.get(key, ()), o]
        return [np.array(outputs) for outputs in found.values()]

    def advances(self, output: int) -> Array | None:
        """The fractions by which the output's dead times fall short of whole samples, if any."""
        advances = np.ceil(self.dead_times[output]) - self.dead_times[output]
        return advances if advances.any() else None

    @property
    def segments(self) -> list[Segment]:
        """`segments_of` the first output, which serve all unless there are several `groups`."""
        return self.segments_of(0)

    def segments_of(self, output: int) -> list[Segment]:
        """The experiments before whitening, with this output's columns and all the targets.

        NaN marks a target that does not count.
        """
        first = next(int(group[0]) for group in self.groups if output in group)
        if first not in self._segments:
            self._segments[first] = [self._segment(k, first) for k in range(len(self.levels))]
        return self._segments[first]

    def _segment(self, k: int, output: int) -> Segment:
        experiment, structure = self.data.experiments[k], self.structure
        n, advances = len(experiment), self.advances(output)
        shifts = structure.delay + np.ceil(self.dead_times[output]).astype(int)
        inputs = (experiment.u - self.levels[k]) / self.data.input_scale
        u = np.column_stack([delayed(*own) for own in zip(inputs.T, shifts, strict=True)])
        drive, static = np.zeros((n, self.channels)), np.zeros((n, self.statics))
        drive[1:, : self.inputs] = u[:-1]
        static[:, : self.feedthroughs] = u[:, : self.feedthroughs]
        if structure.initial.free:  # from here on, no input from before the record comes in
            drive[shifts.max() : shifts.max() + 1, self.inputs + k] = 1.0
        if self.offsets:
            static[:, self.first_offset + k % self.offsets] = 1.0
        if self.ramped:
            drive = with_ramps(drive, u, shifts)
        elif advances is not None:
            drive = np.hstack([drive, u])
        if structure.outer:
            early = drive[:, self.channels :] if drive.shape[1] > self.channels else None
            gains = self.outer.driven(drive[:, : self.inputs], early, advances)
            gains = gains @ structure.spans.projectors[output] if structure.spans else gains
            static[:, self.feedthroughs : self.first_offset] = gains
            static[:, self.first_offset + self.offsets : self.wide.stop] = self.outer.free(
                k, output
            )
        target = (experiment.y - self.centres[k]) / self.data.output_scale
        target[: structure.skip] = np.nan
        return Segment(drive, static, target, np.ones(n, bool))

    def whitened(self, outputs: Array) -> list[Segment]:
        """The experiments through the noise filter, with the targets of one of the `groups`."""
        noise, segments = self.structure.noise, []
        for k, own in enumerate(self.segments_of(outputs[0])):
            signals = own.drive, own.static, own.target[:, outputs]
            drive, static, target = map(noise.whiten, signals)
            first = self.wide.stop + k * noise.ar_order
            static[: noise.ar_order, first : first + noise.ar_order] = noise.startup[: len(static)]
            segments.append(Segment(drive, static, target, own.mask))
        return segments

    @cached_property
    def sizes(self) -> Array:
        """An ordinary size of each static coefficient: one that moves the output by its own."""
        sizes, rows = np.ones(self.statics), slice(self.feedthroughs, self.first_offset)
        if self.structure.outer:
            free = self.changed(spans=None) if self.structure.spans else self
            columns = [segment.static[:, rows] for segment in free.segments]
            if self.offsets or self.structure.initial.free:
                columns = [x - x.mean(axis=0) for x in columns]
            spread = np.sqrt(np.mean(np.vstack(columns) ** 2, axis=0))
            sizes[rows] = 1 / np.where(spread > 0, spread, 1.0)
        return sizes

    @property
    def wide_precisions(self) -> Array:
        """The precisions of the `wide` statics, for a unit of noise."""
        return 1 / self.sizes[self.wide] ** 2 / _WIDE_VARIANCE

    @cached_property
    def _designs(self) -> tuple[list[tuple[Array, Design]], Array, Array]:
        blocks, taken = [], np.zeros(self.outputs)
        anchor = np.zeros((self.statics, self.outputs))
        for outputs in self.groups:
            segments = self.whitened(outputs)
            if self.structure.outer:
                columns = np.vstack([segment.static[:, self.wide] for segment in segments])
                for o, y in zip(outputs, np.vstack([s.target for s in segments]).T, strict=True):
                    known, y = columns[np.isfinite(y)], y[np.isfinite(y)]
                    anchor[self.wide, o] = first_estimate(known, y, self.wide_precisions)
                    taken[o] = y @ y
                own = anchor[:, outputs]
                segments = [replace(s, target=s.target - s.static @ own) for s in segments]
            advances = self.advances(outputs[0])
            found = ramped_blocks(output_blocks(segments), self.channels, advances=advances)
            blocks += [(outputs[members], design) for members, design in found]
        return blocks, anchor, taken

    @property
    def blocks(self) -> list[tuple[Array, Design]]:
        """A design for each set of outputs that have the same columns and miss the same samples."""
        return self._designs[0]

    @property
    def anchor(self) -> Array:
        """The ``(statics, ny)`` coefficients that the designs count from, as does their prior.

        It is a first estimate of the outer terms, or zero without them. On a long record they dwarf
        all else, which a Gram matrix of the whole output would lose in rounding.
        """
        return self._designs[1]

    @cached_property
    def rows(self) -> Array:
        """The number of samples that count, for each output."""
        rows = np.zeros(self.outputs)
        for outputs, design in self.blocks:
            rows[outputs] = design.rows * self.structure.noise.effective_fraction
        return rows

    @cached_property
    def energy(self) -> Array:
        """The sum of squares of each whitened target, less what the `anchor` explains."""
        energy = _ROUNDED * self._designs[2]
        for outputs, design in self.blocks:
            energy[outputs] += design.fixed.diagonal()[self.statics :]
        return energy

    @cached_property
    def stable_share(self) -> Array:
        """`energy` as a share of the whole target's; 1 without outer poles."""
        whole = self._designs[2]
        return np.divide(self.energy, whole, out=np.ones(self.outputs), where=whole > 0)

    def basis(self, poles: Array) -> Basis:
        """The layout and units of the coefficients on these poles."""
        data, first, structure = self.data, self.data.experiments[0], self.structure
        return Basis(
            poles,
            data.input_scale,
            data.output_scale,
            first.dt,
            first.input_names,
            first.output_names,
            delay=structure.delay,
            tap=structure.feedthrough,
            other_statics=self.statics - self.first_offset,
            other_channels=self.channels - self.inputs,
            records=self.segments,
            intersample=first.intersample,
            dead_times=self.dead_times if self.dead_times.any() else None,
            outer=structure.outer,
            spans=structure.spans.projectors if structure.spans else None,
            records_of=self.segments_of,
        )

    def drive_gains(self, poles: Array, coefficients: Array, outputs: Array) -> Array:
        """The ``(poles, outputs, columns)`` gains of one of the `groups` on its drive's columns."""
        basis = self.basis(poles).of_output(outputs[0])
        return basis.on_drive(basis.gains(coefficients[:, outputs]))

    def predictions(self, poles: Array, coefficients: Array) -> list[Array]:
        """The scaled, unwhitened outputs of each experiment."""
        result = [np.empty(e.y.shape) for e in self.data.experiments]
        for outputs in self.groups:
            gains = self.drive_gains(poles, coefficients, outputs)
            for whole, segment in zip(result, self.segments_of(outputs[0]), strict=True):
                y = segment.static @ coefficients[: self.statics, outputs]
                for pole, gain in zip(poles, gains, strict=True):
                    x = mode_filter(pole, segment.drive)
                    y += (x @ (gain if pole.imag else gain.real).T).real
                whole[:, outputs] = y
        return result

    def errors(self, poles: Array, coefficients: Array) -> list[Array]:
        """The scaled simulation error of each experiment, NaN where a sample does not count."""
        pairs = zip(self.segments, self.predictions(poles, coefficients), strict=True)
        return [segment.target - y for segment, y in pairs]
