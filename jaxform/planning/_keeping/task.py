"""What a formation keeper is asked, what it is told, and what it must answer."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from ..._core import InputError, as_floats, concrete, require
from ..._core.checks import placed
from ...control import AbstractController, Tick
from ...numerics._vectors import apply, cross, dot, length, unit
from ...orbits import Body
from ...orbits._arrays import polar
from ...orbits._mean import _oscillation, secular_rates
from ...orbits._nonsingular import (
    Six,
    deputy_of,
    nonsingular_to_state,
    relative_metres,
    state_to_nonsingular,
)
from .._actuator import AbstractActuator
from .._limits import AbstractLimit
from .._transfer import Fitting

Scalar = Float[Array, ""]
Commands = tuple[Float[Array, "craft size"], ...]

DAY = 86400.0
DRIFT_PER_ORBIT = 3 * np.pi  # of δλ, for each metre of δa
EQUATORIAL = 1e-3  # The sine of the inclination under which the node wanders too much to follow.
# A controller waits until the doubt about δa drifts by under this share of the window in an orbit,
# or until δa stands out by so many standard deviations.
_SETTLED, _SIGNIFICANT = 0.1, 5


class KeepingErrors(eqx.Module):
    """The standard deviations of a closed loop's errors. The filter knows them, but not the draws.

    **Arguments:**

    - `position`: of each axis of a measured relative position, m.
    - `interval`: between measurements, s. By default 60, or in a high orbit a multiple of that
        which is about 4° along it.
    - `thrust`: of each manoeuvre, as a share of it.
    - `pointing`: of each manoeuvre, about each axis, rad.
    - `density`: of the logarithm of the air's density, which wanders with a memory of a day.
    - `seed`: fixes the draws.
    """

    position: Scalar
    interval: Scalar | None
    thrust: Scalar
    pointing: Scalar
    density: Scalar
    seed: Int[Array, ""]

    def __init__(
        self,
        *,
        position: ArrayLike = 0.0,
        interval: ArrayLike | None = None,
        thrust: ArrayLike = 0.0,
        pointing: ArrayLike = 0.0,
        density: ArrayLike = 0.0,
        seed: ArrayLike = 0,
    ) -> None:
        given = {"position": position, "thrust": thrust, "pointing": pointing, "density": density}
        for name, value in given.items():
            setattr(self, name, as_floats(value))
            require(name, getattr(self, name), lambda x: x >= 0, "at least zero", shape=())
        self.interval = None if interval is None else as_floats(interval)
        if self.interval is not None:
            require("interval", self.interval, lambda x: x > 0, "positive", shape=())
        if not concrete(seed):
            self.seed = jnp.asarray(seed, int)
        elif np.ndim(seed) == 0 and np.asarray(seed).dtype.kind == "i" and np.asarray(seed) >= 0:
            self.seed = placed(np.asarray(seed, np.int64))
        else:
            raise InputError(f"seed must be a whole number from 0 to 2^63 - 1, not {seed!r}.")


class Navigation(NamedTuple):
    """What the navigation filter tells a controller.

    **Attributes:**

    - `chief`: its inertial state, m and m/s.
    - `mean`, `covariance`: each craft's `estimation.Belief`, with the craft first.
    """

    chief: Float[Array, "6"]
    mean: Float[Array, "craft n"]
    covariance: Float[Array, "craft n n"]

    def drag(self) -> Float[Array, "craft 2"]:
        """The drag difference, m/s², and the share by which the air is denser; or zeros."""
        return jnp.pad(self.mean, ((0, 0), (0, 2)))[:, 6:8]


class Counts(NamedTuple):
    """The whole numbers that set a loop's shapes."""

    steps: int
    per_measurement: int  # steps
    per_cell: int  # steps for which a planned command holds
    cells_per_orbit: int
    passive_cells: int


