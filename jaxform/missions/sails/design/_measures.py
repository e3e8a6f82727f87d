"""A candidate formation's flight, and what is measured on it."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._core import RESULTS
from ....formation import size_factor
from ....formation._quality import _length
from ....numerics import add_up, computed_once
from ....numerics._vectors import dot
from ....orbits import equinoctial_to_state, state_to_equinoctial
from ....orbits._arrays import wrap
from ....orbits._elements import _node_axes
from ....sails import Sail
from .._flight import States, fly_on_grid, mean_anomalies, turned
from ._problem import PER_ORBIT, STRIDE, SailDesignProblem, sample_count

# A deputy less its chief: a, e, argp, mean anomaly, and tan(i / 2) times the cosine and the sine of
# the node. The last four are in the chief's first plane, and count from its perigee.
Offsets = Float[Array, "deputy 6"]


class Design(NamedTuple):
    """A solver's answer, with its flight. `strengths` begin with the chief's."""

    result: RESULTS
    offsets: Offsets
    strengths: Float[Array, " craft"]
    states: States
    cost: Float[Array, ""]


def sample_times(problem: SailDesignProblem) -> Float[Array, " time"]:
    return problem._period / PER_ORBIT * np.arange(sample_count(problem.orbits), dtype=float)


def _perifocal(problem: SailDesignProblem) -> Float[Array, "3 3"]:
    """From ecliptic components to the chief's first perifocal ones."""
    chief = problem.chief
    node, beyond = _node_axes(chief.i, chief.raan)
    perigee, pole = (
        jnp.cos(chief.argp) * node + jnp.sin(chief.argp) * beyond,
        jnp.cross(node, beyond),
    )
    return jnp.stack([perigee, jnp.cross(pole, perigee), pole])


def start_states(problem: SailDesignProblem, offsets: Offsets) -> Float[Array, "craft 6"]:
    chief = problem.chief

    def state(offset: Array) -> Array:
        a, e, argp, anomaly, ix, iy = offset
        e, longitude = chief.e + e, chief.mean_anomaly + argp + anomaly
        elements = jnp.stack([chief.a + a, e * jnp.cos(argp), e * jnp.sin(argp), ix, iy, longitude])
        return equinoctial_to_state(elements, problem.forces.body.mu)

    return turned(jax.vmap(state)(jnp.pad(offsets, ((1, 0), (0, 0)))), _perifocal(problem).T)


def sail_of(problem: SailDesignProblem, strengths: Array) -> Sail:
    return Sail(strengths, problem.steering, sky=problem.forces.sky, mu=problem.forces.body.mu)


def fly_design(problem: SailDesignProblem, start: Array, sail: Sail) -> States:
    """The states at `sample_times`."""
    steps, force = problem._steps, problem.forces.force() + sail
    count = (sample_count(problem.orbits) - 1) * steps // PER_ORBIT
    times = problem._period / steps * jnp.arange(count + 1.0)
    states = fly_on_grid(problem.forces, force, start, times, max(PER_ORBIT // steps, 1))
    return states[:: max(steps // PER_ORBIT, 1)]


def fly_offsets(problem: SailDesignProblem, offsets: Offsets, strengths: Array) -> States:
    return fly_design(problem, start_states(problem, offsets), sail_of(problem, strengths))


def quality_of(
    positions: Sequence[Float[Array, "3 time"]] | Float[Array, "craft 3 time"], band: Array | None
) -> Float[Array, " time"]:
    """`formation.triangle_quality` or `tetrahedron_quality`, or for a pair the size factor.

    It goes component by component. Under `vmap` their gradients scatter, at ten times the cost.
    """
    points = computed_once(lambda: list(map(jnp.unstack, positions)), positions[-1][0, 0])
    pairs = itertools.combinations(points, 2)
    sides: list[Any] = [[y - x for x, y in zip(*pair, strict=True)] for pair in pairs]
    mean = add_up(map(_length, sides)) / len(sides)
    factor = jnp.ones_like(mean) if band is None else size_factor(mean, band)
    if len(points) == 2:
        return factor
    (a, b), inverse = sides[:2], 1 / jnp.where(mean > 0, mean, 1)
    normal: Any = [a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))]
    if len(points) == 3:
        return 2 / math.sqrt(3) * _length(normal) * inverse**2 * factor
    return math.sqrt(2) * jnp.abs(dot(normal, sides[2])) * inverse**3 * factor


def positions_of(problem: SailDesignProblem, states: States) -> Float[Array, "craft 3 time"]:
    """From the chief, over the design's orbits and at their very end."""
    kept = states[: problem.orbits * PER_ORBIT + 1, :, :3]
    return jnp.moveaxis(kept - kept[:, :1], 0, 2)


def region_weights(
    problem: SailDesignProblem, states: States, *, smooth: bool
) -> Float[Array, "orbit sample"]:
    """Weights that sum to 1 over each orbit's samples in the region, or to 0 if there are none.

    A `smooth` weight is the share of a sample's interval that lies inside, so it has derivatives.
    """
    chief = states[: problem.orbits * PER_ORBIT, 0].T
    radius = jnp.sqrt(dot(chief[:3], chief[:3]))
    climb = dot(chief[:3], chief[3:]) / radius * problem._period / PER_ORBIT
    excess = radius - problem.region_min_radius
    inside = jnp.clip(0.5 + excess / jnp.hypot(climb, 1.0), 0, 1) if smooth else 1.0 * (excess > 0)
    inside = inside.reshape(problem.orbits, PER_ORBIT)
    totals = jnp.sum(inside, axis=1, keepdims=True)
    return inside / jnp.where(totals > 0, totals, 1)


def region_mean(weights: Float[Array, "orbit sample"], values: Float[Array, " time"]) -> Array:
    """The mean over the orbits of each one's mean."""
    return weights.ravel() @ values[: weights.size] / jnp.maximum(jnp.sum(weights), 0.5)


def drifts(problem: SailDesignProblem, states: States) -> Float[Array, "deputy 2"]:
    """How far each deputy's mean longitude and apse line gain on the chief's in a revolution, m.

    They are compared with the chief at the same anomaly, so the swing within an orbit drops out.
    """
    mu, axes = problem.forces.body.mu, _perifocal(problem)
    anomalies = mean_anomalies(states[::STRIDE, 0], mu)
    turns = (anomalies - anomalies[0]) / (2 * np.pi)
    whole = jnp.clip(jnp.floor(turns[-1]), 1, problem.orbits)
    place = jnp.interp(whole, turns, STRIDE * np.arange(len(turns), dtype=float))
    index = jnp.clip(place.astype(int), 0, len(states) - 2)

    def angles(state: Array) -> Array:
        _, ex, ey, _, _, longitude = state_to_equinoctial(turned(state, axes), mu)
        return jnp.stack([longitude, jnp.arctan2(ey, ex)])

    picked = jax.vmap(jax.vmap(angles))(states[jnp.array([0, index, index + 1])])
    first, before, after = wrap(picked[:, 1:] - picked[:, :1])
    return problem.chief.a * (before + (place - index) * (after - before) - first) / whole
