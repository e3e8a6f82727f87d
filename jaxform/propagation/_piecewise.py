"""Short Runge-Kutta flights across an interval on which the vector field jumps at known times.

Optimal control flies thousands of such intervals inside its own loops, where a whole
`diffeqsolve` for each would cost more to compile and to start than the steps themselves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..numerics import add_up

Field = Callable[[Float[Array, ""], Float[Array, " n"]], Float[Array, " n"]]
PiecewiseField = Callable[
    [Float[Array, ""], Float[Array, " n"], Int[Array, ""]], Float[Array, " n"]
]

_MAX_STEPS = 200


class Tableau(NamedTuple):
    nodes: np.ndarray
    coupling: np.ndarray
    weights: np.ndarray
    error_weights: np.ndarray


def tableau_of(solver: type[diffrax.AbstractERK]) -> Tableau:
    given: Any = solver.tableau
    rows = [np.pad(row, (0, given.num_stages - len(row))) for row in (np.zeros(0), *given.a_lower)]
    return Tableau(np.append(0, given.c), np.array(rows), given.b_sol, given.b_error)


_TSIT5 = tableau_of(diffrax.Tsit5)
_NODES, _COUPLING, _STAGES = _TSIT5.nodes, _TSIT5.coupling, len(_TSIT5.nodes)


def runge_kutta_step(
    field: Field,
    t: Float[Array, ""],
    state: Array,
    step: Float[Array, ""],
    method: Tableau = _TSIT5,
) -> tuple[Array, Array]:
    """One step, by default of Tsitouras's fifth order: the new state and its error estimate."""

    def add_stage(rates: Array, stage: tuple) -> tuple[Array, None]:
        index, node, coupling = stage
        rate = field(t + node * step, state + step * _combine(coupling, rates))
        return rates.at[index].set(rate), None

    count = len(method.nodes)
    stages = (np.arange(count), method.nodes, method.coupling)
    rates, _ = jax.lax.scan(add_stage, jnp.zeros((count, *state.shape)), stages)
    change, error = (step * _combine(w, rates) for w in (method.weights, method.error_weights))
    return state + change, error


def _combine(weights: Array | np.ndarray, rates: Array) -> Array:
    return add_up(weights[stage] * rates[stage] for stage in range(len(rates)))


def batch_product(left: Float[Array, "i j batch"], right: Float[Array, "j k batch"]) -> Array:
    """Matrix products with the batch last, where the processor's vector lanes can run along it."""
    return add_up(left[:, j, None] * right[None, j] for j in range(len(right)))


def linear_transitions(
    jacobians_at: Callable[[Float[Array, ""]], Float[Array, "n n batch"]],
) -> Float[Array, "n n batch"]:
    """The transition matrices from 0 to 1 of a batch of linear systems, in one step."""
    # Both factors of each product come from a loop's memory, or XLA would compute them n times.
    jacobians = jax.lax.map(jacobians_at, _NODES[:-1])
    identity = jnp.broadcast_to(jnp.eye(jacobians.shape[1])[:, :, None], jacobians.shape[1:])

    def add_stage(carry: tuple[Array, Array], stage: tuple) -> tuple[tuple[Array, Array], None]:
        (rates, transitions), (index, jacobian, coupling) = carry, stage
        rates = rates.at[index].set(batch_product(jacobian, transitions))
        return (rates, identity + _combine(coupling, rates)), None

    # The last stage of this method sits at the step's result.
    stages = (np.arange(_STAGES - 1), jacobians, _COUPLING[1:])
    return jax.lax.scan(add_stage, (jnp.zeros_like(jacobians), identity), stages)[0][1]


def cross_pieces(
    field: PiecewiseField,
    edges: Float[Array, " pieces+1"],
    state: Float[Array, " n"],
    tolerance: Float[Array, " n"],
) -> Float[Array, " n"]:
    """The state at `edges[-1]`, from `state` at `edges[0]`, with no step across an edge.

    `field(t, state, piece)` holds between `edges[piece]` and `edges[piece + 1]`; pieces may be
    empty. Steps keep each component's error under `tolerance`, and the result is NaN if they
    cannot. Derivatives work in forward mode, those by the edges included.
    """

    def unfinished(carry: tuple[Array, Array, Array, Array]) -> Array:
        t, _, step, count = carry
        return (t < edges[-1]) & (count < _MAX_STEPS) & (step > 0)

    def attempt(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        t, state, step, count = carry
        piece = jnp.sum(edges[1:] <= t)
        end = jnp.where(t + step < edges[piece + 1], t + step, edges[piece + 1])
        new, error = runge_kutta_step(lambda t, y: field(t, y, piece), t, state, end - t)
        excess = jax.lax.stop_gradient(jnp.max(jnp.abs(error) / tolerance))
        # Halving and doubling keep the grid, and so the error, steady between similar flights.
        good = excess <= 1
        step = jnp.where(good, jnp.where(excess < 1 / 64, 2 * step, step), (end - t) / 2)
        step = jnp.where(jnp.isfinite(excess), step, 0)
        return jnp.where(good, end, t), jnp.where(good, new, state), step, count + 1

    start = (edges[0], state, 2 * (edges[-1] - edges[0]), jnp.array(0))
    t, state, _, _ = jax.lax.while_loop(unfinished, attempt, start)
    return jnp.where(t >= edges[-1], state, jnp.nan)
