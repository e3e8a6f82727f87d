"""A coated craft's motion about its chief, as the steering solver sees it."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...control._steering import AbstractSteeredSystem, AbstractSteering
from ...dynamics import J2Relative
from ...numerics import add_up
from ...orbits import Elements, eccentric_to_mean, mean_to_eccentric


def light_frame(direction: Float[Array, "2"], elevation: Float[Array, ""]) -> Float[Array, "3 3"]:
    """Columns of RTN unit vectors, the first along the light.

    `direction` is the cosine and sine of the in-plane angle, which runs clockwise from the radial.
    """
    (cos, sin), level, rise = direction, jnp.cos(elevation), jnp.sin(elevation)
    return jnp.array(
        [[cos * level, sin, -cos * rise], [-sin * level, cos, sin * rise], [rise, 0.0, level]]
    )


class CoatedCraft(AbstractSteeredSystem):
    """The state is the craft's in RTN, the chief's variables, and the light's in-plane direction.

    The control is an acceleration in the light's frame, as a share of the largest.
    """

    motion: J2Relative
    orbit: Elements
    elevation: Float[Array, ""]
    max_acceleration: Float[Array, ""]
    steering: AbstractSteering
    cells: int = eqx.field(static=True)

    def __call__(
        self, t: Float[Array, ""], state: Float[Array, "14"], control: Float[Array, " size"]
    ) -> Float[Array, "14"]:
        radius, momentum, cos, sin = state[6], state[8], state[12], state[13]
        frame = light_frame(state[12:], self.elevation)
        push = self.max_acceleration * add_up(frame[:, k] * control[k] for k in range(len(control)))
        rate, yaw = self.motion(t, state[:12]), momentum / radius**2
        return jnp.concatenate([rate[:3], rate[3:6] + push, rate[6:], yaw * jnp.stack([-sin, cos])])

    def mesh(self, duration: Float[Array, ""]) -> Float[Array, " cells+1"]:
        """Even in eccentric anomaly, so that cells are short where the chief is fast."""
        e, start = self.orbit.e, self.orbit.mean_anomaly
        rate = jnp.sqrt(self.motion.body.mu / self.orbit.a**3)
        first, last = mean_to_eccentric(start + jnp.array([0, 1]) * rate * duration, e)
        anomalies = eccentric_to_mean(jnp.linspace(first, last, self.cells + 1), e)
        inner = (anomalies[1:-1] - anomalies[0]) / rate
        return jnp.concatenate([jnp.zeros(1), inner, duration[None]])
