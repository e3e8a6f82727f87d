"""Gravity of a body that is symmetric about the inertial z axis."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core import InputError
from ..orbits import Body
from ._base import AbstractForce

_POLE = np.array([0.0, 0.0, 1.0])
_EXTENSIONS = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found", ())
_AVX_512 = any(name.startswith(("AVX512", "X86_V4")) for name in _EXTENSIONS)


def _inverse_root(square: Float[Array, ""]) -> Float[Array, ""]:
    """XLA turns the first form into an `rsqrt`: fastest with AVX-512, and in scalars without."""
    return 1 / jnp.sqrt(square) if _AVX_512 else jnp.sqrt(1 / square)


class ZonalGravity(AbstractForce):
    """A point mass at the origin, with zonal terms about the inertial z axis.

    A flight ends where it meets the sphere of the body's radius.

    **Attributes:**

    - `body`: the constants; the Earth's by default.
    - `degree`: 0 for a point mass, 2 to add J2, 3 to add J2 and J3.
    """

    body: Body = eqx.field(default_factory=Body)
    degree: int = eqx.field(default=2, static=True)

    def __check_init__(self) -> None:
        if not isinstance(self.body, Body):
            raise InputError(
                f"body must be an orbits.Body, not {type(self.body).__name__}. "
                "Give the degree by name, as in ZonalGravity(degree=2)."
            )
        if self.degree not in (0, 2, 3):
            raise InputError(
                f"degree must be 0 (point mass), 2 (J2) or 3 (J2 and J3), but is {self.degree!r}."
            )

    def __call__(
        self, t: Float[Array, ""], position: Float[Array, " 3"], velocity: Float[Array, " 3"]
    ) -> Float[Array, " 3"]:
        body = self.body
        x, y, z = position
        # One root and one division serve every term: they cost more than all the rest.
        inverse = _inverse_root(x * x + y * y + z * z)
        pull = -body.mu * inverse * inverse
        if self.degree == 0:
            return pull * inverse * position
        sine, ratio = z * inverse, body.radius * inverse
        j2 = 1.5 * body.j2 * ratio**2
        radial, polar = 1 + j2 * (1 - 5 * sine**2), 2 * j2 * sine
        if self.degree == 3:
            j3 = 0.5 * body.j3 * ratio**3
            radial += j3 * sine * (15 - 35 * sine**2)
            polar += j3 * (15 * sine**2 - 3)
        return pull * inverse * radial * position + pull * polar * _POLE

    def smooth(self) -> bool:
        return True

    def ground_radius(self) -> Float[Array, ""]:
        return self.body.radius
