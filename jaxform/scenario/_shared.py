"""Tables and keys that several kinds have, each with its way back into a file."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from .._core.checks import built
from ..dynamics._relative_orbit import states_on_shapes
from ..environment import Epoch
from ..formation._names import check_name
from ..orbits import Body
from ..orbits._constants import J2_EARTH, J3_EARTH, MU_EARTH, RADIUS_EARTH
from ._table import Table
from ._units import (
    Angle,
    GravitationalParameter,
    Length,
    NonNegative,
    Positive,
    Speed,
    Time,
    Vector,
)

UtcEpoch = Annotated[Epoch, PlainValidator(lambda value: Epoch(value))]
Duration = Positive[Time] | tuple[NonNegative[Time], Positive[Time]]


def check_duration(table: Table) -> None:
    if isinstance(pair := vars(table)["duration"], tuple) and pair[0] > pair[1]:
        raise table.error("duration", "The pair is out of order. Write [shortest, longest].")


class EarthTable(Table):
    """`[earth]`: gravity constants. Declare it as `earth: EarthTable = EarthTable()`."""

    mu: Positive[GravitationalParameter] = MU_EARTH
    """The gravitational parameter."""
    radius: Positive[Length] = RADIUS_EARTH
    """The equatorial radius."""
    j2: Annotated[float, Field(gt=-0.5, lt=0.5)] = J2_EARTH
    """The zonal coefficient of degree 2."""
    j3: Annotated[float, Field(gt=-0.5, lt=0.5)] = J3_EARTH
    """The zonal coefficient of degree 3."""

    def body(self) -> Body:
        return built(Body, self.mu, self.radius, self.j2, self.j3)

    @staticmethod
    def write(body: Body) -> dict[str, float]:
        return {
            "mu_m3_s2": float(body.mu),
            "radius_m": float(body.radius),
            "j2": float(body.j2),
            "j3": float(body.j3),
        }


class StateTable(Table):
    """A position and a velocity, in whatever frame the kind gives them."""

    position: Vector[Length]
    """In the chief's RTN (LVLH) frame: radial, transverse, normal."""
    velocity: Vector[Speed]
    """As seen in that turning frame."""

    def state(self) -> np.ndarray:
        return np.array([*self.position, *self.velocity])

    @staticmethod
    def write(state: Any) -> dict[str, list[float]]:
        values = np.asarray(state).tolist()
        return {"position_m": values[:3], "velocity_m_s": values[3:]}


class ShapeTable(Table):
    """A `dynamics.RelativeOrbit`."""

    in_plane: NonNegative[Length] = 0.0
    """The amplitude along the track. The radial one is half of it."""
    out_of_plane: NonNegative[Length] = 0.0
    """The amplitude across the orbit plane."""
    centre: Length = 0.0
    """How far ahead of the chief the motion is centred."""
    in_plane_phase: Angle = 0.0
    """φ at this end, with R = in_plane sin(φ) / 2 and T = in_plane cos(φ) + centre."""
    out_of_plane_phase: Angle = 0.0
    """ψ at this end, with N = out_of_plane sin(ψ)."""

    def state(self, mean_motion: float) -> np.ndarray:
        return states_on_shapes(np, mean_motion, 0.0, **vars(self))


class CraftTable(Table):
    """The base of a `[[craft]]` table: an optional name."""

    name: str | None = None
    """Unique; one line of up to 100 characters. By default the file's, or `craft-1` and so on."""

    @staticmethod
    def names(craft: Sequence["CraftTable"]) -> tuple[str, ...]:
        """Every craft's name. One without gets `craft-1`, `craft-2` and so on, by its place."""
        names: dict[str, None] = {}
        for number, table in enumerate(craft, start=1):
            name = f"craft-{number}" if table.name is None else table.name.strip()
            with table.blame("name"):
                check_name(name, names)
            names[name] = None
        return tuple(names)
