"""A force model under errors."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core import Disturbance, Reflight, craft_field
from ..dynamics import Inertial
from ..forces._model import ForceModel
from ..formation import states_about_mesocentre
from ..orbits import rotation_inertial_to_rtn
from ..propagation import propagate
from ..spacecraft import AbstractSurface, Panels, Turned


class _Misjudged(AbstractSurface):
    """A surface on which light and air press harder than planned, by these factors."""

    planned: AbstractSurface
    light: Float[Array, ""] = craft_field()
    air: Float[Array, ""] = craft_field()

    def light_area(self, t: Array, position: Array, velocity: Array, sunward: Array) -> Array:
        return self.light * self.planned.light_area(t, position, velocity, sunward)

    def drag_area(self, t: Array, position: Array, velocity: Array, heading: Array) -> Array:
        return self.air * self.planned.drag_area(t, position, velocity, heading)


def shifted(states: Float[Array, "craft 6"], errors: Float[Array, "craft 6"]) -> Array:
    """Inertial states, moved by errors along each craft's own RTN axes."""
    axes = jax.vmap(rotation_inertial_to_rtn)(states)
    return states + (errors.reshape(-1, 2, 3) @ axes).reshape(-1, 6)


def misjudged(model: ForceModel, errors: Disturbance) -> ForceModel:
    """With the errors of attitude, reflectivity and density."""
    if (craft := model.craft) is not None:
        if isinstance(craft, Panels):
            turned = Turned(craft.attitude, errors.attitude)
            craft = eqx.tree_at(lambda panels: panels.attitude, craft, turned)
        craft = _Misjudged(craft, 1 + errors.reflectivity, jnp.exp(errors.density))
        model = eqx.tree_at(lambda model: model.craft, model, craft)
    return model


def disturbed_flight(
    model: ForceModel, states: Array, times: Array, errors: Disturbance, **options: Any
) -> Reflight:
    """About the mesocentre; a lone craft stays inertial. `options` go to `jf.propagate`."""
    model = misjudged(model, errors)
    start = shifted(states, errors.state)
    flown = propagate(Inertial(model.force()), start, times, throw=False, **options).states
    return Reflight(times, flown if len(states) == 1 else jax.vmap(states_about_mesocentre)(flown))
