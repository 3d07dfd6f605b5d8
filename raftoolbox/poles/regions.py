"""Regions of admissible poles, each with a law to draw from."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as check
from .._types import Array
from ..errors import OptionError
from .geometry import fold, spread_out
from .patches import NaturalPatch, Patch, PolarPatch, RealPatch, inside

#: Boxes are shrunk by this share, so that rounding never puts a pole outside its region.
_INSET = 1e-12
#: Pairs keep this angle from the real axis, and this radius from the origin.
_OFF_AXIS = 1e-9
_OFF_CENTRE = 1e-4
#: The share of draws that go to the real axis, in a region that has both kinds of pole.
_REAL_SHARE = 0.25
_OVERSAMPLING = 3


class Region(ABC):
    """A set of stable poles, symmetric about the real axis, with a sampling law.

    A fit draws its atoms from the law and keeps every pole inside the set. ``a | b`` is the union.
    """

    @abstractmethod
    def patches(self, dt: float) -> list[Patch]:
        """The set at the sample time `dt`, as boxes."""

    def draw(self, rng: np.random.Generator, count: int, dt: float) -> Array:
        """Independent draws, one of each conjugate pair."""
        patches = self.patches(dt)
        shares = [_REAL_SHARE if isinstance(patch, RealPatch) else 1.0 for patch in patches]
        counts = rng.multinomial(count, np.divide(shares, sum(shares)))
        return np.concatenate([p.draw(rng, n) for p, n in zip(patches, counts, strict=True)])

    @check.spell_checked
    def sample(self, count: int, *, dt: float = 1.0, spread: bool = True, seed: int = 0) -> Array:
        """Draw `count` poles in the z-plane, one of each conjugate pair.

        With `spread`, they are the best-separated in disk distance of three times as many
        independent draws, and none stands twice.
        """
        count, dt = check.integer("count", count, minimum=1), check.positive("dt", dt)
        rng = np.random.default_rng(check.integer("seed", seed))
        if not check.choice("spread", spread, (True, False)):
            return rng.permutation(self.draw(rng, count, dt))
        return spread_out(self.draw(rng, _OVERSAMPLING * count, dt), count)[0]

    def contains(self, poles: ArrayLike, *, dt: float = 1.0) -> Array:
        """Whether each z-plane pole lies in the region."""
        values = check.finite("poles", poles, complex)
        return inside(self.patches(check.positive("dt", dt)), values.ravel()).reshape(values.shape)

    def __or__(self, other: Region) -> Union:
        return Union([self, other])


@dataclass(frozen=True, init=False)
class Sector(Region):
    """Poles with ``radius[0] <= |p| <= radius[1]`` and ``angle[0] <= |arg p| <= angle[1]``.

    Angles are in radians per sample, from 0 to pi; those two ends admit real poles.
    """

    radius: tuple[float, float]
    angle: tuple[float, float]

    @check.spell_checked
    def __init__(self, radius: Sequence[float], angle: Sequence[float] = (0.0, math.pi)) -> None:
        angles = _interval("angle", angle, 0.0, math.pi, "radians per sample, from 0 to pi")
        check.set_fields(self, radius=_radii(radius), angle=angles)

    def patches(self, dt: float) -> list[Patch]:
        return _sector_patches(self.radius, self.angle)


@dataclass(frozen=True, init=False)
class Disk(Region):
    """Poles with ``|p| <= radius``: a stability margin."""

    radius: float

    @check.spell_checked
    def __init__(self, radius: float) -> None:
        check.set_fields(self, radius=_radii((0.0, check.number("radius", radius)))[1])

    def patches(self, dt: float) -> list[Patch]:
        return _sector_patches((0.0, self.radius), (0.0, math.pi))


@dataclass(frozen=True, init=False)
class Annulus(Region):
    """Poles with ``radius[0] <= |p| <= radius[1]``."""

    radius: tuple[float, float]

    @check.spell_checked
    def __init__(self, radius: Sequence[float]) -> None:
        check.set_fields(self, radius=_radii(radius))

    def patches(self, dt: float) -> list[Patch]:
        return _sector_patches(self.radius, (0.0, math.pi))


@dataclass(frozen=True, init=False)
class RealInterval(Region):
    """Real poles with ``low <= p <= high``."""

    low: float
    high: float

    @check.spell_checked
    def __init__(self, low: float, high: float) -> None:
        low, high = _interval("(low, high)", (low, high), -1.0, 1.0, "z-plane poles")
        _radii((0.0, max(-low, high)))
        check.set_fields(self, low=low, high=high)

    def patches(self, dt: float) -> list[Patch]:
        return [RealPatch((self.low, 0.0), (self.high, 0.0))]


@dataclass(frozen=True, init=False)
class TimeConstants(Region):
    """Positive real poles whose time constants, in the unit of `dt`, lie from `low` to `high`."""

    low: float
    high: float

    @check.spell_checked
    def __init__(self, low: float, high: float) -> None:
        low, high = _interval("(low, high)", (low, high), 0.0, math.inf, "positive times")
        check.set_fields(self, low=low, high=check.positive("high", high))

    def patches(self, dt: float) -> list[Patch]:
        return [_decay_patch(self, dt / self.high, dt / self.low if self.low else math.inf)]


@dataclass(frozen=True, init=False)
class Band(Region):
    """Modes by natural frequency, in radians per time unit, and by damping ratio.

    A damping range that reaches 1 admits real poles. The band ends at the Nyquist frequency.
    """

    frequency: tuple[float, float]
    damping: tuple[float, float]

    @check.spell_checked
    def __init__(self, frequency: Sequence[float], damping: Sequence[float] = (0.001, 1.0)) -> None:
        band = _interval("frequency", frequency, 0.0, math.inf, "radians per time unit")
        ratios = _interval("damping", damping, 0.0, 1.0, "ratios from 0 to 1")
        if band[0] == 0 or ratios[0] == 0:
            raise OptionError(
                "A Band that starts at zero frequency or zero damping touches the unit circle; "
                "start it at a small positive value."
            )
        check.set_fields(self, frequency=band, damping=ratios)

    def patches(self, dt: float) -> list[Patch]:
        low, high = self.frequency[0] * dt, min(self.frequency[1] * dt, math.pi)
        if low >= math.pi:
            raise OptionError(
                f"{self} is empty at dt={dt:g}: it lies above the Nyquist frequency "
                f"{math.pi / dt:.4g}. Frequencies are in radians per unit of dt."
            )
        _decay_patch(self, low * self.damping[0], math.inf)
        patches: list[Patch] = []
        if self.damping[0] < 1:
            tilts = [min(math.asin(ratio), math.pi / 2 - 1e-6) for ratio in self.damping]
            patches.append(NaturalPatch(*_inset((low, tilts[0]), (high, tilts[1]))))
        if self.damping[1] == 1:
            patches.append(_decay_patch(self, low, high))
        return patches


@dataclass(frozen=True, init=False)
class Union(Region):
    """Poles in any of the `regions`; draws fall to each in proportion to `weights`."""

    regions: tuple[Region, ...]
    weights: tuple[float, ...]

    @check.spell_checked
    def __init__(self, regions: Sequence[Region], weights: ArrayLike | None = None) -> None:
        if not isinstance(regions, list | tuple) or not regions:
            raise OptionError("The region is empty: Union needs a list of at least one region.")
        members = tuple(as_region(region) for region in regions)
        shares = np.ones(len(members)) if weights is None else check.finite("weights", weights)
        if shares.shape != (len(members),) or np.any(shares <= 0):
            raise OptionError(
                f"weights needs a positive number for each of {len(members)} regions."
            )
        check.set_fields(self, regions=members, weights=tuple(shares.tolist()))

    def patches(self, dt: float) -> list[Patch]:
        return [patch for region in self.regions for patch in region.patches(dt)]

    def draw(self, rng: np.random.Generator, count: int, dt: float) -> Array:
        counts = rng.multinomial(count, np.divide(self.weights, sum(self.weights)))
        pairs = zip(self.regions, counts, strict=True)
        return np.concatenate([region.draw(rng, n, dt) for region, n in pairs if n])

    def __or__(self, other: Region) -> Union:
        return Union([*self.regions, other], [*self.weights, float(np.mean(self.weights))])


@dataclass(frozen=True, init=False)
class CustomLaw(Region):
    """A sampling law of your own.

    Parameters
    ----------
    law : callable
        ``law(rng, count)`` returns `count` z-plane poles, using the NumPy generator `rng`.
    support : Region, optional
        The set in which refinement may move the poles; draws outside it are discarded.
        Default: the smallest sector and real interval around 2000 draws.
    """

    law: Callable[[np.random.Generator, int], ArrayLike]
    support: Region

    @check.spell_checked
    def __init__(
        self, law: Callable[[np.random.Generator, int], ArrayLike], support: Region | None = None
    ) -> None:
        if not callable(law):
            raise OptionError("law must be a function law(rng, count) that returns poles.")
        check.set_fields(self, law=law)
        check.set_fields(self, support=self._hull() if support is None else as_region(support))

    def patches(self, dt: float) -> list[Patch]:
        return self.support.patches(dt)

    def draw(self, rng: np.random.Generator, count: int, dt: float) -> Array:
        patches, kept = self.patches(dt), np.zeros(0, complex)
        for _ in range(100):
            poles = self._call(rng, count)
            kept = np.append(kept, poles[inside(patches, poles)])
            if len(kept) >= count:
                return rng.permutation(kept)[:count]
        raise OptionError(
            f"The region is empty, or nearly: under 1% of the law's draws lie in {self.support}. "
            "Widen the support or move the law."
        )

    def _call(self, rng: np.random.Generator, count: int) -> Array:
        return fold(check.finite("The law's result", self.law(rng, count), complex).ravel())

    def _hull(self) -> Region:
        poles = self._call(np.random.default_rng(0), 2000)
        if not len(poles) or abs(poles).max() >= 1:
            raise OptionError(
                "The law must draw poles inside the unit circle. Give a support, such as "
                "Disk(0.99), to have the others discarded."
            )
        real, pairs = poles[poles.imag == 0].real, poles[poles.imag != 0]
        parts: list[Region] = [RealInterval(real.min(), real.max())] if len(real) else []
        if len(pairs):
            radii, angles = abs(pairs), np.angle(pairs)
            parts.append(Sector((radii.min(), radii.max()), (angles.min(), angles.max())))
        return Union(parts)


def as_region(region: object) -> Region:
    """`region`, if it is one."""
    if not isinstance(region, Region):
        raise OptionError(
            f"{region!r} is not a region. Use Disk, Annulus, Sector, RealInterval, TimeConstants, "
            "Band, Union or CustomLaw."
        )
    return region


def _interval(
    name: str, value: Sequence[float], least: float, most: float, unit: str
) -> tuple[float, float]:
    ends = check.finite(name, value)
    if ends.shape != (2,):
        raise OptionError(f"{name} must be a pair (low, high), not {value!r}.")
    low, high = ends.tolist()
    if low > high:
        raise OptionError(
            f"The region is empty: {name}=({low:g}, {high:g}) has its lower end above its upper "
            "end. Swap them."
        )
    if low < least or high > most * (1 + 1e-4):  # admits pi typed as 3.1416
        raise OptionError(f"{name}=({low:g}, {high:g}) is out of range; give {unit}.")
    return low, min(high, most)


def _radii(radius: Sequence[float]) -> tuple[float, float]:
    low, high = _interval("radius", radius, 0.0, math.inf, "radii from 0 to below 1")
    if high >= 1:
        raise OptionError(
            f"The region reaches radius {high:g}, but poles must be stable; "
            "keep it below 1, for example at 0.999."
        )
    if high <= _OFF_CENTRE:
        raise OptionError(f"The region is empty: its radius must be above {_OFF_CENTRE:g}.")
    return low, high


def _inset(
    low: tuple[float, float], high: tuple[float, float]
) -> tuple[tuple[float, float], tuple[float, float]]:
    a, b = (_INSET * (top - bottom) for bottom, top in zip(low, high, strict=True))
    return (low[0] + a, low[1] + b), (high[0] - a, high[1] - b)


def _sector_patches(radius: tuple[float, float], angle: tuple[float, float]) -> list[Patch]:
    (inner, outer), (first, last) = radius, angle
    patches: list[Patch] = []
    if last > _OFF_AXIS and first < math.pi - _OFF_AXIS:
        low = max(inner, _OFF_CENTRE), max(first, _OFF_AXIS)
        patches.append(PolarPatch(*_inset(low, (outer, min(last, math.pi - _OFF_AXIS)))))
    spans = [(inner, outer)] * (first <= _OFF_AXIS) + [(-outer, -inner)] * (
        last >= math.pi - _OFF_AXIS
    )
    if len(spans) == 2 and inner == 0:
        spans = [(-outer, outer)]
    return patches + [RealPatch((a, 0.0), (b, 0.0)) for a, b in spans]


def _decay_patch(region: Region, slowest: float, fastest: float) -> RealPatch:
    """Real poles between two decay rates per sample."""
    if slowest < 1e-10 or math.exp(-slowest) <= _OFF_CENTRE:
        raise OptionError(
            f"{region} is empty at this sample time: its slowest pole would have a time constant "
            f"of {1 / slowest:.3g} samples. Give times and frequencies in the unit of dt."
        )
    return RealPatch(*_inset((math.exp(-fastest), 0.0), (math.exp(-slowest), 0.0)))
