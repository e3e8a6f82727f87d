"""The traced part of `jf.propagate`: from checked inputs, through tiles, to a trajectory."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from .._core import RESULTS
from ..dynamics import AbstractChiefDynamics, AbstractDynamics, Inertial
from ..environment import AbstractAtmosphere
from ..environment._table import without_table_tangents
from ..numerics import without_derivative
from ._adjoint import fly_with_adjoint
from ._diffeqsolve import Diffeqsolve
from ._driver import Course, Flight, fly, fly_reversibly
from ._multistep import Multistep
from ._runge_kutta import RungeKutta
from ._schedule import Stop, schedule
from ._stepper import EPSILON, AbstractIntegrator, Scalar, Status, Tile
from ._tiles import flying_order, over_lanes, split_by_craft, tile_indices
from ._trajectory import Impulses, Trajectory

# The default accuracy is this many metres, and as many again for each day after the first.
_DAILY_ACCURACY, _DAY = 1e-3, 86400.0
_SAMPLED_TIMES = 16
_LANDED = 100.0  # m: a flight that ends higher than this has re-entered, and not yet landed.


class Request(eqx.Module):
    """The arguments of `jf.propagate`, checked, with every optional axis present."""

    dynamics: Callable[..., Any]
    states: Float[Array, "craft state"]
    times: Float[Array, " time"]
    accuracy: Scalar | None
    impulses: Impulses | None
    switch_times: Float[Array, "..."] | None
    solver: diffrax.AbstractSolver | None
    controller: diffrax.AbstractStepSizeController | None
    dt0: Scalar | None
    transitions: bool = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)

    @property
    def by_diffeqsolve(self) -> bool:
        """Whether it asks for more than explicit Runge-Kutta steps held to an `accuracy`."""
        explicit = self.solver is None or isinstance(self.solver, diffrax.AbstractERK)
        return self.controller is not None or not explicit


@eqx.filter_custom_jvp
def run(request: Request) -> Trajectory:
    """Propagate, with no callback. The states have the shape (time, craft, state)."""
    return _run(request, reversible=False)


@run.def_jvp
def _run_jvp(primals: tuple[Request], tangents: tuple[Request]) -> tuple[Trajectory, Trajectory]:
    return eqx.filter_jvp(functools.partial(_run, reversible=True), primals, tangents)


def _run(request: Request, reversible: bool) -> Trajectory:
    def from_states(states: Array) -> tuple[Array, Trajectory]:
        trajectory = _fly_tiles(dataclasses.replace(request, states=states), reversible)
        return trajectory.states, trajectory

    if not request.transitions:
        return from_states(request.states)[1]
    # No craft acts on another, so one shift of them all gives every craft's own matrix.
    matrices, trajectory = jax.jacfwd(
        lambda shift: from_states(request.states + shift), has_aux=True
    )(jnp.zeros(request.states.shape[1]))
    return dataclasses.replace(trajectory, transitions=matrices)


def _fly_tiles(request: Request, reversible: bool) -> Trajectory:
    dynamics, (count, size) = request.dynamics, request.states.shape
    states = request.states
    if isinstance(dynamics, AbstractChiefDynamics):
        states = jnp.hstack([states, jnp.tile(dynamics.chief_variables(), (count, 1))])
    impulse_times, kicks = _kicks(request.impulses, states.shape)
    stops, places = schedule(request.times, impulse_times, _switch_times(request))
    status = jnp.where(_valid(request, stops, kicks), Status.successful, Status.invalid_input)

    inertial = isinstance(dynamics, Inertial)
    # The derivative of a transition matrix is a second one, and the adjoint gives only the first.
    multistep = inertial and request.solver is None
    adjoint = reversible and (request.by_diffeqsolve or (multistep and not request.transitions))
    own, shared = split_by_craft(without_table_tangents(dynamics))
    probe = not inertial
    order = flying_order(states, request.times, dynamics) if multistep else None
    if request.by_diffeqsolve:
        # Each craft flies alone: a controller then sees one state, and a Jacobian stays small.
        indices = np.arange(count)[:, None]
        probe &= request.controller is None and (reversible or request.transitions)
    else:
        indices = tile_indices(count, dynamics)
    lanes = min(indices.shape[1], count)
    flown = np.hstack([indices, indices[:, :1]]) if probe else indices

    def fly_tile(tile: tuple[Tile, Array, PyTree]) -> Flight:
        start, kicks, own = tile
        start = _with_probe(start.T) if probe else start.T
        stepper = _stepper(request, own, shared, reversible)
        course = Course(stepper, start, stops, kicks.transpose(1, 2, 0), status.astype(int))
        if adjoint:
            course = _explicit(course) if multistep else course
            flight = fly_with_adjoint(course, max_steps=request.max_steps)
        else:
            flight = (fly_reversibly if reversible else fly)(course, request.max_steps)
        return flight._replace(states=flight.states[:, :size, :lanes].transpose(0, 2, 1)[places])

    tiles = jax.tree.map(
        lambda leaf: leaf[flown if order is None else order[flown]], (states, kicks, own)
    )

    def add_tile(outputs: Array, tile: tuple[Array, Any]) -> tuple[Array, Flight]:
        # Straight into place: with many times, each pass over the outputs costs more than flying.
        flight = (jax.checkpoint(fly_tile) if reversible and not adjoint else fly_tile)(tile[1])
        outputs = lax.dynamic_update_slice_in_dim(
            outputs, flight.states, tile[0], 1, allow_negative_indices=False
        )
        return outputs, flight._replace(states=jnp.zeros(0))

    if len(indices) == 1:
        flight = fly_tile(jax.tree.map(lambda x: x[0], tiles))
        outputs, flights = flight.states, jax.tree.map(lambda x: x[None], flight)
    else:
        outputs = jnp.zeros((places.size, count, size))
        outputs, flights = lax.scan(add_tile, outputs, (jnp.asarray(indices[:, 0]), tiles))
    craft = jnp.asarray(indices)
    if order is not None:
        outputs, craft = outputs[:, jnp.argsort(order)], order[craft]
    missed = places >= jnp.min(flights.reached)
    return _assemble(request, _blank(request, outputs, missed, reversible), flights, craft)


def _stepper(request: Request, own: PyTree, shared: PyTree, reversible: bool) -> AbstractIntegrator:
    default = _DAILY_ACCURACY * jnp.maximum(jnp.max(jnp.abs(request.times)) / _DAY, 1.0)
    accuracy = lax.stop_gradient(default if request.accuracy is None else request.accuracy)
    ground = None
    if isinstance(request.dynamics, Inertial):
        ground = lax.stop_gradient(request.dynamics.force.ground_radius())
        if request.solver is None:
            force, smooth = over_lanes(own.force, shared.force), request.dynamics.force.smooth()
            parts = jax.tree.leaves(
                request.dynamics, lambda part: isinstance(part, AbstractAtmosphere)
            )
            air = any(isinstance(part, AbstractAtmosphere) for part in parts)
            return Multistep(force, accuracy, ground, smooth, air)
    solver: Any = diffrax.Dopri8() if request.solver is None else request.solver
    if request.by_diffeqsolve:
        return Diffeqsolve(own, shared, solver, request.controller, request.dt0, accuracy, ground)
    # The solver's own loop over its stages must suit the mode too.
    solver = dataclasses.replace(solver, scan_kind="bounded" if reversible else "lax")
    return RungeKutta(over_lanes(own, shared), solver, accuracy, ground, probe=ground is None)


def _explicit(course: Course) -> Course:
    """With the arrays that the multistep method's force closes over as leaves."""
    stepper: Any = course.stepper
    force = eqx.filter_closure_convert(stepper.force, jnp.zeros(()), *jnp.split(course.start, 2))
    return course._replace(stepper=dataclasses.replace(stepper, force=force))


