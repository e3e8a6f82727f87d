"""One deputy's tilt as an optimal control problem.

Its time is the clock's share, and its state the deputy's orbit less the chief's. The tilt is the
bound times a number from -1 to 1. With the bound as a parameter, one compiled solver finds both the
optimum and, if there is none, the least bound that would allow one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ....control import Box, ControlProblem, Direct, Free, Unbounded
from ._outset import Outset
from ._plane import Clock, Orbit, Plane, Scalar, with_mean, with_true

STEEPEST = np.radians(80)  # The largest bound that is tried.
# The solver sizes a state by its ends, which are often zero. Counted from here they are all alike.
ORIGIN = 2.0
_TIE_BREAK = 1e-5  # The objective's weight while the least bound is sought.


class Objective(NamedTuple):
    """The integral of the tilt or of its rate, to a power."""

    on_rate: bool
    power: int
    unit: str

    def to_si(self, duration: Scalar) -> Scalar:
        return duration ** (1 - self.power * self.on_rate)

    def of(self, times: Float[Array, " node"], tilts: Float[Array, " node"]) -> Scalar:
        """Exactly, for a tilt that is linear between the times."""
        lengths, first, last = jnp.diff(times), tilts[:-1], tilts[1:]
        if self.on_rate:
            return jnp.sum(jnp.abs((last - first) / lengths) ** self.power * lengths)
        if self.power == 2:
            return lengths @ (first**2 + first * last + last**2) / 3
        total = jnp.abs(first) + jnp.abs(last)
        return lengths @ (total / 2 + jnp.minimum(first * last, 0) / (total + 1e-300))


OBJECTIVES = {
    "tilt-squared": Objective(False, 2, "rad^2 s"),
    "tilt": Objective(False, 1, "rad s"),
    "rate-squared": Objective(True, 2, "rad^2/s"),
    "rate": Objective(True, 1, "rad"),
}


class Leg(NamedTuple):
    """What one deputy's equations need. `start` and `target` are differences of orbits."""

    plane: Plane
    clock: Clock
    track: Float[Array, "node 4"]
    slopes: Float[Array, "node 4"]
    strengths: Float[Array, "2"]
    start: Orbit
    target: Orbit
    scales: Orbit

    @classmethod
    def of(cls, outset: Outset, deputy: Array) -> "Leg":
        plane, clock, track, shares = outset.plane, outset.clock, outset.track, outset.shares
        strengths = outset.strengths[jnp.array([0, deputy + 1])]
        rates = jax.vmap(plane.rates, (0, 0, None, None))(
            clock.time(shares), track, strengths[0], jnp.zeros(())
        )
        slopes = rates * (clock.duration * clock.pace(shares) * shares[1])[:, None]
        start = outset.orbits[deputy + 1] - outset.orbits[0]
        target = with_true(with_mean(track[-1]) + outset.targets[deputy]) - track[-1]
        units = jnp.array([track[0, 0], 1, 1, 1])
        size = jnp.max(jnp.maximum(jnp.abs(start), jnp.abs(target)) / units, initial=1e-5)
        return cls(
            plane,
            clock,
            track,
            slopes,
            strengths,
            start,
            target,
            jax.lax.stop_gradient(size * units),
        )

    def chief(self, share: Scalar) -> Orbit:
        """By cubic Hermite interpolation."""
        place = share * (len(self.track) - 1)
        index = jnp.clip(place.astype(int), 0, len(self.track) - 2)
        (first, last), (leaving, arriving) = (
            jax.lax.dynamic_slice_in_dim(table, index, 2) for table in (self.track, self.slopes)
        )
        s, chord = place - index, last - first
        return first + s * (
            chord + (1 - s) * ((1 - s) * (leaving - chord) + s * (chord - arriving))
        )

    def rates(self, share: Scalar, state: Array, tilt: Scalar) -> Orbit:
        t, chief = self.clock.time(share), self.chief(share)
        deputy = self.plane.rates(
            t, chief + (state[:4] - ORIGIN) * self.scales, self.strengths[1], tilt
        )
        gain = deputy - self.plane.rates(t, chief, self.strengths[0], jnp.zeros(()))
        return gain * self.clock.duration * self.clock.pace(share) / self.scales


def transfer(
    leg: Leg, objective: Objective, max_tilt: Scalar, least: Bool[Array, ""], segments: int
) -> ControlProblem:
    """The problem of least cost or, if `least`, of least bound."""

    def dynamics(share: Scalar, state: Array, control: Array, bound: Scalar) -> Array:
        share = jax.lax.stop_gradient(share)  # The duration is fixed, at 1.
        if objective.on_rate:
            rates = leg.rates(share, state, bound * state[4])
            return jnp.append(rates, leg.clock.pace(share) * control)
        return leg.rates(share, state, bound * control[0])

    def effort(share: Scalar, state: Array, control: Array, bound: Scalar) -> Scalar:
        weight = jnp.where(least, _TIE_BREAK, 1) * leg.clock.pace(jax.lax.stop_gradient(share))
        return weight * (bound * control[0]) ** objective.power

    def within_bound(share: Scalar, state: Array, control: Array, bound: Scalar) -> Array:
        return jnp.stack([state[4] - 1, -state[4] - 1])

    start, target = (
        jnp.pad(ORIGIN + end / leg.scales, (0, int(objective.on_rate)))
        for end in (leg.start, leg.target)
    )
    return ControlProblem(
        dynamics=dynamics,
        control_set=Unbounded(1) if objective.on_rate else Box(-1, 1),
        start=start,
        target=target,
        duration=1,
        running_cost=effort if objective.power == 2 else None,
        absolute_cost=effort if objective.power == 1 else None,
        terminal_cost=lambda duration, end, bound: jnp.where(least, bound, 0),
        path=within_bound if objective.on_rate else None,
        args=Free(
            jnp.where(least, max_tilt / 2, max_tilt),
            jnp.where(least, jnp.maximum(STEEPEST, max_tilt), max_tilt),
        ),
        method=Direct(segments, refinements=4, max_steps=150),
        tolerance=1e-2 if objective.power == 2 else 1e-3,
    )
