"""Flying a plan in the nonlinear dynamics, and the costate equations along that flight."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...propagation._piecewise import cross_pieces, runge_kutta_step
from .law import Plan, sample_times
from .system import AbstractSteeredSystem, Transfer

_STEP_ERROR = 0.03  # Of the tolerance on the final state.


class Flight(NamedTuple):
    """The states at a plan's sample times, and the running cost's integral."""

    states: Float[Array, "samples n"]
    cost: Float[Array, ""]


class Sensitivity(NamedTuple):
    """How the final state answers to a change in state, and in control, at each sample time.

    The costate is `transition.T` times its final value, and the primer follows from `influence`
    in the same way. Both are scaled by the duration, so that sums over time become means.
    """

    transition: Float[Array, "samples m m"]
    influence: Float[Array, "m size samples"]


def fly(
    system: AbstractSteeredSystem, transfer: Transfer, plan: Plan, *, adaptive: bool = True
) -> Flight:
    """Fly `plan` from the transfer's start. Only the fixed-step flight has reverse-mode derivatives."""
    times = sample_times(plan.mesh)
    start = jnp.append(transfer.start, 0.0)
    unchecked = jnp.full(len(start) - len(transfer.target), jnp.inf)
    tolerance = jnp.concatenate([_STEP_ERROR * transfer.tolerance, unchecked]) if adaptive else None

    def cross_half_cell(state: Array, sample: Array) -> tuple[Array, Array]:
        cell = sample // 2

        def field(t: Array, state: Array, piece: Array) -> Array:
            throttle, extreme = plan.command(system.steering, t, cell, plan.modes[piece, cell])
            rate = system(t, state[:-1], throttle * extreme)
            return jnp.append(rate, plan.law.running_cost(throttle))

        edges, first, last = plan.edge_times(cell), times[sample], times[sample + 1]
        edges = jnp.where(edges <= first, first, jnp.where(edges >= last, last, edges))
        state = cross_pieces(field, edges, state, tolerance)
        return state, state[:-1]

    end, states = jax.lax.scan(cross_half_cell, start, jnp.arange(len(times) - 1))
    return Flight(jnp.concatenate([transfer.start[None], states]), end[-1])


def linearise(
    system: AbstractSteeredSystem,
    mesh: Float[Array, " cells+1"],
    states: Float[Array, "samples n"],
    steered: int,
) -> Sensitivity:
    """Solve the costate equations along `states`, for every final costate at once."""
    times = sample_times(mesh)
    idle = jnp.zeros(system.steering.size)

    # The control is left out: between two samples it moves the craft too little to change the
    # Jacobian, and the next sample starts from the flown state again.
    def coast(head: Array, tail: Array, t: Array, step: Array) -> Array:
        state = jnp.concatenate([head, tail])
        return runge_kutta_step(lambda t, y: system(t, y, idle), t, state, step)[0][:steered]

    heads, tails = states[:-1, :steered], states[:-1, steered:]
    steps = jax.vmap(jax.jacfwd(coast))(heads, tails, times[:-1], jnp.diff(times))

    def step_back(later: Array, step: Array) -> tuple[Array, Array]:
        return jnp.sum(later[:, :, None] * step, axis=1), later

    first, others = jax.lax.scan(step_back, mesh[-1] * jnp.eye(steered), steps, reverse=True)
    transition = jnp.concatenate([first[None], others])
    inputs = jax.vmap(jax.jacfwd(lambda u, t, y: system(t, y, u)[:steered]), (None, 0, 0))
    return Sensitivity(
        transition, jnp.einsum("sij,sjk->iks", transition, inputs(idle, times, states))
    )
