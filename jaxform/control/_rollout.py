"""Flight under feedback, for training a policy by gradients through it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, require
from ..propagation._piecewise import runge_kutta_step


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

    The steps are fixed, so a whole batch keeps in step and reverse mode is cheap.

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

    @jax.checkpoint
    def hold(state: Array, interval: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        start, span, sensor_error, kick = interval
        control, step = jnp.asarray(policy(start, state + sensor_error), float), span / steps

        def advance(state: Array, index: Array) -> tuple[Array, Array]:
            def rates(t: Array, state: Array) -> Array:
                return jnp.asarray(dynamics(t, state, control, args), float)

            return runge_kutta_step(rates, start + index * step, state, step)

        state, errors = jax.lax.scan(advance, state, jnp.arange(steps))
        return state + kick, (state + kick, control, jnp.sum(jnp.abs(errors), axis=0))

    _, (states, controls, errors) = jax.lax.scan(hold, state, (times[:-1], jnp.diff(times), *noise))
    return Rollout(jnp.vstack([state, states]), controls, jax.lax.stop_gradient(errors.sum(axis=0)))
