"""The second flight: a plan's own rows, through `diffrax.diffeqsolve`, in inertial coordinates.

The flight stops at every row, so that no step spans a jump or a kink of a command. Each craft is
carried as its offset from the first row, with which it shares its steps. Their errors then cancel
in the offset, and the step control can see what is left.
"""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax._src.core import trace_state_clean
from jaxtyping import Array, Bool, Float, Int

from .._core import Disturbance, concrete, program
from .._core.programs import cores, prepare, rehearsing
from ..forces._base import Scalar
from ..forces._model import Forces
from ..numerics._vectors import apply, length
from ..orbits import rotation_inertial_to_rtn
from ._actuator import Impulsive
from ._flight_plan import Control, FlightPlan, Origin, States
from ._plan import Plan
from ._schedule import Schedule
from ._transfer import row_of

Lanes = Float[Array, "6 lane"]  # the first row's state, and the others' offsets from it

# An error δv in one step drifts to 3 δv T, and a flight has about 100² steps of either sign.
_DRIFT_PER_STEP = 300.0
_ROUNDING = 1e-16  # of a state: no step is asked to err by less
_LONGEST_STEP = 0.2  # rad along the orbit, so that no step passes over an eclipse unseen
_SHORTEST_STEP, _MAX_STEPS = 1e-13, 2**22  # as a share of a piece, and in one piece
_CHUNK = 512  # pieces in one call from the host
# The order of what happens at one instant.
_SAMPLE_BEFORE, _RESTART, _COMMAND, _SAMPLE_AFTER = range(4)


class Flown(NamedTuple):
    """Inertial states, NaN from where a flight fails, and which rows met the ground."""

    states: States
    grounded: Bool[Array, " rows"]


class _Commands(NamedTuple):
    """One craft's commands of one actuator on each piece. An impulse is at the piece's start."""

    first: Float[Array, "piece size"]
    slope: Float[Array, "piece size"]
    size: Float[Array, " piece"]
    spent: Float[Array, " piece"]  # before the piece


def _events(commands: Plan | Schedule) -> Float[Array, "lane event"]:
    if isinstance(commands, Schedule):
        return commands.times
    return jnp.hstack([commands.starts, commands.starts + commands.durations])


def _on_pieces(rows: Plan | Schedule, edges: Array, places: Array, impulsive: bool) -> _Commands:
    """For one craft. `places` are those of its events among the `edges`."""
    starts, spans = edges[:-1], jnp.diff(edges)
    middles, nothing = starts + spans / 2, jnp.zeros(len(spans))
    if isinstance(rows, Schedule):
        row = jnp.clip(jnp.searchsorted(rows.times, middles) - 1, 0, len(rows.times) - 2)
        since, until = rows.times[row], rows.times[row + 1]
        within = ((since < middles) & (middles <= until))[:, None]
        change = rows.commands[row + 1] - rows.commands[row]
        slope = within * change / jnp.where(within, (until - since)[:, None], 1)
        first = rows.commands[row + (middles > until)] + slope * (starts - since)[:, None]
        return _Commands(first, slope, nothing, nothing)
    values = jnp.column_stack([rows.commands, rows.sizes])
    if impulsive:
        values = jnp.zeros((len(spans), values.shape[1])).at[places[: len(values)]].add(values)
    else:
        begins = jnp.where(rows.durations > 0, rows.starts, jnp.inf)
        order = jnp.argsort(begins)
        row = order[jnp.maximum(jnp.searchsorted(begins[order], middles, side="right") - 1, 0)]
        on = (begins[row] <= middles) & (middles < begins[row] + rows.durations[row])
        values = jnp.where(on[:, None], values[row], 0)
    used = values[:, -1] * (1 if impulsive else spans)
    return _Commands(values[:, :-1], 0 * values[:, :-1], values[:, -1], jnp.cumsum(used) - used)


def _whole(lanes: Lanes) -> Lanes:
    return lanes + jnp.where(np.arange(lanes.shape[1])[None] > 0, lanes[:, :1], 0)


def _offsets(states: Array) -> Array:
    return states - jnp.where(np.arange(states.shape[1])[None] > 0, states[:, :1], 0)


