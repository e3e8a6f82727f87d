"""Tables and keys that several kinds have, each with its way back into a file."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PlainValidator

from .._core import as_floats
from ..environment import Epoch
from ..formation._names import check_name
from ..orbits import Body, Elements, elements_to_state, state_to_elements, true_to_mean
from ..orbits._constants import J2_EARTH, J3_EARTH, MU_EARTH, RADIUS_EARTH
from ._table import Table
from ._units import (
    Angle,
    Area,
    GravitationalParameter,
    Length,
    Mass,
    NonNegative,
    Positive,
    Speed,
    Vector,
)

_ELEMENTS = ("a", "e", "i", "raan", "argp", "mean_anomaly", "true_anomaly")

UtcEpoch = Annotated[Epoch, PlainValidator(lambda value: Epoch(value))]


class EarthTable(Table):
    """`[earth]`: gravity constants. Declare it as `earth: EarthTable = EarthTable()`."""

    mu: Positive[GravitationalParameter] = MU_EARTH
    radius: Positive[Length] = RADIUS_EARTH
    j2: Annotated[float, Field(gt=-0.5, lt=0.5)] = J2_EARTH
    j3: Annotated[float, Field(gt=-0.5, lt=0.5)] = J3_EARTH

    def body(self) -> Body:
        return Body(*map(as_floats, (self.mu, self.radius, self.j2, self.j3)))

    @staticmethod
    def write(body: Body) -> dict[str, float]:
        return {
            "mu_m3_s2": float(body.mu),
            "radius_m": float(body.radius),
            "j2": float(body.j2),
            "j3": float(body.j3),
        }


class SpacecraftTable(Table):
    """`[spacecraft]`: what surface forces need to know. A kind may subclass it to add keys."""

    mass: Positive[Mass] | None = None
    area: NonNegative[Area] | None = None
    cr: NonNegative[float] | None = None
    cd: NonNegative[float] | None = None


class StateTable(Table):
    """A position and a velocity, in whatever frame the kind gives them."""

    position: Vector[Length]
    velocity: Vector[Speed]

    def state(self) -> np.ndarray:
        return np.array([*self.position, *self.velocity])

    @staticmethod
    def write(state: Any) -> dict[str, list[float]]:
        values = np.asarray(state).tolist()
        return {"position_m": values[:3], "velocity_m_s": values[3:]}


class OrbitTable(Table):
    """An orbit, by osculating elements or by an inertial state. Omitted angles are zero."""

    a: Positive[Length] | None = None
    e: NonNegative[float] = 0.0
    i: Annotated[Angle, Field(ge=0, le=math.pi)] = 0.0
    raan: Angle = 0.0
    argp: Angle = 0.0
    mean_anomaly: Angle = 0.0
    true_anomaly: Angle | None = None
    position: Vector[Length] | None = None
    velocity: Vector[Speed] | None = None

    unsupported: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("tle", "oem"), "Give orbital elements, or position_km and velocity_km_s."
    )

    def check(self) -> None:
        for element in _ELEMENTS:
            self.one_of("position", element, required=False)
        self.together("position", "velocity")
        self.one_of("a", "position")
        self.one_of("mean_anomaly", "true_anomaly", required=False)
        if self.e >= 1:
            raise self.error(
                "e", f"Must be below 1, not {self.e:g}: elements describe only ellipses."
            )

    def elements(self, body: Body) -> Elements:
        """The orbit as a chief needs it: an ellipse that stays above the ground."""
        if self.a is None:
            with self.blame("velocity"):
                elements = state_to_elements(self.state(body), body.mu)
        else:
            elements = self._as_given(self.a)
        depth = float(body.radius) - float(elements.a) * (1 - float(elements.e))
        if depth > 0:
            if self.a is None:
                field, remedy = "velocity", "Check it and its unit."
            else:
                field, remedy = "a", "Raise it (it counts from the centre), or lower e."
            raise self.error(field, f"The perigee is {depth / 1e3:.6g} km below ground. {remedy}")
        return elements

    def state(self, body: Body) -> np.ndarray:
        """The inertial state. It starts above the ground, but may fall or escape later."""
        if self.a is None:
            state = np.ravel(np.array([self.position, self.velocity]))
        else:
            state = np.asarray(elements_to_state(self._as_given(self.a), body.mu))
        depth = float(body.radius) - math.hypot(*state[:3])
        if depth > 0:
            raise self.error(
                "position" if self.a is None else "a",
                f"The craft starts {depth / 1e3:.6g} km below ground. Check the unit, and count "
                "from the centre.",
            )
        return state

    def _as_given(self, a: float) -> Elements:
        true = self.true_anomaly
        anomaly = self.mean_anomaly if true is None else true_to_mean(true, self.e)
        return Elements(*map(as_floats, (a, self.e, self.i, self.raan, self.argp, anomaly)))

    @staticmethod
    def write(elements: Elements) -> dict[str, float]:
        i = math.remainder(float(elements.i), math.tau)
        turn = math.pi if i < 0 else 0.0  # A negative inclination is the same orbit, nodes swapped.
        return {
            "a_m": float(elements.a),
            "e": float(elements.e),
            "i_rad": abs(i),
            "raan_rad": float(elements.raan) + turn,
            "argp_rad": float(elements.argp) - turn,
            "mean_anomaly_rad": float(elements.mean_anomaly),
        }


class CraftTable(Table):
    """The base of a `[[craft]]` table: an optional name."""

    name: str | None = None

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
