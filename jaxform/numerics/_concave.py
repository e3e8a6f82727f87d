"""Newton's method for small concave functions with flat stretches and near kinks."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ._linear import gauss_jordan
from ._trees import select

Evaluation = tuple[Float[Array, ""], Float[Array, " n"], Float[Array, "n n"]]


class _Sample(NamedTuple):
    """The function along the current step, at a `share` of it."""

    share: Float[Array, ""]
    value: Float[Array, ""]
    slope: Float[Array, ""]
    curvature: Float[Array, ""]


class _Iterate(NamedTuple):
    point: Float[Array, " n"]
    value: Float[Array, ""]
    gradient: Float[Array, " n"]
    step: Float[Array, " n"]
    radius: Float[Array, ""]
    share: Float[Array, ""]
    short: _Sample
    long: _Sample
    spent: Int[Array, ""]


def maximise_concave(
    evaluate: Callable[[Float[Array, " n"]], Evaluation],
    guess: Float[Array, " n"],
    is_stationary: Callable[[Float[Array, " n"]], Bool[Array, ""]],
    *,
    ceiling: Float[Array, ""],
    max_steps: Int[Array, ""] | int,
) -> tuple[Float[Array, " n"], Bool[Array, ""]]:
    """The maximiser, and whether its gradient passed `is_stationary`.

    `evaluate` returns value, gradient and Hessian. The search gives up once the value passes
    `ceiling`, which the caller sets where the function is known to be unbounded.
    """

    def unfinished(it: _Iterate) -> Array:
        going = ~is_stationary(it.gradient) & (it.value < ceiling) & (it.spent < max_steps)
        return (it.spent == 0) | going

    def advance(it: _Iterate) -> _Iterate:
        trial = it.point + it.share * it.step
        value, gradient, hessian = evaluate(trial)
        new = _Sample(it.share, value, gradient @ it.step, it.step @ hessian @ it.step)
        flattening = new.slope / (it.gradient @ it.step)
        # Near the top the rise is lost in rounding, and only the slopes can be trusted.
        rose = value - it.value > -1e-13 * (jnp.abs(value) + jnp.abs(it.value))
        # A step that was cut back must end on the slope that stopped it, or the next would not
        # see that slope either.
        far_enough = (it.share == 1) | (flattening < 0.5) | (it.long.share - it.share < 1e-9)
        accepted = (it.spent == 0) | (rose & far_enough & (flattening > -0.9))

        length = it.share * jnp.linalg.norm(it.step)
        grown = jnp.where(flattening > 0.3, jnp.maximum(it.radius, 4 * length), it.radius)
        radius = jnp.where(it.share < 1, jnp.clip(4 * length, it.radius / 4, it.radius), grown)
        # Damping in proportion to the gradient bounds the step where the function is flat, and
        # vanishes fast enough to keep Newton's rate.
        damping = jnp.linalg.norm(gradient) / radius + 1e-300
        step = _damped_step(gradient, jnp.nan_to_num(hessian), damping)
        here = _Sample(zero, value, gradient @ step, zero)
        forward = _Iterate(trial, value, gradient, step, radius, one, here, here, it.spent + 1)

        too_short = rose & (new.slope > 0)
        short, long = select(too_short, (new, it.long), (it.short, new))
        fraction = jnp.clip(_top_between(short, long), jnp.where(too_short, 0.1, 1e-3), 0.95)
        share = short.share + fraction * (long.share - short.share)
        back = it._replace(share=share, short=short, long=long, spent=it.spent + 1)
        return select(accepted, forward, back)

    zero, one, still = jnp.zeros(()), jnp.ones(()), jnp.zeros_like(guess)
    radius, blank = jnp.linalg.norm(guess) + 1e-150, _Sample(zero, zero, zero, zero)
    start = _Iterate(guess, zero, still, still, radius, one, blank, blank, jnp.array(0))
    last = jax.lax.while_loop(unfinished, advance, start)
    return last.point, is_stationary(last.gradient)


def _damped_step(
    gradient: Float[Array, " n"], hessian: Float[Array, "n n"], damping: Float[Array, ""]
) -> Float[Array, " n"]:
    """Newton's step. Its pivots are kept positive, so that it climbs."""
    matrix = damping * jnp.eye(len(gradient)) - (hessian + hessian.T) / 2
    return gauss_jordan(matrix, gradient, damping + 1e-15 * jnp.abs(jnp.diag(hessian)))


def _top_between(short: _Sample, long: _Sample) -> Float[Array, ""]:
    """The fraction of a bracket at which the slope is thought to vanish.

    The slope is taken to hold up to some onset, and then to drop as a power of the distance. That
    is exact for a parabola, for a kink, and for a flat stretch that ends in a wall.
    """
    width, drop = long.share - short.share, short.slope - long.slope
    deficit = short.value + width * short.slope - long.value
    ratio = jnp.clip(-deficit * long.curvature / drop**2, 0.01, 0.75)
    power = ratio / (1 - ratio)
    run = jnp.clip((power + 1) * deficit / (drop * width), 0, 1)
    fraction = 1 - run + run * (short.slope / drop) ** (1 / power)
    return jnp.where(jnp.isfinite(fraction), fraction, 0.3)
