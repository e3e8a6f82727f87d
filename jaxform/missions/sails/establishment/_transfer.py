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
from ....control._method import Candidate
from ....numerics._hermite import hermite
from ._boundary import BoundaryConditions
from ._objectives import Objective
from ._plane import Clock, Orbit, Plane, Scalar, with_mean, with_true

STEEPEST = np.radians(80)  # The largest bound that is tried.
# The solver sizes a state by its ends, which are often zero. Counted from here they are all alike.
ORIGIN = 2.0
_SPARE_DISTANCE = (
    1.005  # A separation is kept only at the mesh's points, and so with this to spare.
)
_TIE_BREAK = 1e-5  # The objective's weight while the least bound is sought.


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
    def of(cls, boundary: BoundaryConditions, deputy: Array) -> "Leg":
        plane, clock, track, shares = (
            boundary.plane,
            boundary.clock,
            boundary.track,
            boundary.shares,
        )
        strengths = boundary.strengths[jnp.array([0, deputy + 1])]
        rates = jax.vmap(plane.rates, (0, 0, None, None))(
            clock.time(shares), track, strengths[0], jnp.zeros(())
        )
        slopes = rates * (clock.duration * clock.pace(shares) * shares[1])[:, None]
        start = boundary.orbits[deputy + 1] - boundary.orbits[0]
        target = with_true(with_mean(track[-1]) + boundary.targets[deputy]) - track[-1]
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
        return hermite(first, leaving, last, arriving, place - index)

    def rates(self, share: Scalar, state: Array, tilt: Scalar) -> Orbit:
        t, chief = self.clock.time(share), self.chief(share)
        deputy = self.plane.rates(
            t, chief + (state[:4] - ORIGIN) * self.scales, self.strengths[1], tilt
        )
        gain = deputy - self.plane.rates(t, chief, self.strengths[0], jnp.zeros(()))
        return gain * self.clock.duration * self.clock.pace(share) / self.scales


class KeepOut(NamedTuple):
    """A least distance from other craft, given by their orbits less the chief's at even shares."""

    distance: Scalar
    differences: Float[Array, "craft node 4"]
    planned: Bool[Array, " craft"]

    def intrusions(self, share: Scalar, chief: Orbit, own: Orbit) -> Float[Array, " craft"]:
        """As shares of the distance, and negative where it is kept."""
        nodes = np.linspace(0, 1, self.differences.shape[1])
        others = jax.vmap(jax.vmap(jnp.interp, (None, None, 1)), (None, None, 0))(
            share, nodes, self.differences
        )
        a, e, argp, anomaly = (chief[None] + jnp.vstack([own, others])).T
        radii, angles = a * (1 - e**2) / (1 + e * jnp.cos(anomaly)), argp + anomaly
        across = 4 * radii[0] * radii[1:] * jnp.sin((angles[1:] - angles[0]) / 2) ** 2
        apart = jnp.sqrt((radii[1:] - radii[0]) ** 2 + across + 1e-6)
        return jnp.where(self.planned, _SPARE_DISTANCE - apart / self.distance, -1)

    def is_kept(self, leg: Leg, found: Candidate) -> Bool[Array, ""]:
        def at(share: Scalar, chief: Orbit) -> Array:
            own = (found.state_at(*found.locate(share))[:4] - ORIGIN) * leg.scales
            return self.intrusions(share, chief, own)

        return jnp.all(jax.vmap(at)(jnp.linspace(0, 1, len(leg.track)), leg.track) <= 0)


def transfer(
    leg: Leg,
    objective: Objective,
    max_tilt: Scalar,
    least: Bool[Array, ""],
    segments: int,
    keep_out: KeepOut | None,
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

    def limits(share: Scalar, state: Array, control: Array, bound: Scalar) -> Array:
        share, rows = jax.lax.stop_gradient(share), [state[4:] - 1, -state[4:] - 1]
        if keep_out is not None:
            rows.append(
                keep_out.intrusions(share, leg.chief(share), (state[:4] - ORIGIN) * leg.scales)
            )
        return jnp.concatenate(rows)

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
        path=limits if objective.on_rate or keep_out is not None else None,
        args=Free(
            jnp.where(least, max_tilt / 2, max_tilt),
            jnp.where(least, jnp.maximum(STEEPEST, max_tilt), max_tilt),
        ),
        method=Direct(segments, refinements=4, max_steps=150),
        tolerance=1e-2 if objective.power == 2 else 1e-3,
    )
