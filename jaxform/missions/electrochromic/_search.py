"""The paper's search, craft by craft in six costates; and the planner, for a separation."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._core import RESULTS
from ...control._steering import Fleet, Objective, sample_times, steer
from ...control._steering.fleet import best_targets
from ...forces import ZonalGravity
from ...forces._model import ForceModel
from ...formation._assignment import assign
from ...numerics import run_search, without_derivative
from ...orbits import elements_to_state
from ...planning import Coating, Separation, SuccessiveConvexification, Transfer
from ...planning._ends import Ends, Form
from ...planning._flight_plan import Control, FlightPlan, Origin
from ...planning._reflight import fly
from ...planning._transfer import fit_out
from ._commands import Extremal, HeldRows
from ._problem import ElectrochromicProblem

MISS_LIMIT, SPEED_MISS_LIMIT = 1e-3, 1e-6  # m and m/s
_PROBES_PER_ORBIT = 16


class Found(NamedTuple):
    """As the solution's attributes, whether or not the search succeeded."""

    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    cost_per_craft: Float[Array, " craft"]
    assignment: Int[Array, " craft"]
    gap: Float[Array, ""]
    authority_needed: Float[Array, ""]
    times: Float[Array, " time"]
    states: Float[Array, "time craft 6"]
    costates: Float[Array, "time craft 6"]
    plans: Extremal | HeldRows
    ambient: Float[Array, "time variables"]


def find_extremals(problem: ElectrochromicProblem) -> Found:
    system, window = problem._system(), problem._window()
    mean_motion = jnp.sqrt(problem.body.mu / problem.chief.a**3)
    orbits = jnp.where(problem._is_valid(), (window[1] - window[0]) * mean_motion / (2 * jnp.pi), 0)
    intervals = jnp.where(orbits > 0, jnp.ceil(_PROBES_PER_ORBIT * orbits) + 1, 0).astype(int)
    transfers = problem._transfers(system, mean_motion)
    fleet, targets = (
        Fleet(system, transfers, problem.objective, window, intervals),
        jnp.arange(len(problem.start)),
    )
    if problem.assign:
        targets = run_search(functools.partial(best_targets, fleet, assign))
        chosen = jax.tree.map(lambda leaf: leaf[targets], transfers)
        fleet = fleet._replace(transfers=chosen._replace(start=transfers.start))
    cost, duration, extremals = found = steer(fleet)

    # For least time the solver works in authority, which trades for time at this rate.
    least_time, neediest = (
        problem.objective == Objective.time,
        jnp.argmax(jnp.nan_to_num(extremals.authority)),
    )
    slope = extremals.slope[neediest]
    binding = least_time & (slope < 0) & (extremals.plan.gain[neediest] > 1 - 1e-4)
    exchange = jnp.where(binding, -1 / jnp.where(binding, slope, 1), 0)
    time_scale = (jnp.arange(len(targets)) == neediest) * exchange / duration
    costates = extremals.costates * jnp.where(least_time, time_scale, 1)[:, None, None]
    return Found(
        found.result(),
        cost,
        duration,
        jnp.where(least_time, duration, extremals.flight.cost),
        targets,
        jnp.where(least_time, exchange * extremals.gap[neediest], jnp.sum(extremals.gap)),
        extremals.authority[neediest],
        sample_times(extremals.plan.mesh[0]),
        extremals.flight.states[..., :6].swapaxes(0, 1),
        costates.swapaxes(0, 1),
        Extremal(extremals.plan),
        extremals.flight.states[0, :, 6:],
    )


def inertial_start(problem: ElectrochromicProblem) -> tuple[ForceModel, Float[Array, "1+craft 6"]]:
    """The forces, and the first states with the chief's."""
    gravity, chief = ZonalGravity(problem.body), elements_to_state(problem.chief, problem.body.mu)
    acceleration = gravity(jnp.zeros(()), chief[:3], chief[3:])
    starts = _ends(problem.start).states(chief, acceleration, problem.body)
    return ForceModel(gravity), jnp.vstack([chief, starts])


def _ends(states: Float[Array, "craft 6"]) -> Ends:
    return Ends(states, (Form.rtn,) * len(states))


def plan_apart(problem: ElectrochromicProblem) -> Found:
    system, window, count = problem._system(), problem._window(), len(problem.start)
    (forces, start), longest = inertial_start(problem), sample_times(system.mesh(window[1]))
    sun = system.light.sun(longest, system.axes(longest))
    coating: Any = Coating(problem.max_acceleration, steering=problem.steering, sun=sun)
    transfer = Transfer(
        chief=start[0],
        start=start[1:],
        duration_range=window,
        no_control=jnp.zeros((0, 2)),
        limits=(Separation(problem.min_separation),),  # type: ignore[arg-type]
        body=problem.body,
        tolerance=jnp.array(MISS_LIMIT / 2),
        assign=problem.assign,
        _objective=problem.objective,
        _free=problem._timed,
        _target=_ends(problem.target),
        _forces=forces._for_planning(),
        _fittings=fit_out(coating, count, forces, start[0]),
        _members=jnp.arange(count),
        _cells=(problem.cells, 0),
    )
    found: Any = SuccessiveConvexification().plan(transfer)
    least_time, evidence = problem.objective == Objective.time, found.evidence
    cost = jnp.where(least_time, found.duration, found.cost)

    def sampled() -> tuple[Array, ...]:
        times, controls = (
            sample_times(system.mesh(found.duration)),
            (Control(transfer._fittings[0], found.plans[0]),),
        )
        plan = FlightPlan(forces, start, times, jnp.array(MISS_LIMIT), Origin.chief, controls)
        states = plan.relative(fly(plan, plan.no_errors()).states)[:, 1:]
        return times, states, jnp.full_like(states, jnp.nan), system.axes(times)[:, :-3]

    times, states, costates, ambient = without_derivative(run_search(sampled), problem)
    cells = jnp.tile((evidence.times[1:] + evidence.times[:-1]) / 2, (count, 1))
    return Found(
        found.result,
        cost,
        found.duration,
        jnp.where(least_time, found.duration, found.cost_per_craft),
        found.assignment,
        cost - found.lower_bound,
        found.authority_needed,
        times,
        states,
        costates,
        HeldRows(found.plans[0], cells, evidence.primers[0]),
        ambient,
    )
