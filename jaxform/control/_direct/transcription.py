"""A control problem as a constrained programme, by collocation at Radau points.

Each segment is a stage. Its links are the states at its ends, and its own variables are the states
inside it, the controls and one slack for each absolute value. The duration and the parameters are
shared. Every variable and function is divided by its scale.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics._constrained import Program, Stage, Terms, Variables
from .._method import Candidate
from .._model import Model, Scalar, Vector
from .._scaling import Scales, duration_range


class Transcription:
    """The programme on the mesh of a candidate, and the conversions to it and back."""

    def __init__(self, model: Model, scales: Scales, like: Candidate) -> None:
        self.model, self.scales, self.like, self.rule = model, scales, like, like.rule
        self.segments, self.points, self.size = like.states.shape
        bounds = (self._bounds(side) for side in (0, 1))
        self.program = Program(self._stage(), self._ends, *bounds)

    def _pack(
        self, start: Vector, states: Array, controls: Array, slacks: Array, shared: Vector
    ) -> Variables:
        scales = self.scales
        states = states / scales.state[None, None]
        parts = (states[:, :-1], controls / scales.control[None, None], slacks)
        return Variables(
            jnp.hstack([part.reshape(self.segments, -1) for part in parts]),
            jnp.vstack([start / scales.state, states[:, -1]]),
            shared / jnp.hstack([scales.duration, scales.parameters]),
        )

    def _unpack(self, own: Any, end: Any, xp: Any = jnp) -> tuple[Any, Any, Any]:
        """One segment's scaled states, controls and slacks, a row for each point."""
        counts = np.cumsum([(self.points - 1) * self.size, self.points * len(self.scales.control)])
        inner, controls, slacks = xp.split(own, counts)
        parts = (xp.concatenate([inner, end]), controls, slacks)
        states, controls, slacks = (x.reshape(self.points, len(x) // self.points) for x in parts)
        return states, controls, slacks

    def _shared(self, shared: Vector) -> tuple[Scalar, Vector]:
        return shared[0] * self.scales.duration, shared[1:] * self.scales.parameters

    def _bounds(self, side: int) -> Variables:
        model, open_end = self.model, (-np.inf, np.inf)[side]
        states = jnp.full(self.like.states.shape, open_end).at[-1, -1].set(model.target[side])
        return self._pack(
            model.start[side],
            states,
            jnp.broadcast_to(model.controls[side], self.like.controls.shape),
            jnp.full((self.segments, self.points, len(self.scales.absolute)), open_end),
            jnp.hstack([duration_range(model)[side], model.parameters[side]]),
        )

    def _stage(self) -> Stage:
        scales, points, size = self.scales, self.points, self.size
        own = (points - 1) * size + points * (len(scales.control) + len(scales.absolute))
        local = np.arange(own + 2 * size + 1 + len(scales.parameters))
        states, *others = self._unpack(local[:own], local[own : own + size], np)
        with_start = np.vstack([local[own + size : own + 2 * size], states])
        slopes = np.einsum(
            "pq,qsl->spl", self.rule.differentiation, with_start[:, :, None] == local
        )
        more = jax.eval_shape(self.model.control_set.equalities, scales.control).size
        spans = jnp.diff(self.like.mesh)[None] * np.ones((points, 1))
        data = (self.like.shares().T, spans, spans * self.rule.weights[:, None])
        coupling = np.pad(slopes, ((0, more), (0, 0), (0, 0)))
        return Stage(self._point, data, np.hstack([states, *others]), coupling)

    def _point(self, data: tuple[Scalar, Scalar, Scalar], seen: Vector, shared: Vector) -> Terms:
        model, scales, (duration, p) = self.model, self.scales, self._shared(shared)
        share, span, weight = data
        x, u, slack = jnp.split(seen, np.cumsum([self.size, len(scales.control)]))
        x, u = x * scales.state, u * scales.control
        point = (duration * share, x, u, p)
        cost = model.smooth_cost(*point) + jnp.sum(slack * scales.absolute)
        change = duration * span * model.rates(*point) / scales.state
        terms = model.absolute_terms(*point) / scales.absolute
        limits = (model.path(*point) / scales.path, model.control_set.inequalities(u))
        return Terms(
            duration * weight * cost / scales.cost,
            jnp.concatenate([-change, model.control_set.equalities(u)]),
            jnp.concatenate([*limits, terms - slack, -terms - slack]),
        )

    def _ends(self, start: Vector, end: Vector, shared: Vector) -> Terms:
        scales, (duration, p) = self.scales, self._shared(shared)
        start, end = start * scales.state, end * scales.state
        return Terms(
            self.model.terminal_cost(duration, end, p) / scales.cost,
            self.model.boundary(start, duration, end, p) / scales.boundary,
            jnp.zeros(0),
        )

    def _costate_units(self) -> Float[Array, "1 points n"]:
        """A costate over the multiplier of its defect."""
        return -self.scales.cost / (self.rule.weights[:, None] * self.scales.state[None])[None]

    def start_from(self, guess: Candidate) -> tuple[Vector, Vector]:
        """The programme's variables and multipliers for a candidate on this mesh."""
        over_points = jax.vmap(
            jax.vmap(self.model.absolute_terms, (0, 0, 0, None)), (0, 0, 0, None)
        )
        times = guess.duration * guess.shares()
        terms = over_points(times, guess.states, guess.controls, guess.parameters)
        slacks = jnp.abs(terms) / self.scales.absolute[None, None] + 0.01
        shared = jnp.hstack([guess.duration, guess.parameters])
        x = self._pack(guess.initial_state, guess.states, guess.controls, slacks, shared).flat()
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
        return self.like._replace(
            cost=self.program.evaluate(x)[0] * scales.cost,
            duration=duration,
            parameters=parameters,
            initial_state=links[0] * scales.state,
            states=states * scales.state[None, None],
            controls=controls * scales.control[None, None],
            initial_costate=self.rule.differentiation[:, 0]
            @ defects[0]
            * scales.cost
            / scales.state,
            costates=defects * self._costate_units(),
            multipliers=paths * scales.cost / (spans[:, :, None] * scales.path[None, None]),
        )
