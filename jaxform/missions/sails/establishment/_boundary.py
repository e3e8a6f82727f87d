"""Where an establishment starts and ends, once the deployment and the design are worked out."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._core import RESULTS
from ....numerics import held, without_derivative
from ....numerics._linear import solve_linear
from ....orbits import mean_to_true, state_to_elements
from ....orbits._arrays import wrap
from ....sails import synchronous_acceleration
from ....sails._averaging import period
from ..design._search import Effort
from ..design._solution import SailDesignSolution, design_formation
from ._plane import Clock, Plane, elements_of, in_plane, with_mean, with_true
from ._problem import SailEstablishmentProblem

NODES_PER_SEGMENT = 8
_COAST_STEPS = 4096
_MODES, _NUDGE = 48, 1e-5  # Cosines of tilt, and their size in radians, for an estimate of effort.


class BoundaryConditions(NamedTuple):
    """Time starts with the steering. `track` is the chief at the clock's even shares."""

    result: RESULTS
    plane: Plane
    clock: Clock
    orbits: Float[Array, "craft 4"]
    strengths: Float[Array, " craft"]
    targets: Float[Array, "deputy 4"]
    track: Float[Array, "node 4"]
    design: SailDesignSolution | None

    @property
    def shares(self) -> Float[Array, " node"]:
        return jnp.asarray(np.linspace(0, 1, len(self.track)))

    def ends(self) -> Float[Array, "2 craft 6"]:
        """Every craft's inertial state at the start and at its target."""
        goals = with_mean(self.track[-1])[None] + jnp.pad(self.targets, ((1, 0), (0, 0)))
        return self.plane.states(jnp.stack([jax.vmap(with_mean)(self.orbits), goals]))


def _near(orbits: Array, reference: Array) -> Array:
    """The same orbits, with their angles within half a turn of the reference's."""
    turns = jnp.round((orbits - reference[None]) / (2 * np.pi))
    return orbits - 2 * np.pi * turns * np.array([[0, 0, 1, 1]])


def boundary_conditions(problem: SailEstablishmentProblem) -> BoundaryConditions:
    mu, deployment, count = problem.body.mu, problem.deployment, len(problem.names)
    stage, steering = in_plane(problem.chief), problem.steering
    if deployment is None:
        assert problem.start is not None
        orbits = _near(jnp.vstack([stage, problem.start]), stage)
    else:
        opening, states = deployment.release(problem.chief, count, mu)
        released = in_plane(jax.vmap(state_to_elements, (0, None))(states, mu))
        orbits = _near(released, stage.at[3].add(2 * np.pi * opening / period(problem.chief, mu)))
        steering = steering._later(opening)
    orbits = jax.vmap(with_true)(orbits)
    strengths = problem.characteristic_accelerations
    if strengths is None:
        strengths = synchronous_acceleration(orbits[0, 0], orbits[0, 1], mu)
    strengths = jnp.broadcast_to(strengths, (count + 1,))

    starts, anomaly = orbits, mean_to_true(stage[3], stage[1])
    coasting = plane = Plane(steering, mu)
    if deployment is not None:
        anomaly += 2 * np.pi * deployment.coast_orbits
        spread = 1.0 if deployment.sails_open is None else 1.0 * deployment.sails_open
        until = jnp.maximum(anomaly, orbits[0, 3])
        wait = plane.time_to(until, orbits[0], spread * strengths[0], _COAST_STEPS)
        coast = jnp.linspace(0, wait, _COAST_STEPS)
        starts = coasting.fly(coast, orbits, spread * strengths)[-1]
        plane = Plane(steering._later(wait), mu)

    chief = starts[0]
    nodes, duration = NODES_PER_SEGMENT * problem.segments + 1, problem.duration
    if duration is None:
        assert problem.orbits is not None
        duration = plane.time_to(anomaly + 2 * np.pi * problem.orbits, chief, strengths[0], nodes)
    clock = Clock.of(chief, strengths[0], duration, mu)
    track = plane.fly(clock.time(jnp.linspace(0, 1, nodes)), chief[None], strengths[:1])[:, 0]

    targets, design, result = problem.target, None, RESULTS.successful
    if problem.design is not None:
        effort = _effort(*held((plane, clock.time(jnp.linspace(0, 1, nodes)), starts, strengths)))
        steering = plane.steering._later(duration)
        design = _designed(problem, track[-1], strengths[0], steering, effort)
        targets, result = design.differences, design.result
        sized = design.characteristic_accelerations
        strengths = strengths[0] + sized - sized[0]
        if deployment is not None:
            starts = coasting.fly(coast, orbits, spread * strengths)[-1]
    assert targets is not None
    result = RESULTS.where(duration > 0, result, RESULTS.invalid_input)
    return BoundaryConditions(result, plane, clock, starts, strengths, targets, track, design)


def _effort(plane: Plane, times: Array, starts: Array, strengths: Array) -> Effort:
    """About what it takes to reach some targets: the least mean square tilt, to first order."""
    count = len(starts)
    modes = jnp.cos(np.pi * jnp.outer(times / times[-1], jnp.arange(_MODES)))
    copies = np.append(np.arange(count), np.zeros(_MODES, int))  # The rest are the chief's.
    tilts = jnp.pad(_NUDGE * modes, ((0, 0), (count, 0)))
    ends = jax.vmap(with_mean)(plane.fly(times, starts[copies], strengths[copies], tilts)[-1])
    units = jnp.array([[starts[0, 0], 1, 1, 1]])
    drifts, responses = jnp.split((ends[1:] - ends[:1]) / units, [count - 1])
    gramian = responses.T @ responses

    def effort(offsets: Array) -> Array:
        misses = (offsets[:, :4] / units - drifts).T
        return jnp.sum(misses * solve_linear(gramian, misses))

    return effort


def _designed(
    problem: SailEstablishmentProblem,
    chief: Array,
    strength: Array,
    steering: eqx.Module,
    effort: Effort,
) -> SailDesignSolution:
    """The design for the chief as it arrives. Derivatives through it are NaN."""
    arrival = with_mean(chief)
    posed = eqx.tree_at(
        lambda design: (design.chief, design.characteristic_acceleration, design.steering),
        problem.design,
        (elements_of(arrival.at[2:].set(wrap(arrival[2:]))), strength, steering),
        is_leaf=lambda leaf: leaf is None,
    )
    return without_derivative(design_formation(held(posed), effort), posed)
