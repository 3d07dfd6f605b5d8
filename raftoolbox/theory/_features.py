"""The atoms' responses to an input, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._types import Array

_ROWS = 4096


def atom_rows(poles: Array, u: Array) -> Iterator[tuple[slice, Array]]:
    """Blocks of ``x(t) = p x(t-1) + u(t)`` from rest, with columns by pole, then by input."""
    from scipy.signal import lfilter

    memory = np.zeros((len(poles), 1, u.shape[1]), complex)
    for start in range(0, len(u), _ROWS):
        rows = slice(start, start + _ROWS)
        block = np.empty((len(u[rows]), len(poles), u.shape[1]), complex)
        for m, pole in enumerate(poles):
            block[:, m], memory[m] = lfilter([1.0], [1.0, -pole], u[rows], axis=0, zi=memory[m])
        block[abs(block) < 1e-140] = 0  # products that are subnormal would be very slow
        yield rows, block.reshape(len(block), -1)