class Keeping(eqx.Module):
    """Craft to be kept near constant mean relative orbital elements. It holds no true state.

    **Attributes:**

    - `nominal`: each craft's (δa, δλ, δex, δey, δix, δiy) times the chief's a, m.
    - `window`: the most that each may stray along the chief's RTN axes, m, shape (craft, 3).
    - `duration`, `step`, `period`: of the flight, of the loop and of the orbit, s.
    - `limits`, `body`: what else must hold, and the gravity constants.
    """

    nominal: Float[Array, "craft 6"]
    window: Float[Array, "craft 3"]
    duration: Scalar
    step: Scalar
    period: Scalar
    limits: tuple[AbstractLimit, ...]
    body: Body
    _fittings: tuple[Fitting, ...]
    _flat: Bool[Array, ""]
    _turn: Float[Array, "3 3"]
    _counts: Counts = eqx.field(static=True)

    def actuators(self, craft: ArrayLike) -> tuple[AbstractActuator, ...]:
        """Each kind of actuator in the fleet, with one craft's values, in the commands' order."""
        return tuple(fitting.of(craft) for fitting in self._fittings)

    def idle(self) -> Commands:
        """Commands that do nothing: for each kind of actuator, zeros of shape (craft, size)."""
        return tuple(jnp.zeros((len(self.nominal), x.steering.size)) for x in self.actuators(0))

    def element_errors(self, navigation: Navigation) -> tuple[Scalar, Float[Array, "craft 6"]]:
        """The chief's mean argument of latitude, and each craft's elements less `nominal`, m."""
        chief, errors = self._elements(navigation.chief, navigation.mean[:, :6])
        return chief[1], errors

    def _elements(self, chief: Six, offsets: Array) -> tuple[Six, Float[Array, "craft 6"]]:
        means = jax.vmap(self._mean)(chief[None] + jnp.pad(offsets, ((1, 0), (0, 0))))
        return means[0], jax.vmap(relative_metres, (None, 0))(means[0], means[1:]) - self.nominal

    def _mean(self, state: Six) -> Six:
        # Two passes leave J2³ of the orbit's size, of which a formation sees only the gradient.
        mean = jax.lax.fori_loop(0, 2, lambda _, x: state - _oscillation(x, self.body), state)
        return self._elements_of(mean)

    def _elements_of(self, state: Six) -> Six:
        return state_to_nonsingular(_turned(self._turn, state), self.body.mu)

    def _state_of(self, elements: Six) -> Six:
        return _turned(self._turn.T, nonsingular_to_state(elements, self.body.mu))

    def _places(self, chief: Six) -> Float[Array, "rows 6"]:
        """The elements of the nominal motion, with the chief's first."""
        return jax.vmap(deputy_of, (None, 0))(chief, jnp.pad(self.nominal, ((1, 0), (0, 0))))

    def _nominal_offsets(self, chief: Six) -> Float[Array, "craft 6"]:
        """The nominal motion's inertial states less the `chief`'s."""
        means = jax.vmap(self._state_of)(self._places(self._mean(chief)))
        states = means + jax.vmap(_oscillation, (0, None))(means, self.body)
        return states[1:] - states[:1]

    def _rates(self, elements: Six) -> Six:
        """The secular rates under J2."""
        a, _, ex, ey, i, raan = elements
        flat = self._flat
        node, perigee, anomaly = secular_rates(a, ex**2 + ey**2, jnp.where(flat, 0, i), self.body)
        # About a node that is held, the plane's precession turns the perigee and the tilt.
        perigee += jnp.where(flat, node, 0)
        tilt = node * jnp.where(flat, jnp.stack([-raan, i - np.pi / 2]), np.array([0, 1]))
        return jnp.stack([0.0, perigee + anomaly, -perigee * ey, perigee * ex, *tilt])

    def _drift(self, chief: Six, errors: Float[Array, "craft 6"]) -> Float[Array, "craft 6"]:
        """The rates of the relative elements, m/s."""

        def one(metres: Six) -> Six:
            pair = chief, deputy_of(chief, metres)
            return jax.jvp(relative_metres, pair, tuple(map(self._rates, pair)))[1]

        return jax.vmap(one)(self.nominal + errors)

    def _settled(self, t: Scalar, navigation: Navigation, errors: Array) -> Bool[Array, " craft"]:
        """Whether the filter has seen enough of each craft for a controller to act."""
        position, velocity = navigation.chief[:3], navigation.chief[3:]
        a = 1 / (2 / length(position) - dot(velocity, velocity) / self.body.mu)
        slope = 2 * a**2 * jnp.append(position / length(position) ** 3, velocity / self.body.mu)
        variance = navigation.covariance[:, :6, :6] @ slope @ slope
        known = DRIFT_PER_ORBIT**2 * variance < (_SETTLED * self.window[:, 1]) ** 2
        return known | (errors[:, 0] ** 2 > _SIGNIFICANT**2 * variance) | (t > self.period)


def _turned(matrix: Array, state: Six) -> Six:
    return jnp.append(apply(matrix, state[:3]), apply(matrix, state[3:]))


def rtn_axes(state: Six) -> Float[Array, "3 3"]:
    radial, normal = unit(state[:3]), unit(cross(state[:3], state[3:]))
    return jnp.stack([radial, cross(normal, radial), normal])


def reference_frame(chief: Six) -> tuple[Bool[Array, ""], Float[Array, "3 3"]]:
    """Whether the orbit is equatorial, and if so the turn about its node that makes it polar."""
    pole = rtn_axes(chief)[2]
    sine, raan = polar(-pole[1], pole[0])
    node, flat = jnp.stack([jnp.cos(raan), jnp.sin(raan), 0.0]), sine < EQUATORIAL
    return flat, jnp.where(flat, jnp.stack([node, -pole, cross(pole, node)]), np.eye(3))


class AbstractKeeper(eqx.Module):
    """A controller that keeps a formation. Subclass it and write `__call__`."""

    def start(self, keeping: Keeping) -> PyTree:
        """Its first memory, which may be any pytree of arrays."""
        return None

    @abc.abstractmethod
    def __call__(
        self, keeping: Keeping, tick: Tick, navigation: Navigation, memory: PyTree
    ) -> tuple[Commands, PyTree]:
        """The commands for this step, in the shapes of `keeping.idle()`, and its new memory.

        An impulse is made at the step's start, and any other command is held through it.
        """


class Briefed(AbstractController):
    """A keeper with its task."""

    keeper: AbstractKeeper
    keeping: Keeping

    def start(self, estimate: Navigation) -> PyTree:
        return self.keeper.start(self.keeping)

    def __call__(self, tick: Tick, estimate: Navigation, memory: PyTree) -> tuple[Commands, PyTree]:
        return self.keeper(self.keeping, tick, estimate, memory)
