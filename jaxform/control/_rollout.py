"""Flight under feedback, for training a policy by gradients through it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, require
from ..propagation._piecewise import runge_kutta_step
from ._loop import ClosedLoop, Tick


class Rollout(NamedTuple):
    """A flight under feedback.

    **Attributes:**

    - `states`: at each time.
    - `controls`: held from each time to the next.
    - `error`: the integrator's estimates of its error in each variable, summed over all steps.
        If it is too large for you, raise `steps`.
    """

    states: Float[Array, "time n"]
    controls: Float[Array, "time-1 m"]
    error: Float[Array, " n"]


def rollout(
    dynamics: Callable[[Array, Array, Array, Any], Array],
    policy: Callable[[Array, Array], Array],
    state: ArrayLike,
    times: ArrayLike,
    *,
    args: Any = None,
    steps: int = 1,
    sensor_errors: ArrayLike | None = None,
    kicks: ArrayLike | None = None,
) -> Rollout:
    """Fly one craft with a sampled controller. Works under `jit`, `vmap` and `grad`.

    It is a `ClosedLoop` with no filter. The steps are fixed, so a whole batch keeps in step and
    reverse mode is cheap.

    **Arguments:**

    - `dynamics`: `f(t, state, control, args)`, as in a `ControlProblem`.
    - `policy`: `policy(t, state)` gives the control. It may work in float32, and so may a network
        within it: the flight stays in float64.
    - `state`: at the first of the `times`.
    - `times`: when the policy is asked, and then the end.
    - `steps`: of a fifth-order Runge-Kutta method, between two times.
    - `sensor_errors`: added to the state that the policy sees, shape (time - 1, n).
    - `kicks`: added to the true state at the end of each interval, in the same shape.
    """
    state, times = as_floats(state), as_floats(times)
    if state.ndim != 1 or times.ndim != 1 or len(times) < 2:
        raise InputError("rollout takes one state and two or more times. For a batch, use vmap.")
    if not isinstance(steps, int) or steps < 1:
        raise InputError(f"steps must be a whole number from 1, not {steps!r}.")
    shape = (len(times) - 1, len(state))
    noise = [jnp.zeros(shape) if x is None else as_floats(x) for x in (sensor_errors, kicks)]
    for name, value in zip(("sensor_errors", "kicks"), noise, strict=True):
        require(name, value, shape=shape)
    require("state", state)
    require("times", times)

    def truth(tick: Tick, now: tuple[Array, Array], control: Array) -> tuple[Array, Array]:
        step = (tick.end - tick.start) / steps

        def rates(t: Array, state: Array) -> Array:
            return jnp.asarray(dynamics(t, state, control, args), float)

        def advance(state: Array, index: Array) -> tuple[Array, Array]:
            return runge_kutta_step(rates, tick.start + index * step, state, step)

        state, errors = jax.lax.scan(advance, now[0], jnp.arange(steps))
        return state + noise[1][tick.index], now[1] + jnp.sum(jnp.abs(errors), axis=0)

    def sensor(tick: Tick, now: tuple[Array, Array]) -> Array:
        return now[0] + noise[0][jnp.minimum(tick.index + 1, shape[0] - 1)]

    loop = ClosedLoop(truth, lambda t, seen: jnp.asarray(policy(t, seen), float), sensor)
    key = jax.random.key(0)  # The errors are given, so no part draws.
    start = loop.reset((state, jnp.zeros_like(state)), times[0], key)
    last, ((states, _), controls) = loop.run(start, times, key)
    return Rollout(jnp.vstack([state, states]), controls, jax.lax.stop_gradient(last.state[1]))
