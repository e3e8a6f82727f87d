"""Quasi-nonsingular relative orbital elements.

The order is (δa, δλ, δex, δey, δix, δiy); multiply by the chief's `a` for metres. With Δ for
deputy minus chief and the mean argument of latitude u = argp + mean anomaly:

    δa = Δa / a                          δλ = Δu + Δraan cos i
    (δex, δey) = Δ(e cos argp, e sin argp)   (δix, δiy) = (Δi, Δraan sin i)

They are regular for a circular chief, but not for an equatorial one, which has no node: only
a deputy whose node is that of the chief's elements, or one in the same plane, has such elements.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, concrete
from ._arrays import as_six, polar, wrap
from ._elements import Elements

_EQUATORIAL = 1e-14
_SINGULAR = (
    "relative orbital elements are singular for an equatorial chief, or nearly so. Use "
    "differences of equinoctial elements."
)


def _eccentricity(e: Array, argp: Array) -> Float[Array, "2"]:
    return e * jnp.array([jnp.cos(argp), jnp.sin(argp)])


def elements_to_relative(chief: Elements, deputy: Elements) -> Float[Array, "6"]:
    """The deputy's dimensionless relative orbital elements (δa, δλ, δex, δey, δix, δiy).

    Where an equatorial chief would lose the deputy's node, known values are refused, and traced
    ones give NaN for the last four.
    """
    relative, lost = _relative(chief, deputy)
    if concrete(lost) and lost:
        raise InputError(f"The deputy's node would be lost: {_SINGULAR}")
    return relative


@jax.jit
def _relative(chief: Elements, deputy: Elements) -> tuple[Float[Array, "6"], Array]:
    node, tilt = wrap(deputy.raan - chief.raan), deputy.i - chief.i
    latitude = (deputy.argp - chief.argp) + (deputy.mean_anomaly - chief.mean_anomaly)
    equatorial = jnp.abs(jnp.sin(chief.i)) < _EQUATORIAL
    lost = equatorial & (jnp.abs(tilt) > _EQUATORIAL) & (jnp.abs(node) > _EQUATORIAL)
    # In the equator, the two perigees must count from one line.
    argp = deputy.argp + jnp.where(equatorial, node * jnp.cos(chief.i), 0.0)
    shape = _eccentricity(deputy.e, argp) - _eccentricity(chief.e, chief.argp)
    rest = jnp.array([*shape, tilt, node * jnp.sin(chief.i)]) + jnp.where(lost, jnp.nan, 0.0)
    along = wrap(latitude + node * jnp.cos(chief.i))
    return jnp.array([(deputy.a - chief.a) / chief.a, along, *rest]), lost


def relative_to_elements(chief: Elements, relative: ArrayLike) -> Elements:
    """The deputy's elements from its relative orbital elements (δa, δλ, δex, δey, δix, δiy).

    A δiy that no orbit has is refused if known, and gives NaN if traced.
    """
    relative = as_six("relative", relative)
    if concrete(chief.i, relative) and _beyond_reach(np.asarray(chief.i), np.asarray(relative)[5]):
        raise InputError(f"No orbit has this δiy: {_SINGULAR}")
    return Elements(*_deputy(chief, relative))


def _beyond_reach(i: Any, diy: Any) -> Any:
    numpy = np if concrete(i, diy) else jnp
    return abs(diy) > np.pi * abs(numpy.sin(i)) + _EQUATORIAL


@jax.jit
def _deputy(chief: Elements, relative: Array) -> tuple[Array, ...]:
    da, longitude, dex, dey, dix, diy = relative
    sin_i = jnp.sin(chief.i)
    node = diy / jnp.where(jnp.abs(sin_i) < _EQUATORIAL, jnp.inf, sin_i)
    node += jnp.where(_beyond_reach(chief.i, diy), jnp.nan, 0.0)
    ex, ey = _eccentricity(chief.e, chief.argp)
    e, argp = polar(ex + dex, ey + dey)
    turn = wrap(argp - chief.argp)
    anomaly = chief.mean_anomaly + longitude - node * jnp.cos(chief.i) - turn
    return chief.a * (1 + da), e, chief.i + dix, chief.raan + node, chief.argp + turn, anomaly
