"""One craft, one final time: the extremal of the nonlinear dynamics, or the authority it lacks.

Each pass flies the latest plan, solves the costate equations along that flight, and solves the
dual again for the miss that is left. At the fixed point the flight ends on target, the costate is
that of the flight, and the control minimises the Hamiltonian.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...numerics import select, zeros_like_result
from .dual import EXACT, Descent, descend, dual_function, smoothed, whiten
from .flight import Flight, fly, linearise
from .law import Plan, ThrottleLaw, follow_primer
from .system import AbstractSteeredSystem, Objective, Transfer

_MAX_PASSES = 60
_PATIENCE = 3  # Passes that fail to halve the miss before the smoothing is raised.
_HOPELESS = 1e3  # Beyond this authority the linear estimate is reported as it is.

# A cost that the linear model cannot meet may still be met in the nonlinear dynamics, so a
# failure is followed by the search for the least authority, and then by the cost again.
_COST, _AUTHORITY, _COST_AGAIN, _DONE = range(4)


class Extremal(NamedTuple):
    """A plan with its flight and its evidence.

    **Attributes:**

    - `solved`: whether the flight ends on target with a throttle of at most 1.
    - `costates`: the derivative of the cost by the steered states, at the sample times. For least
        time they are scaled as the derivative of half the authority squared, times the duration.
    - `authority`: the least multiple of the control that reaches the target; NaN if not needed.
    - `slope`: the derivative by the final time of the cost or, failing that, of the authority.
    - `gap`: how far the cost or authority may lie above the optimum; zero unless smoothed.
    """

    plan: Plan
    flight: Flight
    costates: Float[Array, "samples m"]
    solved: Bool[Array, ""]
    authority: Float[Array, ""]
    slope: Float[Array, ""]
    gap: Float[Array, ""]


class _Pass(NamedTuple):
    extremal: Extremal
    effort: Float[Array, "size samples"]
    phase: Int[Array, ""]
    level: Int[Array, ""]
    last_level: Int[Array, ""]
    age: Int[Array, ""]
    stalls: Int[Array, ""]
    miss: Float[Array, ""]
    spent: Int[Array, ""]


def throttle_law(objective: Objective, for_authority: Bool[Array, ""]) -> ThrottleLaw:
    """The exact law for an objective's running cost, or for least authority."""
    price = jnp.where((objective == Objective.fuel) & ~for_authority, 1.0, 0.0)
    quadratic = (objective == Objective.energy) & ~for_authority
    return ThrottleLaw(price, quadratic, jnp.zeros(()), jnp.zeros(()))


def final_time_slope(
    system: AbstractSteeredSystem,
    plan: Plan,
    state: Float[Array, " n"],
    costate: Float[Array, " m"],
) -> Float[Array, ""]:
    """The derivative of the cost, or of the gain, by the final time: the final Hamiltonian."""
    end = plan.mesh[-1]
    throttle, extreme = plan.command(system.steering, end, *plan.locate(end))
    rate = system(end, state, throttle * extreme)[: len(costate)]
    hamiltonian = plan.law.running_cost(throttle) + costate @ rate
    return hamiltonian / plan.costate_scale


