"""Unconstrained descent, for problems too large for the constrained solver's Hessians."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array, Float, Int


def descend(
    function: Callable[[Array], Float[Array, ""]], start: Array, steps: Int[Array, ""] | int
) -> Array:
    """The best point after so many evaluations by L-BFGS. `steps` may be traced."""
    solver: optx.LBFGS = optx.LBFGS(rtol=0.0, atol=0.0, history_length=12)

    def objective(x: Array, _: None) -> tuple[Array, None]:
        return function(x), None

    scalar, tags = jax.ShapeDtypeStruct((), start.dtype), frozenset[object]()
    state = solver.init(objective, start, None, {}, scalar, None, tags)
    arrays, rest = eqx.partition(state, eqx.is_array)

    def step(_: Array, carry: tuple) -> tuple:
        x, state, _ = solver.step(objective, carry[0], None, {}, eqx.combine(carry[1], rest), tags)
        return jnp.where(jnp.isfinite(x), x, carry[0]), eqx.filter(state, eqx.is_array)

    return jax.lax.fori_loop(0, steps, step, (start, arrays))[0]
