"""Guarantees over all frequencies: KYP inequalities, certificates and Pick interpolation."""

from .certificate import Certificate
from .certify import certify_hinf, certify_passive
from .indices import PassivityIndices, passivity_indices
from .kyp import bounded_real_lmi, positive_real_lmi, solve_lmi
from .peaks import Extrema, gain_peaks, passivity_dips
from .synthesis import Synthesis, kyp_synthesis

__all__ = [
    "Extrema",
    "gain_peaks",
    "passivity_dips",
    "Synthesis",
    "kyp_synthesis",
    "Certificate",
    "PassivityIndices",
    "bounded_real_lmi",
    "certify_hinf",
    "certify_passive",
    "passivity_indices",
    "positive_real_lmi",
    "solve_lmi",
]
