"""Mean, eccentric and true anomalies of an ellipse.

Angles are in radians. Arguments broadcast, and whole revolutions are kept, so every conversion
is smooth and increasing.
"""

from typing import Any

import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array, ArrayLike, Float

from .._core import as_floats, require
from .._core.layout import outside_mesh
from ._arrays import wrap

_NEWTON_STEPS = 8


def require_ellipse(e: Float[Array, "..."]) -> None:
    require(
        "The eccentricity e",
        e,
        lambda e: (e >= 0) & (e < 1),
        "at least 0 and below 1 (only ellipses are supported)",
    )


def _arguments(angle: ArrayLike, e: ArrayLike) -> tuple[Array, Array]:
    angle, e = as_floats(angle), as_floats(e)
    require_ellipse(e)
    return angle, e


@jax.custom_jvp
def solve_kepler(mean: Array, ex: Array, ey: Array) -> Array:
    """The root F of `mean = F - ex sin F + ey cos F`, Kepler's equation from any origin."""
    e, perigee = jnp.hypot(ex, ey), jnp.arctan2(ey, ex)
    signed = wrap(mean - perigee)
    anomaly = jnp.abs(signed)
    # Each guess lies above the root, where the equation is convex, so Newton cannot overshoot.
    # The cube root is the close one for a nearly parabolic orbit near its perigee.
    guess = jnp.minimum(
        jnp.minimum(anomaly + e, jnp.pi), jnp.minimum(anomaly / (1 - e), jnp.cbrt(12 * anomaly))
    )
    root = _newton(anomaly, e, guess)
    return mean + jnp.sign(signed) * (root - anomaly)


@outside_mesh
@jax.jit
@jnp.vectorize
def _newton(mean: Array, e: Array, guess: Array) -> Array:
    def residual(root: Array, _: None) -> Array:
        return root - e * jnp.sin(root) - mean

    # The error after a step is about the square of that step.
    solver: Any = optx.Newton(rtol=1e-9, atol=1e-15)
    return optx.root_find(residual, solver, guess, max_steps=_NEWTON_STEPS, throw=False).value


@solve_kepler.defjvp
def _solve_kepler_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (_, ex, ey), (d_mean, d_ex, d_ey) = primals, tangents
    root = solve_kepler(*primals)
    sin, cos = jnp.sin(root), jnp.cos(root)
    return root, (d_mean + sin * d_ex - cos * d_ey) / (1 - ex * cos - ey * sin)


@jax.jit
def _eccentric(mean: Array, e: Array) -> Array:
    return solve_kepler(mean, e, jnp.zeros_like(e))


@jax.jit
def _mean(eccentric: Array, e: Array) -> Array:
    return eccentric - e * jnp.sin(eccentric)


@jax.jit
def _advance(angle: Array, e: Array, sign: float) -> Array:
    """Eccentric to true anomaly for a `sign` of 1, and back for -1, with no branch cut."""
    beta = sign * e / (1 + jnp.sqrt(1 - e**2))
    return angle + 2 * jnp.arctan2(beta * jnp.sin(angle), 1 - beta * jnp.cos(angle))


def mean_to_eccentric(mean_anomaly: ArrayLike, e: ArrayLike) -> Float[Array, "..."]:
    """Solve Kepler's equation for the eccentric anomaly, rad."""
    return _eccentric(*_arguments(mean_anomaly, e))


def eccentric_to_mean(eccentric_anomaly: ArrayLike, e: ArrayLike) -> Float[Array, "..."]:
    """The mean anomaly at an eccentric anomaly, rad."""
    return _mean(*_arguments(eccentric_anomaly, e))


def eccentric_to_true(eccentric_anomaly: ArrayLike, e: ArrayLike) -> Float[Array, "..."]:
    """The true anomaly at an eccentric anomaly, rad."""
    return _advance(*_arguments(eccentric_anomaly, e), 1.0)


def true_to_eccentric(true_anomaly: ArrayLike, e: ArrayLike) -> Float[Array, "..."]:
    """The eccentric anomaly at a true anomaly, rad."""
    return _advance(*_arguments(true_anomaly, e), -1.0)


def mean_to_true(mean_anomaly: ArrayLike, e: ArrayLike) -> Float[Array, "..."]:
    """The true anomaly at a mean anomaly, rad."""
    return eccentric_to_true(mean_to_eccentric(mean_anomaly, e), e)


def true_to_mean(true_anomaly: ArrayLike, e: ArrayLike) -> Float[Array, "..."]:
    """The mean anomaly at a true anomaly, rad."""
    return eccentric_to_mean(true_to_eccentric(true_anomaly, e), e)
