"""Newton's method for small concave functions that are flat in places and nearly kinked in others."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ._trees import select

Evaluation = tuple[Float[Array, ""], Float[Array, " n"], Float[Array, "n n"]]


class _Iterate(NamedTuple):
    point: Float[Array, " n"]
    value: Float[Array, ""]
    gradient: Float[Array, " n"]
    step: Float[Array, " n"]
    radius: Float[Array, ""]
    count: Int[Array, ""]


def maximise_concave(
    evaluate: Callable[[Float[Array, " n"]], Evaluation],
    guess: Float[Array, " n"],
    is_stationary: Callable[[Float[Array, " n"]], Bool[Array, ""]],
    *,
    ceiling: Float[Array, ""],
    max_steps: int,
) -> tuple[Float[Array, " n"], Bool[Array, ""]]:
    """The maximiser, and whether its gradient passed `is_stationary`.

    `evaluate` returns value, gradient and Hessian. The search gives up once the value passes
    `ceiling`, which the caller sets where the function is known to be unbounded.
    """

    def unfinished(it: _Iterate) -> Array:
        going = ~is_stationary(it.gradient) & (it.value < ceiling) & (it.count < max_steps)
        return (it.count == 0) | going

    def advance(it: _Iterate) -> _Iterate:
        trial = it.point + it.step
        value, gradient, hessian = evaluate(trial)
        before, after, rise = it.gradient @ it.step, gradient @ it.step, value - it.value
        # Near the top the rise is lost in rounding, and only the slopes can be trusted.
        rose = rise > -1e-13 * (jnp.abs(value) + jnp.abs(it.value))
        accepted = (it.count == 0) | (after >= 0) | (rose & (after > -0.8 * before))

        length = jnp.linalg.norm(it.step)
        radius = jnp.where(after > 0.3 * before, jnp.maximum(it.radius, 4 * length), it.radius)
        # Damping in proportion to the gradient bounds the step where the function is flat, and
        # vanishes fast enough to keep Newton's rate.
        curvatures, axes = jnp.linalg.eigh(jnp.nan_to_num(hessian))
        damping = jnp.linalg.norm(gradient) / radius + 1e-300
        step = axes @ (gradient @ axes / (jnp.abs(curvatures) + damping))
        forward = _Iterate(trial, value, gradient, step, radius, it.count + 1)

        # The two tangents cross at a kink, and the secant's root is the top of a parabola.
        crossing = (rise - after) / (before - after)
        secant = before / (before - after)
        fraction = jnp.where(rose | (crossing <= 0), secant, jnp.minimum(crossing, 2 * secant))
        fraction = jnp.clip(jnp.nan_to_num(fraction), 0.01, 0.9)
        back = it._replace(
            step=fraction * it.step,
            radius=jnp.minimum(it.radius, jnp.maximum(it.radius / 4, 4 * fraction * length)),
            count=it.count + 1,
        )
        return select(accepted, forward, back)

    zero = jnp.zeros_like(guess)
    radius = jnp.linalg.norm(guess) + 1e-150
    start = _Iterate(guess, jnp.zeros(()), zero, zero, radius, jnp.array(0))
    last = jax.lax.while_loop(unfinished, advance, start)
    return last.point, is_stationary(last.gradient)
