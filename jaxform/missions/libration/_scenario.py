"""The keys of a `libration-deployment` file."""

from typing import Annotated, Literal

from pydantic import Field

from ...scenario import Angle, Positive, Scenario
from ._problem import MAX_CRAFT, LibrationDeploymentProblem


class LibrationDeploymentScenario(Scenario):
    duration: Positive[float]
    radius: Positive[float]
    angles: Annotated[list[Angle], Field(min_length=1, max_length=MAX_CRAFT)] | None = None
    count: Annotated[int, Field(ge=1, le=MAX_CRAFT)] | None = None
    method: Literal["collocation", "generating-function"] = "collocation"

    def check(self) -> None:
        self.one_of("angles", "count")

    def problem(self) -> LibrationDeploymentProblem:
        with self.blame("radius"):
            return LibrationDeploymentProblem(**self.arguments(LibrationDeploymentProblem))
