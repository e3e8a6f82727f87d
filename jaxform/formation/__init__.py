"""The geometry of a group of craft."""

from ._quality import (
    mean_side,
    mesocentre,
    size_factor,
    states_about_mesocentre,
    tetrahedron_quality,
    triangle_quality,
)
from ._regions import region_above, region_times
from ._separation import least_separation

__all__ = [
    "least_separation",
    "mean_side",
    "mesocentre",
    "region_above",
    "region_times",
    "size_factor",
    "states_about_mesocentre",
    "tetrahedron_quality",
    "triangle_quality",
]
