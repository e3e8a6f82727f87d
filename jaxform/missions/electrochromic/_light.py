"""Where the light comes from, as seen in the chief's RTN frame."""

import abc
import math
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...environment import ConicalShadow, Sky
from ...numerics import add_up
from ...numerics._vectors import apply, cross, length, unit
from ...orbits import Body, rotation_inertial_to_rtn
from ...planning._sunlight import AbstractSun, RealLight

Scalar = Float[Array, ""]
Vector = Float[Array, "3"]
ChiefVariables = Float[Array, "6"]  # as `J2Relative` has them


class AbstractLight(eqx.Module):
    """A law for the light. It carries a unit vector that is integrated beside the chief."""

    @abc.abstractmethod
    def first_vector(self, chief_state: Float[Array, "6"]) -> Float[Array, " size"]: ...

    @abc.abstractmethod
    def turning(self, vector: Float[Array, " size"], spin: Vector) -> Float[Array, " size"]:
        """The vector's rate, when the RTN frame turns at `spin`."""

    @abc.abstractmethod
    def frame(
        self, t: Scalar, chief: ChiefVariables, vector: Float[Array, " size"]
    ) -> Float[Array, "3 3"]:
        """Columns of RTN unit vectors, the first along the light."""

    @abc.abstractmethod
    def sun(
        self, times: Float[Array, " time"], axes: Float[Array, "time variables"]
    ) -> AbstractSun:
        """Itself for a `planning.Coating`, from `CoatedCraft.axes` at those times."""

    def share_at(self, t: Scalar, position: Vector) -> Scalar | float:
        """Of the full light, at an inertial position."""
        return 1.0

    def daylight(
        self, t: Scalar, chief: ChiefVariables, vector: Float[Array, " size"]
    ) -> Scalar | None:
        """Smooth, and negative in eclipse; `None` if there are no eclipses."""
        return None

    def brightness(
        self, t: Scalar, chief: ChiefVariables, vector: Float[Array, " size"], offset: Vector
    ) -> Scalar | float:
        """The light at an RTN `offset` from the chief, while the chief itself is in full light."""
        return 1.0


class TurningLight(AbstractLight):
    """The paper's law. The vector is the cosine and sine of the in-plane angle."""

    in_plane: Scalar
    out_of_plane: Scalar

    def first_vector(self, chief_state: Float[Array, "6"]) -> Float[Array, "2"]:
        return jnp.stack([jnp.cos(self.in_plane), jnp.sin(self.in_plane)])

    def turning(self, vector: Float[Array, "2"], spin: Vector) -> Float[Array, "2"]:
        return spin[2] * jnp.stack([-vector[1], vector[0]])

    def frame(self, t: Scalar, chief: ChiefVariables, vector: Array) -> Float[Array, "3 3"]:
        (cos, sin), level, rise = vector, jnp.cos(self.out_of_plane), jnp.sin(self.out_of_plane)
        return jnp.array(
            [[cos * level, sin, -cos * rise], [-sin * level, cos, sin * rise], [rise, 0.0, level]]
        )

    def sun(self, times: Array, axes: Array) -> AbstractSun:
        def inertial(t: Array, y: Array) -> Array:
            return inertial_axes(y[:6], y[-3:]).T @ self.frame(t, y[:6], y[6:-3])

        return _SampledSun(times, jax.vmap(inertial)(times, axes))


class _SampledSun(AbstractSun):
    """Inertial frames of the light, with the cubic through the nearest four in between."""

    times: Float[Array, " time"]
    frames: Float[Array, "time 3 3"]

    def _about(self, chief: Array, body: Body) -> "_SampledSun":
        return self

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> tuple[Scalar, Array]:
        first = jnp.clip(jnp.searchsorted(self.times, t) - 2, 0, len(self.times) - 4)
        times, frames = (
            jax.lax.dynamic_slice_in_dim(x, first, 4) for x in (self.times, self.frames)
        )
        weights = (
            math.prod((t - times[j]) / (times[k] - times[j]) for j in range(4) if j != k)
            for k in range(4)
        )
        return jnp.ones(()), add_up(w * frame for w, frame in zip(weights, frames, strict=True))


class Sunlight(AbstractLight, AbstractSun):
    """The real Sun, with the penumbra counted as dark. The vector is the inertial x axis."""

    smooth: ClassVar[bool] = False

    sky: Sky
    shadow: ConicalShadow

    def sun(self, times: Array, axes: Array) -> AbstractSun:
        return self

    def _about(self, chief: Array, body: Body) -> "Sunlight":
        return self

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> tuple[Scalar, Array]:
        return self.share_at(t, position), self.inertial_frame(t, position)

    def share_at(self, t: Scalar, position: Vector) -> Scalar:
        return self.shadow(position, self.sky.sun(t))

    def first_vector(self, chief_state: Float[Array, "6"]) -> Vector:
        return rotation_inertial_to_rtn(chief_state)[:, 0]

    def turning(self, vector: Vector, spin: Vector) -> Vector:
        return cross(vector, spin)

    def frame(self, t: Scalar, chief: ChiefVariables, vector: Vector) -> Float[Array, "3 3"]:
        to_rtn = inertial_axes(chief, vector)
        return apply(to_rtn, self.inertial_frame(t, chief[0] * to_rtn[0]))

    def inertial_frame(self, t: Scalar, position: Vector) -> Float[Array, "3 3"]:
        return RealLight(self.sky, None)(t, position, position)[1]

    def daylight(self, t: Scalar, chief: ChiefVariables, vector: Vector) -> Scalar:
        position, sun = chief[0] * inertial_axes(chief, vector)[0], self.sky.sun(t)
        sun_radius, earth_radius, _ = self.shadow.discs(position, sun)
        # Cosines have no kink at midnight, which the angles themselves do.
        apart = -unit(position) @ (sun - position) / length(sun - position)
        return jnp.cos(sun_radius + earth_radius) - apart

    def brightness(
        self, t: Scalar, chief: ChiefVariables, vector: Vector, offset: Vector
    ) -> Scalar:
        # A craft some kilometres off meets the penumbra before its chief does. As a difference,
        # this stays near 1 through the eclipse, where the plan's parabolas still need samples.
        axes, sun = inertial_axes(chief, vector), self.sky.sun(t)
        position = chief[0] * axes[0]
        return 1 + self.shadow(position + apply(axes.T, offset), sun) - self.shadow(position, sun)


def inertial_axes(chief: ChiefVariables, x_axis: Vector) -> Float[Array, "3 3"]:
    """The rotation from inertial components to RTN."""
    return jnp.stack([x_axis, cross(chief[3:], x_axis), chief[3:]], axis=1)
