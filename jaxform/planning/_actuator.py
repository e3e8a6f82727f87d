"""What steers a craft: the abstract actuator, impulses and a thruster."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from .._core import Disturbance, InputError, as_floats, require
from ..control._steering import AbstractSteering, IdealSteering
from ..forces._model import ForceModel
from ..forces._thrust import STANDARD_GRAVITY
from ..numerics._vectors import apply, cross, unit
from ..orbits import rotation_inertial_to_rtn
from ..spacecraft import euler_to_rotation
from ._effectors import AbstractEffector

Scalar = Float[Array, ""]
Vector = Float[Array, "3"]


def each_craft(ndim: int = 0, **metadata: str) -> Any:
    """A `craft_field` that its class converts, and that may be `None`.

    `authority` is the scenario key of a field to which the actuator's limit is proportional.
    """
    return eqx.field(metadata={"craft_ndim": ndim, **metadata})


class Surroundings(NamedTuple):
    """What a problem tells its actuators. `propellant` is whether any one's cost is not a time."""

    forces: ForceModel
    chief: Float[Array, "6"]
    propellant: bool


class AbstractActuator(AbstractEffector):
    """A set of commands, the acceleration that a command gives, and what it uses up.

    A command is a point of the `steering` set, times a size from zero to `limit`. A plan spends the
    integral of that size over time, and its cost is what it spends times `price`. Subclass this
    and write `steering`, `acceleration` and `limit`. Declare a parameter that may differ from
    craft to craft with `jf.forces.craft_field`.

    **Class attributes:**

    - `steering`: a `jf.control.AbstractSteering`, such as the ball `IdealSteering` or the
        interval `AxialSteering`.
    - `columns`: a name for each component of a command, for `control.csv`.
    - `cost_unit`: that of the price times what is spent.
    - `smooth`: `False` if the acceleration jumps along the orbit, as at a shadow's edge.
    - `throttles`: `False` if only the full size can be flown. A plan then switches it on and off.
    """

    steering: eqx.AbstractVar[AbstractSteering]
    columns: ClassVar[tuple[str, ...]] = ()
    cost_unit: ClassVar[str] = ""
    smooth: ClassVar[bool] = True
    throttles: ClassVar[bool] = True

    @abc.abstractmethod
    def acceleration(
        self, t: Scalar, position: Vector, velocity: Vector, command: Float[Array, " size"]
    ) -> Vector:
        """The inertial acceleration, m/s², at an inertial state. It is linear in the command."""

    @abc.abstractmethod
    def limit(self, spent: Scalar) -> Scalar:
        """The greatest size of a command, once so much has been spent."""

    def price(self) -> Scalar:
        """The cost of a command of size 1 for one second."""
        return jnp.ones(())

    def _acceleration_under(
        self, errors: Disturbance, t: Scalar, position: Vector, velocity: Vector, command: Array
    ) -> Vector:
        """With one craft's `errors`. That of attitude turns it about the craft's RTN axes."""
        return turned(errors, position, velocity, self.acceleration(t, position, velocity, command))

    def _needs(self, surroundings: Surroundings) -> PyTree:
        """What it takes from its problem, if anything. A `craft_field` has the chief's row too."""
        return None

    def _throttle_of(self, points: Float[Array, "size *rows"]) -> Float[Array, "*rows"]:
        """How far towards the steering set's boundary points lie, or 1 where that is not known."""
        return jnp.ones(points.shape[1:])

    def _column_names(self) -> tuple[str, ...]:
        stem = type(self).__name__.lower()
        return self.columns or tuple(f"{stem}_{k}" for k in range(self.steering.size))

    def _settings(self, commands: np.ndarray) -> dict[str, np.ndarray]:
        """One craft's commands, of shape (row, size), as columns of `control.csv`. Host only."""
        return dict(zip(self._column_names(), commands.T, strict=True))


def turned(errors: Disturbance, position: Vector, velocity: Vector, vector: Vector) -> Vector:
    """An inertial vector, turned about a craft's RTN axes by its error of attitude."""
    axes = rotation_inertial_to_rtn(jnp.concatenate([position, velocity]))
    turn = euler_to_rotation(errors.attitude) - jnp.eye(3)
    return vector + apply(axes.T, apply(turn, apply(axes, vector)))


def rtn_to_inertial(position: Vector, velocity: Vector, components: Vector) -> Vector:
    """A vector given along a craft's own radial, transverse and normal axes."""
    radial, normal = unit(position), unit(cross(position, velocity))
    return components[0] * radial + components[1] * cross(normal, radial) + components[2] * normal


def _as_axes(axes: Any) -> Float[Array, "... 3"]:
    if isinstance(axes, str):
        letters = axes.lower()
        if not letters or set(letters) - set("rtn") or len(set(letters)) < len(letters):
            raise InputError(f'axes must be some of r, t and n, as in "tn", not {axes!r}.')
        axes = [letter in letters for letter in "rtn"]
    mask = as_floats(axes)
    if mask.shape[-1:] != (3,) or mask.ndim > 2:
        raise InputError(f'axes must be text such as "tn", or a mask of 3, not shape {mask.shape}.')
    require("axes", mask, lambda x: np.isin(x, (0, 1)).all() and x.any(-1), "0 or 1, with one 1")
    return mask


