"""The side of the loop that no controller sees: the true flight, the sensor and the actuators."""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree, ScalarLike

from ..._core import Disturbance, InputError
from ...control import AbstractExecution, Tick
from ...environment import AbstractAtmosphere, Sky
from ...forces import ZonalGravity
from ...forces._model import ForceModel, Forces
from ...numerics import add_up, zeros_like_result
from ...numerics._vectors import apply, length
from ...propagation._piecewise import DOPRI8, Tableau, cross_pieces, runge_kutta_step
from ...propagation._symplectic import symplectic_step
from ...spacecraft import euler_to_rotation
from .._actuator import AbstractActuator, Impulsive, Thruster
from .._plan import _length
from .._reflight import step_error
from .._surfaces import _MIRRORS, DragArea
from .._transfer import Fitting, row_of
from .task import DAY, Commands, Keeping, KeepingErrors, Scalar

DENSITY_STEP = 3600.0  # s, between the draws of the density
_ROUNDING = 1e-9  # of the least burn, or of the spacing
_ACCURACY = 0.002  # of the window along the track, where steps close in on a shadow's edge
_FINEST, _CHIEF_SLACK, _STEPS_PER_ROW = 1e-12, 1e3, 200
# Dopri8's last stage serves only its interpolation.
_DOPRI8 = Tableau(DOPRI8.nodes[:-1], DOPRI8.coupling[:-1, :-1], *(x[:-1] for x in DOPRI8[2:]))

Stepping = Literal["symplectic", "fixed", "adaptive"]


class _WanderingAir(AbstractAtmosphere):
    """`air`, times a factor whose logarithm is linear between the `levels`."""

    air: AbstractAtmosphere
    levels: Float[Array, " level"]

    def density(self, sky: Sky, t: ScalarLike, position: Float[Array, " 3"]) -> Scalar:
        place = jnp.clip(jnp.asarray(t) / DENSITY_STEP, 0, len(self.levels) - 1)
        below = jnp.minimum(place.astype(int), len(self.levels) - 2)
        low, high = self.levels[below], self.levels[below + 1]
        return jnp.exp(low + (place - below) * (high - low)) * self.air.density(sky, t, position)


def in_wandering_air(tree: PyTree, levels: Array | None) -> PyTree:
    """`tree`, with every atmosphere in it off by the factors whose logarithms are the `levels`."""

    def is_air(node: Any) -> bool:
        return isinstance(node, AbstractAtmosphere)

    def wrapped(node: Any) -> Any:
        return _WanderingAir(node, levels) if is_air(node) and levels is not None else node

    return jax.tree.map(wrapped, tree, is_leaf=is_air)


def density_levels(key: PRNGKeyArray, count: int) -> Float[Array, " count"]:
    """A first-order Gauss-Markov process of unit variance, with a memory of a day."""
    kept, draws = np.exp(-DENSITY_STEP / DAY), jax.random.normal(key, (count + 1,))
    fresh = np.sqrt(1 - kept**2) * draws[1:]
    return jax.lax.scan(lambda level, draw: (kept * level + draw, level), draws[0], fresh)[1]


def misaligned(fittings: tuple[Fitting, ...]) -> tuple[Fitting, ...]:
    """With no barred axis, since a burn that is badly pointed pushes along all three."""

    def opened(part: Any) -> Any:
        if not isinstance(part, Impulsive | Thruster) or part.axes is None:
            return part
        return eqx.tree_at(lambda x: x.axes, part, jnp.ones_like(part.axes))

    return tuple(x._replace(own=opened(x.own), shared=opened(x.shared)) for x in fittings)


def size_of(actuator: AbstractActuator, command: Float[Array, " size"]) -> Scalar:
    """The size of a command, as `AbstractActuator.limit` bounds it."""
    if isinstance(actuator.steering, _MIRRORS):
        return actuator._throttle_of(command)
    size = _length(command)
    if isinstance(actuator, Impulsive | Thruster):
        return size
    direction = jnp.where(size > 0, command / jnp.where(size > 0, size, 1), 1)
    return size / jnp.maximum(jnp.max(actuator.steering.extremes(direction) @ direction), 1e-30)


def sizes_of(fitting: Fitting, commands: Float[Array, "craft size"]) -> Float[Array, " craft"]:
    return jax.vmap(lambda k, x: size_of(fitting.of(k), x))(jnp.arange(len(commands)), commands)


def unless_idle(commands: Commands, effect: Callable[[], PyTree]) -> PyTree:
    """An `effect` of the commands that is zero where they are, and is then not computed."""
    busy = _activity(jnp.concatenate([x.ravel() for x in commands])) != 0
    return jax.lax.cond(busy, effect, lambda: zeros_like_result(effect))


@jax.custom_jvp
def _activity(commands: Array) -> Scalar:
    return jnp.sum(jnp.abs(commands))


@_activity.defjvp
def _activity_jvp(primals: tuple[Array], _: Any) -> tuple[Scalar, Scalar]:
    """An effect's derivative by an idle command is not zero, so nothing is skipped then."""
    always = 1 + jnp.sum(jnp.abs(primals[0]))
    return always, jnp.zeros_like(always)


