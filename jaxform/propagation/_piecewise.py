"""Short Runge-Kutta flights across an interval on which the vector field jumps at known times.

Optimal control flies thousands of such intervals inside its own loops, where a whole
`diffeqsolve` for each would cost more to compile and to start than the steps themselves.
"""

from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

Field = Callable[[Float[Array, ""], Float[Array, " n"]], Float[Array, " n"]]
PiecewiseField = Callable[
    [Float[Array, ""], Float[Array, " n"], Int[Array, ""]], Float[Array, " n"]
]

_TABLEAU = diffrax.Tsit5.tableau
_STAGES = _TABLEAU.num_stages
_NODES = np.concatenate([[0.0], _TABLEAU.c])
_COUPLING = np.array([np.pad(row, (0, _STAGES - len(row))) for row in ([], *_TABLEAU.a_lower)])
_MAX_STEPS = 200


def runge_kutta_step(
    field: Field, t: Float[Array, ""], state: Float[Array, " n"], step: Float[Array, ""]
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """One fifth-order step of Tsitouras's method: the new state and its error estimate."""

    def add_stage(rates: Array, stage: tuple[Array, Array, Array]) -> tuple[Array, None]:
        index, node, coupling = stage
        rate = field(t + node * step, state + step * _combine(coupling, rates))
        return rates.at[index].set(rate), None

    stages = (np.arange(_STAGES), _NODES, _COUPLING)
    rates, _ = jax.lax.scan(add_stage, jnp.zeros((_STAGES, *state.shape)), stages)
    return state + step * _combine(_TABLEAU.b_sol, rates), step * _combine(_TABLEAU.b_error, rates)


def _combine(weights: Array | np.ndarray, rates: Array) -> Array:
    return sum(
        (weights[stage] * rates[stage] for stage in range(1, _STAGES)), weights[0] * rates[0]
    )


def cross_pieces(
    field: PiecewiseField,
    edges: Float[Array, " pieces+1"],
    state: Float[Array, " n"],
    tolerance: Float[Array, " n"] | None,
) -> Float[Array, " n"]:
    """The state at `edges[-1]`, from `state` at `edges[0]`, with no step across an edge.

    `field(t, state, piece)` holds between `edges[piece]` and `edges[piece + 1]`; pieces may be
    empty. Steps keep each component's error under `tolerance`, and the result is NaN if they
    cannot. With `None` each piece takes one step, and reverse-mode derivatives work.
    """
    if tolerance is None:

        def cross(state: Array, piece: Array) -> tuple[Array, None]:
            start, length = edges[piece], edges[piece + 1] - edges[piece]
            return runge_kutta_step(lambda t, y: field(t, y, piece), start, state, length)[0], None

        return jax.lax.scan(jax.checkpoint(cross), state, jnp.arange(len(edges) - 1))[0]

    def unfinished(carry: tuple[Array, Array, Array, Array]) -> Array:
        t, _, step, count = carry
        return (t < edges[-1]) & (count < _MAX_STEPS) & (step > 0)

    def attempt(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        t, state, step, count = carry
        piece = jnp.sum(edges[1:] <= t)
        end = jnp.minimum(t + step, edges[piece + 1])
        new, error = runge_kutta_step(lambda t, y: field(t, y, piece), t, state, end - t)
        excess = jnp.max(jnp.abs(error) / tolerance)
        # Halving and doubling keep the grid, and so the error, steady between similar flights.
        good = excess <= 1
        step = jnp.where(good, jnp.where(excess < 1 / 64, 2 * step, step), (end - t) / 2)
        step = jnp.where(jnp.isfinite(excess), step, 0)
        return jnp.where(good, end, t), jnp.where(good, new, state), step, count + 1

    start = (edges[0], state, 2 * (edges[-1] - edges[0]), jnp.array(0))
    t, state, _, _ = jax.lax.while_loop(unfinished, attempt, start)
    return jnp.where(t >= edges[-1], state, jnp.nan)