def cross(
    accelerations: Callable[[Scalar, Lanes], Float[Array, "3 lane"]],
    start: Scalar,
    end: Scalar,
    lanes: Lanes,
    speed_error: Scalar,
    timescale: Scalar,
) -> tuple[Lanes, Bool[Array, ""]]:
    """Fly one smooth piece by Dopri8: where it ends or stops, and whether it got to `end`.

    One step may err by `speed_error`, m/s, and by that times `timescale` in position.
    """
    start, end, timescale, sizes = jax.lax.stop_gradient((start, end, timescale, lanes[:, 0]))
    inside = jnp.sort(jnp.stack([jnp.nextafter(start, end), jnp.nextafter(end, start)]))

    # diffrax would check traced ends by a callback, and JAX caches no program that has one.
    def rates(share: Any, lanes: Lanes, _: None) -> Lanes:
        t = jnp.clip(start + share * (end - start), *inside)
        return (end - start) * jnp.vstack([lanes[3:], _offsets(accelerations(t, _whole(lanes)))])

    floor = _ROUNDING * jnp.linalg.norm(sizes.reshape(2, 3), axis=1)
    allowed = jnp.maximum(speed_error * jnp.stack([jnp.abs(timescale), 1.0]), floor)
    controller = diffrax.PIDController(
        rtol=0,
        atol=jnp.repeat(allowed, 3)[:, None],
        norm=optx.max_norm,
        dtmin=_SHORTEST_STEP,
        dtmax=jnp.abs(_LONGEST_STEP * timescale / (end - start)),
        force_dtmin=False,
    )
    flown = diffrax.diffeqsolve(
        diffrax.ODETerm(rates),
        diffrax.Dopri8(),
        0.0,
        1.0,
        1.0,
        lanes,
        stepsize_controller=controller,
        adjoint=diffrax.ForwardMode(),
        max_steps=_MAX_STEPS,
        throw=False,
    )
    return flown.ys[0], flown.result == diffrax.RESULTS.successful


def step_error(accuracy: Scalar, duration: Scalar) -> Scalar:
    """What one step may err by in velocity, m/s."""
    return jax.lax.stop_gradient(accuracy / (_DRIFT_PER_STEP * jnp.abs(duration) + 1e-100))


class _Group(NamedTuple):
    """The first row, and the craft that fly abreast of it. `errors` are by row."""

    plan: FlightPlan
    forces: Forces
    errors: Disturbance
    rows: Int[Array, " lane"]

    def crafts(self) -> Int[Array, " lane"]:
        return jnp.maximum(self.rows - self.plan.unsteered, 0)

    def thrust(self, control: Control, t: Scalar, states: Lanes, commands: Array) -> Array:
        """What one kind of actuator does to each lane."""

        def one(row: Array, craft: Array, state: Array, command: Array) -> Array:
            if control.chief_axes:
                inertial = apply(rotation_inertial_to_rtn(states[:, 0]).T, command)
                command = apply(rotation_inertial_to_rtn(state), inertial)
            errors = jax.tree.map(lambda x: x[row], self.errors)
            actuator = control.fitting.of(craft)
            found = actuator._acceleration_under(errors, t, state[:3], state[3:], command)
            return jnp.where(control.fitting.fitted[craft] & (row >= self.plan.unsteered), found, 0)

        return jax.vmap(one, (0, 0, 1, 0), 1)(self.rows, self.crafts(), states, commands)

    def accelerations(
        self, start: Scalar, piece: list[_Commands], t: Scalar, states: Lanes
    ) -> Array:
        controls, shares = (
            list(zip(self.plan.controls, piece, strict=True)),
            jnp.ones(len(self.rows)),
        )
        for control, held in controls:
            spent = held.spent + held.size * (1 if _impulsive(control) else t - start)
            left = jax.vmap(lambda k, x, c=control: c.fitting.of(k).mass_share(x))(
                self.crafts(), spent
            )
            shares *= jnp.where(self.rows >= self.plan.unsteered, left, 1)
        natural = jax.vmap(lambda row, *x: row_of(self.forces, row)(t, *x), (0, 1, 0), 1)
        total = natural(self.rows, states, shares)
        for control, held in controls:
            if not _impulsive(control):
                added = self.thrust(control, t, states, held.first + held.slope * (t - start))
                total += added / shares[None] if control.fitting.shared._on_surface else added
        return jnp.where(self.heights(states)[None] >= 0, total, jnp.nan)

    def heights(self, states: Lanes) -> Float[Array, " lane"]:
        return length(jax.lax.stop_gradient(states[:3])) - self.forces.field.ground_radius()


