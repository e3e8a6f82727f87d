"""A control problem as a constrained programme, by collocation at Radau points.

Each segment is a stage. Its links are the states at its ends, and its own variables are the states
inside it, the controls and one slack for each absolute value. The duration and the parameters are
shared. Every variable and function is divided by its scale.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...numerics import radau
from ...numerics._constrained import Program, Stage, Terms, Variables
from .._candidate import Candidate
from .._model import Model, Scalar, Vector
from .._scaling import Scales, duration_range
from .controls import control_variables, unwrapped

_FENCE = 0.01  # of a state's scale, beyond its bounds
# In the smoothing, of a control's mean and slope in a segment; higher modes weigh 1. With a free
# slope, a direction that is idle on a coast would ramp out of its limits between the points.
_MODE_WEIGHTS = (0.0, 0.1)


class Aids(NamedTuple):
    """Changes to the programme that help a search along.

    **Attributes:**

    - `held`: whether the durations stay those of the guess.
    - `end_weight`: if positive, the end conditions are only a cost: half this times their squares.
    - `authority`: the control set is so many times its true size.
    - `smoothing`: the weight of a cost on what a control does within a segment, beyond its mean.
        It stops the chatter of a singular arc, and vanishes as the mesh resolves the control.
    """

    held: Bool[Array, ""]
    end_weight: Scalar
    authority: Scalar
    smoothing: Scalar

    @classmethod
    def none(cls, smoothing: Scalar) -> "Aids":
        return cls(jnp.array(False), jnp.zeros(()), jnp.ones(()), smoothing)

    @property
    def eased(self) -> Bool[Array, ""]:
        """Whether a plan of this programme need not be one of the problem."""
        return (self.end_weight > 0) | (self.authority > 1)


def _mode_penalty(rule: radau.Rule) -> Float[np.ndarray, "points points"]:
    """The weighted mean square of a polynomial's Legendre modes, as a form in its values."""
    count = len(rule.points)
    to_modes = np.linalg.inv(np.polynomial.legendre.legvander(2 * rule.points - 1, count - 1))
    weights = np.append(_MODE_WEIGHTS, np.ones(count))[:count] / (2 * np.arange(count) + 1)
    return to_modes.T @ (weights[:, None] * to_modes)


