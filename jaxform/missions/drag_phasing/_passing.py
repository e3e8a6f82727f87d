"""Schedules under which the craft keep apart as they pass each other.

One window for each craft leaves no freedom to steer. But how near two craft pass depends on where
each is on its relative orbit then, and a wait of minutes before the first window changes that.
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

# s, added to the least length of an arc, in turn. Giving up some of the drag would do little: the
# schedule's first days would stay as they are.
_WAITS = np.append(0, np.geomspace(300, 86400, 23))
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
    """The quickest schedule tried that keeps the separation, or else the one nearest to it."""

    def attempt(turn: Array) -> tuple[Search, Passing]:
        wait = jnp.asarray(_WAITS)[turn]
        found = search(delayed(problem, wait))
        solved = outcome(problem, found)[0] == RESULTS.successful
        duration = jnp.where(solved, found.plan.duration, 0)
        plan = flight_plan(problem, found.plan.windows, duration, problem._steps, coast=False)
        states = plan.relative(fly(plan, plan.no_errors()).states)
        distance, *where = closest_approach(plan.times, states)
        return found, Passing(wait, jnp.where(solved, distance, jnp.nan), *where)

    def advance(carry: tuple) -> tuple:
        turn, best, _ = carry
        new = attempt(turn)
        better = (turn == 0) | (new[1].distance > best[1].distance)
        # Once a schedule fails, as by taking too long, slower ones do too.
        hopeful = jnp.isfinite(new[1].distance) & ~new[1].clear(problem)
        return turn + 1, select(better, new, best), hopeful & (turn + 1 < len(_WAITS))

    first = jnp.array(0), zeros_like_result(attempt, jnp.array(0)), jnp.array(True)
    return jax.lax.while_loop(lambda carry: carry[2], advance, first)[1]
