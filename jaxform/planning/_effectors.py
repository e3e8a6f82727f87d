"""What a flight asks of any actuator, and those whose acceleration is not linear in the command.

The latter are flown, verified and disturbed like any other, but need a search of their own.
"""

import abc
import dataclasses
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from .._core import Disturbance
from ..forces._base import Scalar, Vector
from ..forces._misjudged import misjudged
from ..forces._model import ForceModel
from ..numerics import add_up
from ..sails import Sail
from ..spacecraft import AbstractSurface, OrbitPointing, Turned


class AbstractEffector(eqx.Module):
    """An actuator that can be flown. `AbstractActuator` adds what the planner needs."""

    _on_surface: ClassVar[bool] = False  # whether it grows as the craft gets lighter

    @abc.abstractmethod
    def _acceleration_under(
        self, errors: Disturbance, t: Scalar, position: Vector, velocity: Vector, command: Array
    ) -> Vector:
        """The inertial acceleration, m/s², under one craft's `errors`."""

    def mass_share(self, spent: Scalar) -> Scalar:
        """The craft's mass over its first one, once so much has been spent."""
        return jnp.ones(())

    def _given(self, needs: PyTree) -> Self:
        """Itself, with one craft's row of what it takes from its problem."""
        return self


class AbstractSurfaceControl(AbstractEffector):
    """All the light and air of a force model, on the surface that a command shows."""

    forces: eqx.AbstractVar[ForceModel]

    @abc.abstractmethod
    def surface(self, command: Float[Array, " size"]) -> AbstractSurface: ...

    def showing(self, command: Float[Array, " size"]) -> ForceModel:
        return eqx.tree_at(lambda x: x.craft, self.forces, self.surface(command))

    def acceleration(self, t: Scalar, position: Vector, velocity: Vector, command: Array) -> Vector:
        return add_up(force(t, position, velocity) for force in self.showing(command)._on_surface())

    def _acceleration_under(
        self, errors: Disturbance, t: Scalar, position: Vector, velocity: Vector, command: Array
    ) -> Vector:
        model = misjudged(self.showing(command), errors)
        return add_up(force(t, position, velocity) for force in model._on_surface())

    def other_forces(self) -> ForceModel:
        return dataclasses.replace(self.forces, radiation=None, atmosphere=None, craft=None)


class ShownArea(AbstractSurfaceControl):
    """The command is the cross-section of a `Sphere`, m²."""

    forces: ForceModel

    def surface(self, command: Float[Array, "1"]) -> AbstractSurface:
        return eqx.tree_at(lambda sphere: sphere.area, self.forces.craft, command[0])


class PanelAttitude(AbstractSurfaceControl):
    """The command is the roll, pitch and yaw of `Panels` from the local orbital frame, rad."""

    forces: ForceModel

    def surface(self, command: Float[Array, "3"]) -> AbstractSurface:
        attitude = Turned(OrbitPointing(), command)
        return eqx.tree_at(lambda panels: panels.attitude, self.forces.craft, attitude)


class TiltedSail(AbstractEffector):
    """The command is the tilt from the sail's pointing law, rad, and the share that is furled.

    The body's x axis is the sail's normal and its z axis the pole, so yaw is tilt.
    """

    sail: Sail

    def _acceleration_under(
        self, errors: Disturbance, t: Scalar, position: Vector, velocity: Vector, command: Array
    ) -> Vector:
        (tilt, furled), (_, pitch, yaw) = command, errors.attitude
        sail = dataclasses.replace(self.sail, tilt=tilt + yaw, elevation=pitch)
        return (1 - furled) * (1 + errors.reflectivity) * sail(t, position, velocity)
