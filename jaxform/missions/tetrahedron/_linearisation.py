"""The search's model: exact in attitude, and linear in the orbit about a flight.

Surface forces move a craft by a kilometre at most, so their effect is a sum over samples of force
times the orbit's response. Samples are the last axis everywhere, and vectors are tuples of
components, which lets XLA run along the samples in vector registers.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...forces import Drag, Radiation
from ...numerics import add_up
from ...spacecraft import OrbitPointing, Sphere
from ._arcs import DENSITY, Edges, layout
from ._flight import Flight, coast_transition, surface_accelerations
from ._problem import TetrahedronRepairProblem

Samples = Float[Array, "craft orbit sample"]
Triple = tuple[Samples, Samples, Samples]
Variables = Float[Array, "3 craft orbit variable"]

_EDGE_ON = 0.02  # The corner where a face turns edge-on is rounded over this cosine.


class Linearisation(NamedTuple):
    """What the flight shows at each sample. Vectors are in the local orbital frame.

    **Attributes:**

    - `light`, `air`: the acceleration of a black sphere of 1 m²/kg with a drag coefficient of 1.
    - `spin`, `spin_rate`: of the local frame about its y axis.
    - `pace`: shares of the free arc per second.
    - `response`: what an acceleration does, as an equal change of state at the start.
    - `reach`: takes such a change to positions at the `watched` samples.
    - `positions`: at those samples, from the mesocentre.
    """

    light: Float[Array, "3 craft orbit sample"]
    air: Float[Array, "3 craft orbit sample"]
    spin: Samples
    spin_rate: Samples
    pace: Float[Array, "orbit sample"]
    response: Float[Array, "3 6 craft orbit sample"]
    reach: Float[Array, "6 3 craft watched"]
    positions: Float[Array, "3 craft watched"]


def watched(problem: TetrahedronRepairProblem) -> np.ndarray:
    """The samples, counted through all orbits, at which positions are predicted: every fourth, and
    all of the last region."""
    arcs = layout(problem.control_points)
    samples = np.arange(problem.orbits * (arcs.arc_ends(1)[-1] + 1))
    return np.union1d(samples[::4], samples[arcs.region(1)])


def linearise(problem: TetrahedronRepairProblem, edges: Edges, flight: Flight) -> Linearisation:
    forces, times, states = problem.forces, flight.times[:, ::DENSITY], flight.states[:, ::DENSITY]
    on_ball = eqx.tree_at(lambda model: model.craft, forces, Sphere(*jnp.ones(4)))

    def surroundings(t: Array, state: Array, step: Array) -> tuple[Array, ...]:
        found, axes = (
            surface_accelerations(on_ball, t, state),
            OrbitPointing()(t, *state.reshape(2, 3)),
        )
        light, air = (found.get(force, jnp.zeros(3)) for force in (Radiation, Drag))
        radius = axes[:, 2] @ state[:3]
        spin = axes[:, 0] @ state[3:] / radius
        spin_rate = -2 * spin * (axes[:, 2] @ state[3:]) / radius
        transition = coast_transition(forces.body, t, state, step)
        return light @ axes, air @ axes, spin, spin_rate, axes, transition

    flat, steps = states.reshape(-1, 4, 6), jnp.diff(times.ravel(), append=times[-1, -1])
    *local, axes, transitions = jax.vmap(jax.vmap(surroundings, (None, 0, None)))(
        times.ravel(), flat, steps
    )
    identity = jnp.broadcast_to(jnp.eye(6), (4, 6, 6))
    _, flow = jax.lax.scan(lambda total, step: (step @ total, total), identity, transitions)
    # The flow is symplectic, so its inverse needs no solve.
    back = jnp.concatenate([-flow[..., :3, 3:].mT, flow[..., :3, :3].mT], axis=-2)
    weights = (steps + jnp.roll(steps, 1)) / 2
    response = weights[:, None, None, None] * back @ axes

    def samples_last(values: Array) -> Array:
        return values.T.reshape(*values.shape[:0:-1], *times.shape)

    picks, arcs = watched(problem), layout(problem.control_points)
    rising = np.arange(times.shape[1]) >= arcs.arc_ends(1)[2]
    lengths = jnp.where(rising[None], (edges[:, 3] - edges[:, 2])[:, None], jnp.diff(edges)[:, :1])
    positions = flat[picks, :, :3]
    light, air, spin, spin_rate = map(samples_last, local)
    return Linearisation(
        light=light,
        air=air,
        spin=spin,
        spin_rate=spin_rate,
        pace=1 / lengths,
        response=samples_last(response),
        reach=flow[picks, :, :3].T,
        positions=(positions - positions.mean(axis=1, keepdims=True)).T,
    )


def _sin_cos(angle: Samples) -> tuple[Samples, Samples]:
    """Good to 1e-7 within ±π. XLA's own are not vectorised, and it repeats them for every use."""
    half, square = angle / 2, angle**2 / 4
    sin = cos = jnp.zeros(())
    for k in range(6, -1, -1):
        sin = (-1) ** k / math.factorial(2 * k + 1) + square * sin
        cos = (-1) ** k / math.factorial(2 * k) + square * cos
    return 2 * half * sin * cos, cos**2 - square * sin**2


