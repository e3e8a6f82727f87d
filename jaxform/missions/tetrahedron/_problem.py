"""The repair of a tetrahedron as a problem."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._core import InputError, as_floats, concrete, program, require, require_within
from ...formation import tetrahedron_quality
from ...formation._names import craft_names
from ...formation._quality import require_band
from ...orbits import state_to_elements
from ...scenario import ForceModel
from ...spacecraft import Panels
from ...spacecraft._attitude import require_inertia
from .._mission import AbstractMission
from ._arcs import DENSITY, ArcAttitude, layout
from ._flight import flown_edges, fly, kepler_edges

MAX_ORBITS, MAX_CONTROL_POINTS = 20, 64
_Numbers = ArrayLike | Sequence[Any]


class _Box(NamedTuple):
    """Each craft's outside for the linear model, ready to broadcast over (craft, orbit, sample)."""

    ratios: Float[Array, "3 craft 1 1"]
    specular: Float[Array, "craft 1 1"]
    diffuse: Float[Array, "craft 1 1"]
    cd: Float[Array, "craft 1 1"]


class TetrahedronRepairProblem(AbstractMission):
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

    states: Float[Array, "4 6"]
    forces: ForceModel
    inertia: Float[Array, "3"]
    max_torque: Float[Array, ""]
    max_angles: Float[Array, "3"]
    side: Float[Array, ""]
    size_band: Float[Array, "4"]
    quality_limits: Float[Array, "2"]
    min_separation: Float[Array, ""]
    region: Float[Array, "2"]
    drag_arc: Float[Array, "2"]
    orbits: int = eqx.field(static=True)
    control_points: int = eqx.field(static=True)
    objective: str = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        *,
        states: _Numbers,
        forces: ForceModel,
        inertia: _Numbers,
        max_torque: ArrayLike,
        side: ArrayLike,
        size_band: _Numbers,
        max_angles: _Numbers = (np.pi / 2, np.pi / 2, np.pi),
        quality_limits: _Numbers = (0.9, 1.1),
        min_separation: ArrayLike = 0.0,
        region: _Numbers = (np.pi * 8 / 9, np.pi * 10 / 9),
        drag_arc: _Numbers = (-np.pi * 23 / 180, np.pi * 23 / 180),
        orbits: int = 1,
        control_points: int = 20,
        objective: str = "largest",
        names: Sequence[str] | None = None,
    ) -> None:
        self.states, self.forces, self.inertia = as_floats(states), forces, as_floats(inertia)
        self.max_torque, self.max_angles = as_floats(max_torque), as_floats(max_angles)
        self.side, self.size_band = as_floats(side), as_floats(size_band)
        self.quality_limits = as_floats(quality_limits)
        self.min_separation = as_floats(min_separation)
        self.region, self.drag_arc = as_floats(region), as_floats(drag_arc)
        self.orbits, self.control_points, self.objective = orbits, control_points, objective
        if self.states.shape != (4, 6):
            raise InputError(
                f"A tetrahedron has four craft: states need shape (4, 6), not {self.states.shape}."
            )
        self.names = craft_names(names, 4)

    def __check_init__(self) -> None:
        require("states", self.states)
        require("inertia", self.inertia, shape=(3,))
        require_inertia(self.inertia)
        require_band(self.size_band)
        for name in ("max_torque", "side"):
            require(name, getattr(self, name), lambda x: x > 0, "positive", shape=())
        require("min_separation", self.min_separation, lambda x: x >= 0, "at least zero", shape=())
        half_turn = np.pi + 1e-12
        require(
            "max_angles",
            self.max_angles,
            lambda x: (x >= 0) & (x <= half_turn),
            "from 0 to pi",
            shape=(3,),
        )
        require(
            "quality_limits",
            self.quality_limits,
            lambda x: x[0] < 1 < x[1],
            "on either side of 1",
            shape=(2,),
        )
        require("region", self.region, shape=(2,))
        require("drag_arc", self.drag_arc, shape=(2,))
        if concrete(self.region, self.drag_arc):
            ends = np.hstack([self.drag_arc, self.region, self.drag_arc[0] + 2 * np.pi])
            if not np.all(np.diff(ends) > 0):
                raise InputError(
                    "The region must lie between two passes of the drag arc, each in rising order."
                )
        for name, least, most in (
            ("orbits", 1, MAX_ORBITS),
            ("control_points", 5, MAX_CONTROL_POINTS),
        ):
            if not isinstance(count := getattr(self, name), int) or not least <= count <= most:
                raise InputError(
                    f"{name} must be a whole number from {least} to {most}, not {count!r}."
                )
        if self.objective not in ("largest", "mean"):
            raise InputError(f'objective must be "largest" or "mean", not {self.objective!r}.')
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


@program
def _free_drift(problem: TetrahedronRepairProblem) -> tuple[Array, Array]:
    points = jnp.zeros((4, problem.orbits, 2, problem.control_points, 3))

    def retime(edges: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        flight = fly(problem, ArcAttitude(edges, points))
        return flown_edges(problem, edges, flight), (flight.times, flight.quality)

    _, (times, quality) = jax.lax.scan(retime, kepler_edges(problem), length=2)
    region = layout(problem.control_points).region(DENSITY)
    return times[-1, :, region], quality[-1, :, region]
