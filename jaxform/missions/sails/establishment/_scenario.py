"""The keys of a `sail-establishment` file."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ....forces import ZonalGravity
from ....orbits import Body, Elements, state_to_elements
from ....sails import synchronous_acceleration
from ....scenario import (
    Acceleration,
    Angle,
    CraftTable,
    ForceModel,
    Length,
    OrbitTable,
    Positive,
    Table,
    Time,
)
from ....scenario._safety import KeepsApart
from .._checks import CHIEF, deputy_names, require_deployment
from .._tables import DeploymentTable, SailOrbit, SailScenario, SailTable
from ..design._problem import DEPUTIES
from ..design._scenario import FormationTable
from ._plane import elements_of
from ._problem import (
    MAX_DEPUTIES,
    MAX_ORBITS,
    MAX_SEGMENTS,
    SailEstablishmentProblem,
    require_planar,
)

_TARGET_KEYS = ("a_m", "e", "argp_rad", "mean_anomaly_rad")


class _Sail(SailTable):
    max_tilt: Annotated[Angle, Field(gt=0, lt=math.pi / 2)]
    """The most that a deputy may tilt its sail."""


class _Target(Table):
    a: Length = 0.0
    """The semi-major axis less the chief's."""
    e: float = 0.0
    """The eccentricity less the chief's."""
    argp: Angle = 0.0
    """The argument of perigee less the chief's."""
    mean_anomaly: Angle = 0.0
    """The mean anomaly less the chief's."""


class _Released(CraftTable):
    """A deputy that the deployment places."""

    characteristic_acceleration: Positive[Acceleration] | None = None
    """Of its sail; by default the chief's."""
    target: _Target | None = None
    """Where it must end, unless there is a `[design]`."""


class _Placed(_Released, SailOrbit):
    """A deputy with an orbit of its own."""


class SailEstablishmentScenario(KeepsApart, SailScenario):
    objective: Literal["tilt-squared", "tilt", "rate-squared", "rate"] = "tilt-squared"
    """What is integrated. With the last two, sails start and end untilted."""
    duration: Positive[Time] | None = None
    """Or give `orbits`."""
    orbits: Annotated[float, Field(gt=0, le=MAX_ORBITS)] | None = None
    """The chief's revolutions, so 0.5 goes from perigee to apogee."""
    segments: Annotated[int, Field(ge=4, le=MAX_SEGMENTS)] | None = None
    """Of the mesh; by default 40 for up to 3.2 orbits."""
    sail: _Sail
    deployment: DeploymentTable | None = None
    """In place of the deputies' orbits."""
    design: FormationTable | None = None
    """In place of the targets: a pair or a triangle, designed for the chief as it arrives."""
    craft: Annotated[list[_Released | _Placed], Field(min_length=1, max_length=MAX_DEPUTIES)] = []  # noqa: RUF012
    """The deputies, each with an orbit unless there is a `[deployment]`."""

    def check(self) -> None:
        self.one_of("duration", "orbits")
        design, deployed = self.design, self.deployment is not None
        if design is not None and design.shape == "tetrahedron":
            raise design.error(
                "shape", "A tilt within the plane can form only a pair or a triangle."
            )
        if not self.craft and (design is None or not deployed):
            raise self.error("craft", "Missing. Add a [[craft]] table for each deputy.")
        if self.craft and design is not None and len(self.craft) != DEPUTIES[design.shape]:
            count = DEPUTIES[design.shape]
            raise self.error(
                "craft", f"A {design.shape} has {count} deputies, not {len(self.craft)}."
            )
        if self.chief.characteristic_acceleration == 0:
            raise self.chief.error("characteristic_acceleration", "Must be above 0, to steer by.")
        for craft in self.craft:
            if deployed and isinstance(craft, _Placed):
                raise craft.error(craft._form, "The deployment places the craft. Remove its orbit.")
            if not deployed and not isinstance(craft, _Placed):
                raise craft.error("", "It has no orbit. Add a_km and e, or a [deployment].")
            if design is None:
                craft.one_of("target")
            for field in craft.given("target", "characteristic_acceleration") if design else []:
                raise craft.error(field, "The design sets it. Remove it.")

    def problem(self) -> SailEstablishmentProblem:
        body, design, deployment = self.earth.body(), None, None
        chief, count = _planar(self.chief, body, CHIEF), len(self.craft)
        if self.design is not None:
            forces = ForceModel(ZonalGravity(body, degree=0))
            design, count = self.design.design(chief, forces=forces), DEPUTIES[self.design.shape]
        if self.deployment is not None:
            deployment = self.deployment.deployment()
            with self.blame("deployment"):
                require_deployment(deployment, chief, count, body)
        with self.blame("craft"):
            names = deputy_names(CraftTable.names(self.craft) or None, count)
        strengths: Any = self.chief.characteristic_acceleration
        if any(craft.characteristic_acceleration for craft in self.craft):
            flown = chief
            if deployment is not None:
                flown = state_to_elements(
                    deployment.release(chief, count, body.mu).states[0], body.mu
                )
            first = strengths or float(synchronous_acceleration(flown.a, flown.e, body.mu))
            strengths = [
                first,
                *(craft.characteristic_acceleration or first for craft in self.craft),
            ]
        placed = [
            _planar(craft, body, "deputy") for craft in self.craft if isinstance(craft, _Placed)
        ]
        targets = [list(dict(craft.target).values()) for craft in self.craft if craft.target]
        return SailEstablishmentProblem(
            chief=chief,
            max_tilt=self.sail.max_tilt,
            start=placed or None,
            deployment=deployment,
            target=targets or None,
            design=design,
            characteristic_accelerations=strengths,
            min_separation=self.separation(),
            body=body,
            names=names,
            **self.arguments(SailEstablishmentProblem),
            **self.law(),
        )

    @classmethod
    def write(cls, problem: SailEstablishmentProblem) -> dict[str, Any]:
        given: Any = problem.characteristic_accelerations
        strengths = [given] + [None] * len(problem.names) if np.ndim(given) == 0 else given
        craft = []
        for index, name in enumerate(problem.names):
            keys = {"name": name, "characteristic_acceleration_m_s2": strengths[index + 1]}
            if problem.start is not None:
                keys |= OrbitTable.write(elements_of(problem.start[index]))
            if problem.target is not None:
                keys["target"] = dict(zip(_TARGET_KEYS, problem.target[index], strict=True))
            craft.append(keys)
        law = cls.write_law(problem.steering, problem.body)
        law["sail"]["max_tilt_rad"] = problem.max_tilt
        return {
            **cls.keys_of(problem),
            **cls.write_safety(problem.min_separation),
            **law,
            "chief": SailOrbit.write_with(problem.chief, strengths[0]),
            "deployment": problem.deployment and DeploymentTable.keys_of(problem.deployment),
            "design": problem.design and FormationTable.write_formation(problem.design),
            "craft": craft,
        }


def _planar(table: SailOrbit, body: Body, name: str) -> Elements:
    orbit = table.ecliptic(body)
    with table.blame("i"):
        require_planar(orbit, body, name)
    return orbit
