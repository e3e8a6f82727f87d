"""A plan in the terms of the craft that flies it: throttle, attitude and switch times."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ... import planning
from ..._core import program
from ...control._steering import AbstractSteering, Plan
from ...planning._schedule import JUMP, Schedule, mean_preserving, tabulate
from ...propagation._piecewise import runge_kutta_step
from ._problem import ElectrochromicProblem

COLUMNS = ("throttle", "azimuth_rad", "elevation_rad", "cone_rad", "ax_m_s2", "ay_m_s2", "az_m_s2")
_CHORD_GAP = 1e-5  # of a full throttle, a radian or the greatest acceleration
_BLOCK = 1024  # Times are taken in blocks, so that every table shares one compilation.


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


class Extremal(NamedTuple):
    """One craft's plan from its primer."""

    plan: Plan

    def at(self, steering: AbstractSteering, t: Array) -> tuple[Array, Array, Array]:
        """The throttle, the control that it scales, and the switching function."""
        plan, (cell, mode) = self.plan, self.plan.locate(t)
        (throttle, extreme), primer = plan.command(steering, t, cell, mode), plan.primer_at(t, cell)
        best = steering.extremes(primer)[jnp.argmax(steering.extremes(primer) @ primer)]
        peak = jnp.sqrt(jnp.max(jnp.sum(plan.primer**2, axis=0)) + 1e-300)
        switching = jnp.where(plan.law.free_of_cost, primer[0] / peak, 1 - best @ primer)
        return throttle, jnp.where(mode <= 0, best, extreme), switching

    def jumps(self) -> Float[Array, " piece"]:
        """Their times in any order, among NaN."""
        times = jax.vmap(self.plan.edge_times)(jnp.arange(len(self.plan.mesh) - 1))
        filled, modes = (jnp.diff(times) > 0).ravel(), self.plan.modes.T.ravel().clip(0)
        before = jnp.append(-1, jax.lax.cummax(jnp.where(filled, jnp.arange(len(modes)), -1))[:-1])
        switches = filled & (before >= 0) & (modes != modes[before])
        return jnp.where(switches, times[:, :-1].ravel(), jnp.nan)


class HeldRows(NamedTuple):
    """One craft's plan from the planner, with its primer in each cell of the planner's mesh."""

    plan: planning.Plan
    cells: Float[Array, " cell"]
    primer: Float[Array, " cell"]

    def at(self, steering: AbstractSteering, t: Array) -> tuple[Array, Array, Array]:
        plan, t = self.plan, jnp.maximum(t, JUMP / 4)
        on = (
            (plan.starts < t)
            & (t <= plan.starts + plan.durations + JUMP / 4)
            & (plan.durations > JUMP)
        )
        throttle, command = on.any() * plan.sizes[on.argmax()], plan.commands[on.argmax()]
        extreme = jnp.where(throttle > 0, command / (throttle + 1e-300), np.eye(steering.size)[0])
        return throttle, extreme, 1 - jnp.interp(t, self.cells, self.primer)

    def jumps(self) -> Float[Array, " edge"]:
        plan = self.plan
        edges = jnp.stack([plan.starts, plan.starts + plan.durations])
        return jnp.where((plan.sizes * (plan.durations > JUMP) > 0)[None], edges, jnp.nan).ravel()


class Law(NamedTuple):
    """Every craft's plan, with samples of the chief's variables and the light's vector."""

    problem: ElectrochromicProblem
    plans: Extremal | HeldRows
    times: Float[Array, " time"]
    ambient: Float[Array, "time variables"]

    def _light_frame(self, t: Array) -> Float[Array, "3 3"]:
        """By one Runge-Kutta step from the sample before."""
        k = jnp.clip(jnp.searchsorted(self.times, t, side="right") - 1, 0, len(self.times) - 2)
        system, start = self.problem._system(), self.times[k]
        idle, state = jnp.zeros(system.steering.size), jnp.pad(self.ambient[k], (6, 0))
        state, _ = runge_kutta_step(lambda t, y: system(t, y, idle), start, state, t - start)
        return system.light.frame(t, state[6:12], state[12:] / jnp.linalg.norm(state[12:]))

    def _command(self, plan: Extremal | HeldRows, t: Array) -> Commands:
        """Outside the plan, none."""
        steering, within = self.problem.steering, (t >= 0) & (t <= self.times[-1])
        t = jnp.clip(t, 0, self.times[-1])
        throttle, extreme, switching = plan.at(steering, t)
        if steering.size == 1:
            throttle, extreme = throttle * extreme[0], jnp.ones(1)
        throttle, extreme = jnp.where(within, throttle, 0), jnp.pad(extreme, (0, 3 - steering.size))
        frame, direction = self._light_frame(t), extreme / jnp.max(jnp.abs(extreme))
        direction /= jnp.linalg.norm(direction)
        acceleration = self.problem.max_acceleration * throttle * frame @ extreme
        cone = jnp.arccos(jnp.clip(direction[0], -1, 1))
        return Commands(throttle, frame @ direction, acceleration, cone, switching)


