"""A prior made anew from the settings that its `Check` records."""

from __future__ import annotations

import ast
import sys
from typing import Any

from .membership import ErrorBound, WindowedRMS
from .protocol import Measured, Prior


def restored(settings: dict[str, Any]) -> Prior | None:
    """The prior, if it is one of the toolbox's that speaks of a model alone.

    None also where a setting, such as a weighting filter, was recorded only as text.
    """
    options = dict(settings)
    kind = getattr(sys.modules[__package__], str(options.pop("kind", "")), None)
    if not (isinstance(kind, type) and issubclass(kind, Measured)) or kind in (
        ErrorBound,
        WindowedRMS,
    ):
        return None
    try:
        for name, value in options.items():
            if isinstance(value, str) and value.startswith(("[", "(")):
                options[name] = ast.literal_eval(value)
            elif (
                isinstance(value, str)
                and name not in ("inputs", "outputs")
                and not value.isidentifier()
            ):
                return None
        return kind(**options)
    except (SyntaxError, ValueError, TypeError):
        return None
