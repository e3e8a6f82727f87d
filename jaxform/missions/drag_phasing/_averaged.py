"""The orbit-averaged model: each craft's phase as a double integral of its drag.

`propagate_mean` follows the mean elements under one schedule, with the drag averaged around the
orbit in each cell of time. Its `Track` is exact for that schedule, and linear about it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...forces import Drag, ZonalGravity
from ...numerics._trees import computed_once
from ...numerics._vectors import dot
from ...orbits import Body, Elements, osculating_to_mean, state_to_elements
from ...orbits._arrays import polar
from ...orbits._mean import mean_to_state, secular_rates
from ...spacecraft import Sphere
from ._flight import Scaled, ahead_of_first
from ._problem import DragPhasingProblem

CELLS, _POINTS = 128, 24  # in time, and around the orbit
LOWEST_PERIGEE = 150e3  # m above the equator: from here a craft falls within hours
_PROBE = 500.0  # m of decay over which the growth of the drag is measured
_NO_AIR = np.array([-1e-20, 0.0, 0.0])  # a trace of decay, so that a vacuum divides nothing by zero

Scalar = Float[Array, ""]


class Moments(NamedTuple):
    """The integrals of a weight that is constant in each cell, and of its product with a lever.

    Places count cells from the epoch.
    """

    weight: Float[Array, " cell"]
    lever: Float[Array, " cell+1"]
    first: Float[Array, " cell+1"]
    second: Float[Array, " cell+1"]

    @classmethod
    def of(cls, weight: Array, lever: Array) -> "Moments":
        return cls(weight, lever, _running(weight), _running(weight * (lever[1:] + lever[:-1]) / 2))

    def at(self, place: Scalar) -> Float[Array, "2"]:
        cell, part = _cell(place, CELLS)
        lever = self.lever[cell] + part / 2 * (self.lever[cell + 1] - self.lever[cell])
        added = part * self.weight[cell]
        return jnp.stack([self.first[cell] + added, self.second[cell] + added * lever])

    def place(self, first: Scalar) -> Scalar:
        """Where the first integral has this value."""
        cell = jnp.sum(self.first[1:-1] <= first)
        return cell + (first - self.first[cell]) / self.weight[cell]


class Track(NamedTuple):
    """One craft's averaged motion; or, stacked, the fleet's. Phases are in rad and times in s."""

    step: Scalar  # the length of a cell
    start: Scalar  # the time at which `phase` and `rate` hold
    phase: Scalar
    rate: Scalar
    low: Scalar  # cd A / m in low drag
    extra: Scalar  # and what high drag adds
    window: Float[Array, "2"]  # of high drag
    acceleration: Moments  # the rate gained for each unit of cd A / m, with time as the lever
    change: Moments  # the same for a change of schedule, which the thickening air then amplifies
    gain: Float[Array, " cell+1"]  # that amplification since the epoch
    a: Float[Array, " cell+1"]
    node: Float[Array, " cell+1"]
    latitude: Float[Array, " cell+1"]
    lead: Float[Array, "cell point"]  # the time by which the drag met so far is ahead of its mean
    fall: Scalar  # the time of re-entry, or infinity

    def along(self, values: Float[Array, " cell+1"], t: Scalar) -> Scalar:
        """Interpolate values that are given at the cells' edges."""
        cell, part = _cell(t / self.step, CELLS)
        return values[cell] + part * (values[cell + 1] - values[cell])

    def place(self, t: Scalar) -> Scalar:
        """The place at which the averaged drag has done what the real one has by `t`.

        The air is several times thicker on one side of an orbit, so a switch is worth more there.
        """
        cell, late = _cell(jnp.clip(t / self.step - 0.5, 0, CELLS - 1), CELLS - 1)
        point, part = _cell(self.along(self.latitude, t) / (2 * jnp.pi) % 1 * _POINTS, _POINTS)
        corners = self.lead[cell + np.arange(2)[:, None], (point + np.arange(2)) % _POINTS]
        before, after = corners[:, 0] + part * (corners[:, 1] - corners[:, 0])
        return (t + jax.lax.stop_gradient(before + late * (after - before))) / self.step

    def places(self, t: Scalar) -> Float[Array, "4"]:
        """Of the start, the window's two edges and `t`, with the window cut off at `t`."""
        edges = jnp.clip(self.window, self.start, t)
        return jax.vmap(self.place)(jnp.stack([self.start, edges[0], edges[1], t]))

    def at(self, t: Scalar) -> tuple[Scalar, Scalar]:
        """The phase and its rate."""
        start, rise, drop, end = jax.vmap(self.acceleration.at)(self.places(t))
        first, second = self.low * (end - start) + self.extra * (drop - rise)
        return self.phase + self.rate * (t - self.start) + t * first - second, self.rate + first


