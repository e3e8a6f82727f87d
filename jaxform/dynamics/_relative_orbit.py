"""The closed relative orbits of the Clohessy-Wiltshire equations."""

import math
from types import ModuleType
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, float_field, require


class RelativeOrbit(eqx.Module):
    """A drift-free relative orbit about a circular chief (Mingotti and McInnes, Eq. 4).

    With mean motion n, the position in the chief's RTN frame is

        R = in_plane / 2 * sin(n t + in_plane_phase)
        T = in_plane * cos(n t + in_plane_phase) + centre
        N = out_of_plane * sin(n t + out_of_plane_phase)

    The fields broadcast against each other, so an array of phases describes a whole formation.

    **Attributes:**

    - `in_plane`: the along-track amplitude, m; the radial one is half of it.
    - `out_of_plane`: the cross-track amplitude, m.
    - `centre`: how far the centre lies ahead of the chief, m.
    - `in_plane_phase`, `out_of_plane_phase`: the phases at t = 0, rad.
    """

    in_plane: Float[Array, "..."] = float_field(default=0.0)
    out_of_plane: Float[Array, "..."] = float_field(default=0.0)
    centre: Float[Array, "..."] = float_field(default=0.0)
    in_plane_phase: Float[Array, "..."] = float_field(default=0.0)
    out_of_plane_phase: Float[Array, "..."] = float_field(default=0.0)

    def __check_init__(self) -> None:
        for name, value in vars(self).items():
            require(name, value)
        shapes = {name: value.shape for name, value in vars(self).items()}
        try:
            jnp.broadcast_shapes(*shapes.values())
        except ValueError:
            raise InputError(
                f"The fields of a RelativeOrbit must broadcast, but have shapes {shapes}. "
                "Give each as one number, or as one number per craft."
            ) from None

    @classmethod
    def general_circular(
        cls, radius: ArrayLike, phase: ArrayLike = 0.0, centre: ArrayLike = 0.0
    ) -> "RelativeOrbit":
        """A circle in space, at the constant distance `radius` from its centre."""
        radius, phase, centre = map(as_floats, (radius, phase, centre))
        return cls(radius, math.sqrt(3) / 2 * radius, centre, phase, phase)

    @classmethod
    def projected_circular(
        cls, radius: ArrayLike, phase: ArrayLike = 0.0, centre: ArrayLike = 0.0
    ) -> "RelativeOrbit":
        """An orbit that is a circle of `radius` when seen along the radial axis."""
        radius, phase, centre = map(as_floats, (radius, phase, centre))
        return cls(radius, radius, centre, phase, phase)

    @classmethod
    def leader_follower(cls, distance: ArrayLike) -> "RelativeOrbit":
        """A place at rest, `distance` ahead of the chief; behind it if negative."""
        return cls(centre=as_floats(distance))

    @classmethod
    def planar(
        cls, in_plane: ArrayLike, phase: ArrayLike = 0.0, centre: ArrayLike = 0.0
    ) -> "RelativeOrbit":
        """The in-plane shape: a two-by-one ellipse with the along-track amplitude `in_plane`."""
        in_plane, phase, centre = map(as_floats, (in_plane, phase, centre))
        return cls(in_plane, centre=centre, in_plane_phase=phase)

    def state(self, mean_motion: ArrayLike, t: ArrayLike = 0.0) -> Float[Array, "... 6"]:
        """The RTN state, in m and m/s, at `t` seconds for a chief's `mean_motion` in rad/s."""
        n, t = as_floats(mean_motion), as_floats(t)
        require("mean_motion", n, lambda n: n > 0, "positive")
        require("t", t)
        return states_on_shapes(jnp, n, t, **vars(self))


def states_on_shapes(
    xp: ModuleType,
    n: Any,
    t: Any,
    *,
    in_plane: Any,
    out_of_plane: Any,
    centre: Any,
    in_plane_phase: Any,
    out_of_plane_phase: Any,
) -> Any:
    """`RelativeOrbit.state` with no checks, in JAX's NumPy or in the plain one."""
    alpha, beta = n * t + in_plane_phase, n * t + out_of_plane_phase
    components = xp.broadcast_arrays(
        in_plane / 2 * xp.sin(alpha),
        in_plane * xp.cos(alpha) + centre,
        out_of_plane * xp.sin(beta),
        in_plane / 2 * n * xp.cos(alpha),
        -in_plane * n * xp.sin(alpha),
        out_of_plane * n * xp.cos(beta),
    )
    return xp.stack(components, axis=-1)
