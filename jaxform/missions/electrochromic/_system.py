"""A coated craft's motion about its chief, as the steering solver sees it."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...control._steering import AbstractSteeredSystem, AbstractSteering
from ...dynamics import J2Relative
from ...numerics import add_up
from ...numerics._vectors import cross
from ...orbits import Elements, eccentric_to_mean, mean_to_eccentric, rotation_inertial_to_rtn
from ...propagation._march import march
from ...propagation._piecewise import DOPRI8
from ._light import AbstractLight


class CoatedCraft(AbstractSteeredSystem):
    """The state is the craft's in RTN, the chief's variables, and the light's vector.

    The control is an acceleration in the light's frame, as a share of the largest.
    """

    motion: J2Relative
    orbit: Elements
    light: AbstractLight
    max_acceleration: Float[Array, ""]
    steering: AbstractSteering
    cells: int = eqx.field(static=True)

    def __call__(
        self, t: Float[Array, ""], state: Float[Array, " n"], control: Float[Array, " size"]
    ) -> Float[Array, " n"]:
        chief, vector = state[6:12], state[12:]
        frame, rate = self.light.frame(t, chief, vector), self.motion(t, state[:12])
        strength = self.max_acceleration * self.light.brightness(t, chief, vector, state[:3])
        # By component, so that under `vmap` the vector lanes are left to the batch.
        driven = [
            rate[3 + axis] + strength * add_up(frame[axis, k] * u for k, u in enumerate(control))
            for axis in range(3)
        ]
        turning = self.light.turning(vector, self.motion.frame_spin(chief))
        return jnp.stack([*rate[:3], *driven, *rate[6:], *turning])

    def daylight(self, t: Float[Array, ""], state: Float[Array, " n"]) -> Float[Array, ""] | None:
        return self.light.daylight(t, state[6:12], state[12:])

    def axes(self, times: Float[Array, " time"]) -> Float[Array, "time variables"]:
        """The chief's variables, the light's vector and the inertial x axis in RTN, from t = 0."""
        chief, idle = self.motion.chief, jnp.zeros(self.steering.size)

        def rates(t: Array, y: Array, _: Array) -> Array:
            ambient = self(t, jnp.pad(y[:-3], (6, 0)), idle)[6:]
            return jnp.append(ambient, cross(y[-3:], self.motion.frame_spin(y[:6])))

        x_axis = rotation_inertial_to_rtn(chief)[:, 0]
        first = jnp.hstack([self.motion.chief_variables(), self.light.first_vector(chief), x_axis])
        return march(rates, times, first, method=DOPRI8)

    def mesh(self, duration: Float[Array, ""]) -> Float[Array, " cells+1"]:
        """Even in eccentric anomaly, so that cells are short where the chief is fast."""
        e, start = self.orbit.e, self.orbit.mean_anomaly
        rate = jnp.sqrt(self.motion.body.mu / self.orbit.a**3)
        first, last = mean_to_eccentric(start + jnp.array([0, 1]) * rate * duration, e)
        anomalies = eccentric_to_mean(jnp.linspace(first, last, self.cells + 1), e)
        inner = (anomalies[1:-1] - anomalies[0]) / rate
        return jnp.concatenate([jnp.zeros(1), inner, duration[None]])