def _with_probe(start: Tile) -> Tile:
    """Move the last lane, a copy of the first craft, a little aside.

    A craft at rest in an equilibrium makes no error with any step, but its derivatives do. The
    probe feels the motion around it, and so keeps the steps short enough for them.
    """
    probe = lax.stop_gradient(start[:, -1])
    offset = 1e-3 * jnp.max(jnp.abs(probe[:3])) + 1e-6
    return start.at[:, -1].set(probe.at[:3].add(offset))


def _kicks(impulses: Impulses | None, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The times of the impulses, and the changes of state, shape (craft, impulse + 1, state)."""
    count, size = shape
    if impulses is None or impulses.times.size == 0:
        return jnp.zeros(0), jnp.zeros((count, 1, size))
    times = jnp.atleast_1d(impulses.times)
    delta_v = jnp.broadcast_to(impulses.delta_v.reshape(times.size, -1, 3), (times.size, count, 3))
    return times, jnp.pad(delta_v.swapaxes(0, 1), ((0, 0), (0, 1), (3, size - 6)))


def _switch_times(request: Request) -> Float[Array, " switch"]:
    times = [jnp.zeros(0) if request.switch_times is None else request.switch_times]
    if isinstance(request.dynamics, AbstractDynamics):
        times.append(request.dynamics.switch_times())
    return jnp.concatenate([jnp.ravel(part) for part in times])


def _valid(request: Request, stops: Stop, kicks: Array) -> Bool[Array, ""]:
    """The checks on values that the host could not make, because they were traced."""
    valid = jnp.isfinite(request.states).all() & jnp.isfinite(request.times).all()
    valid &= jnp.isfinite(kicks).all() & ~jnp.isnan(stops.time).any()
    for size in (request.accuracy, request.dt0):
        valid &= True if size is None else size > 0
    return valid


def _blank(request: Request, states: Array, missed: Array, reversible: bool) -> Array:
    """The states with NaN at the `missed` times."""
    missing = jnp.where(missed, jnp.nan, 0.0)[:, None, None]
    if reversible:
        # As a product, so that the derivative of a failed flight is NaN too, not a quiet zero.
        return (1 + missing) * states + missing * request.states
    # A loop of one turn or none works in place, and spares a sound flight the pass.
    carry = missed.any(), states
    return lax.while_loop(lambda c: c[0], lambda c: (~c[0], c[1] + missing), carry)[1]


def _assemble(request: Request, states: Array, flights: Flight, craft: Array) -> Trajectory:
    """Join the outcomes of the tiles. The one that failed first ends the flight for all."""
    reached = jnp.min(flights.reached)
    clocks = flights.clock
    first = jnp.argmin(jnp.where(flights.reached == reached, jnp.abs(clocks.t), jnp.inf))
    status, last = clocks.status[first], flights.last[first]
    stop_time = jnp.where(
        status > Status.invalid_input, lax.stop_gradient(clocks.t[first]), jnp.nan
    )
    stop_craft, aloft = jnp.array(-1), jnp.array(False)
    if isinstance(request.dynamics, Inertial):
        lane = jnp.argmin(jnp.sum(last[:3] ** 2, axis=0))
        grounded = status == Status.hit_ground
        stop_craft = jnp.where(grounded, craft[first, lane], -1)
        height = jnp.linalg.norm(last[:3, lane]) - request.dynamics.force.ground_radius()
        aloft = grounded & (height > _LANDED)
    if request.accuracy is not None:
        floor = _rounding(request, states, clocks.accepted.max())
        too_fine = (status == Status.successful) & (request.accuracy < floor)
        status = jnp.where(too_fine, Status.accuracy_not_met, status)

    result: Any = RESULTS.successful
    for code in Status:
        result = RESULTS.where(status == code, getattr(RESULTS, code.name), result)
    stats = {"accepted_steps": clocks.accepted.max(), "rejected_steps": clocks.rejected.max()}
    stop_time = without_derivative(stop_time, request)
    return Trajectory(request.times, states, None, result, stop_time, stop_craft, stats, aloft)


def _rounding(request: Request, states: Array, steps: Array) -> Scalar:
    """The error in position that float64 itself may leave, m: a random walk over the steps."""
    # An estimate needs only a sample of the times.
    sample = np.unique(np.linspace(0, len(states) - 1, _SAMPLED_TIMES).astype(int))
    states = lax.stop_gradient(jnp.concatenate([request.states[None], states[sample]]))
    radii = jnp.linalg.norm(states[..., :3], axis=-1)
    reach = jnp.max(radii)
    if isinstance(request.dynamics, Inertial):
        # A rounded velocity changes the period, the more so on an eccentric orbit, and so moves
        # the craft for the rest of the flight.
        stretch = jnp.fmin(jnp.sqrt(radii.max(axis=0) / radii.min(axis=0)), 4.0)
        speeds = jnp.linalg.norm(states[..., 3:], axis=-1)
        fastest = speeds.max(axis=0)
        reach += 2 * jnp.max(stretch * fastest) * jnp.max(jnp.abs(request.times))
        if request.solver is not None:
            # Steps that end on an output fall mostly where the craft is slow, and what a step
            # rounds off the energy goes with the square of the speed.
            weight = jnp.fmin(jnp.mean((speeds / fastest) ** 4, axis=0), 1.0).max()
            steps = steps - (1 - weight) * jnp.minimum(request.times.size, steps - 1)
    return EPSILON * reach * jnp.sqrt(steps - 1.0)
