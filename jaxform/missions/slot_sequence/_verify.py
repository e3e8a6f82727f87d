"""Flying a sequence again.

The check starts each leg afresh, and measures how well the legs join. A month in open loop would
measure only the integrator: 0.01 µm/s in one impulse moves a craft by centimetres a week later.
"""

from typing import TYPE_CHECKING, Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import Disturbance, Reflight, Verification
from ...formation import least_separation
from ...orbits import rotation_inertial_to_rtn, state_inertial_to_rtn
from ...propagation import propagate
from ._legs import miss_limit, slots_about

if TYPE_CHECKING:
    from ._solution import SlotSequenceSolution

States = Float[Array, "1+craft 6"]  # inertial, the reference first

_SPARE_SEPARATION = 1e-3  # The two flights' samples differ, and so may their separations.
_SPEED_PER_MISS = 2e-3  # 1/s: above the turning rate of any orbit about the Earth.


def _leaving(solution: "SlotSequenceSolution") -> Float[Array, "time 1+craft 6"]:
    """The planned states just after each impulse."""
    sequence, rows = solution.sequence, np.arange(len(solution.sequence))[:, None]
    offsets, rest = slots_about(solution.problem, solution.references)
    departures = solution.departures[rows[:-1], sequence[:-1], sequence[1:]]
    velocities = jnp.concatenate([departures, rest[1:, sequence[-1]]])
    relative = jnp.concatenate([offsets[rows, sequence], velocities], axis=-1)
    return solution.references[:, None] + jnp.pad(relative, ((0, 0), (1, 0), (0, 0)))


def _fly_leg(
    solution: "SlotSequenceSolution", states: States, leg: Array, impulse: Array, **options: Any
) -> tuple[States, Reflight]:
    """The states after the `impulse` that ends the leg, and the leg's samples in RTN."""
    dynamics, times = solution.problem._dynamics(), solution.impulse_times
    elapsed = jnp.linspace(0, times[leg + 1] - times[leg], solution.problem.samples)
    flown = propagate(dynamics, states, elapsed, throw=False, **options).states

    def relative(states: States) -> Array:
        pull = dynamics(times[leg], states[0])[3:]
        return jax.vmap(state_inertial_to_rtn, (None, 0, None))(states[0], states[1:], pull)

    last = flown[-1].at[1:, 3:].add(impulse @ rotation_inertial_to_rtn(flown[-1, 0]))
    return last, Reflight(times[leg] + elapsed, jax.vmap(relative)(flown))


def _joined(legs: Reflight) -> Reflight:
    return Reflight(legs.times.ravel(), legs.states.reshape(-1, *legs.states.shape[2:]))


def fly_open_loop(solution: "SlotSequenceSolution", errors: Disturbance) -> Reflight:
    slips = jnp.cross(errors.attitude[None], solution.impulses)
    impulses, axes = solution.impulses + slips, rotation_inertial_to_rtn(solution.references[0])
    shifts = errors.state.at[:, 3:].add(slips[0]).reshape(-1, 2, 3) @ axes
    first = _leaving(solution)[0].at[1:].add(shifts.reshape(-1, 6))

    def fly(states: States, leg: Array) -> tuple[States, Reflight]:
        return _fly_leg(solution, states, leg, impulses[leg + 1])

    return _joined(jax.lax.scan(fly, first, jnp.arange(len(impulses) - 1))[1])


@eqx.filter_jit
def _second_flight(solution: "SlotSequenceSolution") -> tuple[Reflight, Array, Array]:
    planned = _leaving(solution)

    def fly(leg: Array) -> tuple[States, Reflight]:
        impulse = solution.impulses[leg + 1]
        return _fly_leg(solution, planned[leg], leg, impulse, solver=diffrax.Dopri8())

    ends, legs = jax.lax.map(fly, jnp.arange(len(planned) - 1))
    errors = ends - planned[1:]
    misses = jnp.linalg.norm((errors - errors[:, :1]).reshape(-1, 2, 3), axis=-1).max(axis=0)
    return _joined(legs), misses, least_separation(*_joined(legs))


def fly_again(solution: "SlotSequenceSolution") -> Verification:
    if not solution.has_plan:
        return Verification(False, "There is no plan to fly.")
    flight, misses, separation = _second_flight(solution)
    (miss, speed_miss), limit = misses.tolist(), float(miss_limit(solution.impulse_times))
    measures = {"miss_m": miss, "miss_m_s": speed_miss, "min_separation_m": float(separation)}
    message = f"Flown again, the legs join within {miss:.2g} m and {speed_miss:.2g} m/s."
    passed = miss <= limit and speed_miss <= _SPEED_PER_MISS * limit
    if not passed:
        message += f" The limit is {limit:.2g} m."
    least = solution.problem.min_separation
    if least is not None and not separation >= least * (1 - _SPARE_SEPARATION):
        passed, message = False, f"In the second flight two craft pass within {separation:.4g} m."
    return Verification(passed, message, measures, *flight)
