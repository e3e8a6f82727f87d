"""The times at which the planner samples a manoeuvre.

Nodes are even in the Sundman angle ψ = ∫ sqrt(μ / r³) dt along the chief's flight. It is the
phase of the relative motion, so cells shorten at perigee and keep step however the orbit drifts.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._core import as_floats
from ..numerics import add_up, held
from ..numerics._vectors import length
from ..orbits import Elements, mean_to_eccentric, state_inertial_to_rtn
from ..propagation._piecewise import DOPRI8, runge_kutta_step
from ._actuator import AbstractActuator, Impulsive
from ._limits import watches_of
from ._transfer import Transfer, each

Scalar = Float[Array, ""]

# The longest cell, in ψ. Holding a command over it wastes about its square over 24.
WIDEST_CELL = 2 * np.pi / 32
_CELLS_PER_TURN = {"impulses": 32, "held": 48}
_FEWEST_CELLS = 96
_CLOCK_STEP = 0.4
# At an end, or beside a pause, the primer may have a slope, and a burn's length then costs to first
# order. Cells there shrink from two whole ones to less than a hundredth.
_GRADES = 2 * 1.45 ** -np.arange(16.0)
_GRADING_WASTE = 1e-4
_CLEARANCE = 1e-3  # s, between a pause and the nearest command


def turns_in(chief: Elements, mu: float, duration: float) -> float:
    """ψ over 2π, along Kepler's ellipse from the chief's place. Host only."""
    e, first = float(chief.e), float(chief.mean_anomaly)
    last = first + math.sqrt(mu / float(chief.a) ** 3) * duration
    ends = [first, last] if e < 0.01 else np.asarray(mean_to_eccentric(np.array([first, last]), e))
    anomalies = np.linspace(*ends, 64 * math.ceil((last - first) / (2 * np.pi) + 1))  # type: ignore[call-overload]
    return float(np.trapezoid((1 - e * np.cos(anomalies)) ** -0.5, anomalies)) / (2 * np.pi)


def cells_for(turns: float, impulsive: bool) -> int:
    """Two or three times a power of two, so that similar problems share a compilation."""
    wanted = max(0.99 * turns * _CELLS_PER_TURN["impulses" if impulsive else "held"], _FEWEST_CELLS)
    power = 2 ** math.ceil(math.log2(wanted))
    return power * 3 // 4 if power * 3 // 4 >= wanted else power


def coast_cells_for(chief: Elements, mu: float, passive: float) -> int:
    """How many of the widest cells cover `passive` seconds, wherever they begin."""
    rate = math.sqrt(mu / float(chief.a) ** 3)
    about_perigee = Elements(chief.a, chief.e, mean_anomaly=as_floats(-rate * passive / 2))
    at_apogee = Elements(chief.a, chief.e, mean_anomaly=as_floats(np.pi - rate * passive / 2))
    turns = max(turns_in(orbit, mu, passive) for orbit in (about_perigee, at_apogee))
    return 8 * math.ceil((1.03 * turns * 2 * np.pi / WIDEST_CELL + 3) / 8)


class Clock(NamedTuple):
    """The chief's times at even steps of ψ, and beyond them at its mean pace."""

    times: Float[Array, " tick"]

    def table(self) -> tuple[Array, Array]:
        angles = _CLOCK_STEP * np.arange(len(self.times))
        return jnp.append(angles, 1e3 * angles[-1]), jnp.append(self.times, 1e3 * self.times[-1])

    def time(self, angle: Array) -> Array:
        return jnp.interp(angle, *self.table())

    def angle(self, time: Array) -> Array:
        return jnp.interp(time, *self.table()[::-1])


def _ticks(transfer: Transfer, step: float) -> int:
    return math.ceil(1.05 * sum(transfer._cells) * WIDEST_CELL / step) + 2


def clock_of(transfer: Transfer) -> Clock:
    force, mu = transfer._forces_on(-1).smooth, transfer.body.mu
    last = transfer.duration_range[1] + passive_time(transfer)

    def rates(_: Array, y: Array) -> Array:
        pull = force(jnp.minimum(y[6], last), y[:3], y[3:6])
        return jnp.sqrt(length(y[:3]) ** 3 / mu) * jnp.concatenate([y[3:6], pull, jnp.ones(1)])

    def tick(y: Array, _: None) -> tuple[Array, Array]:
        return runge_kutta_step(rates, jnp.zeros(()), y, jnp.array(_CLOCK_STEP), DOPRI8)[0], y[6]

    ticks = _ticks(transfer, _CLOCK_STEP)
    return Clock(jax.lax.scan(tick, jnp.append(transfer.chief, 0.0), length=ticks)[1])


def passive_time(transfer: Transfer) -> Scalar:
    times = [watch.passive for watch in watches_of(transfer.limits) if watch.passive is not None]
    return jnp.max(jnp.array([0.0, *times]))


