"""The derivative of the best cost, by the envelope theorem on what the search minimised."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ._arcs import DENSITY
from ._flight import Flight, fly, kepler_edges
from ._guide import guide_along, respond, watched
from ._search import Limits, Plan, attitude_of, bounded, final_loss

if TYPE_CHECKING:
    from ._problem import TetrahedronRepairProblem


@eqx.filter_custom_jvp
def with_cost_gradient(
    problem: "TetrahedronRepairProblem", plan: Plan, flight: Flight, cost: Float[Array, ""]
) -> Float[Array, ""]:
    """`cost`, with the derivative of the search's loss at the fixed plan, through a full flight."""
    return cost


@with_cost_gradient.def_jvp
def _jvp(primals: tuple, tangents: tuple) -> tuple[Array, Any]:
    problem, plan, flight, cost = primals
    guide = guide_along(problem, plan.edges, flight)

    def loss(varied: "TetrahedronRepairProblem") -> Array:
        limits = Limits(
            plan.limits.torques * varied.max_torque / problem.max_torque,
            plan.limits.separation + varied.min_separation - problem.min_separation,
        )
        edges = plan.edges + kepler_edges(varied) - kepler_edges(problem)
        states = fly(varied, attitude_of(varied, plan._replace(edges=edges))).states
        positions = states[:, ::DENSITY].reshape(-1, 4, 6)[watched(problem), :, :3]
        _, squares = respond(varied, guide, bounded(varied, plan.free))
        return final_loss(varied, positions.T, squares, limits)

    slopes = eqx.filter_grad(loss)(problem)
    changes = jax.tree.map(
        lambda change, slope: None if change is None else jnp.vdot(change, slope),
        tangents[0],
        slopes,
        is_leaf=lambda leaf: leaf is None,
    )
    return cost, sum(jax.tree.leaves(changes), jnp.zeros(()))
