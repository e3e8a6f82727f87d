"""Relative navigation: an extended Kalman filter on one craft's state about its chief."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, float_field, require
from ..forces import AbstractForce, ZonalGravity
from ..numerics import add_up
from ..numerics._vectors import unit

Scalar = Float[Array, ""]
Vector = Float[Array, "3"]

# Nyström's fifth-order method for r'' = f(t, r), which takes four stages where others take six.
_NODES = np.array([0, 1 / 5, 2 / 3, 1])
_COUPLING = np.array([[0, 0, 0], [1 / 50, 0, 0], [-1 / 27, 7 / 27, 0], [3 / 10, -2 / 35, 9 / 35]])
_WEIGHTS = np.array([[14, 100, 54, 0], [14, 125, 162, 35]]) / 336  # for position, and velocity
# The same for an acceleration that is linear between the step's ends; and the covariances that one
# gives which is white, or held.
_RAMP = np.array([[1 / 3, 1 / 6], [1 / 2, 1 / 2]])
_WHITE, _HELD = np.array([[[1 / 3, 1 / 2], [1 / 2, 1]], [[1 / 4, 1 / 2], [1 / 2, 1]]])
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
# The transition matrix's blocks in I, the mean of G, its change between those points, G², and the
# commutator of that change with G.
_SERIES = np.array(
    [
        [[1, 1], [0, 1]],
        [[1 / 2, 1 / 6], [1, 1 / 2]],
        [[-(3**0.5) / 12, 0], [0, 3**0.5 / 12]],
        [[1 / 24, 1 / 120], [1 / 6, 1 / 24]],
        [[0, 0], [3**0.5 / 24, 0]],
    ]
)


class Belief(NamedTuple):
    """An estimate and its covariance.

    **Attributes:**

    - `mean`: the craft's position and velocity less the chief's, along inertial axes, m and m/s.
        With drag there follow the difference of acceleration along the chief's velocity, m/s², and
        the share by which the air is denser than modelled.
    - `covariance`: of its error.
    """

    mean: Float[Array, " n"]
    covariance: Float[Array, "n n"]


class Actuation(NamedTuple):
    """What is known to act on the craft alone in one step, along inertial axes.

    **Attributes:**

    - `impulse`, `impulse_covariance`: at the step's start, m/s and m²/s².
    - `acceleration`: at its start and its end, shape (2, 3), m/s².
    - `drag`: the same for a commanded drag, which grows with the density.
    - `covariance`: of the error of those two, which lasts for the step, m²/s⁴.
    """

    impulse: ArrayLike = np.zeros(3)
    impulse_covariance: ArrayLike = np.zeros((3, 3))
    acceleration: ArrayLike = np.zeros((2, 3))
    drag: ArrayLike = np.zeros((2, 3))
    covariance: ArrayLike = np.zeros((3, 3))


class RelativeFilter(eqx.Module):
    """An extended Kalman filter (EKF) that takes in relative positions. The chief's state is known.

    With f one step, F its transition matrix from the force's Jacobian by position, which automatic
    differentiation gives, and H = [I 0]:

    ```text
    predict:  x = f(x)            P = F P Fᵀ + Q
    update:   x = x + K (y - H x)   P = P - K H P,   K = P Hᵀ (H P Hᵀ + R)⁻¹
    ```

    A step should be under about 0.1 rad of the orbit. The filter works under `jit`, `vmap` and
    `grad`.

    **Attributes:**

    - `position_error`: the standard deviation of each axis of a measurement, m.
    - `force`: its model of what acts on both craft; by default gravity with J2.
    - `acceleration_noise`: the spectral density of what that model leaves out, m²/s³.
    - `drag_errors`: `None`, or the first standard deviations of the drag difference, m/s², and of
        the share of the density. With them it estimates those two, as random walks.
    - `drag_noise`: how fast their variances grow, per second.
    """

    position_error: Scalar = float_field()
    force: AbstractForce = eqx.field(default_factory=ZonalGravity)
    acceleration_noise: Scalar = float_field(default=1e-16)
    drag_errors: Float[Array, "2"] | None = eqx.field(
        default=None, converter=lambda x: None if x is None else as_floats(x)
    )
    drag_noise: Float[Array, "2"] = float_field(default=(0.0, 0.0))

    def __check_init__(self) -> None:
        if not isinstance(self.force, AbstractForce):
            raise InputError("force must be a jf.forces.AbstractForce, such as ZonalGravity().")
        require("position_error", self.position_error, lambda x: x > 0, "positive", shape=())
        shapes = {"acceleration_noise": (), "drag_errors": (2,), "drag_noise": (2,)}
        for name, shape in shapes.items():
            if (value := getattr(self, name)) is not None:
                require(name, value, lambda x: x >= 0, "at least zero", shape=shape)

    def start(self, position: ArrayLike, velocity: ArrayLike, velocity_error: ArrayLike) -> Belief:
        """From a measured `position`, and a guess of the `velocity` with its standard deviation."""
        drag = jnp.zeros(0) if self.drag_errors is None else self.drag_errors
        errors = [jnp.full(3, self.position_error), jnp.full(3, velocity_error), drag]
        mean = jnp.concatenate([as_floats(position), as_floats(velocity), jnp.zeros_like(drag)])
        return Belief(mean, jnp.diag(jnp.concatenate(errors) ** 2))

    def predict(
        self,
        belief: Belief,
        t: ArrayLike,
        span: ArrayLike,
        chief: Float[Array, "6"],
        actuation: Actuation | None = None,
    ) -> Belief:
        """The belief `span` seconds after `t`, at which `chief` is the chief's inertial state."""
        t, span, actuation = (
            as_floats(t),
            as_floats(span),
            Actuation() if actuation is None else actuation,
        )
        mean, rest = belief.mean, len(belief.mean) - 6
        offset = mean[:6] + jnp.pad(jnp.asarray(actuation.impulse), (3, 0))
        pair = jnp.stack([chief, chief + offset]).reshape(2, 2, 3)
        pulls = self._stages(t, span, pair)
        powers = jnp.stack([span**2, span])[:, None]
        change = powers * (_WEIGHTS @ (pulls[:, 1] - pulls[:, 0]))
        change += powers * (_RAMP @ jnp.add(actuation.acceleration, actuation.drag))
        offset += change.ravel() + span * jnp.pad(offset[3:], (0, 3))
        slopes = self._transition(t, span, pair[1], pulls[:, 1])
        white, held = self.acceleration_noise * np.eye(3), span * jnp.asarray(actuation.covariance)
        lengths = jnp.array([[span**3, span**2], [span**2, span]])
        noise = _blocks(lengths * _WHITE, white) + _blocks(lengths * _HELD, held)
        if rest:
            headings = jnp.stack([unit(chief[3:]), unit(chief[3:] + span * pulls[2, 0])])
            columns = jnp.stack(
                [(powers * (_RAMP @ x)).ravel() for x in (headings, actuation.drag)], 1
            )
            offset = jnp.append(offset + columns @ mean[6:], mean[6:])
            slopes = jnp.vstack([jnp.hstack([slopes, columns]), np.eye(rest, 6 + rest, 6)])
            noise = jnp.pad(noise, (0, rest)) + jnp.diag(jnp.pad(span * self.drag_noise, (6, 0)))
        before = belief.covariance + jnp.pad(actuation.impulse_covariance, (3, rest))
        covariance = slopes @ before @ slopes.T
        return Belief(offset, (covariance + covariance.T) / 2 + noise)

    def update(self, belief: Belief, position: ArrayLike) -> Belief:
        """Take in a measured `position` of the craft less the chief's, along inertial axes, m."""
        position = as_floats(position)

        # The axes' errors are independent, so each is taken in turn and nothing is inverted.
        def take_in(axis: Array, belief: Belief) -> Belief:
            column = belief.covariance[axis]
            weight = 1 / (column[axis] + self.position_error**2)
            return Belief(
                belief.mean + column * (weight * (position[axis] - belief.mean[axis])),
                belief.covariance - weight * (column[:, None] * column[None]),
            )

        return jax.lax.fori_loop(0, 3, take_in, belief)

    def _stages(self, t: Scalar, span: Scalar, pair: Array) -> Float[Array, "stage 2 3"]:
        """The accelerations of the chief and the craft, from their positions and velocities."""

        def add_stage(stage: Array, pulls: Array) -> Array:
            lapse, row = span * jnp.asarray(_NODES)[stage], jnp.asarray(_COUPLING)[stage]
            bend = add_up(row[k] * pulls[k] for k in range(len(_NODES) - 1))
            places = pair[:, 0] + lapse * pair[:, 1] + span**2 * bend
            force = jax.vmap(self.force, (None, 0, 0))
            found = force(t + lapse, places, pair[:, 1] + lapse * pulls[0])
            return jax.lax.dynamic_update_index_in_dim(pulls, found, stage, 0)

        return jax.lax.fori_loop(0, len(_NODES), add_stage, jnp.zeros((len(_NODES), 2, 3)))

    def _transition(self, t: Scalar, span: Scalar, state: Array, pulls: Array) -> Array:
        """Of δr'' = G δr, to the fourth order, from G = ∂force/∂r at the step's Gauss points."""

        def gradient(share: Scalar) -> Float[Array, "3 3"]:
            bend = pulls[0] / 2 + share * (pulls[2] - pulls[0]) / (6 * _NODES[2])
            place = state[0] + share * span * (state[1] + share * span * bend)
            return span**2 * jax.jacfwd(self.force, 1)(t + share * span, place, state[1])

        early, late = jax.lax.map(gradient, _GAUSS)
        mean = (early + late) / 2
        terms = jnp.eye(3), mean, late - early, mean @ mean, late @ early - early @ late
        units = jnp.array([[1, span], [1 / jnp.where(span > 0, span, 1), 1]])
        return add_up(_blocks(units * w, term) for w, term in zip(_SERIES, terms, strict=True))


def _blocks(weights: Float[Array, "2 2"], matrix: Float[Array, "3 3"]) -> Float[Array, "6 6"]:
    return (weights[:, None, :, None] * matrix[None, :, None]).reshape(6, 6)
