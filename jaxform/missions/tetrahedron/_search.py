"""The search for the best plan: descents on the linear model, with full flights to keep it honest.

Many plans are locally best, because each face can be turned to the light in several ways. But once
the quality's gradient is known, each craft and orbit can look for its own best turn apart from the
others. So the search alternates joint descents with such separate ones from fresh starts.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core import RESULTS
from ...formation import mean_side
from ...numerics import select, zeros_like_result
from ...numerics._descent import descend
from ._arcs import ArcAttitude, Edges, layout
from ._flight import Flight, flown_edges, fly, kepler_edges, triple_products
from ._linearisation import Linearisation, Variables, linearise, predict, respond
from ._problem import TetrahedronRepairProblem

Scalar = Float[Array, ""]

_ROUNDS, _STARTS = 2, 8
_CORRECTIONS, _MOST_CORRECTIONS = 3, 8
_SMOOTHING = 30.0
_INSIDE_LIMIT = 0.98  # On an angle's very limit, the variables would have no slope.
_SPARE_TORQUE, _SPARE_SEPARATION = 0.005, 0.002


class _Stage(NamedTuple):
    """One descent. `softness` rounds the largest departure; `stiffness` prices a limit's excess."""

    separate: bool
    steps: int
    softness: float
    stiffness: float


_FIRST = _Stage(False, 150, 4e-3, 0.1)
_APART = _Stage(True, 120, 4e-3, 0.1)
_JOINT = _Stage(False, 250, 2e-3, 0.5)
_POLISH = _Stage(False, 300, 4e-4, 5.0)
_STAGES = (_FIRST, *(*[_APART] * _STARTS, _JOINT) * _ROUNDS, _POLISH)


class Limits(NamedTuple):
    """The limits as the linear model must keep them, for the full flight to keep the true ones."""

    torques: Float[Array, " craft"]
    separation: Scalar


class Plan(NamedTuple):
    """`free` holds the search's own unbounded variables."""

    free: Variables
    edges: Edges
    limits: Limits


@functools.cache
def _smoother(size: int) -> np.ndarray:
    """Damps wiggles, to which the torque is far more sensitive than the orbit is."""
    bends = np.diff(np.eye(size), 2, axis=0)
    stiffness, modes = np.linalg.eigh(bends.T @ bends)
    return modes / np.sqrt(1 + _SMOOTHING * stiffness) @ modes.T


def bounded(problem: TetrahedronRepairProblem, free: Variables) -> Variables:
    """Control points within the angle limits, which keeps the whole spline within them."""
    limits = problem.max_angles[:, None, None, None]
    return limits * jnp.sin(free @ _smoother(free.shape[-1]) / jnp.maximum(limits, 1e-9))


def attitude_of(problem: TetrahedronRepairProblem, plan: Plan) -> ArcAttitude:
    to_points = layout(problem.control_points).to_points
    return ArcAttitude(
        plan.edges, jnp.einsum("acov,lpv->colpa", bounded(problem, plan.free), to_points)
    )


def torque_excess(problem: TetrahedronRepairProblem, squares: Array, limits: Limits) -> Array:
    """For each craft and orbit."""
    excess = jnp.maximum(squares / limits.torques[:, None, None] ** 2 - 1, 0)
    return jnp.sum(excess**2 / (1 + excess), axis=-1) / squares.shape[-1]


def handedness(problem: TetrahedronRepairProblem, positions: Array) -> Scalar:
    region = positions[..., layout(problem.control_points).region(1)]
    return jnp.where(jnp.sum(triple_products(region)) < 0, -1.0, 1.0)


def shortcoming(
    problem: TetrahedronRepairProblem,
    positions: Array,
    hand: Scalar,
    limits: Limits,
    stage: _Stage,
) -> Scalar:
    """The smoothed cost, and the price of any crossing of the limits on quality and separation.

    The quality is zero for a flat tetrahedron and for all that are far too large, and a descent
    would come to rest there. So one that is turned inside out, against `hand`, counts as negative,
    and a mean side outside its band has a price of its own.
    """
    region = positions[..., layout(problem.control_points).region(1)].T
    quality = jax.vmap(problem._quality)(region)
    quality *= jnp.where(hand * triple_products(region.T) < 0, -1, 1)
    sides, band = jax.vmap(mean_side)(region), problem.size_band
    # As a share of the band's flank. The price starts halfway down it.
    misfit = jnp.maximum(
        (sides - band[2]) / (band[3] - band[2]), (band[1] - sides) / (band[1] - band[0])
    )
    errors = (quality - 1) / stage.softness
    largest = stage.softness * jax.nn.logsumexp(jnp.concatenate([errors, -errors]))
    mean = stage.softness * jnp.mean(jnp.sqrt(errors**2 + 1))
    low, high = problem.quality_limits + jnp.array([2e-3, -2e-3])
    outside = jnp.maximum(jnp.maximum(low - quality, quality - high), 0)
    closeness = jnp.maximum(1 - _pair_squares(positions) / (limits.separation**2 + 1e-9), 0)
    penalty = 10 * jnp.max(outside) ** 2 + 10 * jnp.sum(closeness**2)
    cost = mean if problem.objective == "mean" else largest
    return cost + stage.stiffness * penalty + jnp.mean(jax.nn.relu(misfit - 0.5) ** 2)


