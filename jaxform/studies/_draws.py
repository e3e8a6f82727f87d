"""From standard normal numbers to the errors that last for one flight."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from .._core import Disturbance


def error_model(
    deviations: Disturbance, modes: Disturbance | None
) -> tuple[int, Callable[[Array], Disturbance]]:
    """Each of the `deviations` takes a standard normal number, and so does each of the `modes`."""
    scales, unflatten = ravel_pytree(deviations)
    count = len(scales) + (0 if modes is None else len(modes.state))

    def errors_of(draw: Array) -> Disturbance:
        errors = unflatten(scales * draw[: len(scales)])
        if modes is None:
            return errors

        def added(own: Array, each: Array) -> Array:
            total = jnp.tensordot(draw[len(scales) :], each, 1)
            return total.at[-len(own) :].add(own) if own.ndim else total + own

        return jax.tree.map(added, errors, modes)

    return count, errors_of