def _impulsive(control: Control) -> bool:
    return isinstance(control.fitting.shared, Impulsive)


class _Pieces(NamedTuple):
    """The stretches between a group's events. `restart` is NaN where the flight just goes on."""

    start: Float[Array, " piece"]
    end: Float[Array, " piece"]
    restart: Float[Array, "piece 6 lane"] | None
    held: list[_Commands]


class _Progress(NamedTuple):
    lanes: Lanes
    sound: Bool[Array, ""]
    grounded: Bool[Array, " lane"]


@program
def _departure(
    plan: FlightPlan, errors: Disturbance, rows: Int[Array, " lane"]
) -> tuple[_Progress, _Pieces, Int[Array, " time"], Scalar]:
    """A group's start, its pieces, those that begin at the plan's times, and the duration."""
    errors, times = plan.errors_by_row(errors), plan.times
    last = times[jnp.argmax(jnp.abs(times - times[0]))]
    restart_times, restarts = plan.restarts or (jnp.zeros(0), None)
    crafts = jnp.maximum(rows - plan.unsteered, 0)
    commands = [control.of_craft(crafts) for control in plan.controls]
    switches = jnp.ravel(plan.forces_under(errors).field.switch_times())
    events = [times, restart_times, switches, *map(_events, commands)]
    repeated = jnp.append(times[1:] == times[:-1], False)
    before = repeated & ~jnp.roll(repeated, 1)
    ranks = [jnp.where(before, _SAMPLE_BEFORE, _SAMPLE_AFTER)]
    ranks += [jnp.full(x.size, _COMMAND if k else _RESTART) for k, x in enumerate(events[1:])]
    every = jnp.clip(
        jnp.concatenate([x.ravel() for x in events]), *jnp.sort(jnp.stack([times[0], last]))
    )
    order = jnp.lexsort((jnp.concatenate(ranks), jnp.sign(last - times[0]) * every))
    places = jnp.split(jnp.argsort(order), np.cumsum([x.size for x in events])[:-1])
    edges = jnp.append(every[order], last)
    held = [
        jax.vmap(_on_pieces, (0, None, 0, None), 1)(
            table, edges, at.reshape(len(rows), -1), _impulsive(control)
        )
        for control, table, at in zip(plan.controls, commands, places[3:], strict=True)
    ]
    if restarts is not None:
        restarts = jax.vmap(_offsets)(restarts[:, rows].mT)
        restarts = jnp.full((len(order), 6, len(rows)), jnp.nan).at[places[1]].set(restarts)
    first = _offsets(plan.start_under(errors)[rows].T)
    progress = _Progress(first, jnp.isfinite(edges).all(), jnp.zeros(len(rows), bool))
    return progress, _Pieces(edges[:-1], edges[1:], restarts, held), places[0], last - times[0]