def final_loss(
    problem: TetrahedronRepairProblem, positions: Array, squares: Array, limits: Limits
) -> Scalar:
    """What the last descent minimises."""
    excess = _POLISH.stiffness * jnp.sum(torque_excess(problem, squares, limits))
    return shortcoming(problem, positions, handedness(problem, positions), limits, _POLISH) + excess


def _pair_squares(positions: Float[Array, "3 craft watched"]) -> Float[Array, "pair watched"]:
    first, second = np.triu_indices(4, 1)
    return jnp.sum((positions[:, first] - positions[:, second]) ** 2, axis=0)


def _fresh_starts(problem: TetrahedronRepairProblem) -> Float[np.ndarray, "stage *variables"]:
    """Slow swings, the same for every problem of one shape."""
    size = layout(problem.control_points).size
    waves = np.sin(np.pi * np.arange(1, 5)[:, None] * np.linspace(0, 1, size + 2)[1:-1])
    return (
        0.6 * np.random.default_rng(0).normal(size=(len(_STAGES), 3, 4, problem.orbits, 4)) @ waves
    )


def _common_turns(problem: TetrahedronRepairProblem) -> Float[Array, "4 3 1 1 variable"]:
    """No turn, and a quarter turn of all craft about each axis on the way to perigee.

    Each shows another face to the air. Where drag is strong, one is far better than the rest.
    """
    size, limits = layout(problem.control_points).size, jnp.maximum(problem.max_angles, 1e-9)
    swing = np.sin(np.pi * np.linspace(0, 1, size + 2)[1:-1])
    quarter = limits * jnp.arcsin(jnp.minimum(np.pi / 2 / limits, _INSIDE_LIMIT))
    return jnp.vstack([jnp.zeros(3), jnp.diag(quarter)])[:, :, None, None, None] * swing


class _Best(NamedTuple):
    joint: Variables
    loss: Scalar
    prices: Float[Array, "6 craft orbit sample"]
    apart: Variables
    scores: Float[Array, "craft orbit"]


def _improve(
    problem: TetrahedronRepairProblem, linear: Linearisation, plan: Plan, first: Array
) -> Variables:
    """Run the stages from the `first` on, starting from the plan that `linear` was flown with."""
    flown, _ = respond(problem, linear, bounded(problem, plan.free))
    table, starts = [jnp.array(x) for x in zip(*_STAGES, strict=True)], _fresh_starts(problem)

    def positions_of(free: Variables) -> Array:
        return predict(problem, linear, respond(problem, linear, bounded(problem, free))[0] - flown)

    def first_loss(free: Variables) -> tuple[Scalar, Scalar]:
        positions = positions_of(free)
        hand = handedness(problem, positions)
        return shortcoming(problem, positions, hand, plan.limits, _FIRST), hand

    openings = _common_turns(problem) + 0.1 * starts[0][None]
    losses, hands = jax.lax.map(first_loss, openings)
    opening = jnp.argmin(losses)
    hand = jnp.where(first == 0, hands[opening], handedness(problem, linear.positions))

    def run(index: Int[Array, ""], best: _Best) -> _Best:
        stage = _Stage._make(column[index] for column in table)

        def joint(changes: Array, stage: _Stage = stage) -> Scalar:
            return shortcoming(problem, predict(problem, linear, changes), hand, plan.limits, stage)

        def parts(free: Variables) -> tuple[Array, Array]:
            effects, squares = respond(problem, linear, bounded(problem, free))
            return effects - flown, torque_excess(problem, squares, plan.limits)

        def loss(free: Variables) -> Scalar:
            changes, excess = parts(free)
            priced = jnp.sum(best.prices * changes)
            return stage.stiffness * jnp.sum(excess) + jax.lax.cond(
                stage.separate, lambda: priced, lambda: joint(changes)
            )

        start = jnp.where(index == len(_STAGES) - 1, best.joint, best.apart)
        start = jnp.where(index == 0, openings[opening], start)
        start = jnp.where(stage.separate, jnp.asarray(starts)[index], start)
        free = descend(lambda free: 100 * loss(free), start, stage.steps)

        changes, excess = parts(free)
        prices = jnp.where(stage.separate, best.prices, jax.grad(joint)(changes))
        scores = jnp.sum(prices * changes, axis=(0, 3)) + stage.stiffness * excess
        gains = scores < best.scores
        apart = best._replace(
            apart=jnp.where(gains[None, :, :, None], free, best.apart),
            scores=jnp.where(gains, scores, best.scores),
        )
        value = joint(changes, _JOINT) + _JOINT.stiffness * jnp.sum(excess)
        keeps = (value < best.loss) | (index == len(_STAGES) - 1)
        kept = select(keeps, (free, value), (best.joint, best.loss))
        return select(stage.separate, apart, _Best(*kept, prices, free, scores))

    none = jnp.full(flown.shape[1:3], jnp.inf)
    start = _Best(plan.free, jnp.array(np.inf), jnp.zeros_like(flown), plan.free, none)
    return jax.lax.fori_loop(first, len(_STAGES), run, start).joint


