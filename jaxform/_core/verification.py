"""What the second flight of a plan found."""

from typing import Any

import equinox as eqx
from jaxtyping import Array, Float


class Verification(eqx.Module):
    """What the second flight found.

    **Attributes:**

    - `passed`: whether there is a plan, and it meets every tolerance and limit.
    - `message`: the finding as a sentence.
    - `measures`: misses and margins by summary key, in SI units, each the worst over all craft.
    - `times`: seconds from the start, or `None` if there was nothing to fly.
    - `states`: the states flown, in the frame and layout of the solution's own.
    """

    passed: bool
    message: str
    measures: dict[str, float] = eqx.field(default_factory=dict)
    times: Float[Array, " time"] | None = None
    states: Float[Array, "time ..."] | None = eqx.field(default=None, repr=False)
    # Whatever else a kind keeps of the flight, for its files and figures.
    _flight: Any = eqx.field(default=None, repr=False, kw_only=True)
