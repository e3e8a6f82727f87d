"""Which craft takes which place in the line, and how far the gaps are from those wanted."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...formation._assignment import assign
from ...numerics import select
from ...orbits._arrays import wrap
from ._averaged import Scalar
from ._flight import Estimate
from ._planner import Task, least_time, reach_at
from ._problem import DragPhasingProblem

_ROUNDS, _STEPS = 6, 24


class Lineup(NamedTuple):
    """Each craft's place, counted from the leader, and the whole turns in its phase there."""

    places: Int[Array, " craft"]
    turns: Float[Array, " craft"]

    @property
    def order(self) -> Int[Array, " craft"]:
        """The craft in each place."""
        return jnp.argsort(self.places)

    def targets(self, behind: Float[Array, " place"]) -> Float[Array, " craft"]:
        return 2 * jnp.pi * self.turns - behind[self.places]


def behind_leader(problem: DragPhasingProblem, a: Float[Array, " craft"]) -> Array:
    """The angle by which each place follows the first, for a fleet that ends at `a`."""
    count = len(problem.names)
    if problem.gap is None:
        return 2 * jnp.pi * jnp.arange(count) / count
    return jnp.append(0.0, jnp.cumsum(jnp.broadcast_to(problem.gap, (count - 1,)))) / a.mean()


class Spacing(NamedTuple):
    """The gaps between neighbours, leading first, in m and m/s. A ring's last gap closes it."""

    gaps: Float[Array, " gap"]
    errors: Float[Array, " gap"]
    drifts: Float[Array, " gap"]

    def misses(self) -> Float[Array, "2"]:
        return jnp.stack([jnp.abs(self.errors).max(), jnp.abs(self.drifts).max()])


def spacing(problem: DragPhasingProblem, order: Array, fleet: Estimate) -> Spacing:
    behind, a = behind_leader(problem, fleet.a), fleet.a.mean()
    if problem.gap is None:
        order, behind = jnp.append(order, order[0]), jnp.append(behind, 2 * jnp.pi)
    errors = a * wrap(-jnp.diff(fleet.phase[order] + behind))
    return Spacing(a * jnp.diff(behind) + errors, errors, -a * jnp.diff(fleet.drift[order]))


def present_lineup(phases: Float[Array, " craft"]) -> Lineup:
    """The leader is the craft with the most room ahead of it."""
    ahead = (phases[None] - phases[:, None]) % (2 * jnp.pi)
    leader = jnp.argmax(jnp.min(jnp.where(ahead > 0, ahead, 2 * jnp.pi), axis=1))
    turns = jnp.round((phases + ahead[:, leader] - phases[leader]) / (2 * jnp.pi))
    return Lineup(jnp.argsort(jnp.argsort(ahead[:, leader])).astype(int), turns)


def quickest_lineup(task: Task, behind: Array, lineup: Lineup, limit: Scalar) -> Lineup:
    """Plan and assign by turns, keeping the lineup that ends soonest. Craft may lap each other."""

    def improve(index: Array, carry: tuple[Lineup, Lineup, Scalar]) -> tuple:
        lineup, best, record = carry
        targets = lineup.targets(behind)
        trial = task._replace(targets=targets)
        end, feasible = least_time(trial, limit, _STEPS)
        reach = reach_at(trial, end)
        hindmost, foremost = reach.phases(reach.final_rate(reach.most_slack(_STEPS)), task.margin)
        score = jnp.where(feasible, end, limit * (2 + jnp.abs(hindmost.max() - foremost.min())))
        centres, spreads = (foremost + hindmost) / 2, (foremost - hindmost) / 2

        # Even rounds match the places to the middles of the reaches, and odd ones to their ends.
        exact = index % 2 == 1
        shift = jnp.where(exact, (foremost.min() + hindmost.max()) / 2, centres.mean())
        offsets = (centres + targets - shift)[:, None] + behind[None]
        distances = jnp.abs(wrap(offsets))
        places = assign(distances**2, distances - exact * spreads[:, None])
        turns = jnp.round(offsets[jnp.arange(len(places)), places] / (2 * jnp.pi))
        better = score < (1 - 1e-4) * record
        return Lineup(places, turns), *select(better, (lineup, score), (best, record))

    return jax.lax.fori_loop(0, _ROUNDS, improve, (lineup, lineup, jnp.full((), jnp.inf, float)))[1]
