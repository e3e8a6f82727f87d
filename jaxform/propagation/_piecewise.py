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
from jaxtyping import Array, Bool, Float, Int

from ..numerics import add_up, select

Field = Callable[[Float[Array, ""], Float[Array, " n"]], Float[Array, " n"]]
PiecewiseField = Callable[
    [Float[Array, ""], Float[Array, " n"], Int[Array, ""]], Float[Array, " n"]
]

_MAX_STEPS = 200
_IDLE_ORDER = 1e-5  # With less of its tolerance used, the eighth order gives way to the fifth.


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
DOPRI8 = tableau_of(diffrax.Dopri8)
_NODES, _COUPLING, _STAGES = _TSIT5.nodes, _TSIT5.coupling, len(_TSIT5.nodes)


def runge_kutta_step(
    field: Field,
    t: Float[Array, ""],
    state: Array,
    step: Float[Array, ""],
    method: Tableau = _TSIT5,
) -> tuple[Array, Array]:
    """One step, by default of Tsitouras's fifth order: the new state and its error estimate."""
    return _stages(field, t, state, step, _columns(method, len(method.nodes)), len(method.nodes))


def _stages(
    field: Field,
    t: Array,
    state: Array,
    step: Array,
    columns: Array | np.ndarray,
    count: Int[Array, ""] | int,
) -> tuple[Array, Array]:
    """The first `count` stages of a step, from its tableau as `_columns` lays it out.

    kᵢ = f(t + cᵢ h, y + h Σⱼ aᵢⱼ kⱼ). The result is y + h Σ bᵢ kᵢ, and its error h Σ eᵢ kᵢ.
    """
    columns, axes = jnp.asarray(columns), range(1, state.ndim + 1)

    def added(stage: Array | int, sums: Array, rate: Array) -> Array:
        return sums + jnp.expand_dims(columns[stage, :-1], axes) * rate[None]

    # A rate is added in the turn after its own, or XLA would compute it again for every sum.
    def take_stage(stage: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        sums = added(stage - 1, *carry)
        return sums, field(t + columns[stage, -1] * step, state + step * sums[stage])

    start = jnp.zeros((columns.shape[1] - 1, *state.shape)), jnp.zeros(state.shape)
    sums = added(count - 1, *jax.lax.fori_loop(0, count, take_stage, start))
    return state + step * sums[-2], step * sums[-1]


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


def _columns(method: Tableau, stages: int) -> np.ndarray:
    """For each stage: what its rate adds to each stage's state, the result and the error, and last
    its node. The method is cut or padded to so many `stages`."""
    coupling = np.pad(method.coupling, ((0, stages), (0, 0)))[:stages]
    rows = np.vstack([coupling, method.weights, method.error_weights, method.nodes])
    return np.pad(rows, ((0, 0), (0, stages))).T[:stages]


# Dopri8's last stage serves only its interpolation.
_PAIR_STAGES = np.array([_STAGES, len(DOPRI8.nodes) - 1])
_PAIR = np.stack([_columns(method, _PAIR_STAGES[1]) for method in (_TSIT5, DOPRI8)])


def _step_of_order(
    high: Bool[Array, ""], field: Field, t: Array, state: Array, step: Array
) -> tuple[Array, Array]:
    """`runge_kutta_step` of the fifth or the eighth order, with the field compiled once."""
    method = high.astype(int)
    columns, count = jnp.asarray(_PAIR)[method], jnp.asarray(_PAIR_STAGES)[method]
    return _stages(field, t, state, step, columns, count)


class _Crossing(NamedTuple):
    t: Float[Array, ""]
    state: Float[Array, " n"]
    step: Float[Array, ""]
    high: Bool[Array, ""]
    attempts: Int[Array, ""]


def cross_pieces(
    field: PiecewiseField,
    edges: Float[Array, " pieces+1"],
    state: Float[Array, " n"],
    tolerance: Float[Array, " n"],
    high: Bool[Array, ""],
    max_steps: int = _MAX_STEPS,
) -> tuple[Float[Array, " n"], Bool[Array, ""]]:
    """The state at `edges[-1]`, from `state` at `edges[0]`, with no step across an edge.

    `field(t, state, piece)` holds between `edges[piece]` and `edges[piece + 1]`; pieces may be
    empty. Steps keep each component's error under `tolerance`, and the result is NaN if they
    cannot. Derivatives work in forward mode, those by the edges included.

    A step that fails at the fifth order is tried at the eighth before it is halved. `high` says to
    start there, and comes back for the next interval.
    """

    def unfinished(now: _Crossing) -> Array:
        return (now.t < edges[-1]) & (now.attempts < max_steps) & (now.step > 0)

    def attempt(now: _Crossing) -> _Crossing:
        t, state, step, high, attempts = now
        piece = jnp.sum(edges[1:] <= t)
        end = jnp.where(t + step < edges[piece + 1], t + step, edges[piece + 1])
        new, error = _step_of_order(high, lambda t, y: field(t, y, piece), t, state, end - t)
        excess = jax.lax.stop_gradient(jnp.max(jnp.abs(error) / tolerance))
        # Halving and doubling keep the grid, and so the error, steady between similar flights.
        good, easy = excess <= 1, excess < jnp.where(high, 1 / 512, 1 / 64)
        step = jnp.select([easy, good | ~high], [2 * step, step], (end - t) / 2)
        step = jnp.where(jnp.isfinite(excess), step, 0)
        high = ~good | (high & (excess > _IDLE_ORDER))
        return _Crossing(*select(good, (end, new), (t, state)), step, high, attempts + 1)

    start = _Crossing(edges[0], state, 2 * (edges[-1] - edges[0]), high, jnp.array(0))
    last = jax.lax.while_loop(unfinished, attempt, start)
    return jnp.where(last.t >= edges[-1], last.state, jnp.nan), last.high
