"""How relative orbital elements drift, how a burn changes them, and how safe they are.

The elements are those of `elements_to_relative`, in the order (δa, δλ, δex, δey, δix, δiy). All
three results are of first order in them.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, concrete, require
from ..numerics import bisect
from ._anomalies import mean_to_true
from ._arrays import as_six, polar
from ._constants import MU_EARTH, Body
from ._elements import Elements
from ._relative import _EQUATORIAL, _SINGULAR

# Halvings of a quarter turn that reach the resolution of float64.
_BISECTIONS = 55


def relative_transition_matrix(
    chief: Elements, duration: ArrayLike, body: Body | None = None
) -> Float[Array, "6 6"]:
    """The state transition matrix (STM) Φ of mean relative orbital elements under J2.

    With δ = (δa, δλ, δex, δey, δix, δiy), dimensionless or all times the chief's `a`,
    δ(τ) = Φ δ(0) at any eccentricity:

    ```text
    δa(τ)  = δa                 δλ(τ)  = δλ - 1.5 n τ δa + κτ (-3.5 E P δa + F P d - F S δix)
    δix(τ) = δix                δiy(τ) = δiy + κτ (3.5 S δa - 4 S d + 2 sin²i δix)
    δe(τ)  = Rot(κτ Q) δe + κτ (-3.5 Q δa + 4 Q d - 5 S δix) (-ey(τ), ex(τ))
    ```

    Here n is the mean motion, η = √(1 - e²), κ = 0.75 n J2 (R/a)² / η⁴, E = 1 + η, F = 4 + 3η,
    P = 3 cos²i - 1, Q = 5 cos²i - 1, S = sin 2i and d = (ex δex + ey δey) / η². The chief's
    (ex, ey) = e (cos argp, sin argp) turns through κτ Q. This is the quasi-nonsingular matrix of
    Koenig, Guffanti and D'Amico, "New state transition matrices for spacecraft relative motion in
    perturbed orbits". It leaves out terms in J2² and in δ².

    **Arguments:**

    - `chief`: its mean elements at the start, as from `osculating_to_mean`.
    - `duration`: τ, s, of either sign. For many, use `jax.vmap`.
    - `body`: the Earth by default. With `Body(j2=0)` the motion is Keplerian.
    """
    duration = as_floats(duration)
    require("duration", duration, shape=())
    return _transition(_as_elements(chief), duration, Body() if body is None else body)


@jax.jit
def _transition(chief: Elements, duration: Array, body: Body) -> Float[Array, "6 6"]:
    motion, eta = jnp.sqrt(body.mu / chief.a**3), jnp.sqrt(1 - chief.e**2)
    kappa_tau = 0.75 * motion * body.j2 * (body.radius / chief.a) ** 2 / eta**4 * duration
    cos_squared, s = jnp.cos(chief.i) ** 2, jnp.sin(2 * chief.i)
    p, q, f = 3 * cos_squared - 1, 5 * cos_squared - 1, 4 + 3 * eta
    # Each element is a row of the identity, so the equations give the rows of the matrix.
    da, dl, dex, dey, dix, diy = jnp.eye(6)
    d = chief.e * (jnp.cos(chief.argp) * dex + jnp.sin(chief.argp) * dey) / eta**2
    along = kappa_tau * (-3.5 * (1 + eta) * p * da + f * p * d - f * s * dix)
    perigee = kappa_tau * (-3.5 * q * da + 4 * q * d - 5 * s * dix)
    node = kappa_tau * (3.5 * s * da - 4 * s * d + 2 * (1 - cos_squared) * dix)
    turn = kappa_tau * q
    ex, ey = chief.e * jnp.cos(chief.argp + turn), chief.e * jnp.sin(chief.argp + turn)
    return jnp.stack(
        [
            da,
            dl - 1.5 * motion * duration * da + along,
            jnp.cos(turn) * dex - jnp.sin(turn) * dey - ey * perigee,
            jnp.sin(turn) * dex + jnp.cos(turn) * dey + ex * perigee,
            dix,
            diy + node,
        ]
    )


def relative_control_matrix(chief: Elements, mu: ArrayLike = MU_EARTH) -> Float[Array, "6 3"]:
    """The matrix Γ, s/m, from a deputy's burn in RTN to the change of its relative elements.

    A burn Δv (m/s) changes the dimensionless (δa, δλ, δex, δey, δix, δiy) by Γ Δv; multiply by the
    chief's `a` for metres. At any eccentricity, Gauss's variational equations give

    ```text
            | 2 a e sin f                   2 a p / r                   0                |
            | -p e cos f / (1 + η) - 2 η r  (p + r) e sin f / (1 + η)   0                |
    h Γ  =  | p sin θ                       (p + r) cos θ + r ex        r ey sin θ cot i |
            | -p cos θ                      (p + r) sin θ + r ey       -r ex sin θ cot i |
            | 0                             0                           r cos θ          |
            | 0                             0                           r sin θ          |
    ```

    Here f is the true anomaly, θ = argp + f, η = √(1 - e²), p = a η², r is the radius,
    h = √(μ p) and (ex, ey) = e (cos argp, sin argp). The change is that of osculating elements,
    and of mean ones to within a share of order J2.

    **Arguments:**

    - `chief`: its elements at the burn. A normal burn moves the node of an equatorial orbit by a
        finite angle, so such a chief is refused if known, and gives NaN in that column if traced.
    - `mu`: the gravitational parameter, m³/s².
    """
    chief, mu = _as_elements(chief), as_floats(mu)
    require("mu", mu, lambda mu: mu > 0, "positive", shape=())
    if concrete(chief.i) and abs(np.sin(np.asarray(chief.i))) < _EQUATORIAL:
        raise InputError(f"A normal burn would move the deputy's node anywhere: {_SINGULAR}")
    return _control(chief, mu)


@jax.jit
def _control(chief: Elements, mu: Array) -> Float[Array, "6 3"]:
    anomaly, eta = mean_to_true(chief.mean_anomaly, chief.e), jnp.sqrt(1 - chief.e**2)
    e_cos, e_sin = chief.e * jnp.cos(anomaly), chief.e * jnp.sin(anomaly)
    ex, ey = chief.e * jnp.cos(chief.argp), chief.e * jnp.sin(chief.argp)
    cos, sin = jnp.cos(chief.argp + anomaly), jnp.sin(chief.argp + anomaly)
    p = chief.a * eta**2
    r = p / (1 + e_cos)
    node = r * sin / jnp.tan(chief.i)
    matrix = jnp.array(
        [
            [2 * chief.a * e_sin, 2 * chief.a * p / r, 0.0],
            [-p * e_cos / (1 + eta) - 2 * eta * r, (p + r) * e_sin / (1 + eta), 0.0],
            [p * sin, (p + r) * cos + r * ex, ey * node],
            [-p * cos, (p + r) * sin + r * ey, -ex * node],
            [0.0, 0.0, r * cos],
            [0.0, 0.0, r * sin],
        ]
    )
    lost = jnp.where(jnp.abs(jnp.sin(chief.i)) < _EQUATORIAL, jnp.nan, 0.0)
    return matrix.at[:, 2].add(lost) / jnp.sqrt(mu * p)


def least_radial_normal_distance(relative: ArrayLike) -> Float[Array, ""]:
    """The least distance from the chief's along-track axis over one revolution: e/i separation.

    `relative` is (δa, δλ, δex, δey, δix, δiy), shape (6,), dimensionless or in metres, and the
    result has the same unit. For two deputies, pass the difference of their elements. About a
    near-circular chief it is the least, over the argument of latitude u, of √(R² + N²), with

    ```text
    R = δa - δex cos u - δey sin u        N = δix sin u - δiy cos u
    ```

    It bounds the separation from below whatever the along-track drift, so δλ plays no part. With
    δa = 0 it is the closed form of D'Amico, "Autonomous formation flying in low Earth orbit":

    ```text
    √2 |δe·δi| / √(|δe|² + |δi|² + |δe + δi| |δe - δi|)
    ```

    Where the distance is zero, so is its gradient.
    """
    relative = as_six("relative", relative)
    require("relative", relative)
    return _least_distance(relative)


@jax.jit
def _least_distance(relative: Array) -> Float[Array, ""]:
    da, _, dex, dey, dix, diy = relative

    def offset(u: Array) -> tuple[Array, Array]:
        return da - dex * jnp.cos(u) - dey * jnp.sin(u), dix * jnp.sin(u) - diy * jnp.cos(u)

    u = _nearest_latitude(jax.lax.stop_gradient(relative))
    rounding = 8 * jnp.finfo(relative.dtype).eps * jnp.abs(relative.at[1].set(0.0)).max()
    # A Newton step of zero length gives u its derivative, which second derivatives need.
    slope, curvature = jax.value_and_grad(jax.grad(lambda u: sum(x**2 for x in offset(u))))(u)
    curvature = jax.lax.stop_gradient(jnp.where(curvature > rounding**2, curvature, jnp.inf))
    u -= (slope - jax.lax.stop_gradient(slope)) / curvature
    return polar(*offset(u), rounding)[0]


def _nearest_latitude(relative: Array) -> Float[Array, ""]:
    """Where the ellipse (R, N) comes nearest to the origin.

    With semi-axes A and B it is (δa, 0) + A cos s + B sin s. The nearest point lies in the
    quadrant that faces the origin, and there the distance has one minimum.
    """
    da, _, dex, dey, dix, diy = relative
    cosine, sine = -jnp.array([dex, diy]), jnp.array([-dey, dix])
    phase = jnp.arctan2(2 * cosine @ sine, cosine @ cosine - sine @ sine) / 2
    major = cosine * jnp.cos(phase) + sine * jnp.sin(phase)
    minor = sine * jnp.cos(phase) - cosine * jnp.sin(phase)
    x, y, excess = -da * major[0], -da * minor[0], major @ major - minor @ minor

    def receding(s: Array) -> Array:
        cos, sin = jnp.cos(s), jnp.sin(s)
        return jnp.abs(x) * sin - jnp.abs(y) * cos - excess * sin * cos > 0

    s = bisect(receding, 0, jnp.pi / 2, _BISECTIONS)
    return phase + jnp.arctan2(jnp.copysign(jnp.sin(s), y), jnp.copysign(jnp.cos(s), x))


def _as_elements(chief: Elements) -> Elements:
    if not isinstance(chief, Elements):
        raise InputError(
            f"chief must be an Elements, but is a {type(chief).__name__}. "
            "Convert a state with state_to_elements."
        )
    return chief
