"""Regions as boxes in simple coordinates, so that staying inside one is clipping."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .geometry import disk_distance, fold


@dataclass(frozen=True)
class Patch(ABC):
    """The image of a box of two coordinates in the closed upper half of the disk."""

    low: tuple[float, float]
    high: tuple[float, float]

    @abstractmethod
    def coordinates(self, poles: Array) -> Array:
        """The ``(n, 2)`` coordinates of the poles."""

    @abstractmethod
    def poles(self, coordinates: Array) -> Array:
        """The poles at the ``(n, 2)`` coordinates."""

    @abstractmethod
    def tangents(self, coordinates: Array) -> Array:
        """The ``(n, 2)`` derivatives of `poles` by each coordinate."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Independent draws from the patch's own law."""

    def clip(self, poles: Array) -> Array:
        """The poles, each moved into the box."""
        return self.poles(np.clip(self.coordinates(poles), self.low, self.high))


class RealPatch(Patch):
    """Real poles; the second coordinate is always 0. Drawn evenly in disk distance."""

    def coordinates(self, poles: Array) -> Array:
        return np.column_stack([poles.real, np.zeros(len(poles))])

    def poles(self, coordinates: Array) -> Array:
        return coordinates[:, 0].astype(complex)

    def tangents(self, coordinates: Array) -> Array:
        return np.tile([1 + 0j, 0j], (len(coordinates), 1))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return _even_in_distance(rng, self.low[0], self.high[0], count).astype(complex)


class PolarPatch(Patch):
    """Pairs by radius and angle. The angle is uniform, and the radius even in disk distance."""

    def coordinates(self, poles: Array) -> Array:
        return np.column_stack([abs(poles), abs(np.angle(poles))])

    def poles(self, coordinates: Array) -> Array:
        return coordinates[:, 0] * np.exp(1j * coordinates[:, 1])

    def tangents(self, coordinates: Array) -> Array:
        turn = np.exp(1j * coordinates[:, 1])
        return np.column_stack([turn, 1j * coordinates[:, 0] * turn])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        radius = _even_in_distance(rng, self.low[0], self.high[0], count)
        return radius * np.exp(1j * rng.uniform(self.low[1], self.high[1], count))


class NaturalPatch(Patch):
    """Pairs by natural frequency (per sample) and ``arcsin(damping)``, both drawn log-uniformly."""

    def coordinates(self, poles: Array) -> Array:
        s = np.log(np.where(poles == 0, 1e-300, fold(poles)))
        return np.column_stack([abs(s), np.arctan2(-s.real, s.imag)])

    def poles(self, coordinates: Array) -> Array:
        return np.exp(1j * coordinates[:, 0] * np.exp(1j * coordinates[:, 1]))

    def tangents(self, coordinates: Array) -> Array:
        along = 1j * np.exp(1j * coordinates[:, 1]) * self.poles(coordinates)
        return np.column_stack([along, 1j * coordinates[:, 0] * along])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.poles(np.exp(rng.uniform(np.log(self.low), np.log(self.high), (count, 2))))


def _even_in_distance(rng: np.random.Generator, low: float, high: float, count: int) -> Array:
    return np.clip(np.tanh(rng.uniform(np.arctanh(low), np.arctanh(high), count)), low, high)


def nearest_patches(patches: Sequence[Patch], poles: Array) -> tuple[Array, Array, Array]:
    """For each pole, the nearest patch of its own kind, the clipped pole and its disk distance.

    Real poles go to real patches and pairs to the others. Where there is none of the kind, the
    distance is infinite.
    """
    poles = fold(poles)
    clipped = np.array([patch.clip(poles) for patch in patches])
    distance = disk_distance(clipped, poles)
    real = np.array([isinstance(patch, RealPatch) for patch in patches])
    distance[real[:, None] != (poles.imag == 0)] = np.inf
    best, each = distance.argmin(axis=0), np.arange(len(poles))
    return best, clipped[best, each], distance[best, each]


def inside(patches: Sequence[Patch], poles: Array) -> Array:
    """Whether each pole lies in one of the patches, up to rounding."""
    stable = abs(poles) < 1
    _, clipped, distance = nearest_patches(patches, np.where(stable, poles, 0))
    return stable & np.isfinite(distance) & (abs(clipped - fold(poles)) <= 1e-9)


def project(patches: Sequence[Patch], poles: Array) -> Array:
    """The poles moved into the patches; those with no patch of their kind are dropped."""
    _, clipped, distance = nearest_patches(patches, poles)
    return clipped[np.isfinite(distance)]
