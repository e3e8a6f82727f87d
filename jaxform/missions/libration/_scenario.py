"""The keys of a `libration-deployment` file."""

from typing import Annotated, Literal

from pydantic import Field

from ...scenario import Angle, Positive, Scenario
from ._problem import MAX_CRAFT, LibrationDeploymentProblem


class LibrationDeploymentScenario(Scenario):
    duration: Positive[float]
    """Of the transfer, in Hill units."""
    radius: Positive[float]
    """Of the circle about L2, in Hill units; below 0.693, where the small body is."""
    angles: Annotated[list[Angle], Field(min_length=1, max_length=MAX_CRAFT)] | None = None
    """Where each craft ends, from the x axis, which points away from the large body."""
    count: Annotated[int, Field(ge=1, le=MAX_CRAFT)] | None = None
    """In place of the angles: an evenly spaced ring, in its cheapest rotation."""
    method: Literal["collocation", "generating-function"] = "collocation"
    """The paper's is the generating function."""

    def check(self) -> None:
        self.one_of("angles", "count")

    def problem(self) -> LibrationDeploymentProblem:
        with self.blame("radius"):
            return LibrationDeploymentProblem(**self.arguments(LibrationDeploymentProblem))