def polished(problem: TetrahedronRepairProblem, linear: Linearisation, plan: Plan) -> Variables:
    return _improve(problem, linear, plan, jnp.array(len(_STAGES) - 1))


class Found(NamedTuple):
    plan: Plan
    flight: Flight
    uncontrolled: Flight
    iterations: Int[Array, ""]


def keeps_limits(problem: TetrahedronRepairProblem, flight: Flight) -> Bool[Array, "3"]:
    """Whether a flight keeps the limits on torque, on separation and on quality."""
    (least, greatest), (low, high) = flight.quality_range, problem.quality_limits
    return jnp.stack(
        [
            jnp.max(flight.peak_torques()) <= problem.max_torque * (1 - _SPARE_TORQUE / 2),
            flight.separation >= problem.min_separation,
            (least >= low) & (greatest <= high),
        ]
    )


def _rank(problem: TetrahedronRepairProblem, flight: Flight, uncontrolled: Flight) -> Scalar:
    """Lowest is best. A plan that breaks a limit must at least beat no control."""
    cost, drifting = (
        problem._cost(problem._in_last_region(quality))
        for quality in (flight.quality, uncontrolled.quality)
    )
    kept = keeps_limits(problem, flight)
    rank = ~kept @ jnp.array([1e3, 1e2, 1e1]) + cost / (1 + cost)
    usable = (flight.result == RESULTS.successful) & (jnp.all(kept) | (cost <= drifting))
    return jnp.where(usable, rank, jnp.inf)


def search(problem: TetrahedronRepairProblem) -> Found:
    """The first flight times the arcs, and the second is the free drift. Each later one corrects
    the linear model and its limits for the next polish. The best of all is kept."""

    def advance(carry: tuple[Int[Array, ""], Plan, Found, Array]) -> tuple:
        index, plan, best, _ = carry
        flight = fly(problem, attitude_of(problem, plan))
        new, old = (_rank(problem, x, best.uncontrolled) for x in (flight, best.flight))
        better = new < old
        best = select(better, best._replace(plan=plan, flight=flight), best)
        best = select(index <= 1, Found(plan, flight, flight, best.iterations), best)

        def replan() -> Plan:
            linear = linearise(problem, plan.edges, flight)
            peaks, wanted = flight.peak_torques(), problem.max_torque * (1 - _SPARE_TORQUE)
            # A peak that keeps coming back lies between the samples, and needs more room.
            wanted *= 1 - (peaks > wanted) * 0.015 * jnp.maximum(index - 3, 0)
            closest = jnp.sqrt(jnp.min(_pair_squares(linear.positions)))
            short = problem.min_separation * (1 + _SPARE_SEPARATION) - flight.separation
            limits = Limits(
                plan.limits.torques * jnp.clip(wanted / peaks, 0.8, 1),
                jnp.maximum(
                    plan.limits.separation + (index > 1) * jnp.maximum(short, 0), closest + short
                ),
            )
            corrected = plan._replace(limits=limits)
            first = jnp.where(index == 1, 0, len(_STAGES) - 1)
            return corrected._replace(free=_improve(problem, linear, corrected, first))

        retimed = plan._replace(edges=flown_edges(problem, plan.edges, flight))
        safe = jnp.all(keeps_limits(problem, flight)[:2])
        settled = (index - 2 >= _CORRECTIONS) & (safe | jnp.all(keeps_limits(problem, best.flight)))
        going = ~settled & (index - 2 < _MOST_CORRECTIONS) & (flight.result == RESULTS.successful)
        plan = jax.lax.cond(going & (index > 0), replan, lambda: retimed)
        return index + 1, plan, best, going

    free = jnp.zeros((3, 4, problem.orbits, layout(problem.control_points).size))
    limits = Limits(
        jnp.full(4, problem.max_torque * (1 - 2.5 * _SPARE_TORQUE)), problem.min_separation
    )
    plan = Plan(free, kepler_edges(problem), limits)
    blank = zeros_like_result(lambda: fly(problem, attitude_of(problem, plan)))
    start = (jnp.array(0), plan, Found(plan, blank, blank, jnp.array(0)), jnp.array(True))
    flights, _, best, _ = jax.lax.while_loop(lambda carry: carry[3], advance, start)
    steps = sum(stage.steps for stage in _STAGES) + (flights - 3) * _POLISH.steps
    return best._replace(iterations=jnp.where(flights > 2, steps, 0))
