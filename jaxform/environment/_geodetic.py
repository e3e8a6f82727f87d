"""Height and latitude above the WGS 84 ellipsoid."""

import jax.numpy as jnp
from jaxtyping import Array, Float, ScalarLike

from ..numerics._vectors import dot
from ._sky import Sky

_EQUATORIAL = 6378137.0
_POLAR = _EQUATORIAL * (1 - 1 / 298.257223563)
_FOCAL = _EQUATORIAL**2 - _POLAR**2  # the square of the distance from the centre to a focus


def geodetic_height(sky: Sky, t: ScalarLike, position: Float[Array, " 3"]) -> Float[Array, ""]:
    """The height, m, of a GCRF `position` above the WGS 84 ellipsoid; smooth at the poles."""
    return height_and_sine(dot(sky.pole(t), position), dot(position, position))[0]


def normal_length(sine: Float[Array, ""]) -> Float[Array, ""]:
    """From the ellipsoid to its axis along the normal, m, by the sine of the latitude."""
    return _EQUATORIAL**2 / jnp.sqrt(_EQUATORIAL**2 - _FOCAL * sine * sine)


def height_and_sine(
    z: Float[Array, ""], distance_squared: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Geodetic height, m, and the sine of the latitude, of a point `z` north of the equator.

    One step of Bowring's iteration, which leaves the height exact to rounding and the latitude
    to 1e-8 rad. Only the square of the distance from the axis appears, so the poles are regular.
    """
    across = distance_squared - z * z
    cube = (1 / jnp.sqrt(_POLAR**2 * across + _EQUATORIAL**2 * z * z)) ** 3
    north = z * (1 + _FOCAL * _EQUATORIAL**3 / _POLAR * z * z * cube)
    shrink = 1 - _FOCAL * _POLAR**3 / _EQUATORIAL * across * cube
    inverse = 1 / jnp.sqrt(north * north + shrink * shrink * across)
    sine = north * inverse
    ground = jnp.sqrt(_EQUATORIAL**2 - _FOCAL * sine * sine)
    return (shrink * across + north * z) * inverse - ground, sine