@functools.partial(program, brief=lambda *_: False)
def _advance(
    plan: FlightPlan,
    errors: Disturbance,
    rows: Int[Array, " lane"],
    duration: Scalar,
    progress: _Progress,
    pieces: _Pieces,
) -> tuple[_Progress, Float[Array, "piece 6 lane"]]:
    """Fly the pieces, and keep the states at their starts. It reads no table of the plan."""
    errors = plan.errors_by_row(errors)
    group = _Group(plan, plan.forces_under(errors), errors, rows)
    speed_error = step_error(plan.accuracy, duration)

    def advance(carry: tuple[Lanes, Array], piece: _Pieces) -> tuple[tuple[Lanes, Array], Lanes]:
        (lanes, sound), (start, end, restart, held) = carry, piece
        kept = jnp.where(sound, lanes, jnp.nan)
        if restart is not None:
            lanes = jnp.where(sound & ~jnp.isnan(restart).all(), restart, lanes)
        for control, burn in zip(plan.controls, held, strict=True):
            if _impulsive(control):
                change = group.thrust(control, start, _whole(lanes), burn.first)
                lanes = lanes.at[3:].add(_offsets(change))
        # Away from an orbit, distance over speed is no measure of time.
        orbital = length(lanes[:3, 0]) / length(lanes[3:, 0])
        timescale = duration / 10 if plan.origin == Origin.plane else orbital

        def accelerations(t: Scalar, states: Lanes) -> Array:
            return group.accelerations(start, held, t, states)

        carry = jax.lax.cond(
            sound & (end != start),
            lambda: cross(accelerations, start, end, lanes, speed_error, timescale),
            lambda: (lanes, sound),
        )
        return carry, kept

    (lanes, sound), kept = jax.lax.scan(advance, progress[:2], pieces)
    return _Progress(lanes, sound, ~sound & (group.heights(_whole(lanes)) < 1)), kept


def _in_chunks(advance: Callable, *arguments: Any) -> tuple[_Progress, np.ndarray]:
    """`advance` by a fixed number of pieces, so that one program serves a table of any length."""
    *fixed, progress, pieces = arguments
    kept = []
    for first in range(0, len(pieces.start), _CHUNK):
        progress, states = advance(*fixed, progress, _chunk(pieces, first))
        kept.append(states)
    return progress, np.concatenate(kept)


def _chunk(pieces: _Pieces, first: int) -> _Pieces:
    """The last piece takes no time, and so can fill the last chunk."""
    taken = np.minimum(first + np.arange(_CHUNK), len(pieces.start) - 1)
    return jax.tree.map(lambda x: x[taken], pieces)


def _fly_on_host(plan: FlightPlan, errors: Disturbance, groups: np.ndarray) -> tuple[Any, Any]:
    """The groups share the cores."""
    bare = plan.without_tables()
    departures = [jax.device_get(_departure(plan, errors, rows)) for rows in groups]
    progress, pieces, _, duration = departures[0]
    advance = prepare(_advance, bare, errors, groups[0], duration, progress, _chunk(pieces, 0))

    def fly_group(rows: np.ndarray, departure: tuple) -> tuple[np.ndarray, np.ndarray]:
        progress, pieces, samples, duration = departure
        progress, kept = _in_chunks(advance, bare, errors, rows, duration, progress, pieces)
        return kept[samples], np.asarray(progress.grounded)

    with ThreadPoolExecutor(cores()) as pool:
        each = map if len(groups) == 1 or rehearsing() else pool.map
        lanes, grounded = zip(*each(fly_group, groups, departures), strict=True)
    return np.stack(lanes), np.stack(grounded)


def fly(plan: FlightPlan, errors: Disturbance) -> Flown:
    """In open loop. It has forward derivatives by the `errors`, which have a row for each craft."""

    def fly_group(rows: Int[Array, " lane"]) -> tuple[Array, Array]:
        progress, pieces, samples, duration = _departure(plan, errors, rows)
        progress, kept = _advance(plan.without_tables(), errors, rows, duration, progress, pieces)
        return kept[samples], progress.grounded

    others = len(plan.start) - 1
    width = min(plan.abreast, others)
    count = -(-others // width) if others else 1
    rows = np.minimum(np.arange(count * width).reshape(count, width) + 1, others)
    groups = np.pad(rows, ((0, 0), (1, 0)))
    xp: Any = np if trace_state_clean() and concrete(plan, errors) else jnp
    lanes, grounded = (
        _fly_on_host(plan, errors, groups) if xp is np else jax.lax.map(fly_group, groups)
    )
    first = lanes[0, :, None, :, 0]
    offsets = lanes[..., 1:].transpose(1, 0, 3, 2).reshape(len(first), count * width, 6)
    return Flown(
        xp.concatenate([first, first + offsets[:, :others]], axis=1),
        xp.append(grounded[0, 0], grounded[:, 1:].ravel()[:others]),
    )
