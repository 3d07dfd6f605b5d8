"""Certificates of a gain bound and of passivity, over all frequencies."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _arguments as check
from .._backends import one_thread
from .._types import Array
from ._conditioning import balanced, condition
from ._intake import read_system, require_square, sample_time, to_control
from ._realization import Realization
from ._storage import lmi_storages, riccati_storages
from ._supply import Supply
from ._sweep import Maxima, Measure, Sweep
from .certificate import Certificate
from .kyp import solver_name

METHODS = ("auto", "lmi", "riccati")
#: With more states than this, "auto" does not fall back to the LMI, which would take minutes.
LMI_STATES = 30
#: A violation below this share of the gain can come from rounding the system's coefficients.
NEGLIGIBLE = 1e-10
#: How far above the peak gain a bound is tried, in turn, when none is given.
HEADROOM = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
#: The square of a larger gain bound could overflow, so this one is proved in its place.
HUGE = 1e120


@check.spell_checked
def certify_hinf(
    system: Any,
    gamma: float | None = None,
    *,
    method: str = "auto",
    solver: str | None = None,
    tolerance: float = 1e-6,
) -> Certificate:
    """Prove or refute that a system is stable with a gain of at most `gamma` at all frequencies.

    Parameters
    ----------
    system : ModalModel, control.StateSpace or control.TransferFunction
        Discrete or continuous. Every state counts, so a hidden unstable pole refutes the claim.
    gamma : float, optional
        The bound on the largest singular value. By default a bound just above the peak gain is
        found and proved, usually within 1e-7 of it.
    method : {"auto", "lmi", "riccati"}
        How to search for the storage matrix. "auto" solves a Riccati equation, and falls back to
        the LMI for up to 30 states. The same check judges either result.
    solver : str, optional
        The PICOS solver for the LMI; by default MOSEK if it is licensed, and otherwise CVXOPT.
    tolerance : float
        The largest share by which `gamma` may be relaxed for a "marginal" verdict.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> import control
    >>> certify_hinf(control.tf(1, [1, -0.5], 1), 2.1).status
    'proved'
    """
    level = math.inf if gamma is None else check.number("gamma", gamma, minimum=0.0)
    return _Claim(system, "hinf", level, 0.0, method, solver, tolerance).decide()


@check.spell_checked
def certify_passive(
    system: Any,
    *,
    excess: float = 0.0,
    output_excess: float = 0.0,
    method: str = "auto",
    solver: str | None = None,
    tolerance: float = 1e-6,
) -> Certificate:
    """Prove or refute that a square system is passive.

    The claim is stability and ``(G + G*)/2 >= excess I + output_excess G*G`` at all frequencies.
    A system that meets it with equality somewhere is "marginal". So is every passive, strictly
    proper, continuous system, whose response vanishes at infinite frequency.

    Parameters
    ----------
    system, method, solver
        As in `certify_hinf`.
    excess : float
        The input passivity index to prove; negative for a shortage.
    output_excess : float
        The output passivity index to prove at the same time; not negative.
    tolerance : float
        The largest share of the system's gain by which `excess` may be relaxed for a "marginal"
        verdict.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> import control
    >>> certify_passive(control.tf([1, 2], [1, 1]), excess=0.9).status
    'proved'
    """
    level = check.number("excess", excess)
    output_excess = check.number("output_excess", output_excess, minimum=0.0)
    return _Claim(system, "passive", level, output_excess, method, solver, tolerance).decide()


@dataclass(frozen=True)
class _Claim:
    """A claim about the user's system, and the steps that lead to a verdict on it."""

    original: Any
    kind: str
    level: float
    output_excess: float
    method: str
    solver: str | None
    tolerance: float

    def decide(self) -> Certificate:
        check.choice("method", self.method, METHODS)
        check.positive("tolerance", self.tolerance)
        if self.solver is not None:
            solver_name(self.solver)
        system = read_system(self.original)
        if self.kind == "passive":
            require_square(system)
        with one_thread(), np.errstate(all="ignore"):
            try:
                return self._by_stability(system)
            except np.linalg.LinAlgError as cause:
                return self._undecided(system, f"The computation broke down ({cause})")

    def _by_stability(self, system: Realization) -> Certificate:
        system, poles = condition(system)
        if poles.verdict == "stable":
            return self._by_frequency(system)
        if poles.verdict == "unknown":
            return self._undecided(system, "Rounding hides whether the poles are stable")
        if poles.verdict == "unstable" or (self.kind == "hinf" and poles.distance >= 0):
            pole = complex(poles.pole)
            beyond = f"is unstable, by {poles.distance:.2g}"
            where = beyond if poles.verdict == "unstable" else "is on the stability boundary"
            reason = f"The pole at {pole if pole.imag else pole.real:.9g} {where}."
            worst = self._worst
            return self._verdict(system, "refuted", worst, reason, pole=pole, method="poles")

        # Lossless systems are passive. Off the boundary the claim can still be tested, and by the
        # maximum principle a violation there is one of the system itself.
        for pace in _slowest_paces(system):
            shift = self.tolerance * pace
            damped, poles = condition(system.damped(shift))
            if poles.verdict == "stable":
                result = self._by_frequency(damped, shift)
                if result.status == "refuted" or (result.holds and self.kind == "passive"):
                    return result
                break
        return self._undecided(system, "A pole is within rounding of the stability boundary")

    def _by_frequency(self, system: Realization, shift: float = 0.0) -> Certificate:
        sweep, supply = Sweep(system), self._supply(self.level)
        norm, seeds = _slicot_peak(system) if self.kind == "hinf" else (None, None)
        found = sweep.maxima(Measure.of(supply), supply.level, seeds)
        top = float(found.values[0])
        attained = math.sqrt(max(top, 0.0)) if self.kind == "hinf" else 0.0 - top / 2
        name = "peak gain" if self.kind == "hinf" else "least excess"
        dt = sample_time(self.original)
        fact = f"The {name} is {attained:.9g}, at frequency {found.frequencies[0] / dt:.6g}"
        if norm is not None and abs(norm - attained) > 1e-6 * attained:
            fact += f" (SLICOT finds {norm:.9g})"
        if shift:
            fact += f", with the poles moved {shift:.1e} off the stability boundary"
        common: dict[str, Any] = {"attained": attained, "slicot_norm": norm, "shift": shift}

        # The peaks that a shift leaves are 1/tolerance times the system's ordinary gain.
        gain = sweep.gain * (self.tolerance if shift else 1.0)
        ports = supply.level if self.kind == "hinf" else sweep.port_gains * gain / (sweep.gain or 1)
        for frequency in found.frequencies[found.values > supply.level]:
            if supply.violation(system, frequency, 2 * NEGLIGIBLE * ports) > 0:
                common["bands"] = tuple((low / dt, high / dt) for low, high in found.bands)
                common |= {"witness": float(frequency / dt), "method": "frequency"}
                return self._verdict(system, "refuted", attained, f"{fact}.", **common)

        sweeps = [sweep]
        for bound, fall_back in self._bounds(attained, gain):
            if self._supply(bound).level <= top:
                continue
            proof = self._prove(sweeps, self._supply(bound), found, fall_back)
            if proof is None:
                continue
            relaxed = max(0.0, bound - self.level if self.kind == "hinf" else self.level - bound)
            if relaxed:
                fact += f". The claim holds within {relaxed:.2g}"
            status = "marginal" if relaxed or shift else "proved"
            system, common["storage"], common["margin"], common["method"] = proof
            return self._verdict(system, status, bound, f"{fact}.", tolerance=relaxed, **common)
        reason = f"{fact}, but no storage matrix passed the check"
        return self._undecided(system, reason, **common)

    def _bounds(self, attained: float, gain: float) -> list[tuple[float, bool]]:
        """The levels to try, strongest first, and whether each is worth the LMI's time."""
        if math.isinf(self.level):
            return [((attained or 1e-100) * (1 + x), x == HEADROOM[-1]) for x in HEADROOM]
        if self.kind == "hinf" and self.level > HUGE:
            return [(HUGE, False)]
        scale = (self.level or 1e-100) if self.kind == "hinf" else -(gain or 1.0)
        relaxed = [self.level + scale * self.tolerance * x for x in (1e-3, 1e-2, 0.1, 1 - 1e-9)]
        clear = abs(attained - self.level) > NEGLIGIBLE * abs(scale)
        return [(self.level, clear)] + [(bound, bound == relaxed[-1]) for bound in relaxed]

    def _prove(
        self, sweeps: list[Sweep], supply: Supply, found: Maxima, fall_back: bool
    ) -> tuple[Realization, Array, float, str] | None:
        """The first candidate that passes the check: its system, storage, margin and method."""
        for method, sweep in self._attempts(sweeps, fall_back):
            if method == "riccati":
                candidates = riccati_storages(sweep, supply, found.samples)
            else:
                candidates = lmi_storages(sweep, supply, self.solver)
            for candidate in candidates:
                system, P = _evened(sweep.system, supply, candidate)
                margin = supply.margin(system, P)
                if margin > 1:
                    return system, P, margin, method
        return None

    def _attempts(self, sweeps: list[Sweep], fall_back: bool) -> Iterator[tuple[str, Sweep]]:
        """Methods and states to try. The sweep in balanced states joins `sweeps` on first need."""
        first = "lmi" if self.method == "lmi" else "riccati"
        yield first, sweeps[0]
        if len(sweeps) == 1:
            sweeps.append(Sweep(balanced(sweeps[0].system)))
        yield first, sweeps[1]
        if self.method == "auto" and fall_back and sweeps[1].system.states <= LMI_STATES:
            yield "lmi", sweeps[1]

    @property
    def _worst(self) -> float:
        return math.inf if self.kind == "hinf" else -math.inf

    def _supply(self, bound: float) -> Supply:
        return Supply.of(self.kind, bound, self.output_excess)

    def _undecided(self, system: Realization, reason: str, **fields: Any) -> Certificate:
        remedy = "Try a looser claim, or a better-scaled realization with fewer states."
        fields.setdefault("attained", math.nan)
        return self._verdict(system, "inconclusive", self._worst, f"{reason}. {remedy}", **fields)

    def _verdict(
        self, system: Realization, status: str, bound: float, reason: str, **fields: Any
    ) -> Certificate:
        fields.setdefault("attained", bound)
        result = Certificate(
            kind=self.kind,
            status=status,
            level=self.level,
            output_excess=self.output_excess,
            bound=bound,
            system=to_control(system, self.original),
            deviation=system.deviation,
            reason=reason,
            **fields,
        )
        return replace(result, level=bound) if result.holds and math.isinf(self.level) else result


