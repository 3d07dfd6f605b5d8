"""Users' systems as realizations that lose nothing unaccounted to rounding.

The usual conversions drop states by a tolerance, which could hide an unstable pole or a narrow
peak. These keep every state, and bound the rounding of every entry.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as check
from ..errors import DataError, OptionError
from ..model.modal import ModalModel, terms_of
from ..model.terms import coincide
from ._realization import EPS, TINY, Realization

if TYPE_CHECKING:
    import control


def read_system(system: Any) -> Realization:
    """A realization of a `ModalModel`, a state-space system or a transfer function."""
    if isinstance(system, ModalModel):
        return _from_modes(system)
    import control

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise OptionError(
            f"A {type(system).__name__} cannot be certified: give a ModalModel, such as "
            "fit.model, or a python-control StateSpace or TransferFunction. Samples of a response "
            "prove nothing between their frequencies, so fit a model to them first."
        )
    discrete = bool(system.isdtime(strict=True))
    if isinstance(system, control.StateSpace):
        result = from_matrices(system.A, system.B, system.C, system.D, discrete)
    else:
        result = _from_polynomials(system, discrete)
    if system.dt is None and result.states:
        raise DataError(
            "The system has dt=None, and its verdict depends on the time domain. Give it dt=0 for "
            "continuous time, or its sample time."
        )
    return result


def sample_time(system: Any) -> float:
    """What turns the system's frequencies into rad/sample; 1 if it has no sample time."""
    return float(system.dt or 1.0)


def to_control(realization: Realization, original: Any) -> control.StateSpace:
    """The realization with the time base and the signal names of the user's system."""
    import control

    if isinstance(original, ModalModel):
        original = original.to_ss()
    matrices = (realization.A, realization.B, realization.C, realization.D)
    labels = {"inputs": original.input_labels, "outputs": original.output_labels}
    return control.ss(*matrices, original.dt, remove_useless_states=False, **labels)


def from_matrices(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, discrete: bool
) -> Realization:
    """The realization with these matrices, once they are checked."""
    a, b, c, d = (
        np.atleast_2d(check.finite(name, value))
        for name, value in zip("ABCD", (A, B, C, D), strict=True)
    )
    require_shapes(a, b, c, d)
    if a.size == 0:
        a, b, c = np.zeros((0, 0)), d[:0], d[:, :0]
    return Realization.of(a, b, c, d, bool(discrete))


def require_shapes(A: Any, B: Any, C: Any, D: Any) -> None:
    """Refuse matrices that do not make a system with an input and an output."""
    shapes = [tuple(X.shape) for X in (A, B, C, D)]
    n, (ny, nu) = shapes[0][0], shapes[3][:2]
    static = all(0 in shape for shape in shapes[:3])
    if not ny * nu or not (static or shapes == [(n, n), (n, nu), (ny, n), (ny, nu)]):
        raise DataError(
            f"A, B, C and D have the shapes {shapes}; they must be (n, n), (n, nu), (ny, n) and "
            "(ny, nu), with at least one input and one output."
        )


def not_square(outputs: int, inputs: int) -> DataError:
    """The error for passivity asked of a system that has no power balance."""
    return DataError(
        f"Passivity pairs each input with an output, so it needs a square system; this one has "
        f"{outputs} output(s) and {inputs} input(s). Select matching channels, or bound the gain."
    )


def require_square(system: Realization) -> Realization:
    """`system`, if it has as many outputs as inputs."""
    if system.D.shape[0] != system.D.shape[1]:
        raise not_square(*system.D.shape)
    return system


