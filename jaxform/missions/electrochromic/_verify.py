"""The second flight: the chief and each craft on inertial orbits, by adaptive Dopri8.

It shares the plan with the solver and nothing else: not the equations of relative motion, not the
integrator, and not the light's angle, which is integrated again. In the real sky each craft
feels its own shadow, so a plan that burnt in eclipse would miss.
"""

from typing import TYPE_CHECKING, Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import RESULTS, Verification
from ...control._steering import Plan
from ...forces import ZonalGravity
from ...formation import least_separation
from ...orbits import (
    elements_to_state,
    rotation_rtn_to_inertial,
    state_inertial_to_rtn,
    state_rtn_to_inertial,
)
from .._reporting import MODEL_ERROR, length_text
from ._commands import Pieces, pieces
from ._light import Sunlight

if TYPE_CHECKING:
    from ._problem import ElectrochromicProblem
    from ._solution import ElectrochromicSolution

MISS_LIMIT = 1e-3  # m
SPEED_MISS_LIMIT = 1e-6  # m/s


def fly_again(solution: "ElectrochromicSolution") -> Verification:
    """Misses, the peak throttle, and the least separation among the craft and the chief."""
    if solution.result != RESULTS.successful:
        return Verification(False, "There is no plan to fly.")
    problem, parts, times = solution.problem, pieces(solution), np.asarray(solution.times)

    # Empty pieces pad every craft to one length, which most plans then share with no recompile.
    length = 2 ** int(np.ceil(np.log2(max(len(part.ends) for part in parts) + 1)))
    padded = [[np.pad(x, (0, length - len(x)), "edge") for x in part] for part in parts]
    schedule = Pieces(*map(np.stack, zip(*padded, strict=True)))
    at_samples = np.stack([np.searchsorted(part.ends, times[1:]) for part in parts])
    flown = solution._plans, schedule, at_samples, times
    states, peak, separation = _fly(problem, *flown)

    free, target = (
        np.asarray(x)[np.asarray(solution.assignment)] for x in (problem.free, problem.target)
    )
    error = np.where(free, 0, np.asarray(states)[-1] - target)
    miss, speed_miss = np.linalg.norm(error.reshape(-1, 2, 3), axis=2).max(axis=0).tolist()
    measures = {
        "miss_m": miss,
        "miss_m_s": speed_miss,
        "min_separation_m": float(separation),
        "peak_throttle": float(peak),
    }
    message = f"The second flight misses the target by {miss:.2g} m and {speed_miss:.2g} m/s."
    passed = miss < MISS_LIMIT and speed_miss < SPEED_MISS_LIMIT
    if not passed:
        message += f" The limits are {MISS_LIMIT:g} m and {SPEED_MISS_LIMIT:g} m/s."
        if problem.cells < (needed := problem._cells_needed()):
            message += f" The mesh has {problem.cells} cells, where the usual rule gives {needed}."
    else:
        measures["reflectivity_error_shift_m"] = shift = _shift_by_error(solution, states, *flown)
        message += (
            f" A {100 * MODEL_ERROR:.0f} % error in the reflectivity change would move a craft by "
            f"{length_text(shift)}."
        )
    if float(peak) > 1 + 1e-12:
        passed, message = False, f"The plan needs a throttle of {float(peak):.6g}, beyond 1."
    return Verification(passed, message, measures, solution.times, states)


def _shift_by_error(solution: "ElectrochromicSolution", states: Array, *flown: Any) -> float:
    """How far the worst craft ends from `states` when the light pushes 10 % harder, m."""
    stronger = eqx.tree_at(
        lambda p: p.max_acceleration, solution.problem, replace_fn=lambda a: (1 + MODEL_ERROR) * a
    )
    moved = np.asarray(_fly(stronger, *flown)[0]) - np.asarray(states)
    return float(np.linalg.norm(moved[-1, :, :3], axis=1).max())


@eqx.filter_jit
def _fly(
    problem: "ElectrochromicProblem", plans: Plan, schedule: Pieces, at_samples: Any, times: Any
) -> tuple[Float[Array, "time craft 6"], Float[Array, ""], Float[Array, ""]]:
    force, steering, light = ZonalGravity(problem.body), problem.steering, problem._light()
    first_angle = 0.0 if problem.sun_in_plane is None else problem.sun_in_plane
    first_chief = elements_to_state(problem.chief, problem.body.mu)

    def coast(state: Array) -> Array:
        return jnp.concatenate([state[3:], force(jnp.zeros(()), state[:3], state[3:])])

    def light_axes(t: Array, chief: Array, angle: Array) -> Array:
        if isinstance(light, Sunlight):
            return light.inertial_frame(t, chief[:3])
        direction = jnp.stack([jnp.cos(angle), jnp.sin(angle)])
        return rotation_rtn_to_inertial(chief) @ light.frame(t, chief, direction)

    # The craft is carried as its offset from the chief, so that the step control can see it.
    def rates(t: Array, state: Array, piece: tuple[Plan, Array, Array]) -> Array:
        (plan, cell, mode), chief, offset, angle = piece, state[:6], state[6:12], state[12]
        throttle, extreme = plan.command(steering, t, cell, mode)
        push = light_axes(t, chief, angle)[:, : steering.size] @ (throttle * extreme)
        if isinstance(light, Sunlight):
            push *= light.shadow(chief[:3] + offset[:3], light.sky.sun(t))
        apart = coast(chief + offset)[3:] - coast(chief)[3:] + problem.max_acceleration * push
        yaw = jnp.linalg.norm(jnp.cross(chief[:3], chief[3:])) / (chief[:3] @ chief[:3])
        return jnp.concatenate([coast(chief), offset[3:], apart, yaw[None]])

    def relative(chief: Array, offset: Array) -> Array:
        return state_inertial_to_rtn(chief, chief + offset, coast(chief)[3:])

    def fly_craft(craft: tuple[Array, Plan, Pieces, Array]) -> tuple[Array, Array]:
        start, plan, part, wanted = craft

        def cross(carry: tuple[Array, Array], piece: Any) -> tuple[tuple[Array, Array], tuple]:
            (t, state), (end, cell, mode) = carry, piece
            flight = diffrax.diffeqsolve(
                diffrax.ODETerm(rates),  # type: ignore[arg-type]
                diffrax.Dopri8(),
                t,
                end,
                end - t,
                state,
                (plan, cell, mode),
                stepsize_controller=diffrax.PIDController(rtol=1e-13, atol=1e-12),
                adjoint=diffrax.ForwardMode(),
                throw=False,
            )
            state = jnp.where(flight.result == diffrax.RESULTS.successful, flight.ys[0], jnp.nan)
            return (end, state), (state, plan.command(steering, end, cell, mode)[0])

        offset = state_rtn_to_inertial(first_chief, start, coast(first_chief)[3:]) - first_chief
        first = jnp.hstack([first_chief, offset, first_angle])
        _, (states, throttles) = jax.lax.scan(cross, (jnp.zeros(()), first), part)
        states = jnp.concatenate([first[None], states[wanted]])
        return jax.vmap(relative)(states[:, :6], states[:, 6:12]), jnp.max(jnp.abs(throttles))

    states, peaks = jax.lax.map(fly_craft, (problem.start, plans, schedule, at_samples))
    states = jnp.swapaxes(states, 0, 1)
    with_chief = jnp.pad(states, ((0, 0), (1, 0), (0, 0)))
    return states, jnp.max(peaks), least_separation(times, with_chief)
