"""Where craft start and end, in the forms that analysts give."""

import enum
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core import InputError, as_floats, float_field, require
from ..dynamics import RelativeOrbit
from ..orbits import (
    Body,
    osculating_to_mean,
    relative_to_elements,
    state_rtn_to_inertial,
    state_to_elements,
)
from ..orbits._mean import mean_to_state


class RelativeElements(eqx.Module):
    """An end given by mean relative orbital elements.

    **Attributes:**

    - `metres`: (δa, δλ, δex, δey, δix, δiy) of `jf.orbits.elements_to_relative`, times the chief's
        mean semi-major axis. Shape (6,), or (craft, 6).
    """

    metres: Float[Array, "*craft 6"] = float_field()


class InertialState(eqx.Module):
    """A start given by the craft's own GCRF `state`, m and m/s. Shape (6,), or (craft, 6)."""

    state: Float[Array, "*craft 6"] = float_field()


class Form(enum.IntEnum):
    rtn = 0
    elements = 1
    inertial = 2


def read_ends(name: str, given: Any, mean_motion: Array) -> tuple[Array, tuple[Form, ...]]:
    """A row of six numbers for each craft, and the form of each row."""
    forms = RelativeElements | InertialState | RelativeOrbit
    if isinstance(given, Sequence) and any(isinstance(item, forms) for item in given):
        rows, kinds = zip(*(read_ends(name, item, mean_motion) for item in given), strict=True)
        return jnp.concatenate(rows), sum(kinds, ())
    form = Form.rtn
    if isinstance(given, RelativeOrbit):
        given = given.state(mean_motion)
    elif isinstance(given, RelativeElements):
        given, form = given.metres, Form.elements
    elif isinstance(given, InertialState):
        given, form = given.state, Form.inertial
    values = as_floats(given)
    if values.ndim not in (1, 2) or values.shape[-1] != 6 or values.size == 0:
        raise InputError(f"{name} must have shape (6,) or (craft, 6), not {values.shape}.")
    require(name, values)
    return values.reshape(-1, 6), (form,) * (values.size // 6)


class Ends(eqx.Module):
    """One end of every craft."""

    values: Float[Array, "craft 6"]
    forms: tuple[Form, ...] = eqx.field(static=True)

    def states(
        self, chief: Float[Array, "6"], acceleration: Float[Array, "3"], body: Body
    ) -> Float[Array, "craft 6"]:
        """Inertial, about a chief whose `acceleration` rolls its RTN frame."""
        forms = np.array(self.forms)[:, None]

        def only(form: Form) -> Array:
            return jnp.where(forms == form, self.values, 0)

        turning = jax.vmap(state_rtn_to_inertial, (None, 0, None))
        states = jnp.where(
            forms == Form.rtn, turning(chief, only(Form.rtn), acceleration), self.values
        )
        if Form.elements not in self.forms:
            return states
        mean = osculating_to_mean(state_to_elements(chief, body.mu), body)

        def from_elements(metres: Array) -> Array:
            return mean_to_state(relative_to_elements(mean, metres / mean.a), body)

        return jnp.where(
            forms == Form.elements, jax.vmap(from_elements)(only(Form.elements)), states
        )
