"""One draw of the errors under which a plan is flown again."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from .checks import as_floats


class Disturbance(NamedTuple):
    """Errors that last for a whole flight. All zero gives the flight as planned.

    **Attributes:**

    - `state`: added to each craft's start, in RTN, m and m/s.
    - `reflectivity`: the share by which the light's force on each craft is larger than planned.
    - `attitude`: a small rotation of each craft, and so of what it steers by, rad.
    - `density`: the logarithm of the air's density over the planned one. With one for each craft,
        it stands for errors of their drag coefficients too.

    A chief has no errors of its own, unless there is one more row, the first, for it.
    """

    state: Float[Array, "craft 6"]
    reflectivity: Float[Array, " craft"]
    attitude: Float[Array, "craft 3"]
    density: Float[Array, "*craft"]

    @classmethod
    def none(cls, craft: int) -> "Disturbance":
        return cls(*(as_floats(np.zeros(shape)) for shape in ((craft, 6), craft, (craft, 3), ())))


class Reflight(NamedTuple):
    """A disturbed flight, which holds NaN if it failed.

    `states` are relative to the formation's reference, such as its chief or its centre, and begin
    with a position and a velocity. A chief that is a real craft has a row too.
    """

    times: Float[Array, " time"]
    states: Float[Array, "time rows 6"]
