"""What goes into a propagation besides states and times, and what comes out."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._core import RESULTS, InputError, concrete, float_field, require


class Impulses(eqx.Module):
    """Sudden changes of velocity, which is taken to be variables 3 to 5 of the state.

    A state at the very time of an impulse is the one after it. Flying backwards undoes it.

    **Attributes:**

    - `times`: seconds from the epoch, in any order; one number or shape (impulse,).
    - `delta_v`: m/s in the frame of the states. It has the shape of `times` followed by (3,) for
        all craft alike, or by (craft, 3).
    """

    times: Float[Array, "*impulse"] = float_field()
    delta_v: Float[Array, "... 3"] = float_field()

    def __check_init__(self) -> None:
        require("The times of impulses", self.times)
        require("delta_v", self.delta_v)
        rank, shape = self.times.ndim, self.delta_v.shape
        fits = len(shape) - rank in (1, 2) and shape[:rank] == self.times.shape and shape[-1] == 3
        if rank > 1 or not fits:
            raise InputError(
                f"Impulses got times of shape {self.times.shape} and delta_v of shape {shape}. "
                "For k times, give delta_v the shape (k, 3) or (k, craft, 3)."
            )


class Trajectory(eqx.Module):
    """What `jf.propagate` returns.

    **Attributes:**

    - `times`: the times asked for, in seconds from the epoch and in the order given.
    - `states`: shape (time, state), or (time, craft, state). NaN at times that were not reached.
    - `transitions`: the derivative of each state by the same craft's first state, with one more
        axis than `states`; `None` unless asked for.
    - `result`: a member of `jf.RESULTS`.
    - `stop_time`: when a craft met the ground or re-entered, or the flight failed; else NaN. It has
        no derivative.
    - `stop_craft`: the index of the craft that met the ground; -1 if none did.
    - `stats`: the counts of `accepted_steps` and `rejected_steps`, for the craft that took most.
    """

    times: Float[Array, "*time"]
    states: Float[Array, "... state"]
    transitions: Float[Array, "... state state"] | None
    result: RESULTS
    stop_time: Float[Array, ""]
    stop_craft: Int[Array, ""]
    stats: dict[str, Int[Array, ""]]
    _aloft: Bool[Array, ""] | bool = eqx.field(default=False, repr=False)

    @property
    def _fate(self) -> str:
        return "re-entered and was sinking to the ground" if self._aloft else "met the ground"

    @property
    def message(self) -> str:
        """The outcome as a sentence, with the time of a failure. Not traceable."""
        if self.result == RESULTS.successful:
            return "Reached every time."
        cause: str = RESULTS[self.result]  # type: ignore[misc]
        if self.result == RESULTS.max_steps_reached:
            cause = f"{cause.removesuffix(' End sooner.')} Raise max_steps, or end sooner."
        if self.result == RESULTS.hit_ground:
            cause = f"It {self._fate}. Raise its orbit or end sooner."
        if not concrete(self.stop_time) or jnp.isnan(self.stop_time):
            return cause
        craft = f" by craft {int(self.stop_craft)}" if self.stop_craft >= 0 else ""
        return f"Stopped at t = {float(self.stop_time):.3f} s{craft}. {cause}"
