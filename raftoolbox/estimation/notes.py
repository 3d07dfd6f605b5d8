"""Give a finished fit its notes, and the user the warnings among them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..errors import AccuracyWarning, RAFWarning
from .result import Fit

#: The frames from `warn` to the user: here, the fit of one kind of data, `identify`, its wrapper.
_USER = 5


def announced(
    fit: Fit, found: Mapping[type[RAFWarning], Sequence[str]], remarks: Sequence[str] = ()
) -> Fit:
    """The fit with its notes. Those `found`, and any unproved claim, are warnings as well."""
    raised = [(text, kind) for kind, texts in found.items() for text in texts]
    raised += [
        (f"Not proved: {c.summary()}", AccuracyWarning) for c in fit.certificates if not c.holds
    ]
    for text, kind in raised:
        warnings.warn(text, kind, stacklevel=_USER)
    return replace(fit, notes=(*(text for text, _ in raised), *fit.notes, *remarks))
