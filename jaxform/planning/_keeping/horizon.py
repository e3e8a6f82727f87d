"""Receding-horizon planning: model predictive control for any actuator, within any limits."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core import InputError, float_field, require
from ...control import Tick
from ...numerics import held, without_derivative
from ...numerics._staged import Stages, least_effort
from .._actuator import AbstractActuator, Impulsive
from .._plan import _length
from .._surfaces import DragArea
from .prediction import Drift, Geometry, geometry, limit_rows
from .task import AbstractKeeper, Commands, Keeping, Navigation, Scalar, rtn_axes
from .truth import size_of

# Amounts are in units that change the relative elements by about the window's least side.
_GREATEST, _CLOSED, _NEGLIGIBLE, _GAP = 100.0, 1e-9, 1e-3, 1e-4
_PLANS_PER_ORBIT, _MOST_ORBITS = 4, 30
_MARGIN = 0.75  # of the window, within which plans keep
_STIFFNESS = 50.0  # Beyond it, a tenth of the window is worth five times its price in each cell.
_LIMIT_WEIGHT, _LIMIT_BUFFER = 3.0, 0.1  # against the window's, and of its least side
# The pull to the centre is weak along the track, where the least burn moves a craft far. It is
# doubled across the plane, where a burn does half as much.
_PULLS = np.array([1.0, 0.1, 2.0])
_CHEAPEST = 1e-3  # of the dearest actuator's price: a free one still settles ties
_THINNEST_AIR, _LONGEST_COAST = 0.2, 100  # as a share of the model's; in orbits
# The directions in RTN along which each actuator's farthest commands are taken.
_DIRECTIONS = np.vstack([np.eye(3), [[0, 1, 1], [0, 1, -1]]])
_DIRECTIONS = np.vstack([_DIRECTIONS, -_DIRECTIONS])


class _Memory(NamedTuple):
    """Each actuator's commands for the steps from the `first`, and the time of its last impulse."""

    first: Int[Array, ""]
    commands: tuple[Float[Array, "craft step size"], ...]
    fired: Float[Array, "craft kind"]


class _Atoms(NamedTuple):
    """One actuator's farthest commands in each cell, their lobes, and their accelerations."""

    commands: Float[Array, "cell atom size"]
    lobes: Int[Array, "cell atom"]
    accelerations: Float[Array, "cell 3 atom"]


