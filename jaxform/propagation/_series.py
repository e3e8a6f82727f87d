"""Integrating the coefficients of a series.

`jf.propagate` holds every variable to a tolerance of its own, which the high orders of a series
cannot meet. Here the caller says which variables set the step.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..numerics import select
from ._piecewise import DOPRI8, Field, runge_kutta_step

_MAX_STEPS = 2_000_000


def integrate(
    field: Field,
    start: Float[Array, ""],
    end: Float[Array, ""],
    first: Array,
    excess: Callable[[Array, Array], Float[Array, ""]],
) -> tuple[Array, Bool[Array, ""]]:
    """The values at `end`, and whether it was reached. Steps keep `excess(new, error)` under 1."""
    shortest = 1e-13 * jnp.abs(end - start)

    def unfinished(carry: tuple) -> Array:
        t, _, step, count = carry
        return (t != end) & (jnp.abs(step) > shortest) & (count < _MAX_STEPS)

    def attempt(carry: tuple) -> tuple:
        t, values, step, count = carry
        later = jnp.where(jnp.abs(end - t) <= jnp.abs(step), end, t + step)
        new, errors = runge_kutta_step(field, t, values, later - t, DOPRI8)
        ratio = jax.lax.stop_gradient(excess(new, errors))
        factor = jnp.clip(jnp.nan_to_num(0.85 * ratio**-0.125), 0.2, 4)
        step = jax.lax.stop_gradient((later - t) * factor)
        return *select(ratio <= 1, (later, new), (t, values)), step, count + 1

    t, values, _, _ = jax.lax.while_loop(
        unfinished, attempt, (start, first, 1e-4 * (end - start), 0)
    )
    return jnp.where(t == end, values, jnp.nan), t == end


def derivatives_along(field: Field, t: Float[Array, ""], curves: Array) -> Array:
    """A field's value and derivatives along curves, each given by its own value and derivatives.

    Both have the shape (order + 1, variable, curve).
    """

    def differentiated(lower: Callable[..., tuple]) -> Callable[..., tuple]:
        def higher(*terms: Array) -> tuple:
            values, slopes = jax.jvp(lower, terms[:-1], terms[1:])
            return *values, slopes[-1]

        return higher

    def along(point: Array) -> tuple:
        return (jax.vmap(lambda y: field(t, y), 1, 1)(point),)

    chain: Callable[..., tuple] = along
    for _ in curves[1:]:
        chain = differentiated(chain)
    return jnp.stack(chain(*curves))