def find_extremal(
    system: AbstractSteeredSystem,
    transfer: Transfer,
    objective: Objective,
    duration: Float[Array, ""],
) -> Extremal:
    """The optimal plan of a given duration. For least time, that is the plan of least authority."""
    mesh, steered = system.mesh(duration), len(transfer.target)
    least_time = objective == Objective.time

    def replan(last: _Pass) -> _Pass:
        old = last.extremal
        flight = fly(system, transfer, old.plan)
        error = jnp.where(transfer.free, 0, transfer.target - flight.states[-1, :steered])
        miss = jnp.max(jnp.abs(error) / transfer.tolerance)
        # The first plan of a phase has the costate of another flight, so it never ends the phase.
        arrived = (miss < 1) & (last.age >= 2)
        stalls = jnp.where((miss < last.miss / 2) | (last.age < 2), 0, last.stalls + 1)
        last_level = jnp.where(stalls >= _PATIENCE, last.level - 1, last.last_level)
        flown = last._replace(
            extremal=old._replace(flight=flight),
            last_level=last_level,
            stalls=jnp.where(stalls >= _PATIENCE, 0, stalls),
            miss=miss,
            spent=last.spent + 1,
        )
        finished = arrived & ((last.phase != _AUTHORITY) | least_time | (old.plan.gain > 1))
        return jax.lax.cond(finished, finish, lambda p: improve(p, error, arrived), flown)

    def finish(last: _Pass) -> _Pass:
        extremal = last.extremal
        for_authority = last.phase == _AUTHORITY
        extremal = extremal._replace(
            solved=extremal.plan.gain <= 1,
            authority=jnp.where(for_authority, extremal.plan.gain, extremal.authority),
        )
        return last._replace(extremal=extremal, phase=jnp.array(_DONE))

    def improve(last: _Pass, error: Array, next_phase: Array) -> _Pass:
        last = select(next_phase, _begin(last, _COST_AGAIN), last)
        old, for_authority = last.extremal, last.phase == _AUTHORITY
        sensitivity = linearise(system, mesh, old.flight.states, steered)
        demand = error + jnp.sum(sensitivity.influence * last.effort, axis=(1, 2))
        model = whiten(transfer, mesh, sensitivity, demand)

        law = throttle_law(objective, for_authority)
        warm = Descent(model.multiplier_for(old.plan.primer), last.level)
        multiplier, level = descend(system.steering, law, model, warm, last.last_level)
        eased = smoothed(law, level, model)
        value, response = dual_function(system.steering, eased, model, multiplier)
        plan, effort = response.plan, response.effort()
        bound = jax.lax.cond(
            level == EXACT,
            lambda: value,
            lambda: dual_function(system.steering, law, model, multiplier)[0],
        )
        costates = -(model.to_costate @ multiplier) @ sensitivity.transition
        on_target = old.flight.states[-1].at[:steered].add(error)
        estimate = for_authority & (last.age == 0) & (level >= 0)
        extremal = old._replace(
            plan=plan,
            costates=costates,
            authority=jnp.where(estimate, plan.gain, old.authority),
            slope=final_time_slope(system, plan, on_target, costates[-1]),
            gap=bound,
        )
        moved = last._replace(
            extremal=extremal, effort=effort, level=level, last_level=level, age=last.age + 1
        )

        stranded = model.shortfall > 0
        failed = (level < 0) | (last.last_level < 0) | stranded | ~jnp.isfinite(last.miss)
        hopeless = estimate & ((plan.gain > _HOPELESS) | stranded)
        authority = jnp.maximum(plan.gain, model.shortfall)
        stop = moved._replace(
            extremal=extremal._replace(authority=authority), phase=jnp.array(_DONE)
        )
        give_up = select(
            last.phase == _COST, blank(_AUTHORITY), last._replace(phase=jnp.array(_DONE))
        )
        return select(hopeless, stop, select(failed, give_up._replace(spent=last.spent), moved))

    def blank(phase: Int[Array, ""] | int) -> _Pass:
        primer = jnp.zeros((system.steering.size, 2 * len(mesh) - 1))
        law = throttle_law(objective, least_time)
        eclipse = (
            None if jax.eval_shape(system.daylight, duration, transfer.start) is None else primer[0]
        )
        coast = zeros_like_result(
            lambda: follow_primer(system.steering, law, mesh, primer, eclipse).plan
        )
        coast = coast._replace(mesh=mesh, edges=coast.edges.at[0].set(-1).at[1:].set(1), law=law)
        nan, zero = jnp.full((), jnp.nan), jnp.array(0)
        flight = Flight(jnp.zeros((primer.shape[1], len(transfer.start))), nan)
        costates = jnp.zeros((primer.shape[1], steered))
        extremal = Extremal(coast, flight, costates, jnp.array(False), nan, nan, nan)
        return _begin(_Pass(extremal, primer, zero, zero, zero, zero, zero, nan, zero), phase)

    last = jax.lax.while_loop(
        lambda last: (last.phase != _DONE) & (last.spent < _MAX_PASSES),
        replan,
        blank(jnp.where(least_time, _AUTHORITY, _COST)),
    )
    return _with_gap(last)


def _begin(last: _Pass, phase: Int[Array, ""] | int) -> _Pass:
    zero = jnp.array(0)
    return last._replace(
        phase=zero + phase, level=zero - 1, last_level=zero + EXACT, age=zero, stalls=zero
    )


def _with_gap(last: _Pass) -> Extremal:
    """Turn the exact dual's value, which the passes keep in `gap`, into the distance from it."""
    plan, flight, bound = last.extremal.plan, last.extremal.flight, last.extremal.gap
    gap = jnp.where(
        plan.law.free_of_cost,
        plan.gain - jnp.sqrt(2 * jnp.maximum(bound, 0)),
        flight.cost - plan.mesh[-1] * bound,
    )
    return last.extremal._replace(gap=jnp.where(last.level == EXACT, 0, jnp.maximum(gap, 0)))
