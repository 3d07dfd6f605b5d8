"""The paper's theory as working tools: disk kernels, atomic gauges and conditioning.

Poles are taken as given, like ``model.poles``: a real response needs both of each conjugate pair.
"""

from .conditioning import (
    Conditioning,
    coherence,
    coherent_poles,
    design_conditioning,
    gershgorin_bound,
    gram_matrix,
)
from .estimator import KernelEstimate, kernel_estimate
from .gauges import Gauge, atomic_gauge, l1_bound, rkhs_norm
from .kernels import (
    AMLSForm,
    amls_form,
    atoms_needed,
    convergence_bound,
    disk_kernel,
    empirical_kernel,
)
from .shifts import KernelCheck, check_disk_kernel, normalized_kernel, radius_defect

__all__ = [
    "AMLSForm",
    "Conditioning",
    "Gauge",
    "KernelCheck",
    "KernelEstimate",
    "amls_form",
    "atomic_gauge",
    "atoms_needed",
    "check_disk_kernel",
    "coherence",
    "coherent_poles",
    "convergence_bound",
    "design_conditioning",
    "disk_kernel",
    "empirical_kernel",
    "gershgorin_bound",
    "gram_matrix",
    "kernel_estimate",
    "l1_bound",
    "normalized_kernel",
    "radius_defect",
    "rkhs_norm",
]
