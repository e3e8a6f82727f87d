"""Derivatives of the optimum, by the implicit function theorem on its optimality conditions.

The unknowns are each craft's initial costate and the final time. The conditions are the final
states and, where the final time is inside its window, the final Hamiltonian or full authority.
Switch times move with the costate, so their share of each derivative is included.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .dual import whiten
from .extremal import Extremal, final_time_slope
from .fleet import Fleet, FleetPlan, search
from .flight import fly, linearise
from .law import follow_primer
from .system import AbstractSteeredSystem, Objective, Transfer

# State and costate are coupled only through the nonlinearity, so a few sweeps settle both. The
# cost's derivative is exact after the second, as every feasible change alters it alike.
_SWEEPS = 4


@eqx.filter_custom_jvp
def steer(fleet: Fleet) -> FleetPlan:
    """Solve a steering problem, with derivatives in forward and reverse mode."""
    return search(fleet)


@steer.def_jvp
def _steer_jvp(primals: tuple[Fleet], tangents: tuple[Any]) -> tuple[FleetPlan, Any]:
    (fleet,), (change,) = primals, tangents
    found = steer(fleet)
    inputs, fixed = eqx.partition(fleet, eqx.is_inexact_array)
    change = eqx.combine(change, jax.tree.map(jnp.zeros_like, inputs))

    def nearby(inputs: Fleet, shifts: Array, duration: Array) -> tuple[Array, Any]:
        fleet = eqx.combine(inputs, fixed)
        misses, extremals = jax.vmap(_sweep, (None, 0, 0, 0, None))(
            fleet.system, fleet.transfers, found.extremals, shifts, duration
        )
        return misses, eqx.filter(extremals, eqx.is_inexact_array)

    no_shift, no_time = jnp.zeros_like(fleet.transfers.target), jnp.zeros(())
    _, linear = jax.linearize(nearby, inputs, no_shift, found.duration)

    def condition(change: Extremal) -> Array:
        """Each craft's part in the condition on the final time."""
        plan = found.extremals.plan
        neediest = jnp.arange(len(plan.gain)) == jnp.argmax(plan.gain)
        least_time = fleet.objective == Objective.time
        return jnp.where(least_time, neediest * change.plan.gain, change.slope)

    # The craft are independent, so one direction probes the same column for all of them.
    def column(direction: Array) -> tuple[Array, Array]:
        still = jax.tree.map(jnp.zeros_like, inputs)
        misses, extremals = linear(still, no_shift + direction[None, :-1], direction[-1])
        return misses, condition(extremals)

    misses, conditions = jax.vmap(column, out_axes=-1)(jnp.eye(no_shift.shape[1] + 1))
    inverse = jnp.linalg.pinv(jnp.nan_to_num(misses[..., :-1]), rtol=1e-12)
    shifts_per_time = -jnp.einsum("cij,cj->ci", inverse, misses[..., -1])
    stiffness = jnp.sum(conditions[:, :-1] * shifts_per_time) + jnp.sum(conditions[:, -1])

    moved, direct = linear(change, no_shift, no_time)
    shifts = -jnp.einsum("cij,cj->ci", inverse, moved)
    pull = jnp.sum(conditions[:, :-1] * shifts) + jnp.sum(condition(direct))
    at_start, at_end = found.duration == fleet.window[0], found.duration == fleet.window[1]
    inside = ~at_start & ~at_end & (stiffness != 0)
    duration = jnp.where(
        inside,
        -pull / jnp.where(inside, stiffness, 1),
        jnp.where(at_start, change.window[0], at_end * change.window[1]),
    )
    _, extremals = linear(change, shifts + duration * shifts_per_time, duration)
    return found, FleetPlan(duration, extremals)


def _sweep(
    system: AbstractSteeredSystem,
    transfer: Transfer,
    found: Extremal,
    shift: Float[Array, " m"],
    duration: Float[Array, ""],
) -> tuple[Float[Array, " m"], Extremal]:
    """The whitened miss, and the extremal, from a slightly different initial costate.

    The initial costate is the unknown because a nearly conserved quantity has a fixed gradient
    there, while its gradient at the end moves with the flight.
    """
    steered, mesh = len(shift), system.mesh(duration)
    frozen = jax.lax.stop_gradient((system, transfer, found.plan.mesh, found.flight.states))
    base = linearise(frozen[0], frozen[2], frozen[3], steered)
    to_costate = whiten(frozen[1], frozen[2], base.influence, frozen[1].target).to_costate
    initial = found.costates[0] - (to_costate @ shift) @ base.transition[0]

    def sweep(last: Extremal, _: None) -> tuple[Extremal, None]:
        transition, influence = linearise(system, mesh, last.flight.states, steered)
        final = jnp.where(transfer.free, 0, jnp.linalg.solve(transition[0].T, initial))
        primer = -jnp.tensordot(final, influence, 1)
        plan, _, _ = follow_primer(system.steering, found.plan.law, mesh, primer)
        flight = fly(system, transfer, plan, adaptive=False)
        return last._replace(plan=plan, flight=flight, costates=final @ transition), None

    last, _ = jax.lax.scan(sweep, found, length=_SWEEPS)
    end = last.flight.states[-1]
    return (end[:steered] - transfer.target) @ to_costate, last._replace(
        authority=jnp.where(last.plan.law.free_of_cost, last.plan.gain, found.authority),
        slope=final_time_slope(system, last.plan, end, last.costates[-1]),
    )
