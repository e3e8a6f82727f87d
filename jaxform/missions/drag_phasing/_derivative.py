"""The derivative of the least cost, from the optimality conditions of the averaged model."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...numerics import held
from ._averaged import Scalar, fleet_at, mean_elements, propagate_mean
from ._planner import altitude_lost, choose, reach_at
from ._problem import DragPhasingProblem
from ._search import Search, corrected, started, task_of


def _lagrangian(problem: DragPhasingProblem, found: Search) -> Scalar:
    """The cost less its multiple of the slack, at a fixed optimum."""
    plan, fleet = found.plan, started(mean_elements(problem), found.initial)
    tracks = corrected(propagate_mean(problem, fleet, plan.windows, plan.horizon), found.correction)
    a = fleet_at(tracks, plan.duration)[2] + found.correction.a
    task = task_of(problem, tracks, plan.lineup, a)
    fixed, longest = held((task, problem.max_duration))
    limit = jnp.minimum(plan.horizon, fixed.tracks.fall.min())
    choice = choose(fixed, problem.objective, limit, longest, plan.duration)
    pinned = (choice.end >= longest) & (problem.objective == "altitude")

    def cost_and_slack(task: Any, end: Scalar, share: Scalar) -> Array:
        cost = end if problem.objective == "time" else altitude_lost(task, end, share)
        return jnp.stack([cost, reach_at(task, end).slack(share)])

    # The multiplier comes from the variable that the slack was solved for.
    timed = float(problem.objective == "time")
    _, (cost_slope, slack_slope) = jax.jvp(
        lambda *point: cost_and_slack(fixed, *point), choice[:2], (timed, 1 - timed)
    )
    free = (choice.share < 1e-9) & (problem.objective == "altitude")
    multiplier = jnp.where(free, 0.0, cost_slope / slack_slope)
    end = jnp.where(pinned, problem.max_duration, choice.end)
    cost, slack = cost_and_slack(task, end, choice.share)
    return cost - multiplier * slack


@eqx.filter_custom_jvp
def with_cost_gradient(problem: DragPhasingProblem, found: Search, cost: Scalar) -> Scalar:
    """`cost`, with a derivative by the problem. That of a failure's NaN is NaN."""
    return cost


@with_cost_gradient.def_jvp
def _jvp(primals: tuple, tangents: tuple) -> tuple[Array, Any]:
    problem, found, cost = primals
    _, change = eqx.filter_jvp(lambda p: _lagrangian(p, found), (problem,), tangents[:1])
    return cost, change * jnp.where(jnp.isnan(cost), jnp.nan, 1.0)
