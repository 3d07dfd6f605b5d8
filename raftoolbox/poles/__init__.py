"""Where poles may lie, how they are drawn, and how far apart they are."""

from .default import default_region
from .geometry import cluster_poles, disk_distance, upper_poles
from .regions import (
    Annulus,
    Band,
    CustomLaw,
    Disk,
    RealInterval,
    Region,
    Sector,
    TimeConstants,
    Union,
)

__all__ = [
    "Annulus",
    "Band",
    "CustomLaw",
    "Disk",
    "RealInterval",
    "Region",
    "Sector",
    "TimeConstants",
    "Union",
    "cluster_poles",
    "default_region",
    "disk_distance",
    "upper_poles",
]