def _turn(vector: Triple, axis: int, sin: Samples, cos: Samples) -> Triple:
    parts, after, last = list(vector), (axis + 1) % 3, (axis + 2) % 3
    parts[after] = cos * vector[after] - sin * vector[last]
    parts[last] = sin * vector[after] + cos * vector[last]
    return parts[0], parts[1], parts[2]


def _cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def respond(
    problem: TetrahedronRepairProblem, linear: Linearisation, variables: Variables
) -> tuple[Float[Array, "6 craft orbit sample"], Samples]:
    """What the surface forces at each sample do to the orbit, and the torque there, squared.

    This is the law of `Panels`, with each pair of opposite faces summed in closed form. Calling
    `Panels` here takes twice as long.
    """
    arcs, craft = layout(problem.control_points), problem._box()
    angles, rates, accelerations = (
        variables @ arcs.basis(order) * linear.pace[None, None] ** order for order in range(3)
    )
    turns = [_sin_cos(angle) for angle in angles]

    def to_body(vector: Triple, axes: tuple[int, ...] = (2, 1, 0)) -> Triple:
        for axis in axes:
            vector = _turn(vector, axis, -turns[axis][0], turns[axis][1])
        return vector

    def shown(flux: Array) -> tuple[Triple, list[Samples]]:
        """A flux in body axes, and its strength on each pair of faces."""
        in_body = to_body((flux[0], flux[1], flux[2]))
        blur = _EDGE_ON**2 * jnp.sum(flux**2, axis=0) + 1e-100
        return in_body, [
            ratio * jnp.sqrt(x**2 + blur) for ratio, x in zip(craft.ratios, in_body, strict=True)
        ]

    (light, lit), (_, swept) = shown(linear.light), shown(linear.air)
    per_light, per_air = (
        jnp.sum(x**2 + 1e-100, axis=0) ** -0.5 for x in (linear.light, linear.air)
    )
    x, y, z = (
        2 * part * (craft.specular * face * per_light + craft.diffuse * ratio / 3)
        for part, face, ratio in zip(light, lit, craft.ratios, strict=True)
    )
    pressed = (x, y, z)
    for axis in range(3):
        pressed = _turn(pressed, axis, *turns[axis])
    absorbed, dragged = (
        (1 - craft.specular) * add_up(lit) * per_light,
        craft.cd * add_up(swept) * per_air,
    )
    effects = add_up(
        linear.response[k]
        * (pressed[k] + absorbed * linear.light[k] + dragged * linear.air[k])[None]
        for k in range(3)
    )

    # Each rotation adds its own rate to that of the frame before it, which it also carries round.
    zero = jnp.zeros(())
    spin, change = (zero, linear.spin, zero), (zero, linear.spin_rate, zero)
    for axis in (2, 1, 0):
        spin, change = to_body(spin, (axis,)), to_body(change, (axis,))
        own = _along(axis, rates[axis])
        change = _add(change, _along(axis, accelerations[axis]), _cross(spin, own))
        spin = _add(spin, own)

    def times_inertia(vector: Triple) -> Triple:
        x, y, z = (moment * part for moment, part in zip(problem.inertia, vector, strict=True))
        return x, y, z

    torque = _add(times_inertia(change), _cross(spin, times_inertia(spin)))
    return effects, add_up(part**2 for part in torque)


def _along(axis: int, size: Samples) -> Triple:
    x, y, z = (size if k == axis else jnp.zeros(()) for k in range(3))
    return x, y, z


def _add(*vectors: Triple) -> Triple:
    x, y, z = map(add_up, zip(*vectors, strict=True))
    return x, y, z


def predict(
    problem: TetrahedronRepairProblem,
    linear: Linearisation,
    changes: Float[Array, "6 craft orbit sample"],
) -> Float[Array, "3 craft watched"]:
    """The positions at the watched samples, after `changes` to the flight's effects."""
    flat = changes.reshape(6, 4, -1)
    so_far = flat @ (np.arange(flat.shape[-1])[:, None] <= watched(problem)).astype(float)
    return linear.positions + add_up(linear.reach[k] * so_far[k][None] for k in range(6))
