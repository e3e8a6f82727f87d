"""The summary, arrays and tables of an electrochromic result."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import RESULTS, Record, Variable, Verification
from ...forces import ZonalGravity
from ...io import oem_files
from ...orbits import state_rtn_to_inertial
from ...report._layout import state_variables, trajectory_table
from ._commands import Commands, commands_at
from ._light import inertial_axes
from ._scenario import ElectrochromicScenario

if TYPE_CHECKING:
    from ._solution import ElectrochromicSolution

_ASIDE = 1e-7  # s: a switch has a row this much before it, and one this much after.


def dense_commands(solution: "ElectrochromicSolution") -> tuple[np.ndarray, Commands]:
    """Times of shape (row, craft), and the commands then: each sample, and both sides of each
    switch. A craft with fewer switches than another repeats its last row."""
    samples = np.asarray(solution.times)
    times = [
        np.unique(np.concatenate([samples, t - _ASIDE, t + _ASIDE]).clip(0, samples[-1]))
        for t in solution.switch_times
    ]
    rows = max(map(len, times))
    padded = np.stack([np.pad(t, (0, -rows % 512 + rows - len(t)), "edge") for t in times], axis=1)
    commands = jax.device_get(commands_at(solution, padded))
    return padded[:rows], Commands(*(field[:rows] for field in commands))


def angles(commands: Commands) -> tuple[np.ndarray, np.ndarray]:
    """The normal's azimuth, clockwise from the radial, and its elevation, as in the paper."""
    x, y, z = np.moveaxis(np.asarray(commands.normal), -1, 0)
    return np.arctan2(-y, x), np.arctan2(z, np.hypot(x, y))


def record(solution: "ElectrochromicSolution", verification: Verification) -> Record:
    problem = solution.problem
    scenario = ElectrochromicScenario.write(problem)
    summary: dict[str, Any] = {"names": problem.names, "cost_per_craft": solution.cost_per_craft}
    if problem.assign:
        summary["assignment"] = solution.assignment
    if solution.result != RESULTS.successful:
        summary |= dict.fromkeys(("miss_m", "miss_m_s", "min_separation_m"))
        if solution.result == RESULTS.infeasible:
            summary["authority_needed"] = solution.authority_needed
        return Record(summary, scenario=scenario)
    summary["gap"] = solution.gap

    times, states = np.asarray(solution.times), np.asarray(solution.states)
    rows, dense = dense_commands(solution)
    at_samples = np.stack([np.searchsorted(column, times) for column in rows.T], axis=1)
    sampled = Commands(*(field[at_samples, np.arange(len(rows.T))] for field in dense))
    switches = solution.switch_times
    most = max(1, *map(len, switches))
    switch_times = [np.pad(t, (0, most - len(t)), constant_values=np.nan) for t in switches]
    state, vector = ("time", "craft", "component"), ("time", "craft", "axis")
    variables = state_variables(times, problem.names, states, "the chief's RTN frame") | {
        "axis": Variable(("axis",), ("x", "y", "z"), "", "RTN axis"),
        "costates": Variable(state, solution.costates, "s/m, s2/m", "cost's derivative by state"),
        "controls": Variable(vector, sampled.acceleration, "m/s2", "control acceleration"),
        "normal": Variable(vector, sampled.normal, "", "direction of a positive throttle"),
        "throttle": Variable(state[:2], sampled.throttle, "", "share of the reflectivity change"),
        "switching": Variable(state[:2], sampled.switching, "", "switching function"),
        "switch_times": Variable(("craft", "switch"), switch_times, "s", "jumps, then NaN"),
    }

    names = np.array(problem.names, dtype=object)
    azimuth, elevation = angles(dense)
    columns = {
        "time_s": rows,
        "craft": np.broadcast_to(names, rows.shape),
        "throttle": dense.throttle,
        "azimuth_rad": azimuth,
        "elevation_rad": elevation,
        "cone_rad": dense.cone,
        **{f"a{axis}_m_s2": dense.acceleration[..., k] for k, axis in enumerate("xyz")},
    }
    distinct = np.diff(rows, axis=0, prepend=-1).T > 0
    control = {name: np.asarray(column).T[distinct] for name, column in columns.items()}
    tables = {"trajectory": trajectory_table(times, problem.names, states), "control": control}
    texts = {}
    if problem.sky is not None:
        texts = oem_files(problem.names, problem.sky.epoch, times, _inertial_states(solution))
    return Record(summary, variables, tables, texts, scenario)


@eqx.filter_jit
def _inertial_states(solution: "ElectrochromicSolution") -> Float[Array, "time craft 6"]:
    gravity = ZonalGravity(solution.problem.body)

    def convert(ambient: Array, relative: Array) -> Array:
        (radius, climb, momentum), axes = ambient[:3], inertial_axes(ambient[:6], ambient[6:])
        position, velocity = radius * axes[0], climb * axes[0] + momentum / radius * axes[1]
        chief, pull = jnp.hstack([position, velocity]), gravity(jnp.zeros(()), position, velocity)
        return jax.vmap(state_rtn_to_inertial, (None, 0, None))(chief, relative, pull)

    return jax.vmap(convert)(solution._ambient, solution.states)
