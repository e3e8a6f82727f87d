"""The figures of a repair."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from matplotlib.figure import Figure

from ..._core import Verification, program
from ...forces import Drag, Radiation
from ...formation import states_about_mesocentre
from ...propagation._tiles import split_by_craft
from ...report.figures import new_figure, paths_projected, separations, time_histories
from ...report.figures._style import FAINT, SOFT, add_key, colours
from ._flight import surface_accelerations, with_attitude
from ._solution import TetrahedronRepairSolution

_HOUR = 3600.0
_LABELS: dict[type, str] = {Radiation: "Light (µm/s²)", Drag: "Drag (µm/s²)"}


def draw(solution: TetrahedronRepairSolution, verification: Verification) -> dict[str, Figure]:
    if not solution.has_plan:
        return {}
    least = verification.measures.get("min_separation_m")
    names, times = solution.problem.names, np.asarray(solution.times)
    relative, forces = jax.device_get(_histories(solution))
    axes = ("Roll (deg)", "Pitch (deg)", "Yaw (deg)")
    angles = dict(zip(axes, np.moveaxis(np.degrees(solution.angles), -1, 0), strict=True))
    torques = {"Torque (mN m)": 1e3 * np.linalg.norm(solution.torques, axis=-1)}
    drawn = {
        "quality": _quality(solution),
        "angles": time_histories(times, angles, names, title="Angles from the orbital frame"),
        "torques": time_histories(times, torques, names, title="Torque, and its limit"),
        "forces": time_histories(times, forces, names, title="Surface forces"),
        "relative_paths": paths_projected(relative, names, origin="mesocentre"),
        "separations": separations(times, relative, names, least=least),
    }
    drawn["torques"].axes[0].axhline(1e3 * float(solution.problem.max_torque), color=SOFT, ls="--")
    return drawn


def _quality(solution: TetrahedronRepairSolution) -> Figure:
    figure, (whole, last) = new_figure("Quality factor", columns=2, width_ratios=[3, 2])
    hours, edges = np.asarray(solution.times) / _HOUR, np.asarray(solution.attitude.edges) / _HOUR
    curves = np.array([solution.quality, solution._uncontrolled])
    for axes, shown in ((whole, hours >= 0), (last, hours >= edges[-1, 3])):
        for curve, colour in zip(curves, colours(2), strict=True):
            axes.plot(hours[shown], curve[shown], color=colour, lw=1.4)
        for limit in np.asarray(solution.problem.quality_limits):
            axes.axhline(limit, color=SOFT, ls="--", lw=0.8)
        axes.set(xlabel="Time (h)", xmargin=0)
    for enters, leaves in edges[:, 3:]:
        region = whole.axvspan(enters, leaves, color=FAINT, zorder=0, label="region of interest")
    whole.set_ylabel("Quality")
    last.set_title("The last region of interest", size=9.5, color=SOFT)
    add_key(figure, [whole, last], ("planned", "free drift"), 2, [region])
    return figure


@program
def _histories(solution: TetrahedronRepairSolution) -> tuple[Array, dict[str, Array]]:
    """States about the mesocentre, and the size of each surface force."""
    own, shared = split_by_craft(with_attitude(solution.problem.forces, solution.attitude))

    def sizes(t: Array, state: Array, own: eqx.Module) -> dict[str, Array]:
        found = surface_accelerations(eqx.combine(own, shared), t, state)
        return {_LABELS[force]: 1e6 * jnp.linalg.norm(x) for force, x in found.items()}

    every = jax.vmap(jax.vmap(sizes, (None, 0, 0)), (0, 0, None))
    relative = jax.vmap(states_about_mesocentre)(solution.states)
    return relative, every(solution.times, solution.states, own)