@program
def commands_at(law: Law, times: Float[Array | np.ndarray, "time *craft"]) -> Commands:
    """At times shared by all craft, or at each craft's own."""
    for_all_craft = jax.vmap(law._command, in_axes=(0, None if times.ndim == 1 else 0))
    return jax.vmap(for_all_craft, in_axes=(None, 0))(law.plans, jnp.asarray(times))


@program
def jumps_of(law: Law) -> Float[Array, "craft jump"]:
    """In order, and then NaN."""
    jumps = jax.vmap(lambda plan: plan.jumps())(law.plans)
    jumps = jnp.sort(jnp.where((jumps > JUMP) & (jumps < law.times[-1] - JUMP), jumps, jnp.nan))
    return jnp.sort(jnp.where(jnp.diff(jumps, prepend=0) > JUMP, jumps, jnp.nan))


def coarse_table(law: Law) -> Schedule:
    """The accelerations, with rows only at the samples and beside the jumps. Traceable."""
    jumps, samples = jumps_of(law), jnp.tile(law.times, (len(law.problem.names), 1))
    times = jnp.nan_to_num(
        jnp.hstack([samples, jumps - JUMP / 2, jumps + JUMP / 2]), nan=law.times[-1]
    )
    times = jnp.sort(times)
    rows, middles = (
        commands_at(law, t.T).acceleration for t in (times, (times[:, 1:] + times[:, :-1]) / 2)
    )
    return Schedule(times, jax.vmap(mean_preserving, (0, 1, 1))(times, rows, middles))


def fine_table(law: Law, fineness: float) -> Schedule:
    """The `COLUMNS`, with rows enough to fly either the angles or the accelerations. Host only."""
    tolerance = fineness * _CHORD_GAP * np.repeat([1, float(law.problem.max_acceleration)], [4, 3])

    def weights(rows: np.ndarray) -> np.ndarray:
        """An idle craft may point anywhere, and no flight needs the cone."""
        return np.where([0, 1, 1, 0, 0, 0, 0], rows[:, :1], [1, 1, 1, 0, 1, 1, 1])

    def table(craft: int, jumps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def rows_at(times: np.ndarray) -> np.ndarray:
            blocks = np.pad(times, (0, -len(times) % _BLOCK), "edge").reshape(-1, _BLOCK)
            rows = np.vstack([_rows(law, np.asarray(craft), block) for block in blocks])
            rows[:, 1] = np.unwrap(rows[:, 1])
            return rows[: len(times)]

        jumps, samples = jumps[np.isfinite(jumps)], np.asarray(law.times)
        clear = (
            np.abs(samples - np.append(jumps, np.inf)[np.searchsorted(jumps, samples - JUMP)])
            > JUMP
        )
        times = np.union1d(samples[clear], [jumps - JUMP / 2, jumps + JUMP / 2])
        times, rows = tabulate(rows_at, times, tolerance, weights)
        rows[:, 0] = np.clip(rows[:, 0], *np.quantile(rows_at(times)[:, 0], [0, 1]))
        return times, rows

    return Schedule.of([table(*craft) for craft in enumerate(np.asarray(jumps_of(law)))])


@program
def _rows(law: Law, craft: np.ndarray, times: np.ndarray) -> Float[Array, "time 7"]:
    """The normal's azimuth runs clockwise from the radial, as in the paper."""
    plan = jax.tree.map(lambda leaf: leaf[craft], law.plans)
    found = jax.vmap(law._command, (None, 0))(plan, jnp.asarray(times))
    x, y, z = found.normal.T
    angles = jnp.arctan2(-y, x), jnp.arctan2(z, jnp.hypot(x, y))
    return jnp.column_stack([found.throttle, *angles, found.cone, found.acceleration])
