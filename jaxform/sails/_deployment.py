"""Sails sprung one after another from an upper stage."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._core import InputError, as_floats, float_field, program, require
from ..orbits import Elements, elements_to_state, rotation_vnb_to_inertial, state_to_elements
from ..orbits._constants import MU_EARTH

MOST_COAST_ORBITS = 30


def _flag(value: ArrayLike | None) -> Bool[Array, ""] | None:
    if value is not None and not isinstance(value, bool | np.bool_ | jax.Array):
        raise InputError(f"sails_open must be True, False or None, not {value!r}.")
    return None if value is None else jnp.asarray(value, bool)


class Release(NamedTuple):
    """The `time` of the last release, s, and all inertial `states` then, with the chief first."""

    time: Float[Array, ""]
    states: Float[Array, "craft 6"]


class Deployment(eqx.Module):
    """The chief leaves the stage at t = 0, along its velocity, and the deputies follow.

    All craft are on Kepler orbits until the last has left.

    **Attributes:**

    - `spring`: each craft's speed from the stage, m/s.
    - `deputy_angle`: of a deputy's spring from the velocity, outwards in the orbit's plane, rad.
    - `delay`: of a deputy's release, s. Of this and the angle, give one for each deputy, or one
        number, of which the second deputy gets twice as much, and so on.
    - `coast_orbits`: the chief's revolutions from its release until steering may begin.
    - `sails_open`: whether the sails act during that coast, or only from its end. By default they
        do before an establishment by tilt, and do not before one by thrust.
    """

    spring: Float[Array, ""] = float_field()
    deputy_angle: Float[Array, "*deputy"] = float_field()
    delay: Float[Array, "*deputy"] = float_field()
    coast_orbits: Float[Array, ""] = float_field(default=0.0)
    sails_open: Bool[Array, ""] | None = eqx.field(default=None, converter=_flag)

    def __check_init__(self) -> None:
        require("spring", self.spring, lambda x: x > 0, "positive", shape=())
        require("deputy_angle", self.deputy_angle)
        require("delay", self.delay, lambda x: x >= 0, "at least zero")
        most = MOST_COAST_ORBITS
        within = f"from 0 to {most}"
        require(
            "coast_orbits", self.coast_orbits, lambda x: (x >= 0) & (x <= most), within, shape=()
        )

    def release(self, stage: Elements, deputies: int = 1, mu: ArrayLike = MU_EARTH) -> Release:
        """The craft as the last one leaves. `stage` holds the stage's elements at t = 0."""
        angles, delays = (self._each(name, deputies) for name in ("deputy_angle", "delay"))
        return _release(stage, self.spring, angles, delays, as_floats(mu))

    def _each(self, name: str, deputies: int) -> Float[Array, " craft"]:
        values = getattr(self, name)
        if values.shape not in ((), (deputies,)):
            raise InputError(f"{name} must be one number, or one for each of {deputies} deputies.")
        return jnp.append(0, values) if values.ndim else values * np.arange(deputies + 1.0)


@program
def _release(stage: Elements, spring: Array, angles: Array, delays: Array, mu: Array) -> Release:
    def after(orbit: Elements, seconds: Array) -> Array:
        anomaly = orbit.mean_anomaly + seconds * jnp.sqrt(mu / orbit.a**3)
        return elements_to_state(dataclasses.replace(orbit, mean_anomaly=anomaly), mu)

    def sprung(angle: Array, delay: Array) -> Array:
        state, kick = after(stage, delay), jnp.array([jnp.cos(angle), 0, jnp.sin(angle)])
        state = state.at[3:].add(spring * rotation_vnb_to_inertial(state) @ kick)
        return after(state_to_elements(state, mu), jnp.max(delays) - delay)

    return Release(jnp.max(delays), jax.vmap(sprung)(angles, delays))
