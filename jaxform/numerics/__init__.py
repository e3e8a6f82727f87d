"""Numerical methods that know nothing of spacecraft."""

from ._batching import run_search
from ._concave import maximise_concave
from ._constrained import minimise
from ._continuation import Stage, Strides, continuation
from ._envelope import envelope_weights, parabola, parabola_slope, upper_envelope
from ._linear import least_squares, solve_linear
from ._roots import Root, bisect, find_root, fixed_point, held, implicit_root
from ._trees import add_up, computed_once, select, zeros_like_result
from ._undefined import nan_unless, without_derivative
from ._window import Probe, search_window

__all__ = [
    "Probe",
    "Root",
    "Stage",
    "Strides",
    "add_up",
    "bisect",
    "computed_once",
    "continuation",
    "envelope_weights",
    "find_root",
    "fixed_point",
    "held",
    "implicit_root",
    "least_squares",
    "maximise_concave",
    "minimise",
    "nan_unless",
    "parabola",
    "parabola_slope",
    "run_search",
    "search_window",
    "select",
    "solve_linear",
    "upper_envelope",
    "without_derivative",
    "zeros_like_result",
]
