"""Derivatives of the optimum, by the implicit function theorem on its optimality conditions.

The unknowns are each craft's initial costate and the final time. The conditions are the final
states and, where the final time is inside its window, the final Hamiltonian or full authority.
Switch times move with the costate, so their share of each derivative is included.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from ...numerics import least_squares, solve_linear
from .dual import whiten
from .extremal import Extremal, final_time_slope
from .fleet import Fleet, FleetPlan, search
from .flight import fly, linearise
from .law import follow_primer, sample_times
from .system import AbstractSteeredSystem, Objective, Transfer

# State and costate are coupled only through the nonlinearity, so a few sweeps settle both.
_SWEEPS = 4


@eqx.filter_custom_jvp
def steer(fleet: Fleet) -> FleetPlan:
    """Solve a steering problem, with derivatives in forward and reverse mode."""
    return search(fleet)


@steer.def_jvp
def _steer_jvp(primals: tuple[Fleet], tangents: tuple[Any]) -> tuple[FleetPlan, Any]:
    (fleet,), (change,) = primals, tangents
    found = steer(fleet)
    least_time, gains = fleet.objective == Objective.time, found.extremals.plan.gain
    neediest = jnp.arange(len(gains)) == jnp.argmax(gains)
    at_start, at_end = found.duration == fleet.window[0], found.duration == fleet.window[1]
    limits = jnp.zeros(2) if change.window is None else change.window

    def final_time(pull: Array, stiffness: Array) -> Array:
        """The change in final time that undoes a change `pull` in its condition."""
        inside = ~at_start & ~at_end & (stiffness != 0)
        at_limit = jnp.where(at_start, limits[0], at_end * limits[1])
        return jnp.where(inside, -pull / jnp.where(inside, stiffness, 1), at_limit)

    def for_each_craft(function: Callable[..., Any]) -> Any:
        def for_one(craft: tuple[Transfer, Any, Extremal]) -> Any:
            transfer, transfer_change, extremal = craft
            inputs = _Inputs.of((fleet.system, transfer), (change.system, transfer_change))
            return function(inputs, extremal)

        return jax.lax.map(for_one, (fleet.transfers, change.transfers, found.extremals))

    def condition(change: Extremal) -> Array:
        return jnp.sum(jnp.where(least_time, neediest * change.plan.gain, change.slope))

    direct, rates = for_each_craft(_extremal_change)
    duration = final_time(condition(direct), condition(rates))
    extremals = jax.tree.map(lambda moved, rate: moved + duration * rate, direct, rates)

    # The cost has a far cheaper route of its own, and the one above is dropped if nothing uses it.
    counted = jnp.where(least_time, neediest, 1)
    value = jnp.sum(counted * for_each_craft(_value_change))
    slope = jnp.sum(counted * found.extremals.slope)
    delay = final_time(value, slope)
    # With one axis of control, the valley in time is so narrow that the slope left in it counts.
    shift = duration if fleet.system.steering.size == 1 else (at_start | at_end) * delay
    cost = jnp.where(least_time, delay, value + slope * shift)
    return found, FleetPlan(cost, duration, extremals)


class _Inputs(NamedTuple):
    """The inputs that vary, as one vector, with their change.

    They are few, so whole Jacobians are taken in forward mode. Reverse mode then has only a
    matrix to transpose, and not the flight with its adaptive steps.
    """

    values: Float[Array, " inputs"]
    change: Float[Array, " inputs"]
    rebuild: Callable[[Array], tuple[AbstractSteeredSystem, Transfer]]

    @classmethod
    def of(cls, inputs: tuple[AbstractSteeredSystem, Transfer], changes: Any) -> "_Inputs":
        varies = jax.tree.map(lambda _, change: change is not None, inputs, changes)
        varying, fixed = eqx.partition(inputs, varies)
        values, unflatten = ravel_pytree(varying)
        return cls(values, ravel_pytree(changes)[0], lambda x: eqx.combine(unflatten(x), fixed))


def _value_change(inputs: _Inputs, found: Extremal) -> Float[Array, ""]:
    """The change in cost, or in authority: by the envelope theorem, that of the Lagrangian."""

    def lagrangian(values: Array) -> Array:
        system, transfer = inputs.rebuild(values)
        plan, flight = found.plan, fly(system, transfer, found.plan)
        eclipse = jax.vmap(system.daylight)(sample_times(plan.mesh), flight.states)
        if eclipse is not None:  # Its edges are no choice of the plan's, so their shift counts.
            moved = follow_primer(system.steering, plan.law, plan.mesh, plan.primer, eclipse).plan
            flight = fly(system, transfer, moved._replace(gain=plan.gain))
        miss = flight.states[-1, : len(transfer.target)] - transfer.target
        return (flight.cost + found.costates[-1] @ miss) / plan.costate_scale

    return jnp.nan_to_num(jax.jacfwd(lagrangian)(inputs.values)) @ inputs.change


def _extremal_change(inputs: _Inputs, found: Extremal) -> tuple[Extremal, Extremal]:
    """One extremal's change with its inputs, and its rate of change with the final time."""
    (system, transfer), duration = inputs.rebuild(inputs.values), found.plan.mesh[-1]
    steered = len(transfer.target)
    base = linearise(system, found.plan.mesh, found.flight.states, steered)
    to_costate = whiten(transfer, found.plan.mesh, base, transfer.target).to_costate

    def nearby(point: Array) -> tuple[Array, Extremal]:
        shift, duration = point[:steered], point[steered]
        system, transfer = inputs.rebuild(point[steered + 1 :])
        initial = found.costates[0] - (to_costate @ shift) @ base.transition[0]
        extremal = _sweep(system, transfer, found, initial, duration)
        miss = extremal.flight.states[-1, :steered] - transfer.target
        return miss @ to_costate, eqx.filter(extremal, eqx.is_inexact_array)

    misses, jacobians = jax.jacfwd(nearby)(
        jnp.hstack([jnp.zeros(steered), duration, inputs.values])
    )
    misses = jnp.nan_to_num(misses)
    shifts = -least_squares(misses[:, :steered], misses[:, steered:], rcond=1e-12)
    # Along these directions the craft stays on target. The first is that of the final time.
    on_target = jnp.concatenate([shifts, jnp.eye(shifts.shape[1])])
    direction = on_target[:, 1:] @ inputs.change
    return (
        jax.tree.map(lambda jacobian: jacobian @ direction, jacobians),
        jax.tree.map(lambda jacobian: jacobian @ on_target[:, 0], jacobians),
    )


