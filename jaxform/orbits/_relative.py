"""Quasi-nonsingular relative orbital elements.

The order is (δa, δλ, δex, δey, δix, δiy); multiply by the chief's `a` for metres. With Δ for
deputy minus chief and the mean argument of latitude u = argp + mean anomaly:

    δa = Δa / a                          δλ = Δu + Δraan cos i
    (δex, δey) = Δ(e cos argp, e sin argp)   (δix, δiy) = (Δi, Δraan sin i)

They are regular for a circular chief, but not for an equatorial one.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, concrete
from ._arrays import as_six, polar, wrap
from ._elements import Elements

_EQUATORIAL = 1e-14


def _eccentricity(elements: Elements) -> Float[Array, "2"]:
    return elements.e * jnp.array([jnp.cos(elements.argp), jnp.sin(elements.argp)])


@jax.jit
def elements_to_relative(chief: Elements, deputy: Elements) -> Float[Array, "6"]:
    """The deputy's dimensionless relative orbital elements (δa, δλ, δex, δey, δix, δiy)."""
    node = wrap(deputy.raan - chief.raan)
    latitude = (deputy.argp - chief.argp) + (deputy.mean_anomaly - chief.mean_anomaly)
    return jnp.array(
        [
            (deputy.a - chief.a) / chief.a,
            wrap(latitude + node * jnp.cos(chief.i)),
            *(_eccentricity(deputy) - _eccentricity(chief)),
            deputy.i - chief.i,
            node * jnp.sin(chief.i),
        ]
    )


def relative_to_elements(chief: Elements, relative: ArrayLike) -> Elements:
    """The deputy's elements from its relative orbital elements (δa, δλ, δex, δey, δix, δiy)."""
    relative = as_six("relative", relative)
    if concrete(chief.i, relative):
        reach = np.pi * abs(np.sin(np.asarray(chief.i)))
        if abs(np.asarray(relative)[5]) > reach + _EQUATORIAL:
            raise InputError(
                "No orbit has this δiy: relative orbital elements are singular for a nearly "
                "equatorial chief. Use differences of equinoctial elements."
            )
    return Elements(*_deputy(chief, relative))


@jax.jit
def _deputy(chief: Elements, relative: Array) -> tuple[Array, ...]:
    da, longitude, dex, dey, dix, diy = relative
    sin_i = jnp.sin(chief.i)
    node = diy / jnp.where(jnp.abs(sin_i) < _EQUATORIAL, jnp.inf, sin_i)
    ex, ey = _eccentricity(chief)
    e, argp = polar(ex + dex, ey + dey)
    turn = wrap(argp - chief.argp)
    anomaly = chief.mean_anomaly + longitude - node * jnp.cos(chief.i) - turn
    return chief.a * (1 + da), e, chief.i + dix, chief.raan + node, chief.argp + turn, anomaly
