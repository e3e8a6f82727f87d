"""What an atmosphere is, and the simplest one."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, ScalarLike

from .._core import as_floats, require
from ._geodetic import geodetic_height
from ._sky import Sky


class AbstractAtmosphere(eqx.Module):
    """The density of the air. Subclass it and write `density`."""

    @abc.abstractmethod
    def density(self, sky: Sky, t: ScalarLike, position: Float[Array, " 3"]) -> Float[Array, ""]:
        """The density, kg/m³, at a GCRF `position`, m, and `t` seconds from the sky's epoch."""

    def smooth(self) -> bool:
        """Whether the density has no jump or kink. Saying so allows longer steps."""
        return False

    def check_span(self, sky: Sky) -> None:
        """Raise `InputError` if the density is unknown for a part of the sky's span. Host only."""

    def _cautions(self, sky: Sky) -> list[str]:
        """A sentence for each doubt about its data within the sky's span. None if traced."""
        return []


class ExponentialAtmosphere(AbstractAtmosphere):
    """Air that thins by a factor of e with each scale height above the WGS 84 ellipsoid.

    **Arguments:**

    - `density`: kg/m³ at the base height; kept as the attribute `base_density`.
    - `base_height`, `scale_height`: m.
    """

    base_density: Float[Array, ""]
    base_height: Float[Array, ""]
    scale_height: Float[Array, ""]

    def __init__(
        self, density: ScalarLike, base_height: ScalarLike, scale_height: ScalarLike
    ) -> None:
        self.base_density = as_floats(density)
        self.base_height = as_floats(base_height)
        self.scale_height = as_floats(scale_height)

    def __check_init__(self) -> None:
        require("density", self.base_density, lambda rho: rho >= 0, "zero or more", shape=())
        require("base_height", self.base_height, shape=())
        require("scale_height", self.scale_height, lambda h: h > 0, "positive", shape=())

    def density(self, sky: Sky, t: ScalarLike, position: Float[Array, " 3"]) -> Float[Array, ""]:
        depth = self.base_height - geodetic_height(sky, t, position)
        return self.base_density * jnp.exp(depth / self.scale_height)

    def smooth(self) -> bool:
        return True
