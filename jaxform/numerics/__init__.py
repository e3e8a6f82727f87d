"""Numerical methods that know nothing of spacecraft."""

from ._concave import maximise_concave
from ._envelope import envelope_weights, parabola, parabola_slope, upper_envelope
from ._trees import add_up, select, zeros_like_result
from ._window import Probe, search_window

__all__ = [
    "Probe",
    "add_up",
    "envelope_weights",
    "maximise_concave",
    "parabola",
    "parabola_slope",
    "search_window",
    "select",
    "upper_envelope",
    "zeros_like_result",
]