class Mesh(NamedTuple):
    """Nodes from 0 to the final time, and on through any passive coast. Some cells are empty.

    **Attributes:**

    - `end`: the node of arrival. The cell before it is empty, and holds a burn at that instant.
    - `holds`, `fires`: whether a cell is open to a held command, and to an impulse at its start.
    - `pace`: the usual length of a cell there, s.
    - `earliest`, `latest`: the ends of the span between pauses in which it lies.
    """

    nodes: Float[Array, " cell+1"]
    holds: Bool[Array, " cell"]
    fires: Bool[Array, " cell"]
    pace: Float[Array, " cell"]
    earliest: Float[Array, " cell"]
    latest: Float[Array, " cell"]
    coasts: Float[Array, " coast"]  # times of the widest cells, from 0 to the last node
    arrival: Bool[Array, " end"]  # Only its length counts, which stays known under `jit`.

    @property
    def end(self) -> int:
        return self.arrival.shape[-1]

    @property
    def duration(self) -> Scalar:
        return self.nodes[self.end]

    def cell_of(self, t: Array) -> Int[Array, "..."]:
        return cell_of(self.nodes, t)


def cell_of(nodes: Float[Array, " node"], t: Array) -> Int[Array, "..."]:
    return jnp.clip(jnp.searchsorted(nodes, t, side="right") - 1, 0, len(nodes) - 2).astype(int)


def share_of(nodes: Float[Array, " node"], cell: Array, t: Array) -> tuple[Array, Array]:
    """How far through its `cell` a time is, and that cell's length."""
    span = nodes[cell + 1] - nodes[cell]
    return jnp.where(span > 0, (t - nodes[cell]) / jnp.where(span > 0, span, 1), 0), span


def _finest_cell(transfer: Transfer, duration: Scalar) -> Scalar:
    """A cell of length h, in a burn of length τ, wastes at most about n h² / (8 τ) of its cost.

    τ is guessed from the change in each craft's relative state. Finer cells would only add rows.
    """
    chief, t = transfer.chief, jnp.zeros(())
    rate = length(chief[3:]) / length(chief[:3])
    change = jax.vmap(state_inertial_to_rtn, (None, 0))(
        chief, chief[None] + transfer.targets(t, chief) - transfer.start
    ).T
    speeds = length(change[3:]) / 2 + length(change[:3]) / (3 * duration)

    def greatest(craft: Array) -> Scalar:
        def of(actuator: AbstractActuator) -> Scalar:
            command = actuator.limit(t) * jnp.ones(actuator.steering.size)
            return jnp.max(jnp.abs(actuator.acceleration(t, chief[:3], chief[3:], command)))

        return add_up(of(x) for x in transfer.actuators(craft) if not isinstance(x, Impulsive))

    burn = jnp.max(speeds) / jnp.max(each(greatest, len(speeds)))
    return jnp.sqrt(8 * _GRADING_WASTE * burn / rate)


def mesh_for(transfer: Transfer, clock: Clock, duration: Scalar) -> Mesh:
    """The nodes stay in place as the duration changes a little, which keeps the cost smooth."""
    (cells, coast_cells), fixed = transfer._cells, jax.lax.stop_gradient(duration)
    width = 2 ** (jnp.ceil(8 * jnp.log2(clock.angle(fixed) / cells)) / 8)

    def pace(t: Array) -> Array:
        t = jax.lax.stop_gradient(t)
        return clock.time(clock.angle(t) + width) - t

    pauses = transfer.no_control + _CLEARANCE * np.array([[-1.0, 1.0]])
    opens, closes = jnp.append(0.0, pauses[:, 1]), jnp.append(duration, pauses[:, 0])
    forces = transfer._forces
    parts = [clock.time(width * np.arange(1, cells)), opens, closes, forces.field.switch_times()]
    if not all(isinstance(actuator, Impulsive) for actuator in transfer.actuators(0)):
        finest = _finest_cell(held(transfer), fixed)
        for ends, sense in ((opens, 1), (closes, -1)):
            steps = pace(ends)[:, None] * _GRADES[None]
            parts.append(ends[:, None] + sense * jnp.where(steps > finest, steps, 0))
    inner = jnp.sort(jnp.concatenate([jnp.ravel(part) for part in parts]))
    inner = jnp.where(inner >= duration, duration, jnp.where(inner > 0, inner, 0))
    last = duration + passive_time(transfer)
    after = clock.time(clock.angle(fixed) + WIDEST_CELL * np.arange(1, coast_cells + 1))
    after = jnp.minimum(after + duration - fixed, last).at[-1:].set(last)
    nodes = jnp.concatenate([inner, duration[None], after])

    starts, lengths, end = nodes[:-1], jnp.diff(nodes), len(inner)

    def paused(t: Array) -> Array:
        return jnp.any((t[:, None] > pauses[None, :, 0]) & (t[:, None] < pauses[None, :, 1]), 1)

    steered = (lengths > 0) & (np.arange(len(starts)) < end)
    coasts = clock.time(
        WIDEST_CELL * jnp.arange(_ticks(transfer, WIDEST_CELL) if coast_cells else 0)
    )
    return Mesh(
        nodes,
        holds=steered & ~paused(starts + lengths / 2),
        fires=steered.at[end - 1].set(True) & ~paused(starts),
        pace=pace(starts),
        earliest=jnp.max(jnp.where(opens[None] <= starts[:, None], opens[None], 0), axis=1),
        latest=jnp.min(jnp.where(closes[None] >= starts[:, None], closes[None], duration), axis=1),
        coasts=jnp.minimum(coasts, last).at[-1:].set(last),
        arrival=jnp.zeros(end, bool),
    )