def stepping_for(
    forces: ForceModel, actuators: tuple[AbstractActuator, ...], *, near_circular: bool
) -> Stepping:
    """Adaptive where an acceleration jumps along the orbit, as at a shadow's edge."""
    extra, shaded = forces.extra, forces.radiation is not None and forces.shadow is not None
    rough = extra is not None and (not extra.smooth() or extra.switch_times().size > 0)
    if shaded or rough or any(not (x.smooth or isinstance(x, DragArea)) for x in actuators):
        return "adaptive"
    coasts = all(isinstance(x, Impulsive) for x in actuators)
    return "symplectic" if near_circular and coasts and is_zonal(forces) else "fixed"


def is_zonal(forces: ForceModel) -> bool:
    """Whether there is no force but zonal gravity."""
    return isinstance(forces.gravity, ZonalGravity) and forces._relative_cost() == 1


class TrueState(NamedTuple):
    """`offsets` are each craft's inertial state less the chief's, which keeps their digits."""

    chief: Float[Array, "6"]
    offsets: Float[Array, "craft 6"]
    spent: Float[Array, "kind craft"]
    levels: Float[Array, " level"] | None  # of the density, for the whole flight


class Truth(eqx.Module):
    """The flight through one step of the loop.

    `errors` are those that last the whole flight, with a row for the chief first.
    """

    keeping: Keeping
    forces: Forces
    errors: Disturbance | None
    stepping: Stepping = eqx.field(static=True)

    def __call__(self, tick: Tick, state: TrueState, applied: Commands) -> TrueState:
        fittings = misaligned(self.keeping._fittings)
        forces, fittings = in_wandering_air((self.forces, fittings), state.levels)
        span, crafts = tick.end - tick.start, jnp.arange(len(state.offsets))
        sudden = [isinstance(x.shared, Impulsive) for x in fittings]
        sizes = jnp.stack([*map(sizes_of, fittings, applied)])

        def spent_after(elapsed: Scalar) -> Array:
            return state.spent + sizes * jnp.where(np.array(sudden)[:, None], 1, elapsed)

        def thrust(kind: int, t: Scalar, states: Array) -> Array:
            def one(craft: Array, own: Array, command: Array) -> Array:
                actuator, point = fittings[kind].of(craft), (t, own[:3], own[3:], command)
                if self.errors is None:
                    return actuator.acceleration(*point)
                errors = jax.tree.map(lambda x: x[craft + 1], self.errors)
                return actuator._acceleration_under(errors, *point)

            return jax.vmap(one)(crafts, states, applied[kind])

        def share_left(craft: Array, spent: Array) -> Scalar:
            shares = [x.of(craft).mass_share(y) for x, y in zip(fittings, spent, strict=True)]
            return jnp.prod(jnp.stack(shares))

        def rates(t: Scalar, rows: Array, _: Any = None) -> Array:
            states = rows + jnp.where(np.arange(len(rows))[:, None] > 0, rows[:1], 0)
            shares = jax.vmap(share_left, (0, 1))(crafts, spent_after(t - tick.start))
            pulls = jax.vmap(lambda row, *x: row_of(forces, row)(t, *x))(
                jnp.arange(len(rows)), states, jnp.append(1.0, shares)
            )
            own = [pulls[1:] - pulls[:1]] + [
                thrust(kind, t, states[1:]) / (shares[:, None] if x.shared._on_surface else 1)
                for kind, x in enumerate(fittings)
                if not sudden[kind]
            ]
            return jnp.hstack([rows[:, 3:], jnp.vstack([pulls[:1], add_up(own)])])

        def gravity(places: tuple[Array, Array]) -> tuple[Array, Array]:
            def pull(place: Array) -> Array:
                return forces.field(tick.start, place, 0 * place)

            first = pull(places[0])
            return first, jax.vmap(pull)(places[0][None] + places[1]) - first[None]

        offsets = state.offsets
        for kind in np.flatnonzero(sudden).tolist():
            burn = functools.partial(thrust, kind, tick.start, state.chief[None] + offsets)
            change = unless_idle(applied, burn)
            offsets += jnp.pad(change, ((0, 0), (3, 0)))
        chief, rows = state.chief, jnp.vstack([state.chief, offsets])
        if self.stepping == "symplectic":
            # Kept apart, the chief is seen not to depend on the commands, and needs no derivatives.
            start = (chief[:3], offsets[:, :3]), (chief[3:], offsets[:, 3:])
            chief, offsets = map(
                jnp.hstack, zip(*symplectic_step(gravity, *start, span), strict=True)
            )
        else:
            rows = self._through(rates, tick, rows)
            chief, offsets = rows[0], rows[1:]
        chief = jnp.where(length(chief[:3]) > forces.field.ground_radius(), chief, jnp.nan)
        return TrueState(chief, offsets, spent_after(span), state.levels)

    def _through(self, rates: Callable, tick: Tick, rows: Array) -> Array:
        if self.stepping == "fixed":
            return runge_kutta_step(rates, tick.start, rows, tick.end - tick.start, _DOPRI8)[0]
        edges, most = jnp.stack([tick.start, tick.end]), _STEPS_PER_ROW * len(rows)
        return cross_pieces(rates, edges, rows, self._tolerance(), jnp.array(True), most)[0]

    def _tolerance(self) -> Float[Array, "rows 6"]:
        keeping = jax.lax.stop_gradient(eqx.filter(self.keeping, eqx.is_array))
        speed = step_error(_ACCURACY * jnp.min(keeping.window[:, 1]), keeping.duration)
        rows = np.append(_CHIEF_SLACK, np.ones(len(keeping.window)))[:, None]
        units = jnp.repeat(jnp.stack([keeping.period / (2 * np.pi), 1.0]), 3)
        return jnp.maximum(speed, _FINEST) * rows * units[None]


