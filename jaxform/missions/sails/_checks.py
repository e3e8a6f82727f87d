"""The arguments that all three kinds take."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from ..._core import InputError, as_floats, concrete, require
from ...forces import ZonalGravity
from ...formation._names import craft_names
from ...orbits import Body, Elements
from ...sails import Deployment, Steering
from ...sails._averaging import LEAST_ECCENTRICITY, require_apse_line
from ...sails._sail import require_strength
from ...scenario import ForceModel

CHIEF = "chief"


def deputy_names(names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    names = craft_names(names, count)
    if CHIEF in names:
        raise InputError(f'A deputy cannot be called "{CHIEF}". Rename it.')
    return names


def steering_for(
    chief: Elements, pointing: str, cosine_law: bool, sun_longitude: ArrayLike | None
) -> Steering:
    """Unless its longitude is given, the Sun starts on the side of the chief's perigee."""
    require_apse_line(chief, CHIEF)
    perigee = chief.raan + jnp.arctan2(jnp.sin(chief.argp) * jnp.cos(chief.i), jnp.cos(chief.argp))
    return Steering(pointing, cosine_law, perigee if sun_longitude is None else sun_longitude)


def strength_or_none(value: ArrayLike | None) -> Array | None:
    if value is None:
        return None
    require_strength(as_floats(value))
    return as_floats(value)


def force_model(forces: ForceModel | None) -> ForceModel:
    if forces is None:
        return ForceModel(ZonalGravity(degree=0))
    if not isinstance(forces, ForceModel):
        raise InputError(f"forces must be a jf.ForceModel, not {type(forces).__name__}.")
    if forces.radiation is not None or forces.atmosphere is not None:
        raise InputError("The sail is the only force on the surface. Leave out radiation and air.")
    if forces.sky is None and isinstance(forces.gravity, ZonalGravity) and forces.gravity.degree:
        raise InputError(
            "Forces beyond a point mass need a sky: give environment.Sky(epoch, span)."
        )
    return forces


def require_span(forces: ForceModel, needed: Array) -> None:
    if forces.sky is not None and concrete(forces.sky.span, needed):
        first, last = np.asarray(forces.sky.span)
        if first > 0 or last < needed * (1 - 1e-12):
            raise InputError(f"The sky must span 0 to {np.ceil(needed):.0f} s. Lengthen its span.")


def require_clear(orbit: Elements, body: Body, name: str = CHIEF) -> None:
    height = orbit.a * (1 - orbit.e) - body.radius
    require(f"The {name}'s perigee height", height, lambda x: x > 0, "above the ground")


def require_deployment(deployment: Deployment, chief: Elements, deputies: int, body: Body) -> None:
    if not isinstance(deployment, Deployment):
        raise InputError("deployment must be a jf.sails.Deployment.")
    states = deployment.release(chief, deputies, body.mu).states
    if concrete(states) and not np.isfinite(states).all():
        raise InputError("The spring throws a craft out of orbit. Check its speed and unit.")


def is_valid(problem: object, chief: Elements) -> Bool[Array, ""]:
    """What the constructors could not see of traced values."""
    known = [~jnp.any(jnp.isnan(leaf)) for leaf in jax.tree.leaves(problem)]
    ellipse = (chief.a > 0) & (chief.e >= LEAST_ECCENTRICITY) & (chief.e < 1)
    return jnp.all(jnp.stack(known)) & ellipse
