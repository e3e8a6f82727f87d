"""Flying an attitude plan under the full forces, and measuring it."""

import dataclasses
from typing import NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import RESULTS, program
from ...dynamics import Inertial
from ...forces import ZonalGravity
from ...formation import least_separation, mesocentre, region_times
from ...numerics._vectors import cross, dot
from ...orbits import Body, state_to_elements, true_to_mean
from ...propagation import propagate
from ...propagation._piecewise import runge_kutta_step
from ...scenario import ForceModel
from ...spacecraft import torque
from ._arcs import DENSITY, ArcAttitude, Edges, layout

ACCURACY = 0.3  # m, which moves the quality by 1e-4 at most.
WAITING_SAMPLES = 128


class Repair(Protocol):
    """What a flight reads of the problem."""

    states: Float[Array, "4 6"]
    forces: ForceModel
    inertia: Float[Array, "3"]
    region: Float[Array, "2"]
    drag_arc: Float[Array, "2"]
    orbits: int
    control_points: int

    def _quality(self, positions: Array) -> Array: ...

    def _in_last_region(self, values: Array, density: int = ...) -> Array: ...


class Flight(NamedTuple):
    """The samples of every orbit. `separation` also covers the states `waiting` for the first."""

    result: RESULTS
    times: Float[Array, "orbit sample"]
    states: Float[Array, "orbit sample craft 6"]
    quality: Float[Array, "orbit sample"]
    torques: Float[Array, "orbit sample craft 3"]
    separation: Float[Array, ""]
    waiting: Float[Array, "wait craft 6"]
    quality_range: Float[Array, "2"]  # in the last region

    def peak_torques(self) -> Float[Array, " craft"]:
        return jnp.sqrt(jnp.max(jnp.sum(self.torques**2, axis=-1), axis=(0, 1)))


def with_attitude(forces: ForceModel, attitude: ArcAttitude) -> ForceModel:
    return eqx.tree_at(lambda model: model.craft.attitude, forces, attitude)


def surface_accelerations(
    forces: ForceModel, t: Array, state: Float[Array, "6"]
) -> dict[type, Float[Array, "3"]]:
    """That of `Radiation` and that of `Drag`, by class, where the model has them."""
    return {type(force): force(t, state[:3], state[3:]) for force in forces._on_surface()}


def coast_transition(body: Body, t: Array, state: Array, step: Array) -> Float[Array, "6 6"]:
    """The state transition matrix of one Runge-Kutta step under J2."""
    return jax.jacfwd(lambda y: runge_kutta_step(Inertial(ZonalGravity(body)), t, y, step)[0])(
        state
    )


def sample_times(problem: Repair, edges: Edges, density: int) -> Float[Array, " time"]:
    """While the craft wait for the first orbit, and then through every orbit."""
    times = layout(problem.control_points).times(edges, density)
    return jnp.append(jnp.linspace(0, times[0, 0], WAITING_SAMPLES), times)


def fly(problem: Repair, attitude: ArcAttitude) -> Flight:
    dynamics = Inertial(with_attitude(problem.forces, attitude).force())
    times, steps = sample_times(problem, attitude.edges, DENSITY), 50_000 * problem.orbits
    flown = propagate(
        dynamics, problem.states, times, accuracy=ACCURACY, max_steps=steps, throw=False
    )
    return measured(problem, attitude, flown.states, DENSITY)._replace(result=flown.result)


def measured(problem: Repair, attitude: ArcAttitude, flown: Array, density: int) -> Flight:
    """From the states at `sample_times`."""
    every = sample_times(problem, attitude.edges, density)
    times = every[WAITING_SAMPLES:].reshape(problem.orbits, -1)
    states, gravity = flown[WAITING_SAMPLES:], ZonalGravity(problem.forces.body)

    # Of all the forces, only the Earth's flattening turns the local frame enough to matter.
    def torques(t: Array, state: Array, points: Array) -> Array:
        return torque(
            dataclasses.replace(attitude, points=points), gravity, problem.inertia, t, state
        )

    # The torque jumps at the drag arc's ends, where the larger of its two values counts.
    ends = layout(problem.control_points).arc_ends(density)[1:3]
    rows = (times.shape[1] * np.arange(problem.orbits)[:, None] + ends).ravel()
    within = times.ravel()[rows] + np.tile([1e-3, -1e-3], problem.orbits)
    found = jax.vmap(jax.vmap(torques, (None, 0, 0)), (0, 0, None))(
        jnp.append(times, within), jnp.concatenate([states, states[rows]]), attitude.points
    )
    needed, other = jnp.split(found, [times.size])
    larger = jnp.sum(other**2 - needed[rows] ** 2, axis=-1, keepdims=True) > 0
    needed = needed.at[rows].set(jnp.where(larger, other, needed[rows]))
    quality = jax.vmap(problem._quality)(states).reshape(times.shape)
    last = problem._in_last_region(quality, density)
    # A tetrahedron that turns inside out is flat between two samples.
    volumes = triple_products(states[-len(last) :, :, :3].T)
    least = jnp.where(jnp.min(volumes) * jnp.max(volumes) < 0, 0, jnp.min(last))
    return Flight(
        RESULTS.successful,
        times,
        states.reshape(*times.shape, 4, 6),
        quality,
        needed.reshape(*times.shape, 4, 3),
        least_separation(every, flown),
        flown[:WAITING_SAMPLES],
        jnp.stack([least, jnp.max(last)]),
    )


def triple_products(positions: Float[Array, "3 craft sample"]) -> Float[Array, " sample"]:
    """Six times the tetrahedron's signed volume."""
    a, b, c = jnp.swapaxes(positions[:, 1:] - positions[:, :1], 0, 1)
    return dot(a, cross(b, c))


def _edge_anomalies(problem: Repair) -> Float[Array, "5"]:
    region, turn = problem.region, 2 * np.pi
    return jnp.hstack([region[1], problem.drag_arc + turn, region + turn])


@program
def kepler_edges(problem: Repair) -> Edges:
    """The arcs of the mesocentre's orbit at the start.

    Craft that start more than halfway down wait for the next region's end.
    """
    mu = problem.forces.body.mu
    orbit = state_to_elements(mesocentre(problem.states), mu)
    period = 2 * np.pi * jnp.sqrt(orbit.a**3 / mu)
    phases = true_to_mean(_edge_anomalies(problem), orbit.e) / (2 * np.pi)
    spans = period * (phases - phases[0])
    ahead = region_times(orbit, problem.region, mu)[1]
    first = jnp.where(period - ahead < spans[1] / 2, ahead - period, ahead)
    return jnp.maximum(first + period * np.arange(problem.orbits)[:, None] + spans[None], 0)


def flown_edges(problem: Repair, edges: Edges, flight: Flight) -> Edges:
    """The times at which the mesocentre of `flight` really passes each arc's anomaly."""
    mu = problem.forces.body.mu

    def delay(states: Array, anomaly: Array) -> Array:
        orbit = state_to_elements(mesocentre(states), mu)
        behind = true_to_mean(anomaly, orbit.e) - orbit.mean_anomaly
        return ((behind + np.pi) % (2 * np.pi) - np.pi) * jnp.sqrt(orbit.a**3 / mu)

    at_edges = flight.states[:, layout(problem.control_points).arc_ends(DENSITY)]
    delays = jax.vmap(jax.vmap(delay), (0, None))(at_edges, _edge_anomalies(problem))
    return jnp.maximum(edges + delays, 0)
