"""The sampling law that a record gets when the user names no region."""

from __future__ import annotations

import math

import numpy as np

from .. import _arguments as check
from .._types import Array
from .regions import CustomLaw, Disk, Region

#: The slowest admissible time constant, in record lengths. No record tells slower from unstable.
_SLOWEST = 5.0


def default_region(samples: int) -> Region:
    """The region and law for a record of so many `samples`.

    Poles may be as slow as five record lengths. The law mixes real poles with log-uniform time
    constants (slow plants), pairs with log-uniform frequency and damping (oversampled and lightly
    damped plants), and pairs at any angle (plants sampled near their bandwidth).
    """
    samples = check.integer("samples", samples, minimum=1)
    radius = math.exp(-1 / (_SLOWEST * samples))
    slow = math.atanh(math.exp(-2 / max(samples, 8)))
    lowest = min(2 * math.pi / samples, 0.3)

    def law(rng: np.random.Generator, count: int) -> Array:
        positive, negative, logarithmic, even = rng.multinomial(count, [0.2, 0.03, 0.37, 0.4])
        frequency = np.exp(rng.uniform(math.log(lowest), math.log(math.pi), logarithmic))
        damping = np.exp(rng.uniform(math.log(0.01), 0.0, logarithmic))
        decay = np.maximum(frequency * damping, 1 / samples)
        radii = np.tanh(rng.uniform(0.2, min(slow, 2.7), even))
        return np.concatenate(
            [
                np.tanh(rng.uniform(0.0, slow, positive)),
                -np.tanh(rng.uniform(0.0, min(slow, 1.8), negative)),
                np.exp(-decay + 1j * frequency * np.sqrt(1 - damping**2)),
                radii * np.exp(1j * rng.uniform(0.0, math.pi, even)),
            ]
        )

    return CustomLaw(law, Disk(radius))
