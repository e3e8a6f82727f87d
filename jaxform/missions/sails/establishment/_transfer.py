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
from ....control._direct.search import NearlyLinearSearch
from ....numerics import held
from ....numerics._hermite import hermite
from .._flight import CLEARANCE, closest_in_pair
from ._boundary import NODES_PER_SEGMENT, BoundaryConditions
from ._objectives import Objective
from ._plane import Clock, Orbit, Plane, Scalar, with_mean, with_true

STEEPEST = np.radians(80)  # The largest bound that is tried.
# The solver sizes a state by its ends, which are often zero. Counted from here they are all alike.
ORIGIN = 2.0
_MARGIN = 1e-3  # By this share of the distance, a plan aims beyond the least that it needs.
_REACH = 0.25  # Of a segment: half the widest gap between its collocation points.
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

    def fly(self, times: Array, tilts: Array) -> Float[Array, "time 4"]:
        """The deputy's orbit less the chief's, under a tilt that is linear between the times."""
        orbits = jnp.stack([self.track[0], self.track[0] + self.start])
        flown = self.plane.fly(times, orbits, self.strengths, jnp.outer(tilts, jnp.arange(2.0)))
        return flown[:, 1] - flown[:, 0]

    def path(self, times: Array, tilts: Array) -> Float[Array, "node 4"]:
        """As `fly`, at the clock's even shares."""
        even = self.clock.time(jnp.linspace(0, 1, len(self.track)))
        stops = jnp.sort(jnp.append(even, times))
        return self.fly(stops, jnp.interp(stops, times, tilts))[jnp.searchsorted(stops, even)]

    def rates(self, share: Scalar, state: Array, tilt: Scalar) -> Orbit:
        t, chief = self.clock.time(share), self.chief(share)
        deputy = self.plane.rates(
            t, chief + (state[:4] - ORIGIN) * self.scales, self.strengths[1], tilt
        )
        gain = deputy - self.plane.rates(t, chief, self.strengths[0], jnp.zeros(()))
        return gain * self.clock.duration * self.clock.pace(share) / self.scales


class KeepOut(NamedTuple):
    """A least distance from other craft, given by their orbits less the chief's at even shares.

    `margins` are shares of the distance, for what the constraints at the points do not see.
    """

    distance: Scalar
    differences: Float[Array, "craft node 4"]
    planned: Bool[Array, " craft"]
    margins: Float[Array, " craft"]

    @classmethod
    def of_chief(cls, distance: Scalar, count: int, nodes: int) -> "KeepOut":
        """With room for `count` craft."""
        unknown, margins = jnp.zeros((count, nodes, 4)), jnp.full(count, _MARGIN, float)
        return cls(distance, unknown, jnp.arange(count) == 0, margins)

    def with_craft(self, row: Array, differences: Array, planned: Array) -> "KeepOut":
        known = held(jnp.where(planned, differences, 0))
        return self._replace(
            differences=self.differences.at[row].set(known, mode="drop"),
            planned=self.planned.at[row].set(planned, mode="drop"),
        )

    def intrusions(self, leg: Leg, share: Scalar, own: Orbit) -> Float[Array, " craft"]:
        """At the closest approach near `share`, as shares of the distance; negative where kept.

        With an offset d and its rate v, that is min |d + v τ| for τ up to the next point's reach.
        So a fast pass cannot slip between two points.
        """
        nodes, segments = np.linspace(0, 1, len(leg.track)), len(leg.track) // NODES_PER_SEGMENT
        others = jax.vmap(jax.vmap(jnp.interp, (None, None, 1)), (None, None, 0))(
            share, nodes, self.differences
        )
        a, e, argp, anomalies = (leg.chief(share)[None] + jnp.vstack([own, others])).T
        p = a * (1 - e**2)

        def offsets(anomalies: Array) -> Float[Array, "2 craft"]:
            radii, angles = p / (1 + e * jnp.cos(anomalies)), argp + anomalies
            across = 2 * jnp.sqrt(radii[0] * radii[1:]) * jnp.sin((angles[1:] - angles[0]) / 2)
            return jnp.stack([radii[1:] - radii[0], across])

        turning = jnp.sqrt(leg.plane.mu / p**3) * (1 + e * jnp.cos(anomalies)) ** 2
        d, v = jax.jvp(
            offsets, (anomalies,), (turning * leg.clock.duration * leg.clock.pace(share),)
        )
        before, after = (jnp.minimum(x, _REACH / segments) for x in (share, 1 - share))
        lapse = jnp.clip(-jnp.sum(d * v, 0) / (jnp.sum(v * v, 0) + 1e-6), -before, after)
        apart = jnp.sqrt(jnp.sum((d + lapse[None] * v) ** 2, 0) + 1e-6)
        # The ends are given, so the margin fades towards them.
        fade = jnp.minimum(jnp.minimum(share, 1 - share) * segments, 1)
        return jnp.where(self.planned, 1 + fade * self.margins - apart / self.distance, -1)

    def checked(self, leg: Leg, own: Float[Array, "node 4"]) -> tuple[Array, Array]:
        """Whether a flown path keeps clear at every instant, and margins that make up any lack."""
        leg, own, keep_out = held((leg, own, self))
        times = leg.clock.time(jnp.linspace(0, 1, len(leg.track)))
        orbits = leg.track[None] + jnp.concatenate([own[None], keep_out.differences])
        states = leg.plane.states(jax.vmap(jax.vmap(with_mean))(orbits))
        least = jax.lax.map(
            lambda other: closest_in_pair(times, jnp.stack([states[0], other], 1))[0], states[1:]
        )
        lack = jnp.where(self.planned, CLEARANCE - least / keep_out.distance, -1)
        return jnp.all(lack <= 0), self.margins + jnp.where(lack > 0, lack + _MARGIN, 0)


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
            rows.append(keep_out.intrusions(leg, share, (state[:4] - ORIGIN) * leg.scales))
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
        method=Direct(
            segments,
            refinements=4,
            max_steps=150,
            max_segments=segments,
            _search_class=NearlyLinearSearch,
        ),
        tolerance=1e-2 if objective.power == 2 else 1e-3,
    )
