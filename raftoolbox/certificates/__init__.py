"""Guarantees over all frequencies: KYP inequalities, certificates and Pick interpolation."""

from .certificate import Certificate
from .certify import certify_hinf, certify_passive
from .indices import PassivityIndices, passivity_indices
from .interpolation import PickProblem, ValueSet, nevanlinna_pick
from .kyp import bounded_real_lmi, positive_real_lmi, solve_lmi
from .peaks import Extrema, gain_peaks, passivity_dips
from .synthesis import Synthesis, kyp_synthesis

__all__ = [
    "Certificate",
    "Extrema",
    "PassivityIndices",
    "PickProblem",
    "Synthesis",
    "ValueSet",
    "bounded_real_lmi",
    "certify_hinf",
    "certify_passive",
    "gain_peaks",
    "kyp_synthesis",
    "nevanlinna_pick",
    "passivity_dips",
    "passivity_indices",
    "positive_real_lmi",
    "solve_lmi",
]
