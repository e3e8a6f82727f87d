"""A force model under errors of attitude, reflectivity and density."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core import Disturbance, craft_field
from ..spacecraft import AbstractSurface, Panels, Turned
from ._model import ForceModel


class _Misjudged(AbstractSurface):
    """A surface on which light and air press harder than planned, by these factors."""

    planned: AbstractSurface
    light: Float[Array, ""] = craft_field()
    air: Float[Array, ""] = craft_field()

    def light_area(self, t: Array, position: Array, velocity: Array, sunward: Array) -> Array:
        return self.light * self.planned.light_area(t, position, velocity, sunward)

    def drag_area(self, t: Array, position: Array, velocity: Array, heading: Array) -> Array:
        return self.air * self.planned.drag_area(t, position, velocity, heading)


def misjudged(model: ForceModel, errors: Disturbance) -> ForceModel:
    """`errors` are one craft's, or have a row for each."""
    if (craft := model.craft) is None:
        return model
    if isinstance(craft, Panels):
        turned = Turned(craft.attitude, errors.attitude)
        craft = eqx.tree_at(lambda panels: panels.attitude, craft, turned)
    craft = _Misjudged(craft, 1 + errors.reflectivity, jnp.exp(errors.density))
    return eqx.tree_at(lambda model: model.craft, model, craft)
