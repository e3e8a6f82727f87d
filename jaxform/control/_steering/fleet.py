"""Any number of craft that share their dynamics and their final time."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._core import RESULTS, program
from ...numerics import Probe, search_window
from .extremal import Extremal, find_extremal
from .system import AbstractSteeredSystem, Objective, Transfer


class Fleet(NamedTuple):
    """A steering problem. `transfers` has a leading axis of craft.

    The final time is sought in `window`, from a grid of `intervals` that must be fine enough to
    show each valley of the cost. With none, it is the window's start.
    """

    system: AbstractSteeredSystem
    transfers: Transfer
    objective: Objective
    window: Float[Array, "2"]
    intervals: Int[Array, ""]


class FleetPlan(NamedTuple):
    """The cost, the final time, and the extremals with a leading axis of craft."""

    cost: Float[Array, ""]
    duration: Float[Array, ""]
    extremals: Extremal

    def result(self) -> RESULTS:
        unsolved = ~self.extremals.solved
        lacking = jnp.any(unsolved & (self.extremals.authority > 1))
        failure = RESULTS.where(lacking, RESULTS.infeasible, RESULTS.not_converged)
        return RESULTS.where(jnp.any(unsolved), failure, RESULTS.successful)


def _probe(fleet: Fleet, duration: Array, extremals: Extremal) -> Probe:
    least_time = fleet.objective == Objective.time
    neediest = jnp.argmax(jnp.nan_to_num(extremals.authority))
    return Probe(
        feasible=jnp.all(extremals.solved),
        cost=jnp.where(least_time, duration, jnp.sum(extremals.flight.cost)),
        cost_slope=jnp.where(least_time, 1.0, jnp.sum(extremals.slope)),
        load=extremals.authority[neediest],
        load_slope=extremals.slope[neediest],
    )


def _extremals(fleet: Fleet, transfers: Transfer, duration: Array) -> Extremal:
    return jax.lax.map(
        lambda x: find_extremal(fleet.system, x, fleet.objective, duration), transfers
    )


@program
def search(fleet: Fleet) -> FleetPlan:
    """The best final time and its plans or, if none is feasible, the time of least authority."""

    def evaluate(duration: Array) -> tuple[Probe, Extremal]:
        extremals = _extremals(fleet, fleet.transfers, duration)
        return _probe(fleet, duration, extremals), extremals

    least_time = fleet.objective == Objective.time
    duration, extremals = search_window(evaluate, fleet.window, fleet.intervals, least_time)
    return FleetPlan(_probe(fleet, duration, extremals).cost, duration, extremals)


def best_targets(fleet: Fleet, assign: Callable[[Array, Array], Array]) -> Int[Array, " craft"]:
    """The target that each craft should take, from the optima of all pairs at each time tried.

    `assign` takes the pairs' costs and the authorities that they need.
    """
    least_time, craft = fleet.objective == Objective.time, jnp.arange(len(fleet.transfers.start))

    def from_start(start: Array, duration: Array) -> Extremal:
        starts = jnp.tile(start, (len(craft), 1))
        found = _extremals(fleet, fleet.transfers._replace(start=starts), duration)
        flight = found.flight._replace(states=jnp.zeros((len(craft), 0)))
        return found._replace(plan=None, costates=None, flight=flight)  # type: ignore[arg-type]

    def evaluate(duration: Array) -> tuple[Probe, Array]:
        pairs = jax.lax.map(lambda start: from_start(start, duration), fleet.transfers.start)
        needed = jnp.nan_to_num(pairs.authority, nan=jnp.inf)
        loads = jnp.where(pairs.solved, jnp.where(least_time, needed, 0), jnp.maximum(needed, 1))
        targets = assign(jnp.where(pairs.solved, pairs.flight.cost, 0), loads)
        return _probe(fleet, duration, jax.tree.map(lambda x: x[craft, targets], pairs)), targets

    return search_window(evaluate, fleet.window, fleet.intervals, least_time)[1]
