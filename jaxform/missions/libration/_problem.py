"""The deployment problem."""

from dataclasses import KW_ONLY
from typing import ClassVar

from jaxtyping import Array, Float

from ..._core import InputError
from ...dynamics import Hill
from .._arguments import AbstractDeclaredMission, Converted, choice, number, positive, whole_number

MAX_CRAFT = 256
METHODS = ("collocation", "generating-function")


class LibrationDeploymentProblem(AbstractDeclaredMission):
    """Move craft from rest at L2 to rest on a circle about it, with the least energy.

    The cost is the integral of half the squared thrust acceleration, summed over the craft.
    Everything is in the units and the rotating frame of `dynamics.Hill`.

    ```python
    problem = jf.LibrationDeploymentProblem(duration=2.5, radius=0.05, count=6)
    ```

    **Arguments:**

    - `duration`: the transfer time.
    - `radius`: the circle's; less than L2's distance from the small body, 0.693.
    - `angles`: where each craft ends, rad from the x axis towards the y axis.
    - `count`: in place of `angles`, that many craft evenly spaced, in the cheapest rotation.
    - `method`: `"collocation"`, or `"generating-function"`: the paper's, which is quicker but fails
        where its series diverges, as it does for long transfers.
    """

    kind: ClassVar[str] = "libration-deployment"

    _: KW_ONLY
    duration: Converted[Float[Array, ""]] = positive()
    radius: Converted[Float[Array, ""]] = number(
        lambda x: (x > 0) & (x < Hill.L2),
        f"positive and below {Hill.L2:.3f}, where the small body is",
    )
    angles: Converted[Float[Array, " craft"] | None] = number(shape=None, default=None)
    count: int | None = whole_number(1, MAX_CRAFT, None)
    method: str = choice(METHODS, "collocation")

    def _solves_briefly(self) -> bool:
        return self.angles is not None and self.angles.size <= 4

    def __check_init__(self) -> None:
        if (self.angles is None) == (self.count is None):
            raise InputError("Give either angles, or a count for an evenly spaced ring.")
        if self.angles is not None and not (
            self.angles.ndim == 1 and 1 <= len(self.angles) <= MAX_CRAFT
        ):
            raise InputError(f"angles must be a list of 1 to {MAX_CRAFT} numbers.")
