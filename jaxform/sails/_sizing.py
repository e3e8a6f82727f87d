"""How strong, how large and how heavy a sail must be. Arguments broadcast."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core import as_floats, require
from ..forces._thrust import STANDARD_GRAVITY
from ..orbits._anomalies import require_ellipse
from ..orbits._constants import MU_EARTH, SOLAR_PRESSURE
from ._sail import SUN_RATE, require_strength

_Values = Float[Array, "..."]


def synchronous_acceleration(a: ArrayLike, e: ArrayLike, mu: ArrayLike = MU_EARTH) -> _Values:
    """The characteristic acceleration, m/s², that turns an apse line once a year. `a` is in m."""
    a, e = _positive("a", a), as_floats(e)
    require_ellipse(e)
    return 2 / 3 * SUN_RATE * e * jnp.sqrt(_positive("mu", mu) / (a * (1 - e**2)))


def sail_area(
    mass: ArrayLike, characteristic_acceleration: ArrayLike, efficiency: ArrayLike = 0.85
) -> _Values:
    """The area, m², that gives `mass` (kg) that acceleration (m/s²) at 1 au.

    `efficiency` is the force as a share of that on a perfect mirror.
    """
    strength = as_floats(characteristic_acceleration)
    require_strength(strength)
    pressure = 2 * SOLAR_PRESSURE * _share("efficiency", efficiency)
    return _positive("mass", mass) * strength / pressure


class Budget(NamedTuple):
    """The thruster's `power` (W), the `cell_area` that gives it (m²), and the whole `mass` (kg)."""

    power: _Values
    cell_area: _Values
    mass: _Values


def hybrid_budget(
    thrust: ArrayLike,
    specific_impulse: ArrayLike,
    *,
    propellant: ArrayLike = 5.0,
    sail_and_bus: ArrayLike = 100.0,
    thruster_efficiency: ArrayLike = 0.7,
    cell_efficiency: ArrayLike = 0.05,
    flux: ArrayLike = 1367.0,
    sun_angle: ArrayLike = 0.0,
    mass_per_watt: ArrayLike = 0.02,
    cell_loading: ArrayLike = 0.1,
    gimbal_share: ArrayLike = 0.3,
    tank_share: ArrayLike = 0.1,
) -> Budget:
    """The budget of a sail with an electric thruster, powered by thin cells on the sail.

    **Arguments:**

    - `thrust`, `specific_impulse`: N and s.
    - `propellant`, `sail_and_bus`: kg.
    - `flux`, `sun_angle`: of the light on the cells while thrusting, W/m² and rad.
    - `mass_per_watt`, `cell_loading`: of the thruster, kg/W, and of the cells, kg/m².
    - `gimbal_share`, `tank_share`: their masses over the thruster's and the propellant's.
    """
    require("sun_angle", as_floats(sun_angle), lambda x: abs(x) < jnp.pi / 2, "below 90 degrees")
    exhaust = STANDARD_GRAVITY * _positive("specific_impulse", specific_impulse)
    power = _positive("thrust", thrust) * exhaust / 2
    power /= _share("thruster_efficiency", thruster_efficiency)
    light = _positive("flux", flux) * jnp.cos(as_floats(sun_angle))
    cells = power / (_share("cell_efficiency", cell_efficiency) * light)
    mass = (
        _amount("sail_and_bus", sail_and_bus)
        + _amount("propellant", propellant) * (1 + _amount("tank_share", tank_share))
        + _amount("mass_per_watt", mass_per_watt)
        * power
        * (1 + _amount("gimbal_share", gimbal_share))
        + _amount("cell_loading", cell_loading) * cells
    )
    return Budget(power, cells, mass)


def _positive(name: str, value: ArrayLike) -> _Values:
    require(name, as_floats(value), lambda x: x > 0, "positive")
    return as_floats(value)


def _amount(name: str, value: ArrayLike) -> _Values:
    require(name, as_floats(value), lambda x: x >= 0, "at least zero")
    return as_floats(value)


def _share(name: str, value: ArrayLike) -> _Values:
    require(name, as_floats(value), lambda x: (x > 0) & (x <= 1), "above 0 and at most 1")
    return as_floats(value)
