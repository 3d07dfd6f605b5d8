"""Proofs that a negative-feedback loop is stable for a whole set of plants."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import _arguments as check
from ..._display import Tabular
from ...certificates import Certificate, certify_hinf, certify_passive, passivity_indices
from ...certificates._intake import not_square
from ...errors import DataError
from ...priors.weights import weighting_filter
from .systems import as_controller, as_plant

if TYPE_CHECKING:
    import control

KINDS = ("additive", "multiplicative")


@dataclass(frozen=True, eq=False, repr=False)
class LoopCertificate(Tabular):
    """The verdict on the stability of the loop ``u = -K y``, for a set of plants.

    Attributes
    ----------
    theorem : {"small gain", "passivity"}
        What the verdict rests on.
    status : {"proved", "marginal", "refuted", "inconclusive"}
        "refuted" means that a plant of the set makes the loop unstable. "marginal" means that the
        evidence holds only within its tolerance, so the loop may be on the edge.
    margin : float
        Small gain: the factor by which the weight may grow; above 1 for a proof, and 0 if the
        model's own loop is unstable. Passivity: one side's output index, less what the other
        lacks of passivity; above 0 for a proof.
    certificates : tuple of Certificate
        Small gain: the gain bound of the weighted loop. Passivity: the model's and then the
        controller's certificate, or the one that shows the loop's unstable pole.
    reason : str
        The verdict in words.
    """

    theorem: str
    status: str
    margin: float
    certificates: tuple[Certificate, ...]
    reason: str

    @property
    def holds(self) -> bool:
        """Whether the status is "proved" or "marginal"."""
        return self.status in ("proved", "marginal")

    def __bool__(self) -> bool:
        return self.holds

    def verify(self) -> bool:
        """Check the certificates again with no solver, and that they bear out `status`."""
        parts = self.certificates
        if self.status == "inconclusive" or not parts or not all(c.verify() for c in parts):
            return False
        if self.theorem == "small gain":
            return parts[0].kind == "hinf" and parts[0].level == 1 and self._follows(parts)
        if self.status == "refuted":
            return parts[0].pole is not None
        balanced = len(parts) == 2 and all(
            one.kind == "passive" and one.level + other.output_excess >= 0
            for one, other in (parts, parts[::-1])
        )
        return balanced and self._follows(parts)

    def _follows(self, parts: tuple[Certificate, ...]) -> bool:
        return self.status == _weakest(parts)

    def __repr__(self) -> str:
        return f"LoopCertificate(stable by {self.theorem}: {self.status}. {self.reason})"


@check.spell_checked
def certify_small_gain(
    model: Any, weight: Any, controller: Any, *, kind: str = "additive"
) -> LoopCertificate:
    """Prove or refute that ``u = -K y`` stabilizes every plant within a weight of the model.

    With any stable ``Delta`` of gain at most 1, the plants and the test are::

        "additive":        G + Delta W          |W K S| < 1       (w2 of control.mixsyn)
        "multiplicative":  (I + Delta W) G      |W T| < 1         (w3 of control.mixsyn)

    The loop keeps every state of ``G`` and ``K``, so an unstable cancellation refutes the claim.

    Parameters
    ----------
    model : Fit, ModalModel or python-control system
        ``G``.
    weight : python-control system or array_like
        ``W``, stable. With a sampled model, a continuous weight is converted by Tustin's rule.
    controller : python-control system or array_like
        ``K``, in the model's time base.
    kind : {"additive", "multiplicative"}
        What the weight bounds.

    Examples
    --------
    >>> import control
    >>> certify_small_gain(control.tf(1, [1, 1]), 0.2, 3.0).status
    'proved'
    """
    additive = check.choice("kind", kind, KINDS) == "additive"
    plant, controller = _pair(model, controller)
    channels = plant.ninputs if additive else plant.noutputs
    filtered = weighting_filter("weight", weight, plant.dt or 0, channels, 2)
    found = certify_hinf(_loop(plant, controller, additive, filtered), 1.0)
    name = "|W K S|" if additive else "|W T|"
    margin = 1 / found.attained if found.attained else math.inf
    if found.pole is not None:
        reason = f"The loop with the model itself is not stable. {found.reason}"
    elif found.status == "refuted":
        reason = (
            f"{name} reaches {found.attained:.4g} at frequency {found.witness:.6g}, so a plant "
            "within the weight makes the loop unstable. Lower the controller's gain there."
        )
    elif found.holds:
        reason = f"{name} peaks at {found.attained:.4g}, so the weight may grow {margin:.4g} times."
    else:
        reason = found.reason
    return LoopCertificate("small gain", found.status, margin, (found,), reason)


def certify_passive_loop(model: Any, controller: Any) -> LoopCertificate:
    """Prove by the passivity theorem that ``u = -K y`` is stable.

    It finds ``a, b >= 0`` and proves, at every frequency::

        (G + G*)/2 > -a I + b G*G        (K + K*)/2 > -b I + a K*K

    The two storages then add up to a Lyapunov function. An excess of passivity on one side may so
    make up for a shortage on the other, and the proof holds for every plant that meets the first
    line. Where there are no such numbers the verdict is "inconclusive", unless the loop is
    unstable.

    Parameters
    ----------
    model : Fit, ModalModel or python-control system
        ``G``, square. After a fit under ``Passive(continuous=True)``, pass
        ``model.to_ss(continuous=True)``.
    controller : python-control system or array_like
        ``K``, in the model's time base.

    Examples
    --------
    >>> import control
    >>> certify_passive_loop(control.tf([1, 0], [1, 0.1, 1]), 50.0).status
    'proved'
    """
    plant, controller = _pair(model, controller)
    if plant.ninputs != plant.noutputs:
        raise not_square(plant.noutputs, plant.ninputs)
    sides = _Side.of(plant), _Side.of(controller)
    margin, best = max(sides[0].spare(sides[1]), sides[1].spare(sides[0])), None
    for a, b in _trades(*sides):
        parts = (
            certify_passive(plant, excess=-a, output_excess=b),
            certify_passive(controller, excess=-b, output_excess=a),
        )
        if all(parts) and (best is None or _weakest(parts) == "proved"):
            reason = (
                f"The controller stabilizes every plant with (G + G*)/2 >= {-a:.4g} + {b:.4g} G*G, "
                "and the model is one."
            )
            best = LoopCertificate("passivity", _weakest(parts), max(margin, 0.0), parts, reason)
            if best.status == "proved":
                return best
    loop = certify_hinf(_loop(plant, controller, True))
    if loop.pole is not None:
        reason = f"The loop with the model itself is not stable. {loop.reason}"
        return LoopCertificate("passivity", "refuted", margin, (loop,), reason)
    reason = (
        f"The model ({sides[0]}) and the controller ({sides[1]}) are not passive enough together. "
        "The loop may be stable all the same: try certify_small_gain."
    )
    if best is None:
        return LoopCertificate("passivity", "inconclusive", margin, (), reason)
    return best


@dataclass(frozen=True)
class _Side:
    """A system's passivity indices and its gain."""

    input: float
    output: float
    gain: float

    @classmethod
    def of(cls, system: control.StateSpace) -> _Side:
        try:
            indices = passivity_indices(system)
        except DataError:  # not stable; with an integrator it may still be passive
            return cls(0.0 if certify_passive(system) else -math.inf, -math.inf, math.inf)
        return cls(indices.input, indices.output, certify_hinf(system).attained)

    def spare(self, other: _Side) -> float:
        """What is left of the output index once it has made up for the other's shortage."""
        return min(self.output, 1e300) + min(other.input, 0.0)

    def __str__(self) -> str:
        return f"input index {self.input:.3g}, output index {self.output:.3g}"


