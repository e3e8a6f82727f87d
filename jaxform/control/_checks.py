"""Checks of how a control problem is stated."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core import InputError, as_floats, concrete, require
from ._model import is_free
from ._sets import require_ordered

ALONG_THE_PATH = ("dynamics", "running_cost", "absolute_cost", "path", "integrand")
SIGNATURES = dict.fromkeys(ALONG_THE_PATH, "(t, state, control, args)") | {
    "terminal_cost": "(duration, end, args)",
    "boundary": "(start, duration, end, args)",
}
_JOINTS = {"jump": "(t, end, args)", "joint": "(t, end, start, args)"}


def as_window(duration: Any) -> Float[Array, "*ends"]:
    duration = as_floats(duration)
    if duration.shape not in ((), (2,)):
        raise InputError("duration must be one number, or (shortest, longest).")
    require("duration", duration, lambda d: (d >= 0) & (d.max() > 0), "positive")
    if duration.ndim and concrete(duration):
        require_ordered("duration", *np.asarray(duration))
    return duration


def as_args(args: Any) -> Any:
    """With its real numbers as arrays, which can change without a recompile."""

    def is_real(leaf: Any) -> bool:
        return isinstance(leaf, float) or (eqx.is_inexact_array(leaf) and leaf.dtype == np.float64)

    return jax.tree.map(lambda x: as_floats(x) if is_real(x) else x, args)


def count_free(args: Any) -> int:
    return sum(map(is_free, jax.tree.leaves(args, is_leaf=is_free)))


def with_numbers(args: Any) -> Any:
    """With a number for each `Free`, to try a function on."""
    return jax.tree.map(lambda x: x.lower if is_free(x) else x, args, is_leaf=is_free)


def shape_of_result(
    name: str,
    function: Callable[..., Any],
    args: Any,
    states: int,
    controls: int = 0,
    *,
    before: int = 0,
    owner: str = "",
) -> tuple[int, ...]:
    """Try a user's function. `before` counts the states of the phase that a joint comes from."""
    t, x = np.zeros(()), np.zeros(states)
    leading = {
        "terminal_cost": (t, x),
        "boundary": (x, t, x),
        "jump": (t, np.zeros(before)),
        "joint": (t, np.zeros(before), x),
    }.get(name, (t, x, np.zeros(controls)))

    def call(leading: tuple, args: Any) -> Array:
        return jnp.asarray(function(*leading, with_numbers(args)), float)

    try:
        shape = eqx.filter_eval_shape(call, leading, args).shape
    except (TypeError, ValueError, IndexError, KeyError) as error:
        raise InputError(
            f"{owner}{name}{(SIGNATURES | _JOINTS)[name]} failed for {states or before} states and "
            f"{controls} controls. It must be written with jax.numpy, and take these arguments. "
            f"The error was: {error}"
        ) from error
    expected = {"dynamics": (states,), "running_cost": (), "terminal_cost": ()}
    if shape != expected.get(name, shape):
        wanted = f"shape {expected[name]}, as start has" if expected[name] else "one number"
        raise InputError(f"{owner}{name} must return {wanted}, but returns shape {shape}.")
    return shape


def require_paired(integrands: Any, bounds: Any) -> None:
    if bool(integrands) != (bounds is not None):
        raise InputError(
            "Give integrand and integral_bounds together: what to integrate, and the (lower, "
            "upper) within which its integrals must end."
        )
