"""Integrators, impulses, flow maps and generating functions."""

from ._arcs import Arcs, exact_arcs
from ._flow_map import FlowMap, flow_map
from ._generating import GeneratingFunction, Momenta, generating_function
from ._propagate import propagate
from ._trajectory import Impulses, Trajectory

__all__ = [
    "Arcs",
    "FlowMap",
    "GeneratingFunction",
    "Impulses",
    "Momenta",
    "Trajectory",
    "exact_arcs",
    "flow_map",
    "generating_function",
    "propagate",
]
