"""Flights of a chief and its deputies. States come and go in the ecliptic frame."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import RESULTS, Disturbance, Reflight
from ...dynamics import Inertial
from ...environment import rotation_gcrf_to_ecliptic
from ...forces import AbstractForce
from ...orbits import state_inertial_to_rtn, state_to_elements
from ...propagation import propagate
from ...propagation._march import march
from ...propagation._piecewise import DOPRI8
from ...propagation._tiles import over_lanes, split_by_craft
from ...sails import Sail
from ...scenario import ForceModel
from .._reporting import MODEL_ERROR, length_text

States = Float[Array, "time craft 6"]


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


@jax.jit
def about_chief(states: States) -> States:
    """In the chief's turning RTN frame. The chief's own row is zero."""
    return jax.vmap(jax.vmap(state_inertial_to_rtn, (None, 0)))(states[:, 0], states)


def misjudged(sail: Sail, errors: Disturbance) -> Sail:
    """The body's x axis is the sail's normal and its z axis the pole, so yaw is tilt."""
    return dataclasses.replace(
        sail,
        characteristic_acceleration=sail.characteristic_acceleration * (1 + errors.reflectivity),
        tilt=errors.attitude[:, 2],
        elevation=errors.attitude[:, 1],
    )


def reflectivity_shifts(
    planned: Float[Array, "craft 6"], fly_with: Callable[[Array], Float[Array, "craft 6"]]
) -> tuple[dict[str, float], str]:
    """How far stronger sails move a deputy about the chief, by summary key and as a sentence.

    `fly_with` takes each craft's relative error, and gives the states that `planned` become.
    """
    deputies = np.arange(len(planned)) > 0

    def shift(errors: np.ndarray) -> float:
        ends = np.asarray(about_chief(jnp.stack([planned, fly_with(jnp.asarray(errors))])))
        return float(np.linalg.norm(ends[1, :, :3] - ends[0, :, :3], axis=1).max())

    shared, own = shift(np.full(len(planned), MODEL_ERROR)), shift(MODEL_ERROR * deputies)
    shown = [
        length_text(x) if np.isfinite(x) else "more than could be flown" for x in (shared, own)
    ]
    return {"reflectivity_error_shift_m": shared, "deputy_reflectivity_error_shift_m": own}, (
        f"Sails that all push {100 * MODEL_ERROR:.0f} % harder move a deputy's end by {shown[0]} "
        f"about the chief; that error in its own sail alone, by {shown[1]}."
    )


def reflight(times: Array, flown: tuple[States, RESULTS]) -> Reflight:
    return Reflight(times, about_chief(flown[0]))
