"""Every arc between the slots of one time and those of the next."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...formation import pair_separations
from ...numerics import run_search
from ...orbits import rotation_inertial_to_rtn
from ...propagation import FlowMap, exact_arcs, flow_map, propagate
from ...propagation._arcs import fly_beside
from ...propagation._generating import inverted
from ._problem import SlotSequenceProblem

_GUESS_TOLERANCE = 1e-9


class Legs(NamedTuple):
    """Vectors are on inertial axes, and all but `references` are relative to the reference."""

    times: Float[Array, " time"]
    references: Float[Array, "time 6"]
    offsets: Float[Array, "time slot 3"]
    rest: Float[Array, "2 slot 3"]
    departures: Float[Array, "leg slot slot 3"]
    arrivals: Float[Array, "leg slot slot 3"]
    transitions: Float[Array, "leg 6 6"]


def miss_limit(times: Array) -> Float[Array, ""]:
    """5 mm, and more for legs beyond a week, as rounding grows with the time to the power 1.5."""
    return 5e-3 * jnp.maximum(jnp.max(jnp.diff(times)) / (7 * 86400), 1) ** 1.5


def slots_about(problem: SlotSequenceProblem, references: Array) -> tuple[Array, Array]:
    """The slots' offsets, and their velocities of rest at the first and the last time."""
    offsets = problem.slots @ jax.vmap(rotation_inertial_to_rtn)(references)
    position, velocity = jnp.split(references[:: len(references) - 1], 2, axis=1)
    spin = jnp.cross(position, velocity) / jnp.sum(position**2, axis=1, keepdims=True)
    turning = jnp.cross(spin[:, None], offsets[:: len(offsets) - 1])
    return offsets, problem._rests_rotating * turning


def legs_at(problem: SlotSequenceProblem, times: Array) -> Legs:
    """An arc that is not found, or that meets the ground, has NaN for its velocities."""
    dynamics, tolerance = problem._dynamics(), jax.lax.stop_gradient(miss_limit(times))
    references = propagate(dynamics, problem.reference, times, throw=False).states
    offsets, rest = slots_about(problem, references)

    def solve_leg(leg: tuple[Array, ...]) -> tuple[Array, ...]:
        state, span, first, last = leg
        flow = run_search(
            lambda: flow_map(
                dynamics, state, span, order=1, tolerance=_GUESS_TOLERANCE, throw=False
            )
        )
        # The guess needs no derivatives, but the reference that it is about does.
        flow = FlowMap(span, flow.states.at[0].set(state), flow.coefficients, flow.result, 1)
        function = inverted(dynamics, flow)
        arcs = exact_arcs(function, first[:, None], last[None], tolerance=tolerance, throw=False)
        position, velocity = (
            state[None, None, :3] + first[:, None],
            state[None, None, 3:] + arcs.start,
        )
        above = (_perigee(position, velocity, problem.body.mu) > problem.body.radius)[..., None]
        return jnp.where(above, arcs.start, jnp.nan), arcs.end, flow.transition

    spans = jnp.stack([times[:-1], times[1:]], axis=1)
    found = jax.lax.map(solve_leg, (references[:-1], spans, offsets[:-1], offsets[1:]))
    return Legs(times, references, offsets, rest, *found)


def _perigee(position: Array, velocity: Array, mu: Array) -> Array:
    semilatus = jnp.sum(jnp.cross(position, velocity) ** 2, axis=-1) / mu
    inverse_axis = 2 / jnp.linalg.norm(position, axis=-1) - jnp.sum(velocity**2, axis=-1) / mu
    return semilatus / (1 + jnp.sqrt(jnp.maximum(1 - semilatus * inverse_axis, 0)))


def gaps_of(problem: SlotSequenceProblem, legs: Legs) -> Float[Array, "leg slot slot slot slot"]:
    """The least distance between each two arcs; zero for an arc that was not found."""
    count = len(problem.names)

    def on_leg(leg: Array) -> Array:
        offsets = jnp.repeat(legs.offsets[leg], count, axis=0)
        starts = jnp.hstack([offsets, legs.departures[leg].reshape(-1, 3)])
        found = jnp.isfinite(starts).all(axis=1)
        start, state = legs.times[leg], legs.references[leg]
        elapsed = jnp.linspace(0, legs.times[leg + 1] - start, problem.samples)
        paths = fly_beside(problem._dynamics(), state, start, jnp.nan_to_num(starts), elapsed)
        gaps = pair_separations(elapsed, paths)
        return jnp.where(found[:, None] & found[None], gaps, 0).reshape((count,) * 4)

    return jax.lax.map(on_leg, jnp.arange(len(legs.departures)))


def impulses_of(legs: Legs, sequence: Int[Array, "time craft"]) -> Float[Array, "time craft 3"]:
    """On inertial axes."""
    arcs = (jnp.arange(len(legs.departures))[:, None], sequence[:-1], sequence[1:])
    before = jnp.concatenate([legs.rest[:1, sequence[0]], legs.arrivals[arcs]])
    return jnp.concatenate([legs.departures[arcs], legs.rest[1:, sequence[-1]]]) - before
