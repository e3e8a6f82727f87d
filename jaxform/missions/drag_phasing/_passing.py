"""Schedules under which the craft keep apart as they pass each other.

How near two craft pass depends on where each is on its relative orbit then. Two things change that:
a wait before the first window, and an avoidance arc of high drag that one of the two flies from the
start. Only the arc helps if they pass before either one's window opens.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core import RESULTS
from ...formation._separation import closest_approach
from ...numerics import select, zeros_like_result
from ...planning._reflight import fly
from ._flight import flight_plan
from ._problem import DragPhasingProblem
from ._search import Search, outcome, search

# s, the waits and arcs that are tried in turn. Giving up some of the drag would do little: the
# schedule's first days would stay as they are.
_LENGTHS = np.geomspace(300, 86400, 23)
_MOVES = 3  # for each length: a wait, and an arc for either craft of the closest pair
_WORTHWHILE = 1.02  # A move that does not clear the limit must widen the pass by this factor.
_SPARE_DISTANCE = 1.001  # The verification samples the same flight at other times.


class Passing(NamedTuple):
    """A schedule's closest approach, m and s, and the wait that it adds, s."""

    wait: Float[Array, ""]
    distance: Float[Array, ""]
    pair: Int[Array, "2"]
    time: Float[Array, ""]

    def clear(self, problem: DragPhasingProblem) -> Array:
        return self.distance >= _SPARE_DISTANCE * jnp.asarray(problem.min_separation)


def delayed(problem: DragPhasingProblem, wait: Array) -> DragPhasingProblem:
    return eqx.tree_at(lambda x: x.min_dwell, problem, problem.min_dwell + wait)


def search_apart(problem: DragPhasingProblem) -> tuple[Search, Passing]:
    """The first schedule tried that keeps the separation, or else the one nearest to it.

    It is a greedy search: each move starts from the widest schedule so far.
    """

    @jax.jit
    def attempt(wait: Array, avoidance: Array) -> tuple[Search, Passing]:
        wait = jnp.maximum(wait, jnp.max(avoidance))  # No window opens within an arc.
        found = search(delayed(problem, wait), avoidance)
        solved = outcome(problem, found)[0] == RESULTS.successful
        duration = jnp.where(solved, found.plan.duration, 0)
        plan = flight_plan(problem, found.plan.switches(), duration, problem._steps, coast=False)
        states = plan.relative(fly(plan, plan.no_errors()).states)
        distance, *where = closest_approach(plan.times, states)
        return found, Passing(wait, jnp.where(solved, distance, jnp.nan), *where)

    def advance(carry: tuple) -> tuple:
        turn, best, _ = carry
        (found, passing), (size, move) = best, jnp.divmod(turn, _MOVES)
        length = jnp.where(turn < 0, 0, jnp.asarray(_LENGTHS)[size])
        steers = (turn >= 0) & (move > 0) & (np.arange(count) == passing.pair[move - 1])
        avoidance = jnp.where(steers, problem.min_dwell + length, found.plan.avoidance)
        new = attempt(jnp.where(move == 0, length, passing.wait), avoidance)
        clear = new[1].clear(problem)
        better = (turn < 0) | clear | (new[1].distance > _WORTHWHILE * passing.distance)
        # Once a wait fails, as by taking too long, slower schedules do too.
        hopeful = jnp.isfinite(new[1].distance) | ((turn >= 0) & (move > 0))
        going = hopeful & ~clear & (turn + 1 < _MOVES * len(_LENGTHS))
        return turn + 1, select(better, new, best), going

    count = len(problem.names)
    blank = zeros_like_result(attempt, jnp.zeros(()), jnp.zeros(count))
    first = jnp.array(-1), blank, jnp.array(True)
    return jax.lax.while_loop(lambda carry: carry[2], advance, first)[1]
