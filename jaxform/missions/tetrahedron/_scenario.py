"""The keys of a `tetrahedron-repair` file."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PrivateAttr

from ..._core import as_floats
from ...forces._model import body_of
from ...formation._quality import require_band
from ...orbits import Body, Elements, elements_to_state, state_to_elements
from ...scenario import (
    Angle,
    FleetScenario,
    FleetTable,
    Inertia,
    Length,
    NonNegative,
    OrbitTable,
    Positive,
    SpacecraftTable,
    Table,
    Torque,
    Vector,
)
from ...scenario._safety import KeepsApart
from ...spacecraft._attitude import require_inertia
from ._problem import (
    MAX_ANGLES,
    MAX_CONTROL_POINTS,
    MAX_ORBITS,
    TetrahedronRepairProblem,
    require_arcs,
)


class _Spacecraft(SpacecraftTable):
    inertia: Vector[Positive[Inertia]]
    """The principal moments."""
    max_torque: Positive[Torque]
    """A bound on the torque's length."""
    max_angles: Vector[Annotated[Angle, Field(ge=0, le=math.pi)]] = MAX_ANGLES
    """Roll, pitch and yaw."""

    def check(self) -> None:
        with self.blame("inertia"):
            require_inertia(as_floats(self.inertia))
        for field in self.given("area", "cr", "pointing"):
            raise self.error(field, "The craft are boxes that the plan points. Give face_areas_m2.")


class _Differences(Table):
    a: Length = 0.0
    """The semi-major axis less the reference's."""
    e: float = 0.0
    """The eccentricity less the reference's."""
    i: Angle = 0.0
    """The inclination less the reference's."""
    raan: Angle = 0.0
    """The node less the reference's."""
    argp: Angle = 0.0
    """The argument of perigee less the reference's."""
    mean_anomaly: Angle = 0.0
    """The mean anomaly less the reference's."""


class _Craft(FleetTable):
    differences: _Differences | None = None
    """From the `[reference]` orbit, in place of an orbit of its own."""

    _reference: OrbitTable | None = PrivateAttr(None)

    def check(self) -> None:
        if self.differences is None:
            return super().check()
        for field in self.given(*OrbitTable.model_fields):
            raise self.error(field, "It cannot go with differences. Keep one of them.")

    def _file_epochs(self) -> list[Any]:
        return [] if self.differences else super()._file_epochs()

    def _states(self, body: Body, earth_orientation: Path | None) -> np.ndarray:
        if self.differences is None:
            return super()._states(body, earth_orientation)
        if self._reference is None:
            raise self.error("differences", "They need an orbit to differ from. Add [reference].")
        orbit = self._reference.elements(body)
        with self.blame("differences"):
            moved = Elements(**{key: float(getattr(orbit, key)) + x for key, x in self.differences})  # type: ignore[arg-type]
        return np.asarray(elements_to_state(moved, body.mu))[None]


class TetrahedronRepairScenario(KeepsApart, FleetScenario):
    orbits: Annotated[int, Field(ge=1, le=MAX_ORBITS)] = 1
    """How many the repair may take."""
    objective: Literal["largest", "mean"] = "largest"
    """The largest departure of the quality from 1 in the last region, or the mean, which is the
    paper's sum."""
    control_points: Annotated[int, Field(ge=5, le=MAX_CONTROL_POINTS)] = 20
    """Of the B-spline in each of the two free arcs."""
    side: Positive[Length]
    """Of the ideal tetrahedron."""
    size_band: tuple[Length, Length, Length, Length]
    """Four rising lengths. The size factor is 1 between the inner two, and 0 beyond the outer
    two."""
    quality_limits: tuple[Annotated[float, Field(lt=1)], Annotated[float, Field(gt=1)]] = (0.9, 1.1)
    """Outside them the result is infeasible."""
    region_true_anomaly: tuple[Angle, Angle] = (math.radians(160), math.radians(200))
    """The region of interest, where the craft point at the Earth."""
    drag_true_anomaly: tuple[Angle, Angle] = (math.radians(-23), math.radians(23))
    """The craft hold their angles here."""
    min_separation: NonNegative[Length] = 0.0
    """At any time. `[safety]` may give it instead."""
    reference: OrbitTable | None = None
    """The orbit from which `differences` count."""
    spacecraft: _Spacecraft
    """A box, which the plan points."""
    craft: list[_Craft] | None = None  # type: ignore[assignment]
    """The four craft."""

    def check(self) -> None:
        if self.craft == []:
            raise self.error("craft", "A tetrahedron has four craft, not 0.")
        super().check()
        if len(self._tables) != 4:
            raise self.error(
                self._source, f"A tetrahedron has four craft, not {len(self._tables)}."
            )
        for craft in self.craft or []:
            craft._reference = self.reference
        with self.blame("size_band"):
            require_band(as_floats(self.size_band))
        with self.blame("region_true_anomaly"):
            require_arcs(self.region_true_anomaly, self.drag_true_anomaly)
        if not self.forces.radiation and self.atmosphere is None:
            raise self.error("forces", "Attitude moves nothing. Add radiation or an [atmosphere].")
        self.spacecraft.column("face_areas", self._tables)

    def problem(self) -> TetrahedronRepairProblem:
        fleet, mu = self.fleet(), float(body_of(self._gravity).mu)
        with self.blame("craft"):
            orbit = state_to_elements(fleet.states.mean(axis=0), mu)
        period = math.tau * math.sqrt(float(orbit.a) ** 3 / mu)
        forces = self.force_model((self.orbits + 1.05) * period)
        with self.blame("craft"):
            return TetrahedronRepairProblem(
                states=fleet.states,
                forces=forces,
                inertia=self.spacecraft.inertia,
                max_torque=self.spacecraft.max_torque,
                max_angles=self.spacecraft.max_angles,
                region=self.region_true_anomaly,
                drag_arc=self.drag_true_anomaly,
                **self.arguments(TetrahedronRepairProblem) | {"min_separation": self.separation()},
                names=fleet.names,
            )

    @classmethod
    def write(cls, problem: TetrahedronRepairProblem) -> dict[str, Any]:
        forces = problem.forces
        assert forces.sky is not None
        shared = FleetScenario.write_fleet(problem.names, problem.states, forces.sky.epoch, forces)
        shared["spacecraft"] |= {
            "pointing": None,
            "inertia_kg_m2": problem.inertia,
            "max_torque_n_m": problem.max_torque,
            "max_angles_rad": problem.max_angles,
        }
        arcs = {
            "region_true_anomaly_rad": problem.region,
            "drag_true_anomaly_rad": problem.drag_arc,
        }
        return shared | cls.keys_of(problem) | arcs