def fleet_at(tracks: Track, t: Scalar) -> tuple[Array, Array, Array]:
    """Every craft's phase, rate and semi-major axis."""
    return jax.vmap(lambda track: (*track.at(t), track.along(track.a, t)))(tracks)


def _cell(place: Scalar, count: int) -> tuple[Array, Scalar]:
    cell = jnp.clip(jnp.floor(place), 0, count - 1)
    return cell.astype(jnp.int32), place - cell


def _running(values: Float[Array, " cell"]) -> Float[Array, " cell+1"]:
    return jnp.concatenate([jnp.zeros(1), jnp.cumsum(values)])


def _acting_body(problem: DragPhasingProblem) -> Body:
    """The constants, less the zonal terms that the gravity model leaves out."""
    gravity, body = problem.forces.gravity, problem.forces.body
    degree = gravity.degree if isinstance(gravity, ZonalGravity) else 3
    return Body(body.mu, body.radius, body.j2 * (degree >= 2), body.j3 * (degree >= 3))


def mean_elements(problem: DragPhasingProblem) -> Elements:
    """The fleet at the epoch, to first order in J2."""
    body = _acting_body(problem)
    return jax.vmap(lambda x: osculating_to_mean(state_to_elements(x, body.mu), body))(
        problem.states
    )


def _decay(
    drag: Drag, body: Body, t: Scalar, shape: Array, i: Scalar, node: Scalar, probe: Array
) -> Float[Array, "2 point 3"]:
    """The rates of `shape`, (a, e cos argp, e sin argp), at even steps of the mean latitude.

    They come for the orbit itself, and for the heights of one whose shape differs by `probe`.
    """
    e, perigee = polar(shape[1], shape[2])
    to_node = jnp.stack([jnp.cos(node), jnp.sin(node), jnp.zeros(())])
    to_apex = jnp.stack([-jnp.cos(i) * to_node[1], jnp.cos(i) * to_node[0], jnp.sin(i)])
    latitudes = 2 * np.pi * np.arange(_POINTS) / _POINTS

    def state_at(latitude: Scalar) -> Array:
        return mean_to_state(Elements(shape[0], e, i, node, perigee, latitude - perigee), body)

    def rates(state: Array, stretch: Scalar) -> Array:
        r, v = state[:3] * (1 + stretch), state[3:]
        f = drag(t, r, v)
        power = dot(v, f)
        e_rate = 2 * power * r - dot(r, f) * v - dot(r, v) * f
        parts = 2 * shape[0] ** 2 * power, dot(e_rate, to_node), dot(e_rate, to_apex)
        return jnp.stack(parts) / body.mu

    states = computed_once(lambda: jax.vmap(state_at)(jnp.asarray(latitudes)), t)
    stretch = probe[0] / shape[0] - probe[1] * np.cos(latitudes) - probe[2] * np.sin(latitudes)
    return jax.vmap(jax.vmap(rates), (None, 0))(states, jnp.stack([0 * stretch, stretch]))


def _turned(shape: Array, i: Scalar, body: Body, time: Scalar) -> Array:
    """J2 turns the eccentricity vector about the frozen one that J3 sets."""
    a, ex, ey = shape
    angle = secular_rates(a, ex**2 + ey**2, i, body)[1] * time
    frozen = -body.j3 / (2 * jnp.where(body.j2 == 0, jnp.inf, body.j2)) * body.radius / a
    frozen *= jnp.sin(i)
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return jnp.stack([a, cos * ex - sin * (ey - frozen), frozen + sin * ex + cos * (ey - frozen)])


