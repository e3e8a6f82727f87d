"""The keys of a `dust-phasing` file."""

import math
from typing import Literal

from ...orbits._constants import AU, MU_SUN
from ...scenario import Angle, GravitationalParameter, Length, NonNegative, Positive, Scenario
from ._problem import DustPhasingProblem


class DustPhasingScenario(Scenario):
    model: Literal["linear", "two-body"] = "linear"
    lightness: tuple[NonNegative[float], Positive[float]]
    orbit_radius: Positive[Length] = AU
    phase: Angle
    mu: Positive[GravitationalParameter] = MU_SUN

    def check(self) -> None:
        if self.lightness[0] >= self.lightness[1]:
            raise self.error("lightness", "Write [off, on], with the smaller number first.")
        if self.lightness[1] >= 0.5:
            raise self.error("lightness", "Dust at 0.5 or more escapes the Sun. Lower it.")
        if self.phase == 0 or self.phase >= 2 * math.pi:
            raise self.error("phase", "Give an angle behind the ship, or less than a turn ahead.")

    def problem(self) -> DustPhasingProblem:
        with self.blame("phase"):
            return DustPhasingProblem(**self.arguments(DustPhasingProblem))