class Fix(NamedTuple):
    """The chief's inertial state, and each craft's position less its, which counts if `fresh`."""

    chief: Float[Array, "6"]
    positions: Float[Array, "craft 3"]
    fresh: Bool[Array, ""]


class PositionSensor(eqx.Module):
    """Relative positions with white noise, in every so many steps."""

    error: Scalar
    every: int = eqx.field(static=True)

    def __call__(self, tick: Tick, state: TrueState) -> Fix:
        noise = self.error * jax.random.normal(tick.key, (len(state.offsets), 3))
        return Fix(state.chief, state.offsets[:, :3] + noise, (tick.index + 1) % self.every == 0)


class _Used(NamedTuple):
    """One kind of actuator so far, with the craft first."""

    accepted: Array
    applied: Array
    spent: Array
    fired: Array  # the time of the last impulse


class Execution(AbstractExecution):
    """Cut commands to what the actuators can do, and then add the errors of each manoeuvre.

    A command that is held from one step to the next is one manoeuvre, and keeps its errors.
    """

    keeping: Keeping
    errors: KeepingErrors

    def start(self) -> tuple[_Used, ...]:
        zeros = jnp.zeros(len(self.keeping.nominal))
        return tuple(_Used(x, x, zeros, zeros - jnp.inf) for x in self.keeping.idle())

    def __call__(
        self, tick: Tick, command: Commands, memory: tuple[_Used, ...]
    ) -> tuple[Commands, Commands, tuple[_Used, ...]]:
        shapes = [x.accepted.shape for x in memory]
        if not isinstance(command, tuple) or [*map(jnp.shape, command)] != shapes:
            raise InputError(f"A keeper's commands must be a tuple of arrays of shapes {shapes}.")
        fittings, crafts = self.keeping._fittings, jnp.arange(len(self.keeping.nominal))

        def accept(fitting: Fitting, wanted: Array, used: _Used) -> _Used:
            wanted = jnp.where(fitting.fitted[:, None] & (tick.end > tick.start), wanted, 0.0)
            return jax.vmap(lambda k, *x: _accepted(fitting.of(k), tick, *x))(crafts, wanted, used)

        def carry_out(kind: int) -> Array:
            draws = jax.random.normal(jax.random.fold_in(tick.key, kind), (len(crafts), 4))
            before, wanted = memory[kind], accepted[kind]
            applied = (1 + self.errors.thrust * draws[:, :1]) * wanted
            if wanted.shape[1] == 3:
                turns = jax.vmap(euler_to_rotation)(self.errors.pointing * draws[:, 1:])
                applied = jax.vmap(apply)(turns, applied)
            if isinstance(fittings[kind].shared, Impulsive):
                return applied
            held = jnp.all(wanted == before.accepted, axis=1) & jnp.any(wanted != 0, axis=1)
            return jnp.where(held[:, None], before.applied + (wanted - before.accepted), applied)

        used = tuple(map(accept, fittings, command, memory))
        accepted = tuple(x.accepted for x in used)
        applied = unless_idle(accepted, lambda: tuple(map(carry_out, range(len(used)))))
        used = tuple(x._replace(applied=y) for x, y in zip(used, applied, strict=True))
        return accepted, applied, used


def _accepted(actuator: AbstractActuator, tick: Tick, command: Array, used: _Used) -> _Used:
    if isinstance(actuator, Impulsive | Thruster):
        command = jnp.where(actuator.axes > 0, command, 0)
    size, limit = size_of(actuator, command), actuator.limit(used.spent)
    over = size > limit
    command *= jnp.where(over, limit, 1) / jnp.where(over, size, 1)
    size = jnp.where(over, limit, size)
    if not isinstance(actuator, Impulsive):
        return used._replace(accepted=command, spent=used.spent + size * (tick.end - tick.start))
    allowed = size >= (1 - _ROUNDING) * actuator.min_delta_v
    allowed &= tick.start - used.fired >= (1 - _ROUNDING) * actuator.min_spacing
    command, size = jnp.where(allowed, command, 0), jnp.where(allowed, size, 0)
    fired = jnp.where(size > 0, tick.start, used.fired)
    return _Used(command, used.applied, used.spent + size, fired)
