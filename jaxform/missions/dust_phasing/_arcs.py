"""Arcs of constant lightness, in units of the ship's orbital radius and mean motion.

A radial force keeps the angular momentum, so in both models one quantity is a harmonic oscillator
in a swept angle, and a switch only moves its centre. In the linear model they are the radial offset
and time; in the two-body model, the inverse distance and the polar angle.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core import RESULTS


class Schedule(NamedTuple):
    """The coating starts on, and changes at the first `toggles` swept angles in `switches`.

    The rest of them equal `sweep`, the final angle. `nearest` holds the reachable lags on either
    side of one that lies in a gap.
    """

    result: RESULTS
    switches: Float[Array, " switches"]
    toggles: Int[Array, ""]
    sweep: Float[Array, ""]
    nearest: Float[Array, "2"]

    @property
    def edges(self) -> Float[Array, " switches+2"]:
        return jnp.concatenate([jnp.zeros(1), self.switches, self.sweep[None]])

    def arc_at(self, angle: Float[Array, "..."]) -> Int[Array, "..."]:
        return jnp.minimum(jnp.searchsorted(self.switches, angle), self.toggles)


class Flight(NamedTuple):
    """A schedule flown. `times`, `states` and `costates` are at the angles asked for."""

    times: Float[Array, " time"]
    states: Float[Array, "time 4"]
    costates: Float[Array, "time 4"]
    edge_times: Float[Array, " switches+2"]
    max_offset: Float[Array, ""]


class Oscillation(NamedTuple):
    """centre + cosine · cos(angle) + sine · sin(angle), on each arc."""

    centre: Float[Array, " arcs"]
    cosine: Float[Array, " arcs"]
    sine: Float[Array, " arcs"]

    @classmethod
    def through(
        cls, edges: Array, centres: Array, value: Array | float = 0.0, slope: Array | float = 0.0
    ) -> "Oscillation":
        """The one with a continuous slope that starts from `value` and `slope`."""
        jumps = jnp.diff(centres, prepend=value)
        cosine, sine = (-jnp.cumsum(jumps * wave(edges[:-1])) for wave in (jnp.cos, jnp.sin))
        return cls(centres, cosine, slope + sine)

    def on(self, arc: Int[Array, "..."]) -> "Oscillation":
        return Oscillation(*(part[arc] for part in self))

    def at(self, angle: Array) -> tuple[Array, Array]:
        """The value and the slope."""
        cos, sin = jnp.cos(angle), jnp.sin(angle)
        return (
            self.centre + self.cosine * cos + self.sine * sin,
            self.sine * cos - self.cosine * sin,
        )

    def extremes(self, edges: Array) -> Float[Array, " extremes"]:
        """Values among which are the least and the greatest."""
        crest = jnp.arctan2(self.sine, self.cosine)
        turns = crest[None] + np.array([[0], [np.pi]])
        first = edges[None, :-1] + (turns - edges[None, :-1]) % (2 * np.pi)
        return self.at(jnp.minimum(first, edges[None, 1:]))[0].ravel()


def lightness_by_arc(lightness: Float[Array, "2"], arcs: int) -> Float[Array, " arcs"]:
    return lightness[1 - np.arange(arcs) % 2]


def running_total(parts: Float[Array, " n"]) -> Float[Array, " n+1"]:
    return jnp.concatenate([jnp.zeros(1), jnp.cumsum(parts)])
