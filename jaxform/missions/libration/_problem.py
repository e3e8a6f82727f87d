"""The deployment problem."""

from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float

from ..._core import InputError, as_floats, require
from ...dynamics import Hill
from .._mission import AbstractMission

MAX_CRAFT = 256
METHODS = ("collocation", "generating-function")


class LibrationDeploymentProblem(AbstractMission):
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

    duration: Float[Array, ""]
    radius: Float[Array, ""]
    angles: Float[Array, " craft"] | None
    count: int | None = eqx.field(static=True)
    method: str = eqx.field(static=True)

    def __init__(
        self,
        *,
        duration: ArrayLike,
        radius: ArrayLike,
        angles: ArrayLike | Sequence[ArrayLike] | None = None,
        count: int | None = None,
        method: str = "collocation",
    ) -> None:
        self.duration, self.radius, self.count = as_floats(duration), as_floats(radius), count
        self.angles = None if angles is None else as_floats(angles)
        self.method = method

    def __check_init__(self) -> None:
        require("duration", self.duration, lambda x: x > 0, "positive", shape=())
        inside = f"positive and below {Hill.L2:.3f}, where the small body is"
        require("radius", self.radius, lambda x: (x > 0) & (x < Hill.L2), inside, shape=())
        if self.method not in METHODS:
            raise InputError(f"method must be {' or '.join(METHODS)}, not {self.method!r}.")
        if (self.angles is None) == (self.count is None):
            raise InputError("Give either angles, or a count for an evenly spaced ring.")
        if self.angles is None:
            if not isinstance(self.count, int) or not 1 <= self.count <= MAX_CRAFT:
                raise InputError(f"count must be from 1 to {MAX_CRAFT}, not {self.count!r}.")
        elif self.angles.ndim != 1 or not 1 <= len(self.angles) <= MAX_CRAFT:
            raise InputError(f"angles must be a list of 1 to {MAX_CRAFT} numbers.")
        else:
            require("angles", self.angles)
