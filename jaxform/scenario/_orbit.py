"""The table that states an orbit."""

import math
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import Field, PrivateAttr

from .._core.checks import built
from ..environment import Epoch, rotation_gcrf_to_ecliptic
from ..orbits import Body, Elements, elements_to_state, state_to_elements, true_to_mean
from ._annotations import listed
from ._catalogue import ORBIT_FILES, Catalogue, Catalogued, read_catalogue
from ._table import Table
from ._units import Angle, Length, NonNegative, Positive, Speed, Vector

_ELEMENTS = ("a", "e", "i", "raan", "argp", "mean_anomaly", "true_anomaly")
_Surface = TypeVar("_Surface", bound=Table)


class OrbitTable(Table):
    """An orbit: osculating elements (omitted angles are zero), a state, or an orbit file."""

    a: Positive[Length] | None = None
    """The semi-major axis, from the Earth's centre."""
    e: NonNegative[float] = 0.0
    """The eccentricity, below 1."""
    i: Annotated[Angle, Field(ge=0, le=math.pi)] = 0.0
    """The inclination."""
    raan: Angle = 0.0
    """The right ascension of the ascending node."""
    argp: Angle = 0.0
    """The argument of perigee."""
    mean_anomaly: Angle = 0.0
    """The mean anomaly."""
    true_anomaly: Angle | None = None
    """In place of the mean anomaly."""
    position: Vector[Length] | None = None
    """With a velocity, in place of the elements."""
    velocity: Vector[Speed] | None = None
    """With a position, in place of the elements."""
    frame: Literal["gcrf", "ecliptic"] = "gcrf"
    """The frame of the elements or the state. The kinds of sail have a default of their own."""
    tle: Path | tuple[str, ...] | None = None
    """A file of two-line element sets (TLE), or a list of their lines."""
    omm: Path | None = None
    """A CCSDS Orbit Mean-Elements Message."""
    oem: Path | None = None
    """A CCSDS Orbit Ephemeris Message."""
    sp3: Path | None = None
    """An SP3 file of precise positions."""
    opm: Path | None = None
    """A CCSDS Orbit Parameter Message. Its manoeuvres are not flown."""
    orbit_fit: Path | None = None
    """The `result.nc` of an orbit fit, which brings the fitted `cd` and `cr` too."""
    object: str | None = None
    """The name, number or designator of an object in the file; needed if there are several."""

    _objects: list[Catalogued] = PrivateAttr([])
    _epoch: Epoch | None = PrivateAttr(None)

    def check(self) -> None:
        for element in _ELEMENTS:
            self.one_of("position", *ORBIT_FILES, element, required=False)
        self.together("position", "velocity")
        self.one_of("a", "position", *ORBIT_FILES)
        self.one_of(*ORBIT_FILES, "frame", required=False)
        self.one_of("mean_anomaly", "true_anomaly", required=False)
        if path := self._file:
            with self.blame(self._form):
                self._objects = self._choose(read_catalogue(self._form, path))
        elif self.object is not None:
            raise self.error(
                "object", f"It picks an object from a file. Add {listed(ORBIT_FILES)}."
            )
        if self.e >= 1:
            raise self.error(
                "e", f"Must be below 1, not {self.e:g}: elements describe only ellipses."
            )

    def _choose(self, catalogue: Catalogue) -> list[Catalogued]:
        return [catalogue.one(self.object)]

    @property
    def _form(self) -> str:
        """The key that states the orbit."""
        return self.given("a", "position", *ORBIT_FILES)[0]

    @property
    def _file(self) -> Path | tuple[str, ...] | None:
        return next((getattr(self, key) for key in self.given(*ORBIT_FILES)), None)

    def _with_fitted(self, surface: _Surface, row: int = 0) -> _Surface:
        """A craft's table, with the coefficients fitted with this orbit, unless it has its own."""
        fitted = self._objects[row].coefficients() if self._objects else {}
        taken = {field: value for field, value in fitted.items() if not surface.given(field)}
        for field in (field for field, value in taken.items() if value <= 0):
            raise self.error(
                self._form,
                f"The fitted {field} of {self._objects[row].name} is {taken[field]:.3g}, which no "
                f"craft has. Give this craft a {field} of its own, or fit again without it.",
            )
        return surface.model_copy(update=taken) if taken else surface

    def _file_epochs(self) -> list[Epoch]:
        if not self._file:
            return []
        with self.blame(self._form):
            return [found.epoch for found in self._objects]

    def _take_epoch(self, epoch: Epoch | None) -> None:
        self._epoch = epoch

    def elements(self, body: Body) -> Elements:
        """The orbit as a chief needs it: an ellipse that stays above the ground."""
        field = "velocity" if self._form == "position" else self._form
        if self.a is None or self.frame != "gcrf":
            with self.blame(field):
                elements = state_to_elements(self.state(body), body.mu)
        else:
            elements = self._as_given(self.a)
        depth = float(body.radius) - float(elements.a) * (1 - float(elements.e))
        if depth > 0:
            remedy = "Raise it (it counts from the centre), or lower e."
            remedy = remedy if field == "a" else "Check it and its unit."
            raise self.error(field, f"The perigee is {depth / 1e3:.6g} km below ground. {remedy}")
        return elements

    def state(self, body: Body) -> np.ndarray:
        """The GCRF state at the scenario's start: above the ground, though it may fall later."""
        return self._states(body, None)[0]

    def _states(self, body: Body, earth_orientation: Path | None) -> np.ndarray:
        """A row for each object that the table stands for."""
        if self._objects:
            with self.blame(self._form):
                states = np.array([o.state(self._epoch, earth_orientation) for o in self._objects])
        elif self.a is None:
            states = np.reshape(np.array([self.position, self.velocity]), (1, 6))
        else:
            states = np.asarray(elements_to_state(self._as_given(self.a), body.mu))[None]
        if self.frame == "ecliptic":
            states = (states.reshape(2, 3) @ np.asarray(rotation_gcrf_to_ecliptic())).reshape(1, 6)
        depth = float(body.radius) - min(math.hypot(*state[:3]) for state in states)
        if depth > 0:
            raise self.error(
                self._form,
                f"The craft starts {depth / 1e3:.6g} km below ground. Check the unit, and count "
                "from the centre.",
            )
        return states

    def _as_given(self, a: float) -> Elements:
        true = self.true_anomaly
        anomaly = self.mean_anomaly if true is None else true_to_mean(true, self.e)
        return built(Elements, a, self.e, self.i, self.raan, self.argp, anomaly)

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
