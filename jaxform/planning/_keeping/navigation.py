"""The navigation filter of a fleet, tuned to what its model leaves out."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...control import AbstractFilter, Tick
from ...estimation._filter import Actuation, Belief, RelativeFilter
from ...forces import ZonalGravity
from ...forces._model import ForceModel
from ...numerics import select
from ...numerics._vectors import dot, unit
from ...orbits._nonsingular import Six
from .._actuator import Impulsive
from .._plan import _length
from .._surfaces import DragArea
from .._transfer import row_of
from .task import DAY, Commands, Keeping, KeepingErrors, Navigation
from .truth import Fix, is_zonal, unless_idle

_FINEST_POSITION = 1e-3  # m: the filter trusts no measurement more
# Of the difference of gravity between two craft: what the filter's own steps may get wrong.
_STEP_ERROR = 1e-7
_SAMPLES = 48  # round the first orbit, of what the model leaves out
_DAILY_CHANGE = 0.2  # The share by which drag changes in a day, even where the density is known.
_FIRST_DOUBT = 3.0  # Such multiples of what is expected are the first standard deviations.


class Navigator(AbstractFilter):
    """A `RelativeFilter` for each craft. The `filters` have the craft first."""

    keeping: Keeping
    errors: KeepingErrors
    filters: RelativeFilter

    def start(self, tick: Tick, measurement: Fix) -> Navigation:
        keeping, positions = self.keeping, measurement.positions
        nominal = keeping._nominal_offsets(measurement.chief)
        astray = _length(positions - nominal[:, :3]) + _length(keeping.window)
        doubt = _FIRST_DOUBT * astray * 2 * np.pi / keeping.period
        first = eqx.filter_vmap(RelativeFilter.start)(
            self.filters, positions, nominal[:, 3:], doubt
        )
        return Navigation(measurement.chief, *first)

    def __call__(
        self, tick: Tick, estimate: Navigation, command: Commands, measurement: Fix
    ) -> Navigation:
        chiefs = jnp.stack([estimate.chief, measurement.chief])

        def thrusts() -> Actuation:
            states = chiefs[None] + estimate.mean[:, None, :6]
            each = jax.vmap(self._thrust, (None, 0, 0, 0))
            return each(tick, jnp.arange(len(states)), states, command)

        def one(own: RelativeFilter, belief: Belief, thrust: Actuation, position: Array) -> Belief:
            belief = own.predict(belief, tick.start, tick.end - tick.start, chiefs[0], thrust)
            return select(measurement.fresh, own.update(belief, position), belief)

        beliefs, thrust = Belief(*estimate[1:]), unless_idle(command, thrusts)
        found = eqx.filter_vmap(one)(self.filters, beliefs, thrust, measurement.positions)
        return Navigation(measurement.chief, *found)

    def _thrust(
        self, tick: Tick, craft: Array, states: Float[Array, "2 6"], commands: Commands
    ) -> Actuation:
        """What the commands should do, given the craft's states at the step's ends."""
        times, parts = jnp.stack([tick.start, tick.end]), [Actuation()]
        for actuator, command in zip(self.keeping.actuators(craft), commands, strict=True):
            if isinstance(actuator, Impulsive):
                burn = actuator.acceleration(tick.start, states[0, :3], states[0, 3:], command)
                parts.append(Actuation(burn, self._spread(burn, pointed=True)))
                continue
            along = jax.vmap(actuator.acceleration, (0, 0, 0, None))
            ends = along(times, states[:, :3], states[:, 3:], command)
            # An error that lasts for a cell adds up faster than one drawn anew in each step.
            spread = self._spread((ends[0] + ends[1]) / 2, pointed=len(command) == 3)
            spread *= self.keeping._counts.per_cell
            if not actuator.smooth:  # A shadow's edge may lie anywhere within the step.
                spread += jnp.outer(ends[1] - ends[0], ends[1] - ends[0]) / 12
            name = "drag" if isinstance(actuator, DragArea) else "acceleration"
            parts.append(Actuation(covariance=spread, **{name: ends}))
        return jax.tree.map(lambda *terms: sum(terms[1:], terms[0]), *parts)

    def _spread(self, vector: Array, *, pointed: bool) -> Float[Array, "3 3"]:
        along = jnp.outer(vector, vector)
        across = (dot(vector, vector) * np.eye(3) - along) * pointed
        return self.errors.thrust**2 * along + self.errors.pointing**2 * across


def navigator(keeping: Keeping, errors: KeepingErrors, forces: ForceModel, chief: Six) -> Navigator:
    """Its model is zonal gravity. The rest of the `forces` only sets its process noise."""
    model = (
        forces.gravity if isinstance(forces.gravity, ZonalGravity) else ZonalGravity(forces.body)
    )
    steady = varying = jnp.zeros(len(keeping.nominal))
    if not is_zonal(forces):
        steady, varying = _unmodelled(keeping, forces, model, chief)
    reach = _length(keeping.nominal) + _length(keeping.window)
    varying += (_STEP_ERROR * reach * (2 * np.pi / keeping.period) ** 2) ** 2
    position = jnp.maximum(errors.position, _FINEST_POSITION)

    def tuned(steady: Array, varying: Array) -> RelativeFilter:
        # What is left out repeats with the orbit, so it adds up over about half of one.
        if forces.atmosphere is None:
            return RelativeFilter(position, model, (steady + varying) * keeping.period / 2)
        first = jnp.stack([_FIRST_DOUBT * jnp.sqrt(steady + varying), errors.density])
        wander = (errors.density**2 + _DAILY_CHANGE**2) * (steady + varying), errors.density**2
        noise = (1 + errors.density) ** 2 * varying * keeping.period / 2
        return RelativeFilter(position, model, noise, first, 2 * jnp.stack(wander) / DAY)

    return Navigator(keeping, errors, eqx.filter_vmap(tuned)(steady, varying))


def _unmodelled(
    keeping: Keeping, forces: ForceModel, model: ZonalGravity, chief: Six
) -> tuple[Array, Array]:
    """Of the difference of acceleration that `model` leaves out, on the nominal motion.

    These are the square of its mean along the track, and the mean square of the rest on one axis.
    """
    every, first = forces._for_planning(), keeping._mean(chief)

    def sample(t: Array) -> tuple[Array, Array]:
        states = jax.vmap(keeping._state_of)(keeping._places(first + t * keeping._rates(first)))
        t = jnp.minimum(t, keeping.duration)
        left = jax.vmap(lambda row, x: row_of(every, row)(t, x) - model(t, x[:3], x[3:]))(
            jnp.arange(len(states)), states
        )
        return (left[1:] - left[:1]) @ unit(states[0, 3:]), jnp.sum((left[1:] - left[:1]) ** 2, 1)

    along, squares = jax.lax.map(sample, keeping.period * np.arange(_SAMPLES) / _SAMPLES)
    steady = jnp.mean(along, axis=0) ** 2
    return steady, jnp.maximum(jnp.mean(squares, axis=0) - steady, 0) / 3
