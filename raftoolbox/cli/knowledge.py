"""Priors and regions from the command line's flags and from a TOML file."""

from __future__ import annotations

import argparse
import tomllib
from pathlib import Path
from typing import Any

from .. import _arguments as check
from .. import poles, priors
from ..certificates import nevanlinna_pick
from ..errors import OptionError, RAFError
from ..poles import Region, Union
from ..priors import Prior

_REGIONS = ("Disk", "Annulus", "Sector", "RealInterval", "TimeConstants", "Band")
_PRIORS = tuple(name for name in priors.__all__ if name not in ("Check", "Prior", "Response"))


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the common priors."""
    add = parser.add_argument_group("what is known of the plant").add_argument
    add("--priors", metavar="FILE.toml", help="any priors and regions, as [[DCGain]] tables")
    add("--dc-gain", type=float, metavar="G", help="the steady-state gain")
    add("--max-dc-gain", type=float, metavar="G", help="a limit on its magnitude")
    add(
        "--monotone",
        nargs="?",
        const="rising",
        choices=["rising", "falling"],
        help="the step response never turns back (default rising)",
    )
    add("--no-overshoot", action="store_true", help="the step never passes its final value")
    add(
        "--settling",
        type=float,
        nargs=2,
        metavar=("TIME", "LIMIT"),
        help="from TIME on, the step response stays within LIMIT of its final value",
    )
    add("--bibo", type=float, metavar="LIMIT", help="a limit on the sum of |h(t)|")
    add("--relative-degree", type=int, metavar="R", help="h(0) to h(R-1) are zero")
    add("--hinf", type=float, metavar="GAMMA", help="a limit on the gain at all frequencies")
    add(
        "--passive",
        nargs="?",
        const="discrete",
        choices=["discrete", "continuous"],
        help="the model, or its continuous equivalent, is passive",
    )
    add("--max-radius", type=float, metavar="R", help="all poles lie within this radius")


def knowledge(flags: argparse.Namespace) -> tuple[list[Prior], Region | None]:
    """The priors and the region that the flags give."""
    found, regions = _read(Path(flags.priors)) if flags.priors else ([], [])
    makers: dict[str, Any] = {
        "dc_gain": priors.DCGain,
        "max_dc_gain": lambda limit: priors.DCGain(max_abs=limit),
        "monotone": lambda way: priors.MonotoneStep(1 if way == "rising" else -1),
        "no_overshoot": lambda _: priors.NoOvershoot(),
        "settling": lambda pair: priors.StepSettling(*pair),
        "bibo": priors.BIBOBudget,
        "relative_degree": priors.RelativeDegree,
        "hinf": priors.HinfBound,
        "passive": lambda kind: priors.Passive(continuous=kind == "continuous"),
    }
    for name, make in makers.items():
        if (value := getattr(flags, name)) is not None and value is not False:
            found.append(make(value))
    if flags.max_radius is not None:
        if regions:
            raise OptionError("Give the region once: in the priors file, or with --max-radius.")
        regions = [poles.Disk(flags.max_radius)]
    return found, Union(regions) if len(regions) > 1 else next(iter(regions), None)


def text_of(path: Path) -> str:
    """The text of a priors file, in whichever encoding an editor saved it."""
    raw = path.read_bytes()
    return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")


def _read(path: Path) -> tuple[list[Prior], list[Region]]:
    try:
        document = tomllib.loads(text_of(path))
    except tomllib.TOMLDecodeError as cause:
        raise OptionError(f"{path} is not valid TOML: {cause}.") from None
    made = []
    for name, tables in document.items():
        for table in tables if isinstance(tables, list) else [tables]:
            try:
                made.append(_made(name, table))
            except (OptionError, TypeError) as cause:
                reason = (
                    cause
                    if isinstance(cause, RAFError)
                    else str(cause).replace(".__init__", "") + "."
                )
                raise OptionError(f"In {path}, [[{name}]]: {reason}") from None
    return [x for x in made if isinstance(x, Prior)], [x for x in made if isinstance(x, Region)]


def _made(name: str, table: Any) -> Prior | Region:
    known = {known.lower(): known for known in (*_PRIORS, *_REGIONS)}
    kind = known.get(name.lower().replace("_", "").replace("-", ""))
    if kind is None:
        raise OptionError(
            f"No prior or region has that name. {check.suggestion(name, known.values())}"
        )
    if not isinstance(table, dict):
        raise OptionError(f"Write it as a table: a line [[{kind}]], and its keywords below.")
    keywords = {
        key: _nested(value) if isinstance(value, dict) else value for key, value in table.items()
    }
    if kind == "Interpolation":
        return priors.Interpolation(nevanlinna_pick(**{"real": True, **keywords}))
    return getattr(poles if kind in _REGIONS else priors, kind)(**keywords)


def _nested(table: dict[str, Any]) -> Any:
    """A filter as ``{num = .., den = .., dt = ..}``, or a region as ``{Sector = {..}}``."""
    if len(table) == 1 and "num" not in table:
        return _made(*next(iter(table.items())))
    if not {"num", "den"} <= set(table) <= {"num", "den", "dt"}:
        raise OptionError("A filter is written as {num = [..], den = [..]}, with dt if discrete.")
    import control

    num, den = (check.finite(key, table[key]).ravel() for key in ("num", "den"))
    if not den.any():
        raise OptionError("A filter's den must not be zero.")
    return control.tf(num, den, check.number("dt", table.get("dt", 0), minimum=0.0))