def optional(name: str, value: ArrayLike | None) -> Array | None:
    if value is None:
        return None
    require(name, numbers := as_floats(value), lambda x: x > 0, "positive")
    return numbers


class Impulsive(AbstractActuator):
    """Burns so short that they count as sudden changes of velocity, in the craft's own RTN axes.

    Each number is one for all craft, or one for each.

    **Arguments:**

    - `axes`: those along which it may push, such as `"tn"`.
    - `min_delta_v`, `max_delta_v`: of each burn, m/s.
    - `min_spacing`: between two burns of one craft, s. With none, a cell of the planner's mesh
        still holds at most one.
    """

    steering: ClassVar[AbstractSteering] = IdealSteering()  # type: ignore[misc]
    columns: ClassVar[tuple[str, ...]] = ("dv_r_m_s", "dv_t_m_s", "dv_n_m_s")
    cost_unit: ClassVar[str] = "m/s"

    axes: Float[Array, "3"] = each_craft(1)
    min_delta_v: Scalar = each_craft()
    max_delta_v: Scalar | None = each_craft(authority="max_delta_v_m_s")
    min_spacing: Scalar = each_craft()

    def __init__(
        self,
        axes: str | ArrayLike = "rtn",
        *,
        min_delta_v: ArrayLike = 0.0,
        max_delta_v: ArrayLike | None = None,
        min_spacing: ArrayLike = 0.0,
    ) -> None:
        self.axes, self.max_delta_v = _as_axes(axes), optional("max_delta_v", max_delta_v)
        self.min_delta_v, self.min_spacing = as_floats(min_delta_v), as_floats(min_spacing)
        for name in ("min_delta_v", "min_spacing"):
            require(name, getattr(self, name), lambda x: x >= 0, "at least zero")
        if self.max_delta_v is not None:
            room = jnp.subtract(*jnp.broadcast_arrays(self.max_delta_v, self.min_delta_v))
            require("max_delta_v less min_delta_v", room, lambda x: x > 0, "positive")

    def acceleration(self, t: Scalar, position: Vector, velocity: Vector, command: Array) -> Vector:
        """The change of velocity itself, m/s."""
        return rtn_to_inertial(position, velocity, (self.axes > 0) * command)

    def limit(self, spent: Scalar) -> Scalar:
        return jnp.full((), jnp.inf) if self.max_delta_v is None else self.max_delta_v


class Thruster(AbstractActuator):
    """A thruster that can be throttled. A command is an acceleration in the craft's own RTN axes.

    With `thrust` F, the limit is F / m, and the mass follows the rocket equation,
    m = m₀ exp(-Δv / (g₀ Isp)). Drag and radiation then act on the lighter craft too. Each number is
    one for all craft, or one for each.

    **Arguments:**

    - `max_acceleration`: m/s². Or else all of:
    - `thrust`, `specific_impulse`, `mass`: N, s, and kg at the start.
    - `axes`: those along which it may push, such as `"tn"`.
    """

    steering: ClassVar[AbstractSteering] = IdealSteering()  # type: ignore[misc]
    columns: ClassVar[tuple[str, ...]] = ("a_r_m_s2", "a_t_m_s2", "a_n_m_s2")
    cost_unit: ClassVar[str] = "m/s"

    max_acceleration: Scalar | None = each_craft(authority="max_acceleration_m_s2")
    thrust: Scalar | None = each_craft(authority="thrust_n")
    specific_impulse: Scalar | None = each_craft()
    mass: Scalar | None = each_craft()
    axes: Float[Array, "3"] = each_craft(1)

    def __init__(
        self,
        max_acceleration: ArrayLike | None = None,
        *,
        thrust: ArrayLike | None = None,
        specific_impulse: ArrayLike | None = None,
        mass: ArrayLike | None = None,
        axes: str | ArrayLike = "rtn",
    ) -> None:
        if any((x is None) == (max_acceleration is None) for x in (thrust, specific_impulse, mass)):
            raise InputError("Give either max_acceleration, or thrust, specific_impulse and mass.")
        self.max_acceleration = optional("max_acceleration", max_acceleration)
        self.thrust, self.mass = optional("thrust", thrust), optional("mass", mass)
        self.specific_impulse = optional("specific_impulse", specific_impulse)
        self.axes = _as_axes(axes)

    def acceleration(self, t: Scalar, position: Vector, velocity: Vector, command: Array) -> Vector:
        return rtn_to_inertial(position, velocity, (self.axes > 0) * command)

    def limit(self, spent: Scalar) -> Scalar:
        if self.thrust is None or self.mass is None:
            return as_floats(self.max_acceleration)
        return self.thrust / (self.mass * self.mass_share(spent))

    def mass_share(self, spent: Scalar) -> Scalar:
        if self.specific_impulse is None:
            return jnp.ones(())
        return jnp.exp(-spent / (STANDARD_GRAVITY * self.specific_impulse))
