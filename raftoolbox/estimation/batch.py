"""`identify_many`: fleets of records and Monte Carlo runs, on joblib."""

from __future__ import annotations

import inspect
import traceback
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from .. import _arguments as check
from .._backends import one_thread
from .._display import Tabular
from ..errors import OptionError, RAFError, RAFWarning
from .identify import identify
from .result import Fit

_Task = tuple[Any, dict[str, Any]]
_SHOWN_ERRORS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Batch(Tabular):
    """The outcome of `identify_many`.

    Iterating gives a `Fit` for each record in order, or None where it failed. ``batch[key]``
    gives one fit, or raises the error of that record.

    Attributes
    ----------
    keys : tuple
        The records' keys if they came as a mapping, and otherwise their positions.
    fits : dict
        The fits that succeeded, by key.
    errors : dict
        The exception of each record that failed, by key.
    """

    keys: tuple[Hashable, ...]
    fits: dict[Hashable, Fit]
    errors: dict[Hashable, Exception]

    def __len__(self) -> int:
        return len(self.keys)

    def __iter__(self) -> Iterator[Fit | None]:
        return map(self.fits.get, self.keys)

    def __getitem__(self, key: Hashable) -> Fit:
        if key in self.errors:
            raise self.errors[key]
        return self.fits[key]

    def __repr__(self) -> str:
        noted = sum(bool(fit.notes) for fit in self.fits.values())
        lines = [f"Batch({len(self.fits)} of {len(self)} fitted, {noted} with notes)"]
        for status in ("poor", "doubtful"):
            keys = [
                k for k, fit in self.fits.items() if fit.verdict and fit.verdict.status == status
            ]
            shown = ", ".join(map(repr, keys[:_SHOWN_ERRORS])) + ", ..." * (
                len(keys) > _SHOWN_ERRORS
            )
            lines += [f"  {len(keys)} {status}: {shown}"] * bool(keys)
        for key, error in list(self.errors.items())[:_SHOWN_ERRORS]:
            lines.append(f"  {key!r}: {type(error).__name__}: {error}")
        if len(self.errors) > _SHOWN_ERRORS:
            lines.append(f"  and {len(self.errors) - _SHOWN_ERRORS} more in .errors")
        return "\n".join(lines)


def identify_many(
    records: Iterable[Any] | Mapping[Hashable, Any],
    *,
    each: Iterable[Mapping[str, Any]] | Mapping[Hashable, Mapping[str, Any]] | None = None,
    jobs: int = -1,
    progress: bool | Callable[[int, int], None] = False,
    **options: Any,
) -> Batch:
    """Run `identify` on each record apart, in parallel; one failure does not lose the rest.

    Each fit is what `identify` gives for that record alone, whatever the number of workers. Its
    warnings are not raised, and stand in its `notes`. Inside
    ``joblib.parallel_config(backend="dask")`` the fits run on the Dask client's cluster.

    Parameters
    ----------
    records : list or dict
        Each is anything that `identify` takes, or a function of no arguments that returns it.
        Such a function runs on the worker, so that the data need never be in one place.
    each : list or dict of dict, optional
        Options for single records, which take the place of the common ones: one for every
        record in order, or by the key of the record.
    jobs : int
        The number of worker processes: -1 for all cores, 1 to stay in this process.
    progress : bool or callable
        True shows a bar. A function is called with the number finished and the total.
    **options
        Options of `identify`, for all records.
    """
    from tqdm import tqdm

    keys, tasks = _tasks(records, each, options)
    jobs = check.integer("jobs", jobs, minimum=-1)
    if jobs == 0:
        raise OptionError("jobs=0 leaves no worker; give a positive number, or -1 for all cores.")
    shown = not callable(progress) and check.choice("progress", progress, (True, False))
    outcomes: dict[int, Fit | Exception] = {}
    # Workers that are threads share the BLAS and warning settings, and may leave them changed.
    with (
        one_thread(),
        warnings.catch_warnings(),
        tqdm(total=len(tasks), unit="fit", disable=not shown) as bar,
    ):
        for index, outcome in _outcomes(tasks, jobs):
            outcomes[index] = outcome
            bar.update()
            if callable(progress):
                progress(len(outcomes), len(tasks))
    ordered = [(key, outcomes[index]) for index, key in enumerate(keys)]
    fits = {key: outcome for key, outcome in ordered if not isinstance(outcome, Exception)}
    errors = {key: outcome for key, outcome in ordered if isinstance(outcome, Exception)}
    return Batch(keys, fits, errors)


def _tasks(
    records: Any, each: Any, options: dict[str, Any]
) -> tuple[tuple[Hashable, ...], list[_Task]]:
    if isinstance(records, str) or not isinstance(records, Iterable):
        raise OptionError(
            f"records must be a list or a dict of records, not a {type(records).__name__}. "
            "Use identify for one record."
        )
    named = dict(records if isinstance(records, Mapping) else enumerate(records))
    if each is not None and not isinstance(each, Mapping):
        each = list(each) if isinstance(each, Iterable) else [each]
        if len(each) != len(named):
            raise OptionError(f"each has {len(each)} entries for {len(named)} records; match them.")
        each = dict(zip(named, each, strict=True))
    each = each or {}
    for key, own in each.items():
        if key not in named or not isinstance(own, Mapping):
            raise OptionError(
                f"each must map the keys of the records to dicts of options, but has {key!r}: "
                f"{own!r}."
            )
    known = list(inspect.signature(identify).parameters)[1:]
    for name in (name for given in (options, *each.values()) for name in given):
        if name not in known:
            choices = dict.fromkeys([*known, "each", "jobs"])
            hint = check.suggestion(name, choices)
            raise OptionError(f"identify_many() has no option {name!r}. {hint}")
    return tuple(named), [(data, {**options, **each.get(key, {})}) for key, data in named.items()]


def _outcomes(tasks: list[_Task], jobs: int) -> Iterator[tuple[int, Fit | Exception]]:
    """Each task's outcome as it comes.

    A worker that dies, or a record that cannot be sent, ends joblib's whole run. The tasks that may
    have been under way then run one at a time, so that the fault falls on its own record.
    """
    from joblib import Parallel, delayed, effective_n_jobs

    pending, suspects = dict(enumerate(tasks)), 0
    while pending:
        group = list(pending)[: 1 if suspects else None]
        suspects = max(suspects - 1, 0)
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        calls = [delayed(_attempt)(index, *pending[index]) for index in group]
        try:
            for index, outcome in parallel(calls):
                del pending[index]
                yield index, outcome
        except Exception as error:
            if len(group) > 1:
                suspects = 2 * effective_n_jobs(jobs)
            else:
                del pending[group[0]]
                yield group[0], error


def _attempt(index: int, data: Any, options: dict[str, Any]) -> tuple[int, Fit | Exception]:
    try:
        with one_thread():
            # python-control's responses can be called too, but are data.
            record = data() if callable(data) and not hasattr(data, "ninputs") else data
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RAFWarning)
                return index, identify(record, **options)
    except Exception as error:
        if not isinstance(error, RAFError):  # a traceback does not survive the way back
            error.add_note("".join(traceback.format_tb(error.__traceback__)))
        return index, error.with_traceback(None)
