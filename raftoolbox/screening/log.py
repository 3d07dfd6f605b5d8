"""Experiments with what was found in them: the records that are left, and the sentences."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._display import counted
from .._types import Array
from ..data import TimeData
from .runs import bridged, holds, resolution, rms, spans

#: An input is known across a gap if straight lines across such gaps elsewhere err by less than
#: this share of its deviation. Other gaps cost further fits. Not measured.
_SMOOTH = 1e-3
#: Outputs do not count where more than so many inputs in a row are unknown: their estimate would
#: follow the noise there. Shorter gaps would cost the noise filter more rows than that is worth.
_SHORT = 3
#: So many places are named in a sentence.
_NAMED = 3


@dataclass(frozen=True, eq=False)
class Finding:
    """Bad samples of one `channel`, which counts the inputs and then the outputs.

    `kind` is "filler", "slow", "clipped", "frozen" or "spikes"; or "marked", for inputs of which
    the reader of the file has told. `rows` marks them in the experiments laid end to end. `side`
    is 1 if they are the channel's highest readings, and -1 if the lowest. A `plain` finding is
    evident in a noisy signal, and a `sure` one in any.
    """

    kind: str
    channel: int
    rows: Array
    side: int = 0
    plain: bool = False
    sure: bool = False


@dataclass(frozen=True, eq=False)
class Log:
    """`estimates` holds what a model makes of bad samples, laid out as `values`, and else NaN.

    An unknown input shows in the outputs up to `wait` samples later.
    """

    experiments: Sequence[TimeData]
    findings: tuple[Finding, ...] = ()
    estimates: Array | None = None
    wait: int = 0

    @classmethod
    def of(cls, experiments: Sequence[TimeData]) -> Log:
        """The log, with the inputs that the reader of a file has marked as guessed."""
        masks = [np.isnan(e.u) if e._guessed is None else e._guessed for e in experiments]
        marked = [Finding("marked", j, rows) for j, rows in enumerate(np.vstack(masks).T)]
        return cls(experiments, tuple(own for own in marked if own.rows.any()))

    def plus(self, findings: Iterable[Finding]) -> Log:
        """With these findings too, and without the estimates, which they outdate."""
        return Log(self.experiments, (*self.findings, *findings), wait=self.wait)

    @property
    def nu(self) -> int:
        return self.experiments[0].u.shape[1]

    @cached_property
    def parts(self) -> list[slice]:
        """The rows of each experiment."""
        ends = np.cumsum([0, *map(len, self.experiments)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def values(self) -> Array:
        """The inputs and outputs as logged, ``(samples, nu + ny)``."""
        return np.vstack([np.hstack([e.u, e.y]) for e in self.experiments])

    @cached_property
    def good(self) -> Array:
        """`values` with NaN at the findings."""
        good = self.values.copy()
        for finding in self.findings:
            good[finding.rows, finding.channel] = np.nan
        return good

    @cached_property
    def steps(self) -> Array:
        """The resolution of each channel."""
        return np.array([resolution(column) for column in self.good.T])

    @cached_property
    def unknown(self) -> Array:
        """The bad input samples that their neighbours do not determine, ``(samples, nu)``."""
        inputs = self.good[:, : self.nu]
        return np.vstack([np.transpose([_open(u) for u in inputs[p].T]) for p in self.parts])

    @cached_property
    def inputs(self) -> Array:
        """The inputs at every sample: good, estimated, or on a line between their neighbours."""
        u = self._estimated(self.good)[:, : self.nu]
        return np.vstack([np.transpose([bridged(own) for own in u[p].T]) for p in self.parts])

    @cached_property
    def outputs(self) -> Array:
        """The outputs that count as they were measured, and NaN elsewhere."""
        return np.where(self.blind[:, None], np.nan, self.good[:, self.nu :])

    @cached_property
    def blind(self) -> Array:
        """The rows whose outputs answer a long stretch of unknown inputs."""
        blind = np.zeros(len(self.values), bool)
        for part in self.parts:
            for gap in spans(self.unknown[part].sum(axis=1) > 0):
                if gap.stop - gap.start > _SHORT:
                    blind[part][gap.start : gap.stop + self.wait] = True
        return blind

    @cached_property
    def records(self) -> list[TimeData]:
        """The experiments to fit."""
        if not self.findings:
            return list(self.experiments)
        y = self._estimated(np.hstack([self.inputs, self.outputs]))[:, self.nu :]
        pairs = zip(self.experiments, self.parts, strict=True)
        return [replace(e, u=self.inputs[part], y=y[part]) for e, part in pairs]

    def notes(self) -> list[str]:
        """A sentence on each kind of finding in each channel, with what became of the samples."""
        return [
            f"{self.described(own)} {self._fate(own)} Pass outliers='keep' if they are real."
            for own in self.merged()
        ]

    def merged(self) -> list[Finding]:
        """The findings, with those of one kind, channel and value as one."""
        found: dict[tuple[object, ...], Finding] = {}
        for own in self.findings:
            valued = own.kind in ("filler", "clipped")
            key = own.kind, own.channel, valued and self.values[own.rows.argmax(), own.channel]
            found[key] = replace(own, rows=own.rows | found.get(key, own).rows)
        return [own for own in found.values() if own.kind != "marked"]

    def described(self, finding: Finding) -> str:
        """A sentence on what was found, and where."""
        first, rows = self.experiments[0], finding.rows
        name = (*first.input_names, *first.output_names)[finding.channel]
        values, count = self.values[rows, finding.channel] + 0.0, int(rows.sum())
        where = f"{counted(count, 'sample')} ({self._places(rows)})"
        if finding.kind == "filler":
            return f"{name} reads {values[0]:.10g}, a filler for a lost reading, in {where}."
        if finding.kind == "clipped":
            limit = f"{'upper' if finding.side > 0 else 'lower'} limit of {values[0]:.10g}"
            return f"{name} is clipped at its {limit} in {where}."
        if finding.kind == "frozen":
            more = " and other values" * bool(np.ptp(values))
            return f"{name} is frozen at {values[0]:.10g}{more}, which it repeats in {where}."
        if finding.kind == "slow":
            fresh = np.flatnonzero(np.isfinite(self.values[:, finding.channel]) & ~rows)
            return (
                f"{name} is updated only once in {np.diff(fresh).mean():.3g} samples, and repeats "
                f"its last reading in {where}."
            )
        furthest = values[abs(values - np.median(self.good_of(finding))).argmax()]
        return (
            f"Spikes were found: {count} of {name}, the first at sample "
            f"{self._place(int(rows.argmax()))}, reaching {furthest:.6g}."
        )

    def good_of(self, finding: Finding) -> Array:
        """The good values of the finding's channel, but for its own."""
        values = self.good[~finding.rows, finding.channel]
        return values[np.isfinite(values)]

    def _estimated(self, values: Array) -> Array:
        if self.estimates is None:
            return values
        return np.where(np.isnan(self.estimates), values, self.estimates)

    def _fate(self, finding: Finding) -> str:
        if finding.channel >= self.nu:
            bound = finding.kind == "clipped" and self.estimates is not None
            return "They count only as a bound on the output." if bound else "They are left out."
        if not self.unknown[finding.rows, finding.channel].any():
            return "They are restored from their neighbours."
        blind = int(self.blind.sum()) if self.blind[finding.rows].any() else 0
        return (
            "They are "
            + ("interpolated" if self.estimates is None else "estimated from the outputs")
            + f", and {counted(blind, 'sample')} of the outputs are left out" * bool(blind)
            + "."
        )

    def _places(self, rows: Array) -> str:
        found = [
            (part.start + own.start, part.start + own.stop - 1)
            for part in self.parts
            for own in spans(rows[part])
        ]
        named = [
            self._place(low) if low == high else f"{self._place(low, False)} to {self._place(high)}"
            for low, high in found[:_NAMED]
        ]
        return ", ".join(named + ["..."] * (len(found) > _NAMED))

    def _place(self, row: int, whole: bool = True) -> str:
        k = next(k for k, part in enumerate(self.parts) if row < part.stop)
        among = f" of experiment {k + 1}" * (whole and len(self.parts) > 1)
        return f"{row - self.parts[k].start}{among}"


def _open(u: Array) -> Array:
    """The gaps of one input in one experiment that a straight line may not fill.

    A line is right between equal neighbours, if the input never switches there and back so soon.
    """
    unknown = np.isnan(u)
    if not unknown.any() or unknown.all():
        return unknown
    lengths = holds(u[~unknown])[1]
    shortest = (lengths[1:-1] if len(lengths) > 2 else lengths).min()
    smooth: dict[int, bool] = {}
    for gap in spans(unknown):
        if gap.start and gap.stop < len(u):
            length = gap.stop - gap.start
            if length not in smooth:
                smooth[length] = line_error(u, length) < _SMOOTH * np.nanstd(u)
            steady = u[gap.start - 1] == u[gap.stop] and length < shortest
            unknown[gap] = not (steady or (smooth[length] and shortest == 1))
    return unknown


def line_error(u: Array, length: int) -> float:
    """By how much a straight line across a gap of this length misses the known samples."""
    half = (length + 1) // 2
    errors = u[half:-half] - (u[: -2 * half] + u[2 * half :]) / 2
    return rms(errors) if np.isfinite(errors).any() else float(np.nanstd(u))
