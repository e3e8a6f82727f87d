"""A plan in the terms of the craft that flies it: throttle, attitude and switch times."""

from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...control._steering import Plan
from ...propagation._piecewise import runge_kutta_step

if TYPE_CHECKING:
    from ._solution import ElectrochromicSolution


class Commands(NamedTuple):
    """The control at some times.

    **Attributes:**

    - `throttle`: from 0 to 1; for a Sun-pointing craft from -1 to 1, positive along the light.
    - `normal`: the unit vector in RTN along which a positive throttle pushes.
    - `acceleration`: RTN, m/s².
    - `cone`: the angle from the light to `normal`, rad.
    - `switching`: for fuel, the switching function: the throttle is on where it is negative. For
        energy, one less the throttle before it is limited. For least time, the primer's part along
        the light over its peak length: the force changes sides where it changes sign.
    """

    throttle: Float[Array, "..."]
    normal: Float[Array, "... 3"]
    acceleration: Float[Array, "... 3"]
    cone: Float[Array, "..."]
    switching: Float[Array, "..."]


@eqx.filter_jit
def commands_at(
    solution: "ElectrochromicSolution", times: Float[Array | np.ndarray, "time *craft"]
) -> Commands:
    """The commands at times shared by all craft, or at each craft's own. Outside the plan, none."""
    problem, steering = solution.problem, solution.problem.steering

    def command(plan: Plan, t: Array) -> Commands:
        within = (t >= 0) & (t <= plan.mesh[-1])
        t = jnp.clip(t, 0, plan.mesh[-1])
        cell, mode = plan.locate(t)
        throttle, extreme = plan.command(steering, t, cell, mode)
        primer = plan.primer_at(t, cell)
        best = steering.extremes(primer)[jnp.argmax(steering.extremes(primer) @ primer)]
        extreme = jnp.where(mode <= 0, best, extreme)
        peak = jnp.sqrt(jnp.max(jnp.sum(plan.primer**2, axis=0)) + 1e-300)
        switching = jnp.where(plan.law.free_of_cost, primer[0] / peak, 1 - best @ primer)
        if steering.size == 1:
            throttle, extreme = throttle * extreme[0], jnp.ones(1)
        throttle = jnp.where(within, throttle, 0)

        extreme = jnp.pad(extreme, (0, 3 - steering.size))
        frame = _light_frame(solution, t)
        direction = extreme / jnp.max(jnp.abs(extreme))
        direction /= jnp.linalg.norm(direction)
        return Commands(
            throttle=throttle,
            normal=frame @ direction,
            acceleration=problem.max_acceleration * throttle * frame @ extreme,
            cone=jnp.arccos(jnp.clip(direction[0], -1, 1)),
            switching=switching,
        )

    for_all_craft = jax.vmap(command, in_axes=(0, None if times.ndim == 1 else 0))
    return jax.vmap(for_all_craft, in_axes=(None, 0))(solution._plans, jnp.asarray(times))


def _light_frame(solution: "ElectrochromicSolution", t: Array) -> Float[Array, "3 3"]:
    """The light's frame at `t`, by one Runge-Kutta step from the sample before."""
    k = jnp.clip(jnp.searchsorted(solution.times, t, side="right") - 1, 0, len(solution.times) - 2)
    system, start = solution.problem._system(), solution.times[k]
    idle, state = jnp.zeros(system.steering.size), jnp.pad(solution._ambient[k], (6, 0))
    state, _ = runge_kutta_step(lambda t, y: system(t, y, idle), start, state, t - start)
    return system.light.frame(t, state[6:12], state[12:] / jnp.linalg.norm(state[12:]))


class Pieces(NamedTuple):
    """One craft's plan, cut at every sample and switch: piece k ends at `ends[k]`."""

    ends: np.ndarray
    cells: np.ndarray
    modes: np.ndarray

    def switch_times(self) -> np.ndarray:
        return self.ends[:-1][self.modes[1:] != self.modes[:-1]]


def pieces(solution: "ElectrochromicSolution") -> list[Pieces]:
    """Each craft's pieces, on the host."""
    plans, samples = jax.device_get((solution._plans, solution.times))
    mesh, found = plans.mesh[0], []
    for edges, modes in zip(plans.edges, plans.modes, strict=True):
        share = (edges + 1) / 2
        times = (mesh[:-1] * (1 - share) + mesh[1:] * share).T
        filled = (np.diff(times, axis=1) > 0).ravel()
        starts, flown = times[:, :-1].ravel()[filled], modes.T.ravel()[filled].clip(0)
        ends = np.union1d(samples[1:], starts[1:][flown[1:] != flown[:-1]])
        cells = np.searchsorted(mesh, ends) - 1
        found.append(Pieces(ends, cells, flown[np.searchsorted(starts, ends) - 1]))
    return found
