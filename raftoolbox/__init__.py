"""Small modal models from measured data that provably respect what the engineer knows."""

from .certificates import (
    Certificate,
    certify_hinf,
    certify_passive,
    nevanlinna_pick,
    passivity_indices,
)
from .data import FrequencyData, ImpulseData, TimeData
from .errors import (
    AccuracyWarning,
    DataError,
    DataWarning,
    ExcitationWarning,
    InfeasibleError,
    OptionError,
    RAFError,
    RAFWarning,
    RegionWarning,
    SolverError,
)
from .estimation import Fit
from .io import load_mat, read_data, save_mat
from .model import ModalModel
from .poles import (
    Annulus,
    Band,
    CustomLaw,
    Disk,
    RealInterval,
    Sector,
    TimeConstants,
    Union,
)

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Annulus",
    "Band",
    "Certificate",
    "CustomLaw",
    "DataError",
    "DataWarning",
    "Disk",
    "ExcitationWarning",
    "Fit",
    "FrequencyData",
    "ImpulseData",
    "InfeasibleError",
    "ModalModel",
    "OptionError",
    "RAFError",
    "RAFWarning",
    "RealInterval",
    "RegionWarning",
    "Sector",
    "SolverError",
    "TimeConstants",
    "TimeData",
    "Union",
    "certify_hinf",
    "certify_passive",
    "load_mat",
    "nevanlinna_pick",
    "passivity_indices",
    "read_data",
    "save_mat",
]