class Transcription:
    """The programme on the mesh of a candidate, and the conversions to it and back."""

    def __init__(self, model: Model, scales: Scales, like: Candidate, aids: Aids) -> None:
        self.model, self.scales, self.like, self.aids = model, scales, like, aids
        self.rule, (self.segments, self.points, self.size) = like.rule, like.states.shape
        self.controls = control_variables(model, scales)
        bounds = (self._bounds(side) for side in (0, 1))
        self.program = Program(self._stage(), self._ends, *bounds)

    def _pack(
        self, start: Vector, states: Array, controls: Array, slacks: Array, shared: Vector
    ) -> Variables:
        scales = self.scales
        states = states / scales.state[None, None]
        parts = (states[:, :-1], controls, slacks)
        return Variables(
            jnp.hstack([part.reshape(self.segments, -1) for part in parts]),
            jnp.vstack([start / scales.state, states[:, -1]]),
            shared / jnp.hstack([scales.duration, scales.parameters]),
        )

    def _unpack(self, own: Any, end: Any, xp: Any = jnp) -> tuple[Any, Any, Any]:
        """One segment's scaled states, controls and slacks, a row for each point."""
        counts = np.cumsum([(self.points - 1) * self.size, self.points * self.controls.size])
        inner, controls, slacks = xp.split(own, counts)
        parts = (xp.concatenate([inner, end]), controls, slacks)
        states, controls, slacks = (x.reshape(self.points, len(x) // self.points) for x in parts)
        return states, controls, slacks

    def _shared(self, shared: Vector) -> tuple[Scalar, Vector]:
        return shared[0] * self.scales.duration, shared[1:] * self.scales.parameters

    def _control(self, variables: Vector) -> Vector:
        return self.aids.authority * self.controls.control(variables)

    def _bounds(self, side: int) -> Variables:
        model, open_end = self.model, (-np.inf, np.inf)[side]
        along: Any = open_end
        if model.states is not None:  # These only fence the search in. `_state_limits` hold.
            along = model.states[side] + (2 * side - 1) * _FENCE * self.scales.state
        end = jnp.where(self.aids.end_weight > 0, along, model.target.within(model.states)[side])
        shared = jnp.hstack([duration_range(model.duration)[side], model.parameters[side]])
        place, like = np.arange(len(shared)), self.like
        held = self.aids.held & ((place == 0) | (place >= len(shared) - model.phases))
        return self._pack(
            model.start.within(model.states)[side],
            jnp.broadcast_to(along, like.states.shape).at[-1, -1].set(end),
            jnp.tile(self.controls.bounds()[side], (self.segments, self.points, 1)),
            jnp.full((self.segments, self.points, len(self.scales.absolute)), open_end),
            jnp.where(held, jnp.hstack([like.duration, like.parameters]), shared),
        )

    def _stage(self) -> Stage:
        scales, points, size = self.scales, self.points, self.size
        own = (points - 1) * size + points * (self.controls.size + len(scales.absolute))
        local = np.arange(own + 2 * size + 1 + len(scales.parameters))
        states, controls, slacks = self._unpack(local[:own], local[own : own + size], np)
        with_start = np.vstack([local[own + size : own + 2 * size], states])
        slopes = np.einsum(
            "pq,qsl->spl", self.rule.differentiation, with_start[:, :, None] == local
        )
        more = jax.eval_shape(self.controls.equalities, jnp.zeros(self.controls.size)).size
        spans = jnp.diff(self.like.mesh)[None] * np.ones((points, 1))
        data = (self.like.shares().T, spans, spans * self.rule.weights[:, None])
        coupling = np.pad(slopes, ((0, more), (0, 0), (0, 0)))
        picks, each = np.hstack([states, controls, slacks]), controls[:, :, None] == local
        matrix = np.einsum("pq,pck,qcl->kl", _mode_penalty(self.rule), 1.0 * each, 1.0 * each)
        penalty = (matrix, self.aids.smoothing * spans[0]) if points > 1 else None
        return Stage(self._point, data, picks, coupling, self.segments * spans[0] + 1e-6, penalty)

    def _point(self, data: tuple[Scalar, Scalar, Scalar], seen: Vector, shared: Vector) -> Terms:
        model, scales, (duration, p) = self.model, self.scales, self._shared(shared)
        share, span, weight = data
        x, v, slack = jnp.split(seen, np.cumsum([self.size, self.controls.size]))
        point = (duration * share, x * scales.state, self._control(v), p)
        cost = model.smooth_cost(*point) + jnp.sum(slack * scales.absolute)
        change = duration * span * model.rates(*point) / scales.state
        terms = model.absolute_terms(*point) / scales.absolute
        limits = (
            model.path(*point) / scales.path,
            self._state_limits(x),
            self.controls.inequalities(v),
        )
        return Terms(
            duration * weight * cost / scales.cost,
            jnp.concatenate([-change, self.controls.equalities(v)]),
            jnp.concatenate([*limits, terms - slack, -terms - slack]),
        )

    def _state_limits(self, x: Vector) -> Vector:
        """One inequality for both bounds of each scaled state. Unlike bounds, they can be eased."""
        if self.model.states is None:
            return jnp.zeros(0)
        lower, upper = (side / self.scales.state for side in self.model.states)
        floor, ceiling = jnp.isfinite(lower), jnp.isfinite(upper)
        lower, upper = jnp.where(floor, lower, 0), jnp.where(ceiling, upper, 0)
        width = jnp.where(floor & ceiling & (upper > lower), upper - lower, 1)
        return -jnp.where(floor, x - lower, 1) * jnp.where(ceiling, upper - x, 1) / width

    def _ends(self, start: Vector, end: Vector, shared: Vector) -> Terms:
        scales, (duration, p) = self.scales, self._shared(shared)
        start, end = start * scales.state, end * scales.state
        cost = self.model.terminal_cost(duration, end, p) / scales.cost
        conditions = self.model.boundary(start, duration, end, p) / scales.boundary
        # Where the end is on its target, clipping would halve the slopes.
        (lower, upper), weight = self.model.target, self.aids.end_weight
        nearest = jax.lax.stop_gradient(jnp.clip(end, lower, upper))
        misses = jnp.where((end > lower) & (end < upper), 0, end - nearest) / scales.state
        cost += weight * (misses @ misses + conditions @ conditions) / 2
        return Terms(cost, jnp.where(weight > 0, 0, conditions), jnp.zeros(0))

    def _costate_units(self) -> Float[Array, "1 points n"]:
        """A costate over the multiplier of its defect."""
        return -self.scales.cost / (self.rule.weights[:, None] * self.scales.state[None])[None]

    def start_from(self, guess: Candidate) -> tuple[Vector, Vector]:
        """The programme's variables and multipliers for a candidate on this mesh."""
        axes = (0, 0, 0, None)
        over_points = jax.vmap(jax.vmap(self.model.absolute_terms, axes), axes)
        times = guess.duration * guess.shares()
        terms = over_points(times, guess.states, guess.controls, guess.parameters)
        slacks = jnp.abs(terms) / self.scales.absolute[None, None] + 0.01
        shared = jnp.hstack([guess.duration, guess.parameters])
        controls = jax.vmap(jax.vmap(self.controls.variables))(guess.controls / self.aids.authority)
        x = self._pack(guess.initial_state, guess.states, controls, slacks, shared).flat()
        defects = (guess.costates / self._costate_units()).T.ravel()
        return x, jnp.pad(defects, (0, len(self.program.is_inequality) - len(defects)))

    def candidate(self, x: Vector, y: Vector) -> Candidate:
        """The programme's solution in the user's units, with costates from its multipliers."""
        scales, (own, links, shared) = self.scales, self.program.unflatten(x)
        states, controls, _ = jax.vmap(self._unpack)(own, links[1:])
        duration, parameters = self._shared(shared)
        rows, _ = self.program.split_rows(y)
        defects = rows[: self.points * self.size].reshape(states.shape[::-1]).T
        first_path = int(np.sum(~self.program.is_inequality[: rows.size])) // self.segments
        paths = rows[first_path:][: len(scales.path) * self.points]
        paths = paths.reshape(len(scales.path), self.points, self.segments).T
        spans = duration * jnp.diff(self.like.mesh)[:, None] * self.rule.weights[None]
        found = self.like._replace(
            cost=(self.program.evaluate(x)[0] - self.program.penalty(x)[0]) * scales.cost,
            duration=duration,
            parameters=parameters,
            initial_state=links[0] * scales.state,
            states=states * scales.state[None, None],
            controls=jax.vmap(jax.vmap(self._control))(controls),
            initial_costate=self.rule.differentiation[:, 0]
            @ defects[0]
            * scales.cost
            / scales.state,
            costates=defects * self._costate_units(),
            multipliers=paths * scales.cost / (spans[:, :, None] * scales.path[None, None]),
        )
        return unwrapped(self.model, found)
