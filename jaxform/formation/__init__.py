"""The geometry of a group of craft, and who goes where."""

from ._quality import (
    mean_side,
    mesocentre,
    size_factor,
    states_about_mesocentre,
    tetrahedron_quality,
    triangle_quality,
)
from ._regions import region_above, region_times
from ._separation import least_separation, pair_separations
from ._sequences import (
    SlotChoice,
    best_sequence,
    impulse_costs,
    sequence_histogram,
    widest_separation,
)

__all__ = [
    "SlotChoice",
    "best_sequence",
    "impulse_costs",
    "least_separation",
    "mean_side",
    "mesocentre",
    "pair_separations",
    "region_above",
    "region_times",
    "sequence_histogram",
    "size_factor",
    "states_about_mesocentre",
    "tetrahedron_quality",
    "triangle_quality",
    "widest_separation",
]
