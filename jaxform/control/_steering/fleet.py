"""Any number of craft that share their dynamics and their final time."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._core import RESULTS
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


@eqx.filter_jit
def search(fleet: Fleet) -> FleetPlan:
    """The best final time and its plans or, if none is feasible, the time of least authority."""
    least_time = fleet.objective == Objective.time

    def total(duration: Array, extremals: Extremal) -> Array:
        return jnp.where(least_time, duration, jnp.sum(extremals.flight.cost))

    def evaluate(duration: Array) -> tuple[Probe, Extremal]:
        extremals = jax.lax.map(
            lambda transfer: find_extremal(fleet.system, transfer, fleet.objective, duration),
            fleet.transfers,
        )
        neediest = jnp.argmax(jnp.nan_to_num(extremals.authority))
        probe = Probe(
            feasible=jnp.all(extremals.solved),
            cost=total(duration, extremals),
            cost_slope=jnp.where(least_time, 1.0, jnp.sum(extremals.slope)),
            load=extremals.authority[neediest],
            load_slope=extremals.slope[neediest],
        )
        return probe, extremals

    duration, extremals = search_window(evaluate, fleet.window, fleet.intervals, least_time)
    return FleetPlan(total(duration, extremals), duration, extremals)