def _sweep(
    system: AbstractSteeredSystem,
    transfer: Transfer,
    found: Extremal,
    initial: Float[Array, " m"],
    duration: Float[Array, ""],
) -> Extremal:
    """The extremal from an `initial` costate near that of the one `found`.

    The initial costate is the unknown because a nearly conserved quantity has a fixed gradient
    there, while its gradient at the end moves with the flight.
    """
    steered, mesh = len(initial), system.mesh(duration)

    def sweep(last: Extremal, _: None) -> tuple[Extremal, None]:
        transition, influence, eclipse = linearise(system, mesh, last.flight.states, steered)
        final = jnp.where(transfer.free, 0, solve_linear(transition[0].T, initial))
        primer = -jnp.tensordot(final, influence, 1)
        plan = follow_primer(system.steering, found.plan.law, mesh, primer, eclipse).plan
        flight = fly(system, transfer, plan)
        return last._replace(plan=plan, flight=flight, costates=final @ transition), None

    last, _ = jax.lax.scan(sweep, found, length=_SWEEPS)
    end = last.flight.states[-1]
    return last._replace(
        authority=jnp.where(last.plan.law.free_of_cost, last.plan.gain, found.authority),
        slope=final_time_slope(system, last.plan, end, last.costates[-1]),
    )
