"""The second flight: the switch times, flown by Runge-Kutta steps in place of the closed forms."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._core import RESULTS, Disturbance, Reflight, Verification, as_floats
from ...dynamics import Heliocentric, LinearHeliocentric
from ...propagation import propagate
from .._reporting import MODEL_ERROR, length_text

if TYPE_CHECKING:
    from ._solution import DustPhasingSolution

MISS_LIMIT = 1e-8  # As a share of the orbit's radius, and of its speed.


def fly_again(solution: "DustPhasingSolution") -> Verification:
    if solution.result != RESULTS.successful:
        return Verification(False, "There is no plan to fly.")
    problem = solution.problem
    radius, linear = float(problem.orbit_radius), problem.model == "linear"
    speed = np.sqrt(float(problem.mu) / radius)

    def misses(states: np.ndarray) -> tuple[float, float]:
        offset, phase, *speeds = states[-1]
        chord = 2 * np.sqrt(1 + offset) * np.sin((phase + float(problem._lag)) / 2)
        return radius * float(np.hypot(offset, chord)), speed * float(np.hypot(*speeds))

    def flown_in(linear: bool, gain: float = 1.0) -> np.ndarray:
        return np.asarray(_fly(solution, jnp.array(linear), jnp.zeros(4), as_floats(gain)))

    states = flown_in(linear)
    miss, speed_miss = misses(states)
    true_miss = misses(flown_in(False))[0] if linear else miss
    offsets, phases = np.stack([states[-1], flown_in(linear, 1 + MODEL_ERROR)[-1]]).T[:2]
    shift = radius * float(np.abs(np.diff((1 + offsets) * np.exp(1j * phases))[0]))
    measures = {
        "miss_m": miss,
        "miss_m_s": speed_miss,
        "two_body_miss_m": true_miss,
        "reflectivity_error_shift_m": shift,
    }
    message = f"The second flight misses the target by {miss:.2g} m and {speed_miss:.2g} m/s."
    passed = bool(miss < MISS_LIMIT * radius and speed_miss < MISS_LIMIT * speed)
    if not passed:
        message += f" The limits are {MISS_LIMIT * radius:.2g} m and {MISS_LIMIT * speed:.2g} m/s."
    elif linear:
        message += f" In the two-body model this schedule misses by {length_text(true_miss)}."
    message += (
        f" A lightness {100 * MODEL_ERROR:.0f} % greater moves the arrival by {length_text(shift)}."
    )
    flown = jnp.asarray(states * np.array([radius, 1, speed, speed]))
    return Verification(passed, message, measures, solution.times, flown)


def fly_disturbed(solution: "DustPhasingSolution", errors: Disturbance) -> Reflight:
    """In the plan's own model, along the ship's orbit. Only errors in its plane count."""
    problem, plane = solution.problem, np.eye(6)[[0, 1, 3, 4]]
    radius = problem.orbit_radius
    units = jnp.repeat(jnp.stack([radius, jnp.sqrt(problem.mu / radius)]), 2)
    gain = (1 + errors.reflectivity[0]) * jnp.cos(errors.attitude[0, 2]) ** 2
    states = _fly(
        solution, jnp.array(problem.model == "linear"), plane @ errors.state[0] / units, gain
    )
    return Reflight(solution.times, (states * units[None] @ plane)[:, None])


@eqx.filter_jit
def _fly(
    solution: "DustPhasingSolution", linear: Array, start: ArrayLike, gain: Array
) -> Float[Array, "time 4"]:
    """In units of the orbit's radius and mean motion, so that one accuracy suits all variables."""
    problem = solution.problem
    second = jnp.sqrt(problem.orbit_radius**3 / problem.mu)
    switch_times = solution.switch_times / second

    def rates(t: Array, state: Array) -> Array:
        lightness = gain * problem.lightness[1 - jnp.sum(t > switch_times) % 2]
        unit = (lightness, jnp.ones(()), jnp.ones(()))
        return jnp.where(linear, LinearHeliocentric(*unit)(t, state), Heliocentric(*unit)(t, state))

    times = solution.times / second
    return propagate(
        rates, jnp.asarray(start), times, switch_times=switch_times, accuracy=1e-10, throw=False
    ).states