def _trades(plant: _Side, controller: _Side) -> Iterator[tuple[float, float]]:
    """Candidates for ``a`` and ``b``."""
    for taker, giver in ((plant, controller), (controller, plant)):
        need = max(-taker.input, 0.0)
        if giver.output > need:
            # A giver that is zero has any index.
            given = need + min(giver.output - need, 1e3 * (taker.gain or 1.0)) / 2
            back = (given - need) / (2 * (taker.gain or 1.0) ** 2)
            yield (given, back) if taker is plant else (back, given)
    if min(plant.input, controller.input) >= 0 and max(plant.input, controller.input) > 0:
        yield 0.0, 0.0


def _weakest(parts: tuple[Certificate, ...]) -> str:
    order = ("refuted", "inconclusive", "marginal", "proved")
    return min((part.status for part in parts), key=order.index)


def _pair(model: Any, controller: Any) -> tuple[control.StateSpace, control.StateSpace]:
    import control

    plant = as_plant(model)
    controller = as_controller(controller, plant.dt, plant.D.shape)
    matrices = plant.A, plant.B, plant.C, plant.D
    return control.ss(*matrices, controller.dt or 0, remove_useless_states=False), controller


def _loop(
    g: control.StateSpace, k: control.StateSpace, to_input: bool, weight: Any = None
) -> control.StateSpace:
    """From a disturbance on the output to ``K S`` or ``T``, and on through the weight."""
    import control
    from scipy.linalg import block_diag

    n, ny = g.nstates + k.nstates, g.noutputs
    product = g.D @ k.D
    if abs(1 + np.linalg.eigvals(product)).min() < 1e-12:
        raise DataError(
            "The loop is not well posed: the direct terms of the model and the controller "
            "multiply to -1. Check the controller's sign; the loop is u = -K y."
        )
    # Signals are rows over (plant state, controller state, disturbance).
    y = np.linalg.solve(np.eye(ny) + product, np.hstack([g.C, -g.D @ k.C, np.eye(ny)]))
    u = -k.D @ y - np.pad(k.C, ((0, 0), (g.nstates, ny)))
    states = np.pad(block_diag(g.A, k.A), ((0, 0), (0, ny))) + np.vstack([g.B @ u, k.B @ y])
    z = -u if to_input else np.eye(ny, n + ny, n) - y
    a, b, c, d = states[:, :n], states[:, n:], z[:, :n], z[:, n:]
    if weight is not None:
        a = np.block([[a, np.zeros((n, weight.nstates))], [weight.B @ c, weight.A]])
        b, c, d = np.vstack([b, weight.B @ d]), np.hstack([weight.D @ c, weight.C]), weight.D @ d
    return control.ss(a, b, c, d, g.dt, remove_useless_states=False)
