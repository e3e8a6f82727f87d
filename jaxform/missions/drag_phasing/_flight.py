"""A schedule under the full force model, and the fleet's mean state at its end."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, ScalarLike

from ..._core import RESULTS, as_floats, craft_field, float_field, program
from ...dynamics import Inertial
from ...environment import AbstractAtmosphere, Sky
from ...forces._shifted import Shifted
from ...orbits import Elements, elements_to_relative, state_to_elements
from ...planning._effectors import ShownArea
from ...planning._flight_plan import Control, FlightPlan, Origin
from ...planning._schedule import Schedule
from ...propagation import propagate
from ...scenario import ForceModel
from ...spacecraft import AbstractSurface, Sphere
from ._problem import COAST, DragPhasingProblem

_MAX_STEPS = 20_000_000
_SAMPLES = 288
_COAST_TIMES = (np.arange(_SAMPLES) + 0.5) * COAST / _SAMPLES
_ACCURACY = 0.05  # as a share of the tolerance on the gaps
_STRICT_SPAN = 10 * 86400.0
_ABREAST = 16  # craft that share the steps of a second flight
_UNROLL_FROM = 8  # From this many craft, an unrolled gravity field repays its compilation.


class Estimate(NamedTuple):
    """The fleet's mean state at one instant, free of short-period terms.

    **Attributes:**

    - `phase`: du + dRAAN cos i ahead of the first craft, averaged over an orbit, rad.
    - `drift`: its steady rate, rad/s.
    - `a`: the mean semi-major axis, m.
    """

    phase: Float[Array, " craft"]
    drift: Float[Array, " craft"]
    a: Float[Array, " craft"]


class Flight(NamedTuple):
    """GCRF states at the times asked for, and the estimate at the end of the schedule."""

    states: Float[Array, "time craft 6"]
    estimate: Estimate
    result: RESULTS
    stop_time: Float[Array, ""]


class _Switched(AbstractSurface):
    """A craft that shows its larger area from each odd switch to the next."""

    unit: Sphere
    areas: Float[Array, "2"] = craft_field(ndim=1)
    switches: Float[Array, " switch"] = craft_field(ndim=1)

    def _area(self, t: Array) -> Array:
        return jnp.where(jnp.sum(t >= self.switches) % 2 == 1, self.areas[1], self.areas[0])

    def light_area(self, t: Array, position: Array, velocity: Array, sunward: Array) -> Array:
        return self._area(t) * self.unit.light_area(t, position, velocity, sunward)

    def drag_area(self, t: Array, position: Array, velocity: Array, heading: Array) -> Array:
        return self._area(t) * self.unit.drag_area(t, position, velocity, heading)


class Scaled(AbstractAtmosphere):
    """Air that is `factor` times as dense as `air` until `end`, and gone from then on."""

    air: AbstractAtmosphere
    factor: Float[Array, ""] = float_field(default=1.0)
    end: Float[Array, ""] = float_field(default=np.inf)

    def density(self, sky: Sky, t: ScalarLike, position: Array) -> Array:
        # A branch also keeps XLA from computing the density again for each axis of the force.
        return self.factor * jax.lax.cond(
            t < self.end, lambda: self.air.density(sky, t, position), lambda: jnp.zeros(())
        )


def _scheduled(
    problem: DragPhasingProblem, windows: Array, end: ArrayLike, density: ArrayLike = 1.0
) -> ForceModel:
    """The problem's forces, with each craft in high drag within its windows."""
    sphere = problem._sphere
    unit = Sphere(sphere.mass, jnp.ones(()), sphere.cr, sphere.cd)
    craft = _Switched(unit, problem.area_range, windows)
    parts = craft, Scaled(problem._air, as_floats(density), as_floats(end))
    return eqx.tree_at(lambda forces: (forces.craft, forces.atmosphere), problem.forces, parts)