class RecedingHorizonKeeper(AbstractKeeper):
    """Model predictive control (MPC): plan some orbits ahead, fly a quarter of one, and plan again.

    Each plan is the optimum of a convex programme on the relative elements, which drift under J2
    and the estimated drag difference. With y the position error over the window in each cell,

    ```text
    minimise  cost + Σ q y² + Σ k max(0, |y| - 0.75)²
    ```

    over the actuators' own commands. Limits, passive ones too, enter as the last term does. The
    bounds are soft, so there is a plan even where the window cannot be held. It serves any
    actuator and any eccentricity. Derivatives through its commands are NaN.

    **Attributes:**

    - `orbits`: the horizon, from 2 to 30.
    - `deadband`: about the share of the window at which errors settle. It sets q.
    """

    orbits: int = eqx.field(default=4, static=True)
    deadband: Scalar = float_field(default=0.35)

    def __check_init__(self) -> None:
        if not isinstance(self.orbits, int) or not 2 <= self.orbits <= _MOST_ORBITS:
            raise InputError(f"orbits must be from 2 to {_MOST_ORBITS}, not {self.orbits!r}.")
        inside = "between 0 and 1"
        require("deadband", self.deadband, lambda x: (x > 0) & (x < 1), inside, shape=())

    def start(self, keeping: Keeping) -> _Memory:
        idle, steps = keeping.idle(), _cells_flown(keeping) * keeping._counts.per_cell
        commands = tuple(jnp.repeat(x[:, None], steps, axis=1) for x in idle)
        return _Memory(jnp.array(0), commands, jnp.full((len(idle[0]), len(idle)), -1e18))

    def __call__(
        self, keeping: Keeping, tick: Tick, navigation: Navigation, memory: _Memory
    ) -> tuple[Commands, _Memory]:
        given, steps = (self, keeping, tick.start, navigation), memory.commands[0].shape[1]

        def plan() -> _Memory:
            commands = RecedingHorizonKeeper._plan(*held((*given, memory.fired)))
            return _Memory(tick.index, commands, memory.fired)

        # At first it plans in every cell, as the filter's doubt shrinks.
        early = (tick.index < 2 * steps) & (tick.index % keeping._counts.per_cell == 0)
        memory = jax.lax.cond(early | (tick.index % steps == 0), plan, lambda: memory)
        commands = tuple(x[:, tick.index - memory.first] for x in memory.commands)
        firing = jnp.stack([jnp.any(x != 0, axis=1) for x in commands], axis=1)
        memory = memory._replace(fired=jnp.where(firing, tick.start, memory.fired))
        return without_derivative(commands, given), memory

    def _plan(self, keeping: Keeping, t: Scalar, navigation: Navigation, fired: Array) -> Commands:
        counts = keeping._counts
        cells, spare = self.orbits * counts.cells_per_orbit, int(bool(keeping.limits))
        middles = np.arange(-spare, cells + counts.passive_cells + spare) * counts.per_cell
        chief, errors = keeping._elements(navigation.chief, navigation.mean[:, :6])
        ahead = geometry(keeping, chief, keeping.step * (middles + counts.per_cell // 2))
        rates, motion = keeping._drift(chief, errors), keeping._rates(chief)[1]
        settled, (drag, air) = keeping._settled(t, navigation, errors), navigation.drag().T

        def plan_craft(craft: Array) -> Commands:
            drift = Drift(errors[craft], rates[craft], drag[craft], motion)
            own = Geometry(ahead.times, *(x[craft] for x in ahead[1:]))
            own = jax.tree.map(lambda x: x[spare : spare + cells], own)
            limits = limit_rows(keeping, t, ahead, craft, drift, cells) if spare else None
            plans = self._plan_craft(
                keeping, t, craft, own, drift, limits, air[craft], fired[craft]
            )
            return tuple(jnp.where(settled[craft], x, 0) for x in plans)

        return jax.lax.map(plan_craft, jnp.arange(len(errors)))

    def _plan_craft(
        self,
        keeping: Keeping,
        t: Scalar,
        craft: Array,
        own: Geometry,
        drift: Drift,
        limits: tuple[Array, Array] | None,
        air: Scalar,
        fired: Array,
    ) -> Commands:
        actuators, window = keeping.actuators(craft), keeping.window[craft]
        side, span = jnp.min(window), keeping.step * keeping._counts.per_cell
        times, atoms, units, caps, prices = t + own.times, [], [], [], []
        for kind, actuator in enumerate(actuators):
            found = _atoms(actuator, jnp.minimum(times, keeping.duration), own.states)
            strength = jnp.max(_length(found.accelerations.mT)) + 1e-30
            atoms.append(found._replace(accelerations=found.accelerations / strength))
            if isinstance(actuator, DragArea):
                strength *= jnp.maximum(1 + air, _THINNEST_AIR)
            units.append(drift.motion * side / strength)  # what an amount of 1 spends
            most, usable = actuator.limit(jnp.zeros(())), keeping._fittings[kind].fitted[craft]
            prices.append(usable * actuator.price() / strength)
            if isinstance(actuator, Impulsive):
                usable &= times - fired[kind] >= actuator.min_spacing
            most *= 1 if isinstance(actuator, Impulsive) else span
            cap = jnp.where(usable, jnp.clip(most / units[-1], _CLOSED, _GREATEST), _CLOSED)
            caps.append(jnp.broadcast_to(cap, times.shape))

        widths = [x.lobes.shape[1] for x in atoms]
        groups = jnp.asarray(np.repeat(np.eye(len(widths)), widths, axis=1))
        price, cap = jnp.stack(prices), jnp.stack(caps, axis=1)
        accelerations = jnp.concatenate([x.accelerations for x in atoms], axis=2)
        levers = drift.motion * jax.vmap(drift.carried)(-own.times) @ own.levers
        # The coast after the horizon stands for the time that it takes to stop a drift.
        pushes = (levers[:, :1] @ accelerations)[:, 0] * (cap @ groups)
        braking = jnp.minimum(*(jnp.mean(jnp.max(k * pushes, axis=1)) for k in (1, -1)))
        braking = 1.5 * drift.motion * side * jnp.maximum(braking, 1e-30) / span
        coast = jnp.minimum(jnp.sqrt(window[1] / braking), _LONGEST_COAST * keeping.period)
        stages = Stages(
            _one_more(levers),
            _one_more(accelerations),
            jnp.maximum(price / (jnp.max(price) + 1e-300), _CHEAPEST) @ groups,
            groups,
            _one_more(cap, _CLOSED),
            *self._outputs(own, drift, window, keeping.period + coast, limits),
        )
        amounts = _with_whole_burns(stages, actuators, units, span)[: _cells_flown(keeping)]
        parts = jnp.split(amounts, np.cumsum(widths)[:-1], axis=1)
        return tuple(
            _commands(keeping, actuator, found, unit * part)
            for actuator, found, unit, part in zip(actuators, atoms, units, parts, strict=True)
        )

    def _outputs(
        self,
        own: Geometry,
        drift: Drift,
        window: Array,
        coast: Scalar,
        limits: tuple[Array, Array] | None,
    ) -> tuple[Array, ...]:
        """The rows, offsets, weights, bounds and stiffness of `Stages`. The last is the coast's."""
        side, cells, end = jnp.min(window), len(own.times), own.times[-1]
        rows, offsets = jax.vmap(drift.rows)(own.times, own.outputs)
        longitude = jnp.zeros((3, 6)).at[1, 1].set(1)
        last, drifted = drift.rows(end + coast, longitude)
        # A steady drag is not left to act through the coast: later plans will meet it.
        drifted += 1.5 * drift.drag * coast**2 * longitude[:, 1]
        rows = jnp.concatenate([rows, last[None]]) * (side / window)[None, :, None]
        offsets = jnp.concatenate([offsets, drifted[None]]) / window[None]
        lengths = np.append(np.ones(cells), cells / self.orbits)[:, None]
        weights = lengths * (_PULLS * window / (2 * side * cells * self.deadband))[None]
        stiffness = lengths * (_STIFFNESS * window / side)[None]
        parts = [
            (sign * rows, sign * offsets, weights, _MARGIN + 0 * offsets, stiffness)
            for sign in (1, -1)
        ]
        if limits is not None:
            rows, offsets = _one_more(limits[0]), _one_more(limits[1] / side, -1.0)
            flat = jnp.ones_like(offsets)
            stiffness = _LIMIT_WEIGHT * _STIFFNESS * flat
            parts.append((rows, offsets, 0 * flat, -_LIMIT_BUFFER * flat, stiffness))
        return tuple(jnp.concatenate(x, axis=1) for x in zip(*parts, strict=True))


def _cells_flown(keeping: Keeping) -> int:
    return max(keeping._counts.cells_per_orbit // _PLANS_PER_ORBIT, 1)


def _one_more(cells: Array, value: float = 0.0) -> Array:
    return jnp.concatenate([cells, jnp.full_like(cells[:1], value)])


def _atoms(actuator: AbstractActuator, times: Array, states: Array) -> _Atoms:
    size = actuator.steering.size

    def in_cell(t: Scalar, state: Array) -> _Atoms:
        effect = jax.jacfwd(actuator.acceleration, 3)(t, state[:3], state[3:], jnp.zeros(size))
        primers = (
            jnp.array([[1.0], [-1.0]]) if size == 1 else _DIRECTIONS @ rtn_axes(state) @ effect
        )
        # A direction in which it cannot push has a primer of mere rounding.
        lengths = _length(primers)[:, None]
        primers = jnp.where(lengths > 1e-9 * jnp.max(lengths), primers / (lengths + 1e-300), 0)
        points = jax.vmap(actuator.steering.extremes)(primers)
        lobes = jnp.argmax(jnp.sum(points * primers[:, None], axis=2), axis=1)
        commands = points[np.arange(len(primers)), lobes]
        return _Atoms(commands, lobes, effect @ commands.T)

    return jax.vmap(in_cell)(times, states)


def _with_whole_burns(
    stages: Stages, actuators: tuple[AbstractActuator, ...], units: list[Scalar], span: Scalar
) -> Array:
    """Solve, and if impulses have a least size or spacing, again with a few cells left open."""
    rules = {k: x for k, x in enumerate(actuators) if isinstance(x, Impulsive)}
    ruled = {k: (x.min_delta_v > 0) | (x.min_spacing > 0) for k, x in rules.items()}
    typical = jnp.minimum(jnp.max(stages.caps, axis=0), 1.0)
    gap = _GAP * jnp.clip(jnp.min(jnp.where(typical > _CLOSED, typical, 1)), 1e-6, 0.01)

    def solve(turn: Array, amounts: Array) -> Array:
        caps, sizes = stages.caps, amounts @ stages.groups.T
        for kind, x in rules.items():
            spent, ruling = units[kind] * sizes[:, kind], ruled[kind] & (turn > 0)
            kept = _spaced(spent, x.min_delta_v, x.min_spacing / span, ruling)
            caps = jnp.where(kept[:, None] | (np.arange(len(units)) != kind)[None], caps, _CLOSED)
        return least_effort(stages._replace(caps=caps), gap)

    turns = 1 + jnp.any(jnp.array([False, *ruled.values()]))
    amounts = jax.lax.fori_loop(0, turns, solve, jnp.zeros((len(stages.caps), len(stages.prices))))
    real = (amounts > _NEGLIGIBLE * typical[None] @ stages.groups) & (amounts > _CLOSED)
    return jnp.where(real, amounts, 0)


def _spaced(sizes: Array, least: Scalar, spacing: Scalar, ruling: Array) -> Bool[Array, " cell"]:
    """From the largest burn down, each closes the cells too near it, and small burns beside it."""
    cells = np.arange(len(sizes))

    def take(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        waiting, kept = carry
        distance = jnp.abs(cells - jnp.argmax(jnp.where(waiting, sizes, -1)))
        barred = (distance < spacing) | ((distance == 1) & (sizes < least)) | (distance == 0)
        return waiting & ~barred, kept | (distance == 0)

    waiting = jnp.full(len(sizes), ruling)
    return jax.lax.while_loop(lambda carry: jnp.any(carry[0]), take, (waiting, ~waiting))[1]


def _commands(
    keeping: Keeping, actuator: AbstractActuator, atoms: _Atoms, spent: Float[Array, "cell atom"]
) -> Float[Array, "step size"]:
    """From what each atom spends in the first cells to a command for each of their steps."""
    count, size = keeping._counts.per_cell, actuator.steering.size
    steps, limit = np.arange(count)[:, None], actuator.limit(jnp.zeros(()))
    lobes = jax.eval_shape(actuator.steering.extremes, jnp.ones(size)).shape[0] if size > 1 else 1

    def in_cell(spent: Array, commands: Array, owners: Array) -> Array:
        if isinstance(actuator, Impulsive):
            burn, least = spent @ commands, actuator.min_delta_v
            length = _length(burn)
            burn *= (length > least / 2) * jnp.maximum(least / (length + 1e-300), 1)
            return jnp.where(steps == count // 2, burn[None], 0)
        # What lies between two lobes, or cannot be throttled, is flown in turns.
        shares = spent[None] * (owners[None] % lobes == np.arange(lobes)[:, None])
        totals = shares @ commands / keeping.step
        sizes = jax.vmap(size_of, (None, 0))(actuator, totals)
        full = jnp.sum(sizes) / count + 1e-300 if actuator.throttles else limit
        ends = jnp.round(jnp.cumsum(sizes) / full)
        turns = jnp.diff(ends, prepend=0)
        first = (count - ends[-1]) // 2 + ends - turns
        on = (steps >= first[None]) & (steps < (first + turns)[None])
        scale = 1 / jnp.maximum(turns, 1) if actuator.throttles else limit / (sizes + 1e-300)
        return jnp.matmul(on, totals * scale[:, None])

    cells = len(spent)
    return jax.vmap(in_cell)(spent, atoms.commands[:cells], atoms.lobes[:cells]).reshape(-1, size)
