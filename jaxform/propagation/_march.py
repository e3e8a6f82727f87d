"""Runge-Kutta steps on a given grid, for solvers that know how fine it must be.

It has no error control, and so compiles several times faster than `propagate`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ._piecewise import _TSIT5, Tableau, runge_kutta_step


def march(
    field: Callable[[Float[Array, ""], Array, Array], Array],
    nodes: Float[Array, " node"],
    start: Array,
    inputs: Float[Array, "node ..."] | None = None,
    method: Tableau = _TSIT5,
) -> Float[Array, "node ..."]:
    """The states at the nodes, by one step from each to the next. It differentiates in both modes.

    The rate is `field(t, state, input)`, with the `inputs` linear between the nodes.
    """
    inputs = jnp.zeros(len(nodes)) if inputs is None else inputs

    def step(state: Array, interval: tuple) -> tuple[Array, Array]:
        node, length, first, change = interval

        def rates(share: Array, state: Array) -> Array:
            return length * field(node + share * length, state, first + share * change)

        state, _ = runge_kutta_step(rates, jnp.zeros(()), state, jnp.ones(()), method)
        return state, state

    intervals = (nodes[:-1], jnp.diff(nodes), inputs[:-1], jnp.diff(inputs, axis=0))
    return jnp.concatenate([start[None], jax.lax.scan(jax.checkpoint(step), start, intervals)[1]])
