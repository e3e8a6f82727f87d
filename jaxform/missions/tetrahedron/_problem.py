"""The repair of a tetrahedron as a problem."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import InputError, concrete, program, require, require_within
from ...formation import tetrahedron_quality
from ...formation._names import craft_names
from ...formation._quality import require_band
from ...orbits import state_to_elements
from ...scenario import ForceModel
from ...spacecraft import Panels
from ...spacecraft._attitude import require_inertia
from .._arguments import AbstractDeclaredMission, Converted, choice, number, positive, whole_number
from ._arcs import DENSITY, ArcAttitude, layout
from ._flight import flown_edges, fly, kepler_edges

MAX_ORBITS, MAX_CONTROL_POINTS = 20, 64
MAX_ANGLES = (np.pi / 2, np.pi / 2, np.pi)


class _Box(NamedTuple):
    """Each craft's outside for the linear model, ready to broadcast over (craft, orbit, sample)."""

    ratios: Float[Array, "3 craft 1 1"]
    specular: Float[Array, "craft 1 1"]
    diffuse: Float[Array, "craft 1 1"]
    cd: Float[Array, "craft 1 1"]


class TetrahedronRepairProblem(AbstractDeclaredMission):
    """Turn four craft to the light and the air, so that they form a regular tetrahedron at apogee.

    The cost is the largest departure of `formation.tetrahedron_quality` from 1 in the region of
    interest of the last orbit. Lengths are in metres and angles in radians.

    **Arguments:**

    - `states`: GCRF, shape (4, 6). Control starts when their mesocentre leaves the region.
    - `forces`: with a `spacecraft.Panels.box` as its craft, and a sky that spans the manoeuvre.
    - `inertia`: the principal moments along the body's axes, kg m².
    - `max_torque`: on the torque's length, N m.
    - `max_angles`: on roll, pitch and yaw from the local orbital frame.
    - `side`, `size_band`: of the ideal tetrahedron, and of `formation.size_factor`.
    - `quality_limits`: outside them the result is infeasible, though it still holds the best plan.
    - `min_separation`: between any two craft at any time.
    - `region`, `drag_arc`: true anomalies around apogee, where the craft point at the Earth, and
        around perigee, where they hold their angles.
    - `orbits`: how many the manoeuvre takes.
    - `control_points`: of the cubic B-spline in each free arc, four of which are fixed by its ends.
    - `objective`: `"largest"`, or `"mean"` for the paper's sum of departures over its samples.
    - `names`: one for each craft.
    """

    kind: ClassVar[str] = "tetrahedron-repair"

    _: KW_ONLY
    states: Converted[Float[Array, "4 6"]] = number(shape=(4, 6))
    forces: ForceModel
    inertia: Converted[Float[Array, "3"]] = number(shape=(3,))
    max_torque: Converted[Float[Array, ""]] = positive()
    side: Converted[Float[Array, ""]] = positive()
    size_band: Converted[Float[Array, "4"]] = number(shape=(4,))
    max_angles: Converted[Float[Array, "3"]] = number(
        lambda x: (x >= 0) & (x <= np.pi + 1e-12), "from 0 to pi", shape=(3,), default=MAX_ANGLES
    )
    quality_limits: Converted[Float[Array, "2"]] = number(
        lambda x: (x[0] < 1) & (x[1] > 1), "on either side of 1", shape=(2,), default=(0.9, 1.1)
    )
    min_separation: Converted[Float[Array, ""]] = number(
        lambda x: x >= 0, "at least zero", default=0.0
    )
    region: Converted[Float[Array, "2"]] = number(
        shape=(2,), default=(np.pi * 8 / 9, np.pi * 10 / 9)
    )
    drag_arc: Converted[Float[Array, "2"]] = number(
        shape=(2,), default=(-np.pi * 23 / 180, np.pi * 23 / 180)
    )
    orbits: int = whole_number(1, MAX_ORBITS, 1)
    control_points: int = whole_number(5, MAX_CONTROL_POINTS, 20)
    objective: str = choice(("largest", "mean"), "largest")
    names: Converted[tuple[str, ...]] = eqx.field(default=None, static=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.names = craft_names(self.names, 4)

    def __check_init__(self) -> None:
        require_inertia(self.inertia)
        require_band(self.size_band)
        require_arcs(self.region, self.drag_arc)
        self._check_forces()

    def _check_forces(self) -> None:
        forces = self.forces
        if not isinstance(forces, ForceModel) or not isinstance(forces.craft, Panels):
            raise InputError("forces must be a ForceModel whose craft is a spacecraft.Panels.box.")
        box = np.vstack([np.eye(3), -np.eye(3)])
        require(
            "The craft's normals", forces.craft.normals, lambda n: n == box, "a box's", shape=(6, 3)
        )
        if forces.sky is None or (forces.radiation is None and forces.atmosphere is None):
            raise InputError(
                "Attitude moves nothing without light or air. Add radiation or an atmosphere."
            )
        if concrete(self):
            orbit = state_to_elements(np.mean(self.states, axis=0), forces.body.mu)
            if float(orbit.e) < 0.01:
                raise InputError(
                    "The arcs are set by true anomaly, so the orbit needs e of 0.01 or more."
                )
            require_within(forces.sky.span, kepler_edges(self))

    def _quality(self, positions: Float[Array, "4 3"]) -> Float[Array, ""]:
        return tetrahedron_quality(positions, self.side, self.size_band)

    def _in_last_region(
        self, values: Float[Array, "orbit sample"], density: int = DENSITY
    ) -> Array:
        return values[-1, layout(self.control_points).region(density)]

    def _cost(self, quality: Float[Array, " sample"]) -> Float[Array, ""]:
        return (jnp.mean if self.objective == "mean" else jnp.max)(jnp.abs(quality - 1))

    def _box(self) -> _Box:
        craft: Any = self.forces.craft

        def each(values: Array, *faces: int) -> Array:
            return jnp.broadcast_to(values, (4, *faces))

        areas = each(craft.areas, 6)
        finishes = (
            jnp.sum(each(x, 6) * areas, 1) / (areas.sum(1) + 1e-100)
            for x in (craft.specular, craft.diffuse)
        )
        ratios = (areas[:, :3] + areas[:, 3:]).T / (2 * each(craft.mass)[None])
        return _Box(*(x[..., None, None] for x in (ratios, *finishes, each(craft.cd))))

    def free_drift(self) -> tuple[Float[Array, "orbit sample"], Float[Array, "orbit sample"]]:
        """The times, s, and the quality in each orbit's region, with the craft Earth-pointing."""
        return _free_drift(self)


def require_arcs(region: Any, drag_arc: Any) -> None:
    if concrete(region, drag_arc):
        ends = np.hstack([drag_arc, region, drag_arc[0] + 2 * np.pi])
        if not np.all(np.diff(ends) > 0):
            raise InputError(
                "The region must lie between two passes of the drag arc, each in rising order."
            )


@program
def _free_drift(problem: TetrahedronRepairProblem) -> tuple[Array, Array]:
    points = jnp.zeros((4, problem.orbits, 2, problem.control_points, 3))

    def retime(edges: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        flight = fly(problem, ArcAttitude(edges, points))
        return flown_edges(problem, edges, flight), (flight.times, flight.quality)

    _, (times, quality) = jax.lax.scan(retime, kepler_edges(problem), length=2)
    region = layout(problem.control_points).region(DENSITY)
    return times[-1, :, region], quality[-1, :, region]
