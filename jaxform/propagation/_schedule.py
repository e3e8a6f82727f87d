"""The order in which outputs, impulses and switches are visited."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int


class Stop(NamedTuple):
    """A time that the integrator must attend to; or, stacked, all of them in order."""

    time: Float[Array, "..."]
    direction: Float[Array, "..."]  # 1 after the epoch, -1 before it
    barrier: Float[Array, "..."]  # no step may pass this: the next jump, or the end of the leg
    span: Float[Array, "..."]  # the length of the leg
    wanted: Bool[Array, "..."]  # false for a jump beyond the last output
    jump: Bool[Array, "..."]  # the states or the forces jump here
    impulse: Int[Array, "..."]  # the index of the impulse, or their count if there is none
    rewind: Bool[Array, "..."]  # the forward leg ends here, and the backward one follows


def schedule(
    outputs: Float[Array, " time"],
    impulses: Float[Array, " impulse"],
    switches: Float[Array, " switch"],
) -> tuple[Stop, Int[Array, " time"]]:
    """The stops away from the epoch, forwards and then backwards, and each output's place."""
    times = jnp.concatenate([impulses, switches, outputs])
    jumps = impulses.size + switches.size
    backward = times < 0
    # An output at the time of an impulse shows the state after it, whichever way time runs.
    index = np.arange(times.size)
    keys = (backward, jnp.abs(lax.stop_gradient(times)), jnp.where(backward, -index, index))
    *_, order = lax.sort((*keys, jnp.asarray(index)), num_keys=3)
    times, backward, jump = times[order], backward[order], order < jumps

    last_forward = jnp.max(jnp.where(~jump & ~backward, index, -1))
    last_backward = jnp.max(jnp.where(~jump & backward, index, -1))
    last = jnp.where(backward, last_backward, last_forward)
    barrier = lax.cummin(jnp.where(jump | (index == last), index, index[-1]), reverse=True)
    stops = Stop(
        time=times,
        direction=jnp.where(backward, -1.0, 1.0),
        barrier=times[barrier],
        span=jnp.abs(lax.stop_gradient(times))[last],
        wanted=last >= index,
        jump=jump & (index <= last),
        impulse=jnp.minimum(order, impulses.size),
        rewind=~backward & jnp.append(backward[1:], False),
    )
    return stops, jnp.zeros_like(order).at[order].set(index)[jumps:]
