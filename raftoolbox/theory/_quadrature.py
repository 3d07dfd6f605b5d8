"""A region's sampling law as weighted nodes that integrate its moments to rounding error."""

from __future__ import annotations

import math

import numpy as np

from .._types import Array
from ..errors import OptionError
from ..poles import CustomLaw, Region, Union
from ..poles.patches import NaturalPatch, Patch, PolarPatch, RealPatch
from ..poles.regions import _REAL_SHARE

_NODES = 16
#: One panel of nodes follows an oscillation through this many radians.
_PHASE = 14.0

Rule = tuple[Array, Array]


def weighted_patches(law: Region, dt: float) -> list[tuple[float, Patch]]:
    """The patches that `law` draws from, each with its probability."""
    if isinstance(law, CustomLaw):
        raise OptionError(
            "A CustomLaw is known only through its draws, so its moments cannot be integrated. "
            "Use empirical_kernel(law, n, atoms), or pass law.sample(atoms, spread=False)."
        )
    if isinstance(law, Union):
        parts = [
            (weight * share, patch)
            for weight, region in zip(law.weights, law.regions, strict=True)
            for share, patch in weighted_patches(region, dt)
        ]
    else:
        parts = [(_REAL_SHARE if isinstance(p, RealPatch) else 1.0, p) for p in law.patches(dt)]
    total = sum(share for share, _ in parts)
    return [(share / total, patch) for share, patch in parts]


def coordinate_rules(patch: Patch, n: int) -> tuple[Rule, Rule]:
    """Nodes and probabilities of the patch's two independent coordinates, for lags below `n`."""
    (a, b), (c, d) = zip(patch.low, patch.high, strict=True)
    if isinstance(patch, NaturalPatch):
        edges = np.union1d(_even(math.log(a), math.log(b), 1.0), np.log(_even(a, b, _PHASE / n)))
        rules = _gauss(edges), _gauss(_even(math.log(c), math.log(d), 1.0))
        return (np.exp(rules[0][0]), rules[0][1]), (np.exp(rules[1][0]), rules[1][1])
    distances, weights = _gauss(_even(math.atanh(a), math.atanh(b), 0.5))
    second = _even(c, d, _PHASE / n) if isinstance(patch, PolarPatch) else np.zeros(1)
    return (np.tanh(distances), weights), _gauss(second)


def patch_nodes(patch: Patch, n: int) -> Rule:
    """Poles in the upper half plane, and their probabilities."""
    (first, first_weights), (second, second_weights) = coordinate_rules(patch, n)
    grid = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1).reshape(-1, 2)
    return patch.poles(grid), np.outer(first_weights, second_weights).ravel()


def _even(low: float, high: float, step: float) -> Array:
    return np.linspace(low, high, math.ceil((high - low) / step) + 1)


def _gauss(edges: Array) -> Rule:
    """Gauss-Legendre panels for the uniform law between the outer edges."""
    if edges[-1] == edges[0]:
        return edges[:1], np.ones(1)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    widths = np.diff(edges)[:, None]
    points = edges[:-1, None] + widths * (nodes + 1) / 2
    return points.ravel(), (widths * weights).ravel() / (2 * widths.sum())
