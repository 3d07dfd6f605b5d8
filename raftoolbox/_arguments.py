"""Checks of users' arguments, each with a message that names the cause and the remedy."""

from __future__ import annotations

import difflib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ._types import Array
from .errors import DataError, OptionError, RAFError

P = ParamSpec("P")
R = TypeVar("R")


def suggestion(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest of the known words, and lists them all."""
    known = list(known)
    near = difflib.get_close_matches(str(word), [k for k in known if isinstance(k, str)], n=1)
    guess = f"Did you mean {near[0]!r}? " if near else ""
    return f"{guess}The choices are {', '.join(map(repr, known))}."


def spell_checked(function: Callable[P, R]) -> Callable[P, R]:
    """Make an unknown keyword an `OptionError` that offers the nearest known one.

    An option that is passed by position becomes one too.
    """
    parameters = inspect.signature(function).parameters
    known = [name for name in parameters if name != "self"]
    placed = [name for name, p in parameters.items() if p.kind is not p.KEYWORD_ONLY]
    title = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        if len(args) > len(placed):
            allowed = ", ".join(name for name in placed if name != "self")
            arrays = " Wrap arrays as TimeData(u, y, dt)." * (placed == ["data"])
            raise OptionError(
                f"{title}() takes {f'only {allowed}' if allowed else 'nothing'} by position; "
                f"pass each option by its name.{arrays}"
            )
        for name in kwargs:
            if name not in known:
                raise OptionError(f"{title}() has no option {name!r}. {suggestion(name, known)}")
        return function(*args, **kwargs)

    return checked


def choice(name: str, value: Any, choices: Sequence[Any]) -> Any:
    """`value`, if it is one of `choices`."""
    if isinstance(value, np.generic):
        value = value.item()
    if not any(type(value) is type(c) and value == c for c in choices):
        raise OptionError(f"{name}={value!r} is not known. {suggestion(value, choices)}")
    return value


def number(name: str, value: Any, *, minimum: float = -math.inf, strict: bool = False) -> float:
    """`value` as a finite float that is at least `minimum`, or above it if `strict`."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise OptionError(f"{name} must be a finite real number, not {value!r}.")
    result = float(value)
    if result < minimum or (strict and result == minimum):
        bound = "above" if strict else "at least"
        raise OptionError(f"{name} must be {bound} {minimum:g}, not {result:g}.")
    return result


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    return number(name, value, minimum=0.0, strict=True)


def integer(name: str, value: Any, *, minimum: int = 0) -> int:
    """`value` as a whole number that is at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise OptionError(f"{name} must be a whole number, not {value!r}.")
    result = int(value)  # type: ignore[call-overload]
    if result < minimum:
        raise OptionError(f"{name} must be at least {minimum}, not {result}.")
    return result


def array(
    name: str, value: Any, dtype: type = float, *, error: type[RAFError] = DataError
) -> Array:
    """A fresh real or complex array of `value`; masked entries become NaN."""
    try:
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(np.result_type(value.dtype, float)), np.nan)
        if dtype is float and np.iscomplexobj(value):
            if np.any(np.imag(value)):
                raise TypeError("it holds complex values; pass their real part")
            value = np.real(value)
        return np.array(value, dtype=dtype, order="C")
    except (TypeError, ValueError) as cause:
        raise error(f"{name} must be a rectangular array of numbers: {cause}.") from None


def finite(name: str, value: Any, dtype: type = float) -> Array:
    """A fresh array of an option's `value`, with no NaN or infinity."""
    result = array(name, value, dtype, error=OptionError)
    if value is None or not np.all(np.isfinite(result)):
        raise OptionError(f"{name} must hold finite numbers only; remove NaN and infinity.")
    return result


def names(name: str, given: str | Sequence[str] | None, count: int, stem: str) -> tuple[str, ...]:
    """One distinct name for each of `count` channels; by default ``u1, u2, ...`` or the like."""
    if given is None or len(given) == 0:
        return tuple(f"{stem}{k + 1}" for k in range(count))
    result = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(result) != count or len(set(result)) != count:
        raise DataError(f"{name} needs {count} distinct names, one a channel, not {list(result)}.")
    return result


def set_fields(instance: object, **fields: Any) -> None:
    """Set checked fields of a frozen dataclass, and make its arrays read-only."""
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        object.__setattr__(instance, name, value)
