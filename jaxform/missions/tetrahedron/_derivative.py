"""The derivative of the best cost, by the envelope theorem on what the search minimised."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...numerics import held
from ...propagation._tiles import split_by_craft
from ._arcs import DENSITY, layout
from ._flight import Flight, coast_transition, kepler_edges, with_attitude
from ._linearisation import linearise, predict, respond, watched
from ._problem import TetrahedronRepairProblem
from ._search import Limits, Plan, attitude_of, bounded, final_loss, polished


@eqx.filter_custom_jvp
def with_cost_gradient(
    problem: TetrahedronRepairProblem, plan: Plan, flight: Flight, cost: Float[Array, ""]
) -> Float[Array, ""]:
    """`cost`, with the derivative of the search's loss at the fixed plan."""
    return cost


@with_cost_gradient.def_jvp
def _jvp(primals: tuple, tangents: tuple) -> tuple[Array, Any]:
    problem, plan, flight, cost = primals
    linear = linearise(problem, plan.edges, flight)
    # The weights on the quality's extremes are right only where a descent has just settled.
    flown, _ = respond(problem, linear, bounded(problem, plan.free))
    plan = plan._replace(free=polished(problem, linear, plan))
    settled = predict(
        problem, linear, respond(problem, linear, bounded(problem, plan.free))[0] - flown
    )

    def loss(varied: TetrahedronRepairProblem) -> Array:
        limits = Limits(
            plan.limits.torques * varied.max_torque / problem.max_torque,
            plan.limits.separation + varied.min_separation - problem.min_separation,
        )
        edges = plan.edges + kepler_edges(varied) - kepler_edges(problem)
        positions = _moved(varied, plan._replace(edges=edges), flight)[watched(problem)]
        _, squares = respond(varied, linear, bounded(varied, plan.free))
        return final_loss(varied, settled + (positions - held(positions)).T, squares, limits)

    slopes = eqx.filter_grad(loss)(problem)
    changes = jax.tree.map(
        lambda change, slope: None if change is None else jnp.vdot(change, slope),
        tangents[0],
        slopes,
        is_leaf=lambda leaf: leaf is None,
    )
    return cost, sum(jax.tree.leaves(changes), jnp.zeros(()))


def _moved(
    problem: TetrahedronRepairProblem, plan: Plan, flight: Flight
) -> Float[Array, "sample craft 3"]:
    """The flight's positions at the linear model's samples, with derivatives by the inputs.

    Each change of force is carried along the flight by J2's transition matrices. Reverse mode
    through the flight itself would take ten minutes to compile.
    """
    waiting = len(flight.waiting)
    times = jnp.append(jnp.linspace(0, flight.times[0, 0], waiting), flight.times[:, ::DENSITY])
    states = jnp.concatenate([flight.waiting, flight.states[:, ::DENSITY].reshape(-1, 4, 6)])
    own, shared = split_by_craft(with_attitude(problem.forces, attitude_of(problem, plan)).force())
    transition, steps = (
        functools.partial(coast_transition, held(problem.forces.body)),
        jnp.diff(times),
    )

    def acceleration(t: Array, state: Array, own: Any) -> Array:
        return jnp.pad(eqx.combine(own, shared)(t, state[:3], state[3:]), (3, 0))

    def advance(change: Array, interval: tuple[Array, ...]) -> tuple[Array, Array]:
        matrices, step, before, after = interval
        change = (matrices @ (change + step / 2 * before)[..., None])[..., 0] + step / 2 * after
        return change, change

    accelerations = jax.vmap(jax.vmap(acceleration, (None, 0, 0)), (0, 0, None))(times, states, own)
    accelerations -= held(accelerations)
    matrices = jax.vmap(jax.vmap(transition, (None, 0, None)))(times[:-1], states[:-1], steps)
    intervals = (matrices, steps, accelerations[:-1], accelerations[1:])
    _, changes = jax.lax.scan(advance, problem.states - held(problem.states), intervals)
    sampled = layout(problem.control_points).times(plan.edges, 1).ravel()
    delays, flown = (sampled - held(sampled))[:, None, None], states[waiting:]
    return flown[..., :3] + changes[waiting - 1 :, :, :3] + delays * flown[..., 3:]
