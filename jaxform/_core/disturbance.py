"""One draw of the errors under which a plan is flown again."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float


class Disturbance(NamedTuple):
    """Errors that last for a whole flight. All zero gives the flight as planned.

    **Attributes:**

    - `state`: added to each craft's start, in RTN, m and m/s.
    - `reflectivity`: the share by which the light's force on each craft is larger than planned.
    - `attitude`: a small rotation of each craft, and so of what it steers by, rad.
    - `density`: the logarithm of the air's density over the planned one.
    """

    state: Float[Array, "craft 6"]
    reflectivity: Float[Array, " craft"]
    attitude: Float[Array, "craft 3"]
    density: Float[Array, ""]

    @classmethod
    def none(cls, craft: int) -> "Disturbance":
        return cls(jnp.zeros((craft, 6)), jnp.zeros(craft), jnp.zeros((craft, 3)), jnp.zeros(()))


class Reflight(NamedTuple):
    """A disturbed flight, which holds NaN if it failed.

    `states` are relative to the formation's reference, such as its chief or its centre, and begin
    with a position and a velocity. A chief that is a real craft has a row too.
    """

    times: Float[Array, " time"]
    states: Float[Array, "time rows 6"]
