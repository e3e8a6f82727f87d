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
    e: float = 0.0
    argp: Angle = 0.0
    mean_anomaly: Angle = 0.0
    characteristic_acceleration: Acceleration = 0.0

    def check(self) -> None:
        self.one_of("a", "e", "characteristic_acceleration", required=False)


class FormationTable(Table):
    """The formation that is wanted: the top of a design, or an establishment's `[design]`."""

    shape: Literal["pair", "triangle", "tetrahedron"]
    orbits: Annotated[int, Field(ge=1, le=MAX_ORBITS)] = 10
    size_band: tuple[Length, Length, Length, Length] | None = None
    region_min_radius: NonNegative[Length] = 0.0
    min_separation: NonNegative[Length] = 0.0
    max_drift: Positive[Length] | None = None
    mean_range: Positive[Length] | None = None
    offsets: _Offsets = _Offsets()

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