def fly(
    problem: DragPhasingProblem,
    states: Float[Array, "craft 6"],
    windows: Float[Array, "craft switch"],
    times: Float[Array, " time"],
    *,
    density: ArrayLike = 1.0,
) -> Flight:
    """Fly from `times[0]` to `times[-1]`, and on for a day with no air to take the estimate."""
    start, end = times[0], times[-1]
    forces = _scheduled(problem, windows, end, density)
    switches = jnp.clip(jnp.append(windows, end), start, end)
    # Only the gaps count here, and the second flight checks them. A bound on each position would
    # have the steps of a long flight chase every kink of the air.
    accuracy = _ACCURACY * problem.gap_tolerance
    accuracy *= jnp.maximum((end - start + COAST) / _STRICT_SPAN, 1) ** 2
    # The air's own small jumps do not show in a gap, but the edge of every shadow adds up.
    force = Shifted(
        forces.force(unrolled=len(states) >= _UNROLL_FROM), start, forces.radiation is None
    )
    flown = propagate(
        Inertial(force),
        states,
        jnp.concatenate([times, end + _COAST_TIMES]) - start,
        accuracy=accuracy,
        switch_times=switches - start,
        max_steps=_MAX_STEPS,
        throw=False,
    )
    estimate = mean_state(flown.states[len(times) :], forces.body.mu)
    return Flight(flown.states[: len(times)], estimate, flown.result, start + flown.stop_time)


@program
def flight_plan(
    problem: DragPhasingProblem, windows: Array, duration: Array, steps: int, *, coast: bool
) -> FlightPlan:
    """With a `coast`, it goes on for a day without air, from which the mean state is taken."""
    count, times = len(windows), jnp.linspace(0, duration, steps + 1)
    edges = jnp.column_stack([jnp.zeros(count), windows, jnp.full(count, duration)])
    areas = jnp.broadcast_to(problem.area_range, (count, 2))[
        :, np.arange(edges.shape[1] - 1) % 2, None
    ]
    air = Scaled(problem._air, end=duration)
    area = ShownArea(eqx.tree_at(lambda forces: forces.atmosphere, problem.forces, air))
    return FlightPlan(
        area.other_forces(),
        problem.states,
        jnp.append(times, duration + _COAST_TIMES) if coast else times,
        _ACCURACY * problem.gap_tolerance,
        Origin.mesocentre,
        (Control.of(area, Schedule.stepped(edges, areas)),),
        problem.min_separation,
        samples=len(times),
        abreast=_ABREAST,
    )


def elements_of(states: Float[Array, "time craft 6"], mu: Array) -> Elements:
    return jax.vmap(jax.vmap(lambda state: state_to_elements(state, mu)))(states)


def ahead_of_first(fleet: Elements) -> Float[Array, " craft"]:
    """Each craft's du + dRAAN cos i from the first, within half a turn."""
    first = jax.tree.map(lambda column: column[0], fleet)
    return jax.vmap(lambda craft: elements_to_relative(first, craft)[1])(fleet)


def mean_state(coast: Float[Array, "sample craft 6"], mu: Array) -> Estimate:
    """From a coast rather than a theory, so that it holds in any gravity field."""
    elements = elements_of(coast, mu)
    phases = jnp.unwrap(jax.vmap(ahead_of_first)(elements), axis=0)
    # A Hann window passes next to nothing of the terms that repeat with the orbit or the Earth.
    turn = 2 * np.pi * _COAST_TIMES / COAST
    a = (1 - np.cos(turn)) / _SAMPLES @ elements.a
    drift = jnp.matmul(np.sin(turn) / (np.sin(turn) @ _COAST_TIMES), phases)
    period = 2 * jnp.pi * jnp.sqrt(a.mean() ** 3 / mu)
    orbit = jnp.clip(period * _SAMPLES / COAST - np.arange(_SAMPLES), 0, 1)
    phase = orbit / orbit.sum() @ (phases - _COAST_TIMES[:, None] * drift[None])
    return Estimate(phase, drift, a)