def _slowest_paces(system: Realization) -> list[float]:
    """The size of the slowest pole off the origin; then the same without those of rounding size."""
    if system.discrete:
        return [1.0]
    sizes = np.abs(np.linalg.eigvals(system.A))
    if not sizes.any():
        return [1.0]
    return sorted({float(sizes[sizes > share * sizes.max()].min()) for share in (0.0, 1e-14)})


def _evened(system: Realization, supply: Supply, P: Array) -> tuple[Realization, Array]:
    """Rescale states to give the KYP matrix an even diagonal, so that a plain `eig` checks it."""
    n, diagonal = system.states, -np.diag(supply.matrix(system, P))
    if not np.all((diagonal > 0) & np.isfinite(diagonal)):
        return system, P
    scales = np.exp2(np.rint((np.log2(diagonal[n:].max()) - np.log2(diagonal[:n])) / 2))
    return system.scaled(scales), (P + P.T) / 2 * np.outer(scales, scales)


def _slicot_peak(system: Realization) -> tuple[float | None, Array | None]:
    """The peak gain and its frequency according to SLICOT; None where it gives up."""
    import control

    matrices = (system.A, system.B, system.C, system.D)
    with contextlib.suppress(ArithmeticError, ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        norm, frequency = control.linfnorm(control.ss(*matrices, int(system.discrete)))
        return float(norm), np.array([frequency] if math.isfinite(frequency) else [])
    return None, None
