"""Touchstone files of network parameters, through scikit-rf."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..data import FrequencyData
from ..errors import DataError
from .files import MAX_TABLE_BYTES, check_size

_SUFFIX = re.compile(r"\.([syzgh]\d+p|ts)", re.IGNORECASE)
#: What goes into a port and what comes out, for each kind of parameter.
_SIGNALS = {"S": "ab", "Z": "iv", "Y": "vi"}


def is_touchstone(path: Path) -> bool:
    """Whether the file is named as a Touchstone file, which is how that format gives its ports."""
    return bool(_SUFFIX.fullmatch(path.suffix))


def read_touchstone(path: Path, parameter: str = "S") -> FrequencyData:
    """The S, Z or Y parameters in the file."""
    try:
        import skrf
    except ImportError:
        raise DataError(
            f"{path} is a Touchstone file, which is read through scikit-rf. "
            "Install it with: pip install 'raftoolbox[touchstone]'"
        ) from None
    check_size(path, path.stat().st_size, MAX_TABLE_BYTES)
    try:
        # Network(path) would first try to unpickle the file, which can run code.
        network = skrf.Network()
        network.read_touchstone(str(path))
        if not len(network.f):
            raise ValueError("it holds no data")
        values = getattr(network, parameter.lower())
    except Exception as cause:  # the parser lets errors of any kind through
        raise DataError(
            f"{path} is not a sound Touchstone file: {cause}. Check that it is complete, and that "
            "its extension gives the number of ports."
        ) from None
    inputs, outputs = (
        [f"{letter}{port + 1}" for port in range(network.nports)] for letter in _SIGNALS[parameter]
    )
    return FrequencyData(2 * np.pi * network.f, values, input_names=inputs, output_names=outputs)
