"""A problem's Hamiltonian and end conditions, scaled so that everything is of order 1."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .._free import Range
from .._model import Model, Scalar, Vector
from .._scaling import Scales

_STIFFNESS = 30.0  # A bound counts as met when the slope is this many times the distance to it.
# An end condition that no control can affect leaves its multiplier open, and Newton's matrix
# singular. In that matrix alone, each condition yields by this much to its multiplier.
_COMPLIANCE = 1e-13


class Point(NamedTuple):
    """The variables of the boundary value problem. `pull` integrates the Hamiltonian's slope by the
    parameters. With the time among them, the system is autonomous."""

    state: Vector
    costate: Vector
    parameters: Vector
    pull: Vector
    time: Vector

    def packed(self) -> Vector:
        return jnp.concatenate(self, axis=-1)


class System(eqx.Module):
    """`y` is a packed `Point`. A `choice` is the control and then one slack variable for each
    absolute value in the cost, which the slack bounds from above."""

    model: Model
    scales: Scales

    def unpack(self, y: Array) -> Point:
        states, parameters = len(self.scales.state), len(self.scales.parameters)
        return Point(*jnp.split(y, np.cumsum([states, states, parameters, parameters]), axis=-1))

    @property
    def controls(self) -> int:
        return len(self.scales.control)

    @property
    def _rate_unit(self) -> Scalar:
        return self.scales.cost / self.scales.duration

    def _arguments(self, y: Vector, choice: Vector) -> tuple[Scalar, Vector, Vector, Vector]:
        point, scales = self.unpack(y), self.scales
        return (
            scales.duration * point.time[0],
            scales.state * point.state,
            scales.control * choice[: self.controls],
            scales.parameters * point.parameters,
        )

    def _two_sided(self) -> Bool[Array, " m"]:
        return jnp.isfinite(self.model.controls.upper - self.model.controls.lower)

    def centre(self) -> Vector:
        """A scaled control well inside the set."""
        lower, upper = (bound / self.scales.control for bound in self.model.controls)
        return jax.lax.stop_gradient(Range(lower + 0.5, upper - 0.5).inside(0.0))

    def inside(self, y: Vector, control: Vector, share: Scalar) -> Vector:
        """A choice near the scaled `control`, drawn in from the set's edge by `share`."""
        unit, limits = self.scales.control, self.model.controls
        bounded = jnp.isfinite(limits.lower) | jnp.isfinite(limits.upper)
        control = self.model.control_set.project(unit * control) / unit
        inward = bounded * (self.centre() - control)
        # The centre of a wide set may be many scales away.
        control += share * inward / jnp.maximum(jnp.max(jnp.abs(inward)) / 2, 1)
        terms = self.model.absolute_terms(*self._arguments(y, control)) / self._rate_unit
        return jnp.concatenate([control, jnp.abs(terms) + share])

    def running_cost(self, y: Vector, choice: Vector) -> Scalar:
        smooth = self.model.smooth_cost(*self._arguments(y, choice)) / self._rate_unit
        return smooth + jnp.sum(choice[self.controls :])

    def hamiltonian(self, y: Vector, choice: Vector, softness: Scalar) -> Scalar:
        """A control with an open side, which no barrier can hold, pays `softness` to stray."""
        rates = self.model.rates(*self._arguments(y, choice))
        work = jnp.sum(self.unpack(y).costate * rates * self.scales.duration / self.scales.state)
        stray = jnp.where(self._two_sided(), 0, choice[: self.controls] - self.centre())
        return self.running_cost(y, choice) + work + softness / 2 * jnp.sum(stray**2)

    def constraints(self, y: Vector, choice: Vector) -> Vector:
        """At most zero for an allowed choice. An infinite bound gives a steady -1."""
        t, x, u, p = self._arguments(y, choice)
        lower, upper = self.model.controls
        unit = jnp.where(self._two_sided(), (upper - lower) / 2, self.scales.control)
        unit = jax.lax.stop_gradient(jnp.minimum(unit, self.scales.control))
        bounds = [
            jnp.where(jnp.isfinite(bound), sign * (u - bound) / unit, -1)
            for sign, bound in ((-1, lower), (1, upper))
        ]
        terms = self.model.absolute_terms(t, x, u, p) / self._rate_unit
        slack, own = choice[self.controls :], self.model.control_set.inequalities(u)
        return jnp.concatenate([*bounds, own, terms - slack, -terms - slack])

    def at_ends(self, start: Vector, duration: Scalar, end: Vector, p: Vector) -> tuple:
        """The terminal cost and the boundary function, from scaled arguments."""
        scales = self.scales
        last = (scales.duration * duration, scales.state * end, scales.parameters * p)
        boundary = self.model.boundary(scales.state * start, *last) / scales.boundary
        return self.model.terminal_cost(*last) / scales.cost, boundary

    def end_conditions(
        self,
        first: Point,
        last: Point,
        duration: Scalar,
        hamiltonian: Scalar,
        multipliers: Vector,
        tether: Scalar,
    ) -> Vector:
        """Zero where the ends are allowed and no free quantity can lower the cost.

        `tether` ties the duration and the parameters to their first guesses.
        """
        model, scales = self.model, self.scales

        def lagrangian(*ends: Array) -> tuple[Scalar, Vector]:
            cost, boundary = self.at_ends(*ends)
            return cost + multipliers @ boundary, boundary

        ends = (first.state, duration, last.state, first.parameters)
        slopes, boundary = jax.grad(lagrangian, (0, 1, 2, 3), has_aux=True)(*ends)
        guessed = jax.lax.stop_gradient(model.parameters.inside(1.0) / scales.parameters)
        along_the_path = (
            first.costate,
            hamiltonian + tether * (duration - 1),
            -last.costate,
            last.pull + tether * (first.parameters - guessed),
        )
        ranges = (model.start, model.duration, model.target, model.parameters)
        units = (scales.state, scales.duration, scales.state, scales.parameters)
        balances = [
            _balance(value, slope + along, Range(*(bound / unit for bound in limits)))
            for value, slope, along, limits, unit in zip(
                ends, slopes, along_the_path, ranges, units, strict=True
            )
        ]
        return jnp.hstack([*balances, boundary - _yielding(multipliers), first.pull, first.time])


def _balance(value: Array, slope: Array, limits: Range) -> Array:
    """Zero if the cost's `slope` is, or if it presses `value` against a bound."""
    floor, ceiling = (_STIFFNESS * (value - bound) for bound in limits[::-1])
    free = jnp.where(slope < floor, floor, jnp.where(slope > ceiling, ceiling, slope))
    miss = value - (limits.lower + limits.upper) / 2
    return jnp.where(limits.fixed, miss + _yielding(slope), free)


def _yielding(multiplier: Array) -> Array:
    """Zero, with a slight slope."""
    return _COMPLIANCE * (multiplier - jax.lax.stop_gradient(multiplier))
