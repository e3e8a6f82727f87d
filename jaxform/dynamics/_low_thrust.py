"""A craft that steers an engine and grows lighter, as the dynamics of a `ControlProblem`."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, concrete, float_field, require
from ..forces import AbstractForce, ZonalGravity
from ..forces._model import ForceModel
from ..orbits._modified_equinoctial import (
    modified_equinoctial_to_state,
    radial_transverse_normal,
    state_to_modified_equinoctial,
)
from ..spacecraft import Panels, Sphere
from ._three_body import ThreeBody

_Scalar = Float[Array, ""]
_Vector = Float[Array, " 3"]
_State = Float[Array, " 7"]


class _AbstractLowThrust(eqx.Module):
    forces: eqx.AbstractVar[ForceModel | AbstractForce | ThreeBody]
    thrust: eqx.AbstractVar[_Scalar]
    exhaust_speed: eqx.AbstractVar[_Scalar]

    def __check_init__(self) -> None:
        require("thrust", self.thrust, lambda x: x >= 0, "at least zero", shape=())
        require("exhaust_speed", self.exhaust_speed, lambda x: x > 0, "positive", shape=())

    def _engine(self, state: _State, throttle: _Vector) -> tuple[_Vector, _Scalar]:
        """The engine's acceleration, and the mass's rate."""
        if state.shape != (7,) or throttle.shape != (3,):
            raise InputError(
                f"{type(self).__name__} takes 7 states, the last being the mass, and a throttle "
                f"in jf.control.Ball(3), but their shapes are {state.shape} and {throttle.shape}."
            )
        flow = self.thrust / self.exhaust_speed * jnp.linalg.norm(throttle)
        return self.thrust / state[6] * throttle, -flow


class LowThrust(_AbstractLowThrust):
    """Low thrust in Cartesian coordinates, to give to `jf.ControlProblem` as its `dynamics`.

    The state is `[x, y, z, vx, vy, vz, mass]`, inertial, in m, m/s and kg. The control is a
    throttle vector u along the same axes, in `jf.control.Ball(3)`. With a from `forces`:

        r' = v,   v' = a + thrust u / mass,   mass' = -thrust |u| / exhaust_speed

    Under a `ThreeBody`, the frame and the units of length and time are that model's.

    **Attributes:**

    - `forces`: a `ForceModel`, in which a `Sphere` or `Panels` takes the state's mass for drag and
        radiation; any `forces.AbstractForce`, central gravity included; or a `ThreeBody`.
    - `thrust`: at full throttle, N.
    - `exhaust_speed`: the specific impulse times 9.80665 m/s².
    """

    forces: ForceModel | AbstractForce | ThreeBody
    thrust: _Scalar = float_field()
    exhaust_speed: _Scalar = float_field()

    def __check_init__(self) -> None:
        if not isinstance(self.forces, ForceModel | AbstractForce | ThreeBody):
            raise InputError(
                "forces must be a ForceModel, a force such as forces.ZonalGravity(body), or a "
                f"dynamics.ThreeBody, not {type(self.forces).__name__}."
            )

    def __call__(self, t: _Scalar, state: _State, throttle: _Vector, args: Any = None) -> _State:
        """The rate of `state` at `t` seconds from the epoch. `args` is ignored."""
        push, burn = self._engine(state, throttle)
        pull = _acceleration(self.forces, t, state[:6], state[6])
        return jnp.hstack([state[3:6], pull + push, burn])


class EquinoctialLowThrust(_AbstractLowThrust):
    """Low thrust in modified equinoctial elements, which suit transfers of many revolutions.

    The state is `[p, f, g, h, k, L, mass]`, in m, rad and kg. The control is a throttle vector in
    the craft's RTN frame, in `jf.control.Ball(3)`. With ϖ = argp + raan:

        p = a (1 - e²),   (f, g) = e (cos ϖ, sin ϖ),   (h, k) = tan(i / 2) (cos raan, sin raan)
        L = ϖ + true anomaly

    The rates are those of Walker, Ireland and Owens, "A set of modified equinoctial orbit
    elements" (1985). They hold on any conic but at i = 180°. L is not wrapped, so its target sets
    the number of revolutions.

    **Attributes:**

    - `forces`: a `ForceModel`, as for `LowThrust`, or a `forces.ZonalGravity`. The elements refer
        to the `mu` of its gravity.
    - `thrust`: at full throttle, N.
    - `exhaust_speed`: the specific impulse times 9.80665 m/s².
    """

    forces: ForceModel | ZonalGravity
    thrust: _Scalar = float_field()
    exhaust_speed: _Scalar = float_field()

    def __check_init__(self) -> None:
        if not isinstance(self.forces, ForceModel | ZonalGravity):
            raise InputError(
                "forces must be a ForceModel or a forces.ZonalGravity, which name the central "
                f"body, not {type(self.forces).__name__}. Give any other force as a ForceModel's "
                "extra, and a ThreeBody to LowThrust."
            )

    @property
    def _mu(self) -> _Scalar:
        gravity = self.forces.gravity if isinstance(self.forces, ForceModel) else self.forces
        return gravity.body.mu if isinstance(gravity, ZonalGravity) else gravity.mu

    def __call__(self, t: _Scalar, state: _State, throttle: _Vector, args: Any = None) -> _State:
        """The rate of `state` at `t` seconds from the epoch. `args` is ignored."""
        push, burn = self._engine(state, throttle)
        p, f, g, h, k, longitude, mass = state
        cos, sin, slowness = jnp.cos(longitude), jnp.sin(longitude), jnp.sqrt(p / self._mu)
        w = 1 + f * cos + g * sin  # p over the radius
        if not (isinstance(self.forces, ZonalGravity) and self.forces.degree == 0):
            inertial = modified_equinoctial_to_state(state[:6], self._mu)
            pull = _acceleration(self.forces, t, inertial, mass)
            central = self._mu * (w / p) ** 2 * jnp.array([-1.0, 0.0, 0.0])
            push += radial_transverse_normal(h, k, longitude) @ pull - central
        radial, transverse, normal = slowness / w * push
        turning, tilting = (h * sin - k * cos) * normal, (1 + h**2 + k**2) / 2 * normal
        return jnp.stack(
            [
                2 * p * transverse,
                w * sin * radial + ((w + 1) * cos + f) * transverse - g * turning,
                -w * cos * radial + ((w + 1) * sin + g) * transverse + f * turning,
                tilting * cos,
                tilting * sin,
                w**2 / (p * slowness) + turning,
                burn,
            ]
        )

    def from_cartesian(self, state: ArrayLike, near: ArrayLike = 0.0) -> Float[Array, " n"]:
        """The elements of an inertial state, with L within π of `near`. A mass may follow."""
        state, near = _six_or_seven("state", state), as_floats(near)
        require("near", near, shape=())
        elements = state_to_modified_equinoctial(state[:6], self._mu)
        if concrete(elements) and not jnp.hypot(elements[3], elements[4]) < 1e7:
            raise InputError(
                "These elements are singular at i = 180 degrees, and for a state with no angular "
                "momentum. Use LowThrust."
            )
        turns = jnp.round((near - elements[5]) / (2 * jnp.pi))
        return jnp.hstack([elements[:5], elements[5] + 2 * jnp.pi * turns, state[6:]])

    def to_cartesian(self, elements: ArrayLike) -> Float[Array, " n"]:
        """The inertial position and velocity of `[p, f, g, h, k, L]`. A mass may follow."""
        elements = _six_or_seven("elements", elements)
        require("The semi-latus rectum p", elements[0], lambda p: p > 0, "positive")
        return jnp.hstack([modified_equinoctial_to_state(elements[:6], self._mu), elements[6:]])


def _acceleration(
    forces: ForceModel | AbstractForce | ThreeBody,
    t: _Scalar,
    state: Float[Array, " 6"],
    mass: _Scalar,
) -> _Vector:
    """With the engine off."""
    if isinstance(forces, ThreeBody):
        return forces(t, state)[3:]
    if isinstance(forces, AbstractForce):
        return forces(t, state[:3], state[3:])
    share = mass / forces.craft.mass if isinstance(forces.craft, Sphere | Panels) else 1.0
    return forces._for_planning()(t, state, share)


def _six_or_seven(name: str, values: ArrayLike) -> Float[Array, " n"]:
    values = as_floats(values)
    if values.shape not in ((6,), (7,)):
        raise InputError(
            f"{name} must be 6 numbers, or 7 with the mass, but has shape {values.shape}. "
            "For several, use jax.vmap."
        )
    require(name, values)
    return values
