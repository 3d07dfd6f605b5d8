"""The errors and warnings of the toolbox."""

from __future__ import annotations

from collections.abc import Sequence


class RAFError(Exception):
    """Base of every error that the toolbox raises."""


class DataError(RAFError, ValueError):
    """Data or a file that cannot be used as given."""


class OptionError(RAFError, ValueError, TypeError):
    """An argument with a wrong name, type or value."""


class SolverError(RAFError, RuntimeError):
    """A numerical solver gave no usable answer."""


class InfeasibleError(RAFError):
    """Priors that cannot hold together.

    Attributes
    ----------
    conflict : tuple of Prior
        A smallest set of the given priors that still conflicts.
    relaxations : tuple of float
        For each of them, how far its limit alone must move to end the conflict, in the limit's
        own unit; infinite where moving it does not help.
    """

    def __init__(
        self, message: str, conflict: Sequence[object] = (), relaxations: Sequence[float] = ()
    ) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)
        self.relaxations = tuple(relaxations)


class RAFWarning(UserWarning):
    """Base of every warning that the toolbox gives."""


class DataWarning(RAFWarning):
    """Data were mended or converted, or a part of them could not be carried over."""


class ExcitationWarning(RAFWarning):
    """The input leaves a band of frequencies, or a direction of the inputs, undetermined."""


class FeedbackWarning(RAFWarning):
    """The input answers the noise, as under feedback, which biases a plain fit."""


class RegionWarning(RAFWarning):
    """Poles press against the edge of the region that they were confined to."""


class AccuracyWarning(RAFWarning):
    """A result is less exact than the toolbox normally makes it."""
