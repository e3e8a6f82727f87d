"""Flights of a chief and its deputies. States come and go in the ecliptic frame."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import RESULTS
from ...dynamics import Inertial
from ...environment import Epoch, Sky, rotation_gcrf_to_ecliptic
from ...forces import AbstractForce
from ...formation._separation import closest_approach
from ...orbits import state_inertial_to_rtn, state_to_elements
from ...planning._effectors import TiltedSail
from ...planning._flight_plan import Control, FlightPlan, Origin
from ...planning._schedule import Schedule
from ...propagation import propagate
from ...propagation._march import march
from ...propagation._piecewise import DOPRI8
from ...propagation._tiles import over_lanes, split_by_craft
from ...sails import Sail
from ...scenario import ForceModel
from .._mission import AbstractPlanSolution
from ._checks import CHIEF

States = Float[Array, "time craft 6"]

# A second flight may err by this share of the orbit's size, and again in so many seconds.
_ACCURACY, _LONG_FLIGHT = 1e-10, 1e6
# A planner's own flight keeps this multiple of a separation, as the second flight differs a little.
CLEARANCE = 1.0001


def turned(states: Array, rotation: Float[Array, "3 3"]) -> Array:
    return (states.reshape(-1, 3) @ rotation.T).reshape(states.shape)


def to_gcrf(states: Array) -> Array:
    return turned(states, rotation_gcrf_to_ecliptic().T)


def fly(
    model: ForceModel, force: AbstractForce, states: Array, times: Array, **options: Any
) -> tuple[States, RESULTS]:
    """Under `force`, which acts in GCRF if `model` has a sky. `options` go to `jf.propagate`."""
    dated = model.sky is not None
    start = to_gcrf(states) if dated else states
    flown = propagate(Inertial(force), start, times, throw=False, **options)
    return turned(
        flown.states, rotation_gcrf_to_ecliptic()
    ) if dated else flown.states, flown.result


def fly_on_grid(
    model: ForceModel, force: AbstractForce, states: Array, times: Array, samples: int = 1
) -> States:
    """As `fly`, by one step from each time to the next, with so many even `samples` in each."""
    dated, rates = model.sky is not None, over_lanes(*split_by_craft(Inertial(force)))
    start = to_gcrf(states) if dated else states
    flown = march(lambda t, lanes, _: rates(t, lanes), times, start.T, method=DOPRI8)
    if samples > 1:
        flown = _filled(flown, jax.vmap(rates)(times, flown)[:, 3:], jnp.diff(times), samples)
    flown = flown.swapaxes(1, 2)
    return turned(flown, rotation_gcrf_to_ecliptic()) if dated else flown


def _filled(states: Array, accelerations: Array, steps: Array, samples: int) -> Array:
    """States of shape (time, 6, craft) between the given ones, by quintic Hermite curves."""
    powers, h = np.arange(6), steps[:, None, None]

    def rows(x: np.ndarray, order: int) -> np.ndarray:
        factors = np.prod(powers[:, None] - np.arange(order), axis=1)
        return factors * x[:, None] ** np.maximum(powers - order, 0)

    fit = np.linalg.inv(np.vstack([rows(np.arange(2.0), order) for order in range(3)]))
    basis = np.stack([rows(np.arange(samples) / samples, order) @ fit for order in range(2)], 1)
    first, last, zero = states[:-1], states[1:], jnp.zeros_like(accelerations[1:])
    ends = [zero, last[:, :3] - first[:, :3], h * first[:, 3:], h * last[:, 3:]]
    ends += [h**2 * accelerations[:-1], h**2 * accelerations[1:]]
    moves = jnp.einsum("soe,etic->ostic", basis, jnp.stack(ends))
    inner = jnp.concatenate([first[None, :, :3] + moves[0], moves[1] / h[None]], axis=2)
    return jnp.concatenate([inner.swapaxes(0, 1).reshape(-1, *states.shape[1:]), states[-1:]])


def mean_anomalies(states: Float[Array, "time 6"], mu: Array) -> Float[Array, " time"]:
    """One craft's, counted on through its revolutions."""
    return jnp.unwrap(jax.vmap(lambda state: state_to_elements(state, mu).mean_anomaly)(states))


def closest_in_pair(times: Array, states: Float[Array, "time 2 6"]) -> tuple[Array, Array]:
    """The least distance, m, and its time. It is sought in the turning frame, as in the check."""
    relative = jax.vmap(jax.vmap(state_inertial_to_rtn, (None, 0)))(states[:, 0], states)
    return closest_approach(times, relative)[::2]


def sail_plan(
    model: ForceModel,
    sail: Sail,
    start: Array,
    times: Array,
    size: Array,
    tilts: Schedule | None = None,
    min_separation: Array | None = None,
) -> FlightPlan:
    """From ecliptic states, on an orbit of semi-major axis `size`. By default no sail tilts."""
    return FlightPlan(
        model,
        start if model.sky is None else to_gcrf(start),
        times,
        _ACCURACY * size * (1 + times[-1] / _LONG_FLIGHT),
        Origin.first,
        (Control.of(TiltedSail(sail), Schedule.idle(len(start), 2) if tilts is None else tilts),),
        jnp.zeros(()) if min_separation is None else min_separation,
        abreast=len(start) if tilts is None else 1,
    )


class AbstractSailSolution(AbstractPlanSolution):
    """Its states begin with the chief's."""

    _frame: ClassVar[str] = "the ecliptic frame"

    def _names(self) -> Sequence[str]:
        return (CHIEF, *self.problem.names)

    def _uncertain(self) -> Sequence[str]:
        return "reflectivity", "deputy_reflectivity"

    def _epoch(self) -> Epoch | None:
        sky = self._sky()
        return None if sky is None else sky.epoch

    def _sky(self) -> Sky | None:
        return self.problem.forces.sky

    def _in_ecliptic(self, states: Any) -> Array:
        """From the frame of the flight."""
        states = jnp.asarray(states)
        return states if self._sky() is None else turned(states, rotation_gcrf_to_ecliptic())
