"""The keys of a `dust-phasing` file."""

import math
from typing import Literal

from ...orbits._constants import AU, MU_SUN
from ...scenario import Angle, GravitationalParameter, Length, NonNegative, Positive, Scenario
from ._problem import DustPhasingProblem


class DustPhasingScenario(Scenario):
    model: Literal["linear", "two-body"] = "linear"
    """The paper's model is the linear one."""
    lightness: tuple[NonNegative[float], Positive[float]]
    """`[off, on]`: sunlight's push over the Sun's pull, below 0.5."""
    orbit_radius: Positive[Length] = AU
    """Of the mother ship's circle."""
    phase: Angle
    """The final angle from the ship. Dust only falls behind, so a positive one counts less 360°. A
    negative one is not wrapped."""
    mu: Positive[GravitationalParameter] = MU_SUN
    """The Sun's gravitational parameter."""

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
