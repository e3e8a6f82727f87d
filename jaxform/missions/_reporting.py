"""How the kinds state their figures: offered values, misses and lengths."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from .._core import RESULTS, as_floats
from .._solve import AbstractProblem, solve


def solves(problem: AbstractProblem) -> bool:
    return bool(solve(problem, throw=False).result == RESULTS.successful)


def first_that_solves(
    problem: AbstractProblem, where: Callable[[Any], Array], values: Iterable[float]
) -> float | None:
    """A value to offer for one number of `problem`, tried on the compiled solver."""
    return next((x for x in values if solves(eqx.tree_at(where, problem, as_floats(x)))), None)


def largest_misses(errors: np.ndarray) -> tuple[float, float]:
    """In position and in velocity, over errors of shape (..., 6)."""
    position, velocity = np.linalg.norm(errors.reshape(-1, 2, 3), axis=-1).max(axis=0).tolist()
    return position, velocity


def arrival(misses: tuple[float, float], limits: tuple[float, float]) -> tuple[bool, str]:
    """Whether misses in m and m/s are within their limits, and the same in words."""
    passed = bool(np.less(misses, limits).all())
    message = "The second flight misses the target by {:.2g} m and {:.2g} m/s.".format(*misses)
    if not passed:
        message += " The limits are {:.2g} m and {:.2g} m/s.".format(*limits)
    return passed, message


def rounded_up(value: float, digits: int = 3) -> float:
    """To so many significant digits, so that a printed lower limit still holds."""
    if value == 0 or not math.isfinite(value):
        return value
    places = digits - 1 - math.floor(math.log10(abs(value)))
    # A round number stays as it is, whatever its last bits.
    scaled = value * 10.0**places
    return round(math.ceil(scaled - 1e-13 * abs(scaled)) / 10.0**places, places)


def rounded_down(value: float, digits: int = 3) -> float:
    """As `rounded_up`, for an upper limit."""
    return -rounded_up(-value, digits)


def length_text(metres: float) -> str:
    """Three digits, in m or km."""
    value, unit = (metres, "m") if metres < 1e3 else (metres / 1e3, "km")
    return f"{float(f'{value:.3g}'):,.10g} {unit}"