def _from_modes(model: ModalModel) -> Realization:
    """One block for each pole and input, then the delay; the dual if there are fewer outputs."""
    terms = terms_of(model)
    # The model computes with rounded products and sums of its residues: cover those as well.
    folded = model.poles.real + 1j * np.abs(model.poles.imag)
    discrete = model.dt > 0
    members = coincide(terms.poles[:, None], folded, not discrete)
    sizes = np.tensordot(members * (np.abs(folded) if discrete else 1.0), np.abs(model.residues), 1)
    gain_errors = EPS * (1 + members.sum(axis=1) / 2)[:, None, None] * sizes
    summands = np.concatenate([model.residues.real * discrete, [model.direct, -terms.first]])
    first_error = np.abs(np.apply_along_axis(math.fsum, 0, summands)) * (1 + 2 * EPS)

    dual = model.shape[0] < model.shape[1]
    gains, gain_errors, first, first_error = (
        X.swapaxes(-1, -2) if dual else X
        for X in (terms.gains, gain_errors, terms.first, first_error)
    )
    outputs, inputs = first.shape
    modal = inputs * (len(terms.poles) + int(np.count_nonzero(terms.poles.imag)))
    n = modal + inputs * terms.delay
    matrix, radius = np.zeros((2, n + outputs, n + inputs))
    # The columns after the modes' hold the oldest delayed input, or the input itself.
    source, at = slice(modal, modal + inputs), 0
    for pole, gain, error in zip(terms.poles, gains, gain_errors, strict=True):
        width = 2 if pole.imag else 1
        rotation = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])[:width, :width]
        block = slice(at, at + width * inputs)
        matrix[block, block] = np.kron(rotation, np.eye(inputs))
        matrix[block, source] = np.eye(width * inputs, inputs)
        matrix[n:, block] = np.hstack([gain.real, -gain.imag][:width])
        radius[n:, block] = np.tile(error, width)
        at = block.stop
    matrix[modal:n, modal + inputs :] = np.eye(n - modal)
    matrix[n:, source], radius[n:, source] = first, first_error
    if dual:
        matrix, radius = matrix.T, radius.T
    return Realization(matrix, np.zeros_like(matrix), radius, n, discrete)


def _from_polynomials(system: control.TransferFunction, discrete: bool) -> Realization:
    """A companion block for each distinct denominator of each input, in exact arithmetic."""
    outputs, inputs = system.noutputs, system.ninputs
    starts: dict[tuple[int, tuple[Fraction, ...]], int] = {}
    dynamics: dict[tuple[int, int], Fraction] = {}  # negative columns count from the last input
    readout: dict[tuple[int, int], Fraction] = {}
    n = 0
    for i, j in np.ndindex(outputs, inputs):
        top, bottom = (
            [Fraction(x) for x in np.trim_zeros(check.finite(name, part[i, j]), "f")]
            for name, part in (("numerator", system.num_array), ("denominator", system.den_array))
        )
        if len(top) > len(bottom):
            raise DataError(
                "The transfer function is improper, so it has no state-space form to certify. "
                "Add the poles that make its gain level off."
            )
        top = [Fraction(0)] * (len(bottom) - len(top)) + [x / bottom[0] for x in top]
        bottom = [x / bottom[0] for x in bottom]
        order, at = len(bottom) - 1, starts.setdefault((j, tuple(bottom)), n)
        n = max(n, at + order)
        readout[i, j - inputs] = top[0]
        for k in range(order):
            dynamics[at, at + k] = -bottom[k + 1]
            dynamics[at + k, at + k - 1 if k else j - inputs] = Fraction(1)
            readout[i, at + k] = top[k + 1] - top[0] * bottom[k + 1]
    matrix, low, radius = np.zeros((3, n + outputs, n + inputs))
    for index, value in (dynamics | {(n + i, k): v for (i, k), v in readout.items()}).items():
        try:
            matrix[index] = float(value)
        except OverflowError:
            raise DataError("The coefficients overflow; rescale time or the gain.") from None
        low[index] = float(value - Fraction(matrix[index]))
        if Fraction(matrix[index]) != value:
            radius[index] = EPS * abs(low[index]) + TINY
    return Realization(matrix, low, radius, n, discrete)
