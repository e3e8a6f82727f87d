"""Sails in the ecliptic plane, by Gauss's equations.

An orbit here is (a, e, argp, true anomaly). With the true anomaly in place of the mean one, no rate
needs Kepler's equation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....dynamics._gauss import PlaneRates, plane_rates
from ....orbits import Elements, elements_to_state, mean_to_eccentric, mean_to_true, true_to_mean
from ....propagation._march import march
from ....sails import Steering, mean_rates
from ....sails._averaging import swing
from ....sails._sail import SUN_RATE

Scalar = Float[Array, ""]
Orbit = Float[Array, "4"]


def with_true(orbit: Float[Array, "4"]) -> Orbit:
    return orbit.at[3].set(mean_to_true(orbit[3], orbit[1]))


def with_mean(orbit: Orbit) -> Float[Array, "4"]:
    return orbit.at[3].set(true_to_mean(orbit[3], orbit[1]))


def in_plane(orbit: Elements) -> Float[Array, "4"]:
    return jnp.stack([orbit.a, orbit.e, orbit.raan + orbit.argp, orbit.mean_anomaly], axis=-1)


def elements_of(orbit: Float[Array, "4"]) -> Elements:
    """From (a, e, argp, mean anomaly)."""
    return Elements(orbit[0], orbit[1], argp=orbit[2], mean_anomaly=orbit[3])


class Plane(NamedTuple):
    """The laws of motion."""

    steering: Steering
    mu: Scalar

    def gauss(self, t: Scalar, orbit: Orbit, strength: Scalar, tilt: Scalar) -> PlaneRates:
        a, e, argp, anomaly = orbit
        # The angles of the Sun, and of the sail's lit side, from the outward radial.
        sun = self.steering.sun_longitude + SUN_RATE * t - argp - anomaly
        lit = jnp.where(self.steering.along_apse, -anomaly, sun) + tilt
        normal, light = (-jnp.array([jnp.cos(angle), jnp.sin(angle), 0]) for angle in (lit, sun))
        return plane_rates(
            a, e, anomaly, strength * self.steering._acceleration_share(normal, light), self.mu
        )

    def rates(self, t: Scalar, orbit: Orbit, strength: Scalar, tilt: Scalar) -> Orbit:
        rates = self.gauss(t, orbit, strength, tilt)
        return jnp.stack([rates.a, rates.e, rates.argp, rates.true_anomaly])

    def fly(
        self,
        times: Float[Array, " time"],
        orbits: Float[Array, "craft 4"],
        strengths: Float[Array, " craft"],
        tilts: Float[Array, "time craft"] | None = None,
    ) -> Float[Array, "time craft 4"]:
        """One step from each time to the next, with the tilts linear in between."""
        tilts = jnp.zeros((len(times), len(orbits))) if tilts is None else tilts

        def field(t: Scalar, orbits: Array, tilt: Array) -> Array:
            return jax.vmap(self.rates, (None, 0, 0, 0))(t, orbits, strengths, tilt)

        return march(field, times, orbits, tilts)

    def time_to(self, anomaly: Scalar, orbit: Orbit, strength: Scalar, steps: int) -> Scalar:
        """When an untilted sail reaches a true anomaly, s."""

        def field(anomaly: Scalar, state: Array, tilt: Array) -> Array:
            rates = self.rates(state[3], state.at[3].set(anomaly), strength, tilt)
            return rates.at[3].set(1) / rates[3]

        anomalies = jnp.linspace(orbit[3], anomaly, steps)
        return march(field, anomalies, orbit.at[3].set(0))[-1, 3]

    def states(self, orbits: Float[Array, "... 4"]) -> Float[Array, "... 6"]:
        """Inertial states, from (a, e, argp, mean anomaly)."""
        convert = jax.vmap(lambda orbit: elements_to_state(elements_of(orbit), self.mu))
        return convert(orbits.reshape(-1, 4)).reshape(*orbits.shape[:-1], 6)


class Clock(NamedTuple):
    """Time as a function of a share from 0 to 1 that runs evenly in the chief's eccentric anomaly.

    Even shares then crowd towards perigee, where the elements change fastest.
    """

    first: Scalar
    sweep: Scalar
    e: Scalar
    duration: Scalar

    @classmethod
    def of(cls, chief: Orbit, strength: Scalar, duration: Scalar, mu: Scalar) -> "Clock":
        # Any such clock would give the same optimum, so only its length needs a derivative.
        chief, strength, span, mu = jax.lax.stop_gradient(
            (with_mean(chief), strength, duration, mu)
        )
        mean = elements_of(chief - swing(elements_of(chief), strength, mu))
        advance = span * mean_rates(mean, strength, mu=mu)[5] * np.arange(2.0)
        first, last = mean_to_eccentric(chief[3] + advance, chief[1])
        return cls(first, last - first, chief[1], duration)

    def _mean_anomaly(self, share: Array) -> Array:
        angle = self.sweep * share
        return angle - self.e * (jnp.sin(self.first + angle) - jnp.sin(self.first))

    def time(self, share: Array) -> Array:
        return self.duration * (self._mean_anomaly(share) / self._mean_anomaly(jnp.ones(())))

    def pace(self, share: Array) -> Array:
        """The derivative of the time by the share, over the duration."""
        dwell = 1 - self.e * jnp.cos(self.first + self.sweep * share)
        return self.sweep * dwell / self._mean_anomaly(jnp.ones(()))
