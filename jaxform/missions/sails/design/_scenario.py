"""The keys of a `sail-design` file."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ...._core import as_floats
from ....forces._model import body_of
from ....formation._quality import require_band
from ....orbits import Elements
from ....scenario import Acceleration, Angle, Length, NonNegative, Positive, Table
from ....scenario._safety import KeepsApart
from .._checks import deputy_names
from .._tables import DatedScenario, SailOrbit
from ._problem import DEPUTIES, MAX_ORBITS, OFFSETS, SailDesignProblem, require_entered, span_of

_OFFSET_KEYS = ("a_m", "e", "argp_rad", "mean_anomaly_rad", "characteristic_acceleration_m_s2")


class _Offsets(Table):
    a: Length = 0.0
    """The semi-major axis less the chief's."""
    e: float = 0.0
    """The eccentricity less the chief's."""
    argp: Angle = 0.0
    """The argument of perigee less the chief's."""
    mean_anomaly: Angle = 0.0
    """In place of the mean range."""
    characteristic_acceleration: Acceleration = 0.0
    """The sail's less the chief's."""

    def check(self) -> None:
        self.one_of("a", "e", "characteristic_acceleration", required=False)


class FormationTable(Table):
    """The formation that is wanted: the top of a design, or an establishment's `[design]`."""

    shape: Literal["pair", "triangle", "tetrahedron"]
    """A triangle lies in the chief's plane. An establishment cannot form a tetrahedron."""
    orbits: Annotated[int, Field(ge=1, le=MAX_ORBITS)] = 10
    """Kepler periods, each sampled 400 times."""
    size_band: tuple[Length, Length, Length, Length] | None = None
    """Four rising lengths. The size factor is 1 between the inner two, and 0 beyond the outer two.
    Only a pair needs none."""
    region_min_radius: NonNegative[Length] = 0.0
    """Quality counts where the chief is beyond it."""
    min_separation: NonNegative[Length] = 0.0
    """Set it for a tetrahedron, whose best design otherwise nearly collides."""
    max_drift: Positive[Length] | None = None
    """Of a deputy's mean longitude in each orbit, times a."""
    mean_range: Positive[Length] | None = None
    """Of a pair, in the region; by default the band's middle."""
    offsets: _Offsets = _Offsets()
    """A pair's family, by one of `a`, `e` and the sail. By default the sails are equal."""

    def check(self) -> None:
        if self.size_band is not None:
            with self.blame("size_band"):
                require_band(as_floats(self.size_band))
        if self.shape != "pair":
            self.one_of("size_band")
            for field in self.given("mean_range", "offsets"):
                raise self.error(field, f"It is for a pair, not a {self.shape}. Remove it.")

    def design(self, chief: Elements, **shared: Any) -> SailDesignProblem:
        with self.blame("region_min_radius"):
            require_entered(chief, as_floats(self.region_min_radius))
        with self.blame("mean_range"):
            offsets = {name: getattr(self.offsets, name) for name in self.offsets.given(*OFFSETS)}
            arguments = self.arguments(SailDesignProblem) | shared
            return SailDesignProblem(chief=chief, offsets=offsets, **arguments)

    @staticmethod
    def write_formation(problem: SailDesignProblem) -> dict[str, Any]:
        rows = zip(_OFFSET_KEYS, np.asarray(problem.offsets), problem._given, strict=True)
        return FormationTable.keys_of(problem) | {
            "mean_range_m": float(problem.mean_range) or None,
            "offsets": {key: value for key, value, given in rows if given} or None,
        }


class SailDesignScenario(KeepsApart, DatedScenario, FormationTable):
    names: list[str] | None = None
    """Of the deputies."""

    def check(self) -> None:
        DatedScenario.check(self)
        FormationTable.check(self)
        with self.blame("names"):
            deputy_names(self.names, DEPUTIES[self.shape])

    def problem(self) -> SailDesignProblem:
        gravity = self.gravity()
        body = body_of(gravity)
        chief = self.chief.ecliptic(body)
        return self.design(
            chief,
            characteristic_acceleration=self.chief.characteristic_acceleration,
            forces=self.force_model(gravity, span_of(chief, self.orbits, body.mu)),
            min_separation=self.separation(),
            **self.law(),
        )

    @classmethod
    def write(cls, problem: SailDesignProblem) -> dict[str, Any]:
        return {
            **cls.write_formation(problem),
            "names": problem.names,
            **cls.write_world(problem.steering, problem.forces),
            "chief": SailOrbit.write_with(problem.chief, problem.characteristic_acceleration),
        }