def propagate_mean(
    problem: DragPhasingProblem, fleet: Elements, windows: Array, horizon: Scalar
) -> Track:
    """Follow mean elements up to `horizon`. Beyond the sky's span, the date stands still."""
    body, sky, step = _acting_body(problem), problem._sky, horizon / CELLS
    drag = Drag(sky, Sphere(*jnp.ones(4)), Scaled(problem._air))
    tilt, edges = jnp.cos(fleet.i[0]), step * np.arange(CELLS + 1)

    def angle_rates(shape: Array, i: Scalar) -> Float[Array, "3"]:
        """Of the node, the mean latitude and the phase."""
        node, perigee, anomaly = secular_rates(shape[0], shape[1] ** 2 + shape[2] ** 2, i, body)
        return jnp.stack([node, perigee + anomaly, perigee + anomaly + node * tilt])

    def clearance(shape: Array) -> Scalar:
        return shape[0] * (1 - polar(shape[1], shape[2])[0]) - body.radius - LOWEST_PERIGEE

    def sunk(shape: Array, change: Array) -> Array:
        """A fall stops just below the lowest perigee, so that the tables stay finite."""
        room = jnp.maximum(clearance(shape) + 10 * _PROBE, 0)
        return shape + change * jax.lax.stop_gradient(jnp.fmin(1, room / jnp.abs(change[0])))

    def follow(mean: Elements, phase: Scalar, ballistic: Array, window: Array) -> Track:
        low, extra, i = ballistic[0], ballistic[1] - ballistic[0], mean.i

        def ballistic_integral(t: Scalar, span: Scalar) -> Scalar:
            return low * span + extra * jnp.diff(jnp.clip(window, t, t + span))[0]

        def cross_cell(carry: tuple, t: Scalar) -> tuple[tuple, tuple]:
            shape, angles, before = carry
            shape = _turned(shape, i, body, step / 2)
            middle = sunk(shape, before * ballistic_integral(t, step / 2))
            turning = angle_rates(middle, i)[:2]
            probe = jax.lax.stop_gradient(_PROBE * before / -before[0])
            date, node = jnp.minimum(t + step / 2, sky.span[1]), angles[0] + turning[0] * step / 2
            around, below = _decay(drag, body, date, middle, i, node, probe)
            rates = around.mean(axis=0) + _NO_AIR
            acceleration = jax.jvp(lambda x: angle_rates(x, i)[2], (middle,), (rates,))[1]
            thicker = jnp.log((below[:, 0].mean() + _NO_AIR[0]) / rates[0]) / _PROBE
            growth = jnp.clip(-thicker * rates[0] * ballistic_integral(t, step), -1, 1)
            shape = _turned(sunk(shape, rates * ballistic_integral(t, step)), i, body, step / 2)
            angles += turning * step
            excess = (around[:, 0] + _NO_AIR[0]) / rates[0] - 1
            lead = (jnp.cumsum(excess) - excess / 2) * 2 * jnp.pi / (_POINTS * turning[1])
            found = acceleration, growth, shape[0], angles, lead - lead.mean(), clearance(shape) < 0
            return (shape, angles, rates), found

        shape = jnp.stack([mean.a, mean.e * jnp.cos(mean.argp), mean.e * jnp.sin(mean.argp)])
        angles = jnp.stack([mean.raan, mean.argp + mean.mean_anomaly])
        _, (acceleration, growth, a, turned, lead, down) = jax.lax.scan(
            cross_cell, (shape, angles, jnp.asarray(_NO_AIR)), edges[:-1]
        )
        gain = jnp.exp(jnp.minimum(_running(growth), 20.0))
        mean_gain = (gain[1:] + gain[:-1]) / 2
        node, latitude = jnp.vstack([angles, turned]).T
        return Track(
            step=step,
            start=jnp.zeros(()),
            phase=phase,
            rate=angle_rates(shape, i)[2],
            low=low,
            extra=extra,
            window=window,
            acceleration=Moments.of(acceleration * step, edges),
            change=Moments.of(acceleration * step / mean_gain, _running(mean_gain * step)),
            gain=gain,
            a=jnp.append(mean.a, a),
            node=node,
            latitude=latitude,
            lead=lead,
            fall=jnp.min(jnp.where(down, edges[:-1], jnp.inf)),
        )

    tracks = jax.vmap(follow)(fleet, ahead_of_first(fleet), problem._ballistic, windows)
    return tracks._replace(rate=tracks.rate - tracks.rate[0])
