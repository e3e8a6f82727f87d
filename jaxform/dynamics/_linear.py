"""Relative motion linearised about a chief on a Kepler orbit, with closed-form solutions.

States are `[x, y, z, vx, vy, vz]` in the chief's rotating RTN frame, in m and m/s. The error of
the linearisation grows as the square of the separation.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, float_field, require
from ..orbits import Elements, mean_to_true
from ..orbits._constants import MU_EARTH
from ._base import AbstractDynamics


class ClohessyWiltshire(AbstractDynamics):
    """Linear motion relative to a circular chief, in its RTN frame.

    **Attributes:**

    - `mean_motion`: the chief's, rad/s.
    """

    mean_motion: Float[Array, ""] = float_field()

    def __check_init__(self) -> None:
        require("mean_motion", self.mean_motion, lambda n: n > 0, "positive", shape=())

    def __call__(self, t: Float[Array, ""], state: Float[Array, " 6"]) -> Float[Array, " 6"]:
        n = self.mean_motion
        x, _, z, vx, vy, vz = state
        return jnp.stack([vx, vy, vz, 3 * n**2 * x + 2 * n * vy, -2 * n * vx, -(n**2) * z])

    def transition(self, t: ArrayLike, start: ArrayLike = 0.0) -> Float[Array, "... 6 6"]:
        """The matrix that takes a state at the time `start` to the one at `t`, both in seconds."""
        n = self.mean_motion
        angle = n * (_as_times(t) - _as_times(start))
        sin, cos = jnp.sin(angle), jnp.cos(angle)
        versine = 2 * jnp.sin(angle / 2) ** 2  # 1 - cos, without its cancellation
        return _matrix(
            [1 + 3 * versine, 0, 0, sin / n, 2 * versine / n, 0],
            [6 * (sin - angle), 1, 0, -2 * versine / n, (4 * sin - 3 * angle) / n, 0],
            [0, 0, cos, 0, 0, sin / n],
            [3 * n * sin, 0, 0, cos, 2 * sin, 0],
            [-6 * n * versine, 0, 0, -2 * sin, 1 - 4 * versine, 0],
            [0, 0, -n * sin, 0, 0, cos],
        )


class YamanakaAnkersen(AbstractDynamics):
    """Linear motion relative to a chief on any ellipse, in its RTN frame.

    The equations are Tschauner and Hempel's, written in time; `transition` is Yamanaka and
    Ankersen's solution of them.

    **Attributes:**

    - `chief`: the chief's elements at the epoch; `a`, `e` and `mean_anomaly` are used.
    - `mu`: the gravitational parameter, m³/s²; the Earth's by default.
    """

    chief: Elements
    mu: Float[Array, ""] = float_field(default=MU_EARTH)

    def __check_init__(self) -> None:
        if not isinstance(self.chief, Elements):
            raise InputError(
                f"chief must be orbits.Elements, not {type(self.chief).__name__}. "
                "Convert a state with orbits.state_to_elements."
            )
        require("mu", self.mu, lambda mu: mu > 0, "positive", shape=())

    def __call__(self, t: Float[Array, ""], state: Float[Array, " 6"]) -> Float[Array, " 6"]:
        x, y, z, vx, vy, vz = state
        anomaly, rho = self._place(t)
        turn = self._rate() * rho**2
        tide = self._rate() ** 2 * rho**3  # mu / r³
        turn_rate = -2 * tide * self.chief.e * jnp.sin(anomaly)
        ax = (turn**2 + 2 * tide) * x + turn_rate * y + 2 * turn * vy
        ay = (turn**2 - tide) * y - turn_rate * x - 2 * turn * vx
        return jnp.stack([vx, vy, vz, ax, ay, -tide * z])

    def transition(self, t: ArrayLike, start: ArrayLike = 0.0) -> Float[Array, "... 6 6"]:
        """The matrix that takes a state at the time `start` to the one at `t`, both in seconds."""
        t, start = _as_times(t), _as_times(start)
        return self._solutions(t, self._rate() * (t - start)) @ self._constants(start)

    def _rate(self) -> Float[Array, ""]:
        """The rate of the true anomaly at the ends of the latus rectum."""
        return jnp.sqrt(self.mu / (self.chief.a * (1 - self.chief.e**2)) ** 3)

    def _place(self, t: Array) -> tuple[Array, Array]:
        """The true anomaly, and the semi-latus rectum over the radius."""
        chief = self.chief
        anomaly = mean_to_true(chief.mean_anomaly + jnp.sqrt(self.mu / chief.a**3) * t, chief.e)
        return anomaly, 1 + chief.e * jnp.cos(anomaly)

    def _solutions(self, t: Array, drift: Array) -> Float[Array, "... 6 6"]:
        """Six independent motions as columns. `drift` is the time elapsed, times `_rate`."""
        e, (anomaly, rho) = self.chief.e, self._place(t)
        sin, cos = jnp.sin(anomaly), jnp.cos(anomaly)
        ds, dc = cos + e * jnp.cos(2 * anomaly), -sin - e * jnp.sin(2 * anomaly)
        # Rows: the position times rho, and its derivative by the true anomaly.
        scaled = _matrix(
            [rho * sin, rho * cos, 2 - 3 * e * rho * sin * drift, 0, 0, 0],
            [(1 + rho) * cos, -(1 + rho) * sin, -3 * rho**2 * drift, 1, 0, 0],
            [0, 0, 0, 0, cos, sin],
            [ds, dc, -3 * e * (ds * drift + sin / rho), 0, 0, 0],
            [-2 * rho * sin, e - 2 * rho * cos, 6 * e * rho * sin * drift - 3, 0, 0, 0],
            [0, 0, 0, 0, -sin, cos],
        )
        return _blocks(1 / rho, self._rate() * e * sin, self._rate() * rho) @ scaled

    def _constants(self, t: Array) -> Float[Array, "... 6 6"]:
        """The inverse of `_solutions` at no drift: how much of each motion a state holds."""
        e, (anomaly, rho) = self.chief.e, self._place(t)
        sin, cos = jnp.sin(anomaly), jnp.cos(anomaly)
        k, wide = 1 / (1 - e**2), 1 + rho
        s, c = k * sin, k * cos
        scaled = _matrix(
            [-3 * s * (rho + e**2) / rho, 0, 0, rho * c - 2 * e * k, -wide * s, 0],
            [-3 * (e * k + c), 0, 0, -rho * s, -wide * c - e * k, 0],
            [3 * rho * k - 1, 0, 0, e * rho * s, rho**2 * k, 0],
            [-3 * e * s * wide / rho, 1, 0, (e * rho * cos - 2) * k, -e * wide * s, 0],
            [0, 0, cos, 0, 0, -sin],
            [0, 0, sin, 0, 0, cos],
        )
        return scaled @ _blocks(rho, -e * sin, 1 / (self._rate() * rho))


def _as_times(t: ArrayLike) -> Array:
    t = as_floats(t)
    require("A time", t)
    return t


def _matrix(*rows: list) -> Float[Array, "... 6 6"]:
    """A matrix from entries that broadcast against each other."""
    entries = jnp.broadcast_arrays(*(entry for row in rows for entry in row))
    return jnp.stack(entries, axis=-1).reshape(*entries[0].shape, len(rows), -1)


def _blocks(position: Array, mixed: Array, velocity: Array) -> Float[Array, "... 6 6"]:
    """The map that scales positions and velocities, and adds `mixed` positions to the latter."""
    return jnp.kron(_matrix([position, 0], [mixed, velocity]), jnp.eye(3))
