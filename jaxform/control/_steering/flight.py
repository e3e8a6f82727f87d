"""Flying a plan in the nonlinear dynamics, and the costate equations along that flight."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics import add_up, computed_once
from ...propagation._piecewise import batch_product, cross_pieces, linear_transitions
from .law import Plan, sample_times
from .system import AbstractSteeredSystem, Transfer

_STEP_ERROR = 0.004  # Of the tolerance on the final state.
_STENCIL = 6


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
    eclipse: Float[Array, " samples"] | None


def fly(system: AbstractSteeredSystem, transfer: Transfer, plan: Plan) -> Flight:
    """Fly `plan` from the transfer's start."""
    times = sample_times(plan.mesh)
    start = jnp.append(transfer.start, 0.0)
    unchecked = jnp.full(len(start) - len(transfer.target), jnp.inf)
    tolerance = jnp.concatenate([_STEP_ERROR * transfer.tolerance, unchecked])

    def cross_half_cell(carry: tuple[Array, Array], sample: Array) -> tuple[tuple, Array]:
        cell = sample // 2

        def field(t: Array, state: Array, piece: Array) -> Array:
            mode = plan.modes[piece, cell]

            def powered() -> tuple[Array, Array]:
                throttle, extreme = plan.command(system.steering, t, cell, mode)
                return throttle * extreme, plan.law.running_cost(throttle)

            idle = jnp.zeros(system.steering.size), jnp.zeros(())
            control, cost = jax.lax.cond(mode > 0, powered, lambda: idle)
            return jnp.append(system(t, state[:-1], control), cost)

        edges, first, last = plan.edge_times(cell), times[sample], times[sample + 1]
        edges = jnp.where(edges <= first, first, jnp.where(edges >= last, last, edges))
        state, high_order = cross_pieces(field, edges, carry[0], tolerance, carry[1])
        return (state, high_order), state[:-1]

    samples = jnp.arange(len(times) - 1)
    (end, _), states = jax.lax.scan(cross_half_cell, (start, jnp.array(False)), samples)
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

    def rates(head: Array, control: Array, t: Array, tail: Array) -> list[Array]:
        return list(system(t, jnp.concatenate([head, tail]), control)[:steered])

    def slopes(direction: Array) -> list[Array]:
        def at(t: Array, state: Array) -> list[Array]:
            local = functools.partial(rates, t=t, tail=state[steered:])
            nudges = direction[:steered], direction[steered:]
            return jax.jvp(local, (state[:steered], idle), nudges)[1]

        return jax.vmap(at, (0, 1))(times, states.T)

    # Rate by rate and with the samples last, XLA runs its vector lanes along them.
    jacobians = jnp.stack(jax.vmap(slopes)(jnp.eye(steered + len(idle))))
    drift, inputs = jacobians[:, :steered], jacobians[:, steered:]
    steps = jnp.moveaxis(_interval_transitions(times, drift), -1, 0)

    def step_back(later: Array, step: Array) -> tuple[Array, Array]:
        return jnp.sum(later[:, :, None] * step, axis=1), later

    first, others = jax.lax.scan(step_back, mesh[-1] * jnp.eye(steered), steps, reverse=True)
    transition = jnp.concatenate([first[None], others])
    factors = computed_once(lambda: (jnp.moveaxis(transition, 0, -1), inputs), mesh[-1])
    influence = computed_once(lambda: batch_product(*factors), mesh[-1])
    return Sensitivity(transition, influence, jax.vmap(system.daylight)(times, states))


def _interval_transitions(
    times: Float[Array, " samples"], jacobians: Float[Array, "m m samples"]
) -> Float[Array, "m m samples-1"]:
    """The transition across each interval, all at once, with the Jacobian interpolated.

    Sixth order keeps a nearly conserved quantity conserved far better than control alters it.
    """
    count, lengths = len(times) - 1, jnp.diff(times)
    first = np.clip(np.arange(count) - _STENCIL // 2 + 1, 0, count + 1 - _STENCIL)
    stencils = first[None] + np.arange(_STENCIL)[:, None]
    nodes = (times[stencils] - times[None, :-1]) / lengths[None]
    others = ~np.eye(_STENCIL, dtype=bool)[:, :, None]

    def lagrange(share: Array) -> Array:
        return jnp.prod(jnp.where(others, share[:, None] - nodes[None], 1), axis=1)

    scales = lengths[None] / lagrange(nodes)
    nearby = jnp.stack([jacobians[:, :, stencil] for stencil in stencils])

    def jacobians_at(share: Array) -> Array:
        weights = scales * lagrange(share[None, None])
        return add_up(weights[k][None, None] * nearby[k] for k in range(_STENCIL))

    return linear_transitions(jacobians_at)
