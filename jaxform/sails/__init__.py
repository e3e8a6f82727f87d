"""Solar sails that turn an ellipse's apse line with the Sun, and the analysis of their formations.

It follows Parsay, "Invariant solar sail formations in elliptical Sun-synchronous orbits". Elements
and states are in the ecliptic frame, and there is no shadow.
"""

from ._averaging import (
    apse_sensitivity,
    attitude_sensitivity,
    invariant_offsets,
    mean_rates,
    mean_to_osculating,
    osculating_to_mean,
)
from ._circle import leader_follower_circle
from ._deployment import Deployment
from ._sail import Sail, Steering
from ._sizing import hybrid_budget, sail_area, synchronous_acceleration

__all__ = [
    "Deployment",
    "Sail",
    "Steering",
    "apse_sensitivity",
    "attitude_sensitivity",
    "hybrid_budget",
    "invariant_offsets",
    "leader_follower_circle",
    "mean_rates",
    "mean_to_osculating",
    "osculating_to_mean",
    "sail_area",
    "synchronous_acceleration",
]
