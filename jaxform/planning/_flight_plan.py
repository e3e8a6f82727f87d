"""Everything that it takes to fly a plan, whichever search made it."""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core import Disturbance
from ..forces import AbstractForce
from ..forces._base import Scalar, Vector
from ..forces._misjudged import misjudged
from ..forces._model import CROWD, ForceModel, Forces
from ..formation import states_about_mesocentre
from ..orbits import rotation_inertial_to_rtn, state_inertial_to_rtn
from ..propagation._tiles import split_by_craft
from ._plan import Plan
from ._schedule import Schedule
from ._transfer import Fitting, row_of

States = Float[Array, "time rows 6"]


class Origin(enum.Enum):
    """What relative states are measured from."""

    chief = enum.auto()  # the first row: a craft with no actuator and no errors of its own
    reference = enum.auto()  # the same, but only a point, which no craft can hit
    first = enum.auto()  # the first row: a craft like the others
    mesocentre = enum.auto()
    plane = enum.auto()  # The states are relative already, and keep to the x-y plane.


class Control(eqx.Module):
    """One kind of actuator and its commands, each with a row for every craft that is steered.

    **Attributes:**

    - `chief_axes`: whether commands are along the RTN axes of the first row, not the craft's own.
    - `flown`: the slice of columns to fly, where a table has more than the command.
    """

    fitting: Fitting
    commands: Plan | Schedule
    chief_axes: bool = eqx.field(default=False, static=True)
    flown: tuple[int, int | None] = eqx.field(default=(0, None), static=True)

    @classmethod
    def of(cls, actuator: eqx.Module, commands: Plan | Schedule, **options: Any) -> "Control":
        """The same actuator on every craft, but for its `craft_field`s."""
        fitted = jnp.ones(len(commands.commands), bool)
        return cls(Fitting(*split_by_craft(actuator), fitted), commands, **options)

    def of_craft(self, craft: Array) -> Plan | Schedule:
        """The commands that are flown by some of the craft."""
        rows = jax.tree.map(lambda x: x[craft], self.commands)
        return eqx.tree_at(lambda x: x.commands, rows, rows.commands[..., slice(*self.flown)])


class PlanarForce(AbstractForce):
    """Dynamics of the state (x, y, vx, vy), as a force."""

    dynamics: Callable[[Scalar, Float[Array, "4"]], Float[Array, "4"]]

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Vector:
        return jnp.append(self.dynamics(t, jnp.append(position[:2], velocity[:2]))[2:], 0.0)


class FlightPlan(eqx.Module):
    """Craft, the forces on them and their commands, in SI units and an inertial frame.

    **Attributes:**

    - `forces`: what acts whether or not one steers. A `craft_field` has an entry for every row.
    - `start`: the states at the first of `times`.
    - `times`: at which states are kept. One that is repeated gives the state before an impulse
        and then that after it.
    - `accuracy`: about the error of integration to allow in a relative position, m.
    - `min_separation`: what any two craft must keep, m; with `None` it is not even measured.
    - `restarts`: times, and the states from which the flight goes on there, before any impulse.
    - `samples`: how many of `times` belong to the plan, if some more follow for a measure.
    - `abreast`: how many craft share their steps. Few, if each has many rows of its own.
    """

    forces: ForceModel | AbstractForce
    start: Float[Array, "rows 6"]
    times: Float[Array, " time"]
    accuracy: Scalar
    origin: Origin  # Not an array, and so static.
    controls: tuple[Control, ...] = ()
    min_separation: Scalar | None = None
    restarts: tuple[Float[Array, " restart"], Float[Array, "restart rows 6"]] | None = None
    samples: int | None = eqx.field(default=None, static=True)
    abreast: int = eqx.field(default=1, static=True)

    @property
    def unsteered(self) -> int:
        """The rows before the first that has commands and errors."""
        return int(self.origin in (Origin.chief, Origin.reference))

    @property
    def craft_count(self) -> int:
        return len(self.start) - self.unsteered

    def errors_by_row(self, errors: Disturbance) -> Disturbance:
        """A chief without a row of its own shares the others' air, and has no other error."""
        lacking = len(self.start) - len(errors.state)
        own = jax.tree.map(lambda x: jnp.concatenate([0 * x[:lacking], x]) if x.ndim else x, errors)
        return own._replace(density=jnp.full(len(self.start), errors.density))

    def forces_under(self, errors: Disturbance) -> Forces:
        """`errors` are by row."""
        if isinstance(self.forces, ForceModel):
            crowded = min(self.abreast, len(self.start)) >= CROWD
            return misjudged(self.forces, errors)._for_planning(unrolled=crowded)
        return Forces(self.forces, None, self.forces)

    def start_under(self, errors: Disturbance) -> Float[Array, "rows 6"]:
        """`errors` are by row, along each craft's own RTN axes."""
        if self.origin == Origin.plane:
            return self.start + errors.state * np.array([[1, 1, 0, 1, 1, 0]])
        axes = jax.vmap(rotation_inertial_to_rtn)(self.start)
        return self.start + (errors.state.reshape(-1, 2, 3) @ axes).reshape(-1, 6)

    def relative(self, states: States) -> States:
        """In the turning RTN frame of the `origin`, with a row for each real craft.

        A craft that flies alone has no origin, and stays inertial.
        """
        if self.origin == Origin.plane or len(self.start) == 1:
            return states
        if self.origin == Origin.mesocentre:
            return jax.vmap(states_about_mesocentre)(states)
        forces = row_of(self.forces_under(self.errors_by_row(self.no_errors())), 0)
        pulls = jax.lax.map(lambda x: forces(*x), (self.times[: len(states)], states[:, 0]))
        to_rtn = jax.vmap(jax.vmap(state_inertial_to_rtn, (None, 0, None)))
        return to_rtn(states[:, 0], states[:, int(self.origin == Origin.reference) :], pulls)

    def without_tables(self) -> "FlightPlan":
        """Without all whose shape depends on the duration or on the number of commands."""
        none: Any = None
        controls = tuple(dataclasses.replace(x, commands=none) for x in self.controls)
        return dataclasses.replace(self, times=none, controls=controls, restarts=none, samples=none)

    def schedule(self, control: int = 0) -> Schedule:
        found = self.controls[control].commands
        assert isinstance(found, Schedule)
        return found

    def no_errors(self) -> Disturbance:
        return Disturbance.none(self.craft_count)
