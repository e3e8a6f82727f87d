"""The scenario tables that the three kinds share."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ..._core import as_floats
from ...environment import Epoch, GravityField, Sky, rotation_gcrf_to_ecliptic
from ...forces import ZonalGravity
from ...orbits import Body, Elements, state_to_elements
from ...sails import Deployment, Steering
from ...sails._averaging import require_apse_line
from ...sails._deployment import MOST_COAST_ORBITS
from ...scenario import (
    Acceleration,
    Angle,
    EarthTable,
    ForceModel,
    ForcesTable,
    NonNegative,
    OrbitTable,
    Positive,
    Scenario,
    Speed,
    Table,
    Time,
    UtcEpoch,
)
from ._flight import turned


class SailOrbit(OrbitTable):
    """An orbit, and the strength of the sail on it."""

    characteristic_acceleration: NonNegative[Acceleration] | None = None
    """Of its sail; by default the Sun-synchronous one."""

    def ecliptic(self, body: Body, *, by_default: bool = True) -> Elements:
        """Its ecliptic elements. `by_default`, that is the frame of numbers that name none."""
        elements = self.elements(body)
        unnamed = by_default and not (self.given("frame") or self._file)
        if self.a is not None and self.frame == "ecliptic":
            elements = self._as_given(self.a)
        elif not unnamed:
            state = turned(as_floats(self.state(body)), rotation_gcrf_to_ecliptic())
            elements = state_to_elements(state, body.mu)
        with self.blame("e" if self.a is not None else self._form):
            require_apse_line(elements, "chief" if self._path == "chief" else "orbit")
        return elements

    @staticmethod
    def write_with(elements: Elements, strength: Any) -> dict[str, Any]:
        keys = {"frame": "ecliptic", "characteristic_acceleration_m_s2": strength}
        return OrbitTable.write(elements) | keys


class SailTable(Table):
    pointing: Literal["apse-line", "sun"] = "apse-line"
    """Each sail pushes towards its own apogee, as in the thesis; or all along the light."""
    cosine_law: bool = False
    """Whether the force scales with the squared cosine of the Sun's angle."""


class SunTable(Table):
    longitude: Angle | None = None
    """At the start; by default that of the chief's perigee. An `epoch` places the Sun instead."""


class DeploymentTable(Table):
    spring: Positive[Speed]
    """The speed at which each craft leaves the stage."""
    deputy_angle: Angle | list[Angle]
    """Of a release from the velocity, outwards. Of one number, the second deputy gets twice as
    much."""
    delay: NonNegative[Time] | list[NonNegative[Time]]
    """Of each deputy's release, likewise."""
    coast_orbits: Annotated[float, Field(ge=0, le=MOST_COAST_ORBITS)] = 0.0
    """The chief's revolutions from its release until steering may begin."""
    sails_open: bool | None = None
    """Whether sails act in the coast. By default they do, but not in `hybrid-establishment`."""

    def deployment(self) -> Deployment:
        return Deployment(**dict(self))


class SailScenario(Scenario):
    """The chief, the sail's law, the Sun and the Earth."""

    chief: SailOrbit
    """With `e` of at least 0.001. With a `[deployment]`, it is the stage. Without a `frame` it is
    in the ecliptic frame, as are deputies, but in `hybrid-establishment` in GCRF."""
    sail: SailTable = SailTable()
    """The law that points the sails."""
    sun: SunTable = SunTable()
    """Its place, without an epoch."""
    earth: EarthTable = EarthTable()
    """The gravity constants."""

    def law(self) -> dict[str, Any]:
        """Keyword arguments of every problem."""
        sail, longitude = self.sail, self.sun.longitude
        return {
            "pointing": sail.pointing,
            "cosine_law": sail.cosine_law,
            "sun_longitude": longitude,
        }

    @staticmethod
    def write_law(steering: Steering, body: Body) -> dict[str, Any]:
        return {
            "sail": {"pointing": steering.pointing, "cosine_law": steering.cosine_law},
            "sun": {"longitude_rad": steering.sun_longitude},
            "earth": EarthTable.write(body),
        }


class DatedScenario(SailScenario):
    """With the real Sun and further forces, if there is an epoch."""

    epoch: UtcEpoch | None = None
    """The start, for the real Sun and for `[forces]`."""
    forces: ForcesTable | None = None
    """Gravity, third bodies and tides. Without it the Earth is a point mass."""

    def check(self) -> None:
        if self.start_epoch() is not None and self.sun.longitude is not None:
            raise self.sun.error("longitude", "The epoch already places the Sun. Keep one of them.")
        if self.forces is None:
            return
        if self.start_epoch() is None:
            raise self.error(
                "epoch", 'Missing. [forces] needs a date such as "2015-03-20T00:00:00Z".'
            )
        for field in self.forces.given("radiation", "solar_flux", "shadow"):
            if getattr(self.forces, field) not in (False, "none"):
                raise self.forces.error(field, "The sail's strength is constant here. Remove it.")

    def gravity(self) -> ZonalGravity | GravityField:
        if self.forces is None:
            return ZonalGravity(self.earth.body(), degree=0)
        gravity = self.forces.gravity_model(self.earth.body(), self.start_epoch())
        if isinstance(gravity, GravityField) and self.given("earth"):
            raise self.error("earth", "The gravity field has constants of its own. Remove [earth].")
        return gravity

    def force_model(self, gravity: ZonalGravity | GravityField, span: ArrayLike) -> ForceModel:
        epoch: Epoch | None = self.start_epoch()
        if epoch is None:
            return ForceModel(gravity)
        forces = self.forces or ForcesTable()
        files = {"ephemeris": forces.ephemeris, "earth_orientation": forces.earth_orientation}
        with self.blame("epoch"):
            sky = Sky(epoch, math.ceil(np.asarray(span)), **files)
        return ForceModel(gravity, sky, forces.third_bodies, tides=forces.tides)

    @staticmethod
    def write_world(steering: Steering, model: ForceModel) -> dict[str, Any]:
        keys = SailScenario.write_law(steering, model.body)
        if model.sky is None:
            return keys
        earth = keys["earth"] if isinstance(model.gravity, ZonalGravity) else None
        dated = {"epoch": model.sky.epoch.isoformat(), "forces": ForcesTable.write(model)}
        return keys | dated | {"sun": None, "earth": earth}
