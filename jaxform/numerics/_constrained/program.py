"""Constrained programmes made of a chain of stages, and their derivatives in blocks.

Stage k has variables of its own, links k and k + 1, and the variables that all stages share. Its
nonlinear functions each see only a few of those, so their derivatives are taken point by point. The
ends see the first and last link and the shared variables. A dense programme has no stages. The
solver holds all variables in one vector, and all constraints in another.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._trees import add_up

Vector = Float[Array, " size"]


class Terms(NamedTuple):
    """A part of the cost, with constraints that must be zero, and others at most zero."""

    cost: Float[Array, ""]
    equalities: Vector
    inequalities: Vector


class Variables(NamedTuple):
    own: Float[Array, "stages own"]
    links: Float[Array, "stages+1 link"]
    shared: Float[Array, " shared"]

    def flat(self) -> Vector:
        return jnp.concatenate([self.own.T.ravel(), self.links.T.ravel(), self.shared])


class Stage(NamedTuple):
    """What all stages have in common. A stage's variables are (own, link k + 1, link k, shared).

    **Attributes:**

    - `point(data, variables, shared)`: the terms of one point. `data` has axes (point, stage).
    - `picks`: for each point, which of the stage's variables it sees. No two points see the same.
    - `coupling`: a linear function of the stage's variables that adds to the points' equalities.
    - `measure`: each stage's length over the mean. The barrier and the regularisation of a stage
        go with it, as its cost does, so that the solver behaves alike on any mesh.
    - `penalty`: a matrix Q, and a weight w for each stage. ½ w xᵀ Q x adds to the cost.
    """

    point: Callable[[Any, Vector, Vector], Terms]
    data: Any
    picks: Int[np.ndarray, "points picked"]
    coupling: Float[np.ndarray, "equalities points local"]
    measure: Float[Array, " stages"] | None = None
    penalty: tuple[Float[np.ndarray, "local local"], Float[Array, " stages"]] | None = None


class Blocks(NamedTuple):
    """A matrix as one block for each stage, with the stages last, and one block for the ends."""

    stages: Float[Array, "rows local stages"]
    ends: Float[Array, "rows border"]


class Derivatives(NamedTuple):
    cost: Float[Array, ""]
    constraints: Vector
    gradient: Vector
    jacobian: Blocks
    hessian: Blocks


class Program:
    """The functions and bounds of a programme. Equal bounds fix a variable.

    `ends` takes the first link, the last link and the shared variables. All functions may close
    over traced values.
    """

    def __init__(
        self,
        stage: Stage,
        ends: Callable[[Vector, Vector, Vector], Terms],
        lower: Variables,
        upper: Variables,
    ) -> None:
        (self.stages, self.own), self.link = lower.own.shape, lower.links.shape[1]
        self.lower, self.upper, self._data = lower.flat(), upper.flat(), stage.data
        self._penalty = stage.penalty
        (points, picked), local = stage.picks.shape, stage.coupling.shape[-1]
        shared = np.arange(self.own + 2 * self.link, local)
        self._picks = np.hstack([stage.picks, np.tile(shared, (points, 1))]).T

        def on_border(border: Vector) -> Terms:
            last, first, shared = jnp.split(border, self.link * np.arange(1, 3))
            return ends(first, last, shared)

        # Each is traced once, however often the solver calls it.
        self._point = jax.jit(lambda seen, data: stage.point(data, seen[:picked], seen[picked:]))
        self._ends = jax.jit(on_border)
        stages, border = jax.eval_shape(self._terms, self.lower)
        unlinked = ((0, len(stages.inequalities)), (0, 0), (0, 0))
        self.rows = points * (len(stages.equalities) + len(stages.inequalities))
        self._coupling = np.pad(stage.coupling, unlinked).reshape(self.rows, local)
        self.is_inequality = np.concatenate(
            [
                np.full(part.size, inequality)
                for terms in (stages, border)
                for part, inequality in ((terms.equalities, False), (terms.inequalities, True))
            ]
        )
        self._measure = jnp.ones(self.stages) if stage.measure is None else stage.measure

    def measures(self) -> Vector:
        """Of each variable, and then of each constraint."""
        others = (
            len(self.lower) - self.own * self.stages,
            len(self.is_inequality) - self.rows * self.stages,
        )
        own, rows = (jnp.tile(self._measure, count) for count in (self.own, self.rows))
        return jnp.concatenate([own, jnp.ones(others[0]), rows, jnp.ones(others[1])])

    def sum_of_logs(self, values: Float[Array, "2 size"]) -> Float[Array, ""]:
        """Weighted by the `measures`. Logarithms are slow, so eight values share one."""
        ends = np.cumsum([self.own * self.stages, len(self.lower) - self.own * self.stages])
        own, shared, rows, last = jnp.split(
            values[0] * values[1], [*ends, ends[1] + self.rows * self.stages]
        )
        staged = jnp.concatenate([own, rows]).reshape(self.own + self.rows, self.stages)

        def logs(values: Array) -> Array:
            spare = ((0, -len(values) % 4), *[(0, 0)] * (values.ndim - 1))
            groups = jnp.split(jnp.pad(values, spare, constant_values=1), 4)
            return jnp.sum(jnp.log(groups[0] * groups[1] * groups[2] * groups[3]), axis=0)

        return logs(staged) @ self._measure + logs(jnp.concatenate([shared, last]))

    def unflatten(self, x: Vector) -> Variables:
        own, links, shared = jnp.split(
            x, np.cumsum([self.own * self.stages, self.link * (self.stages + 1)])
        )
        return Variables(
            own.reshape(self.own, self.stages).T,
            links.reshape(self.link, self.stages + 1).T,
            shared,
        )

    def gather(self, x: Vector) -> tuple[Float[Array, "local stages"], Vector]:
        """Each stage's variables, and those of the ends, in their order of elimination."""
        own, links, shared = self.unflatten(x)
        repeated = jnp.broadcast_to(shared[:, None], (len(shared), self.stages))
        local = jnp.concatenate([own.T, links[1:].T, links[:-1].T, repeated])
        return local, jnp.concatenate([links[-1], links[0], shared])

    def scatter(self, local: Float[Array, "local stages"], border: Vector) -> Vector:
        """The transpose of `gather`."""
        own, following, preceding, shared = jnp.split(local, self.own + self.link * np.arange(3))
        last, first, rest = jnp.split(border, self.link * np.arange(1, 3))
        links = jnp.hstack([first[:, None], following]) + jnp.hstack([preceding, last[:, None]])
        return jnp.concatenate([own.ravel(), links.ravel(), shared.sum(axis=1) + rest])

    def split_rows(self, y: Vector) -> tuple[Float[Array, "rows stages"], Vector]:
        count = self.rows * self.stages
        return y[:count].reshape(self.rows, self.stages), y[count:]

    def _over_points(self, function: Callable[..., Any], more: int = 0) -> Callable[..., Any]:
        """`function(seen, data, *more)` for arrays whose last axes are points and stages."""
        in_stage = jax.vmap(function, (1, 0, *[1] * more), -1)
        in_all = jax.vmap(in_stage, (2, 1, *[2] * more), -1)
        return lambda seen, *more: in_all(seen, self._data, *more)

    def _terms(self, x: Vector) -> tuple[Terms, Terms]:
        local, border = self.gather(x)
        return self._over_points(self._point)(local[self._picks]), self._ends(border)

    def _coupled(self, x: Vector, stages: Array, ends: Vector) -> Vector:
        linear = _contract(jnp.asarray(self._coupling.T[:, :, None]), self.gather(x)[0])
        return jnp.concatenate([stages.ravel() + linear.ravel(), ends])

    def evaluate(self, x: Vector) -> tuple[Float[Array, ""], Vector]:
        """The cost, and all constraints."""
        stages, ends = self._terms(x)
        rows = (jnp.concatenate(terms[1:]) for terms in (stages, ends))
        return jnp.sum(stages.cost) + ends.cost + self.penalty(x)[0], self._coupled(x, *rows)

    def penalty(self, x: Vector) -> tuple[Any, Any, Any]:
        """The stages' quadratic cost, with each stage's gradient and Hessian."""
        if self._penalty is None:
            return 0.0, 0.0, 0.0
        (matrix, weights), local = self._penalty, self.gather(x)[0]
        used, hessian = np.flatnonzero(matrix.any(axis=0)), matrix[:, :, None] * weights[None, None]
        gradient = _contract(matrix[used, :, None] * weights[None, None], local[used])
        return jnp.sum(gradient * local) / 2, gradient, hessian

    def differentiate(self, x: Vector, y: Vector, weight: Float[Array, ""]) -> Derivatives:
        """With the Hessian of `weight` times the cost plus `y` times the constraints."""

        def slopes(function: Callable[..., Terms], at: Vector, y: Vector, *data: Any) -> tuple:
            """The terms in one vector, and the Lagrangian's gradient."""
            values, pull_back = jax.vjp(lambda at: jnp.hstack(function(at, *data)), at)
            return values, pull_back(jnp.concatenate([weight[None], y]))[0]

        (local, border), (stage_y, ends_y) = self.gather(x), self.split_rows(y)
        (end_values, _), along = jax.linearize(lambda at: slopes(self._ends, at, ends_y), border)
        end_jacobian, end_hessian = jax.vmap(along, out_axes=-1)(jnp.eye(len(border)))

        picked, points = self._picks.shape
        stage_y = stage_y.reshape(self.rows // points, points, self.stages)
        at_points = self._over_points(lambda at, data, y: slopes(self._point, at, y, data), 1)
        (values, _), along = jax.linearize(lambda at: at_points(at, stage_y), local[self._picks])
        # A loop over the directions, as under vmap XLA would redo the function itself for each.
        jacobian, hessian = jax.lax.map(
            lambda direction: along(direction[:, None, None] + jnp.zeros(stage_y.shape[1:])[None]),
            jnp.eye(picked),
        )

        # Which point sees each variable, and in which place; all of them see a shared one.
        sees = self._picks[:, :, None] == np.arange(len(local))
        place, point, seen = sees.any(1).argmax(0), sees.any(0).argmax(0), sees.any(0)
        is_shared = np.arange(len(local)) >= self.own + 2 * self.link
        jacobian = jnp.where(seen[:, :, None], jnp.moveaxis(jacobian[place], 0, 2), 0)
        hessian = jnp.concatenate([hessian, jnp.sum(hessian, axis=2, keepdims=True)], axis=2)
        point = np.where(is_shared, points, point)
        owner = np.minimum(point[:, None], point)
        together = (seen.T @ seen)[:, :, None]
        penalty, pull, stiffness = self.penalty(x)
        return Derivatives(
            cost=jnp.sum(values[0]) + end_values[0] + penalty,
            constraints=self._coupled(x, values[1:], end_values[1:]),
            gradient=self.scatter(jnp.sum(jacobian[0], axis=0) + pull, end_jacobian[0]),
            jacobian=Blocks(
                jacobian[1:].reshape(self.rows, *local.shape) + self._coupling[:, :, None],
                end_jacobian[1:],
            ),
            hessian=Blocks(
                jnp.where(together, hessian[place[:, None], place, owner], 0) + weight * stiffness,
                end_hessian,
            ),
        )

    def times(self, jacobian: Blocks, x: Vector) -> Vector:
        local, border = self.gather(x)
        rows = _contract(jnp.swapaxes(jacobian.stages, 0, 1), local)
        return jnp.concatenate([rows.ravel(), jacobian.ends @ border])

    def transpose_times(self, jacobian: Blocks, y: Vector) -> Vector:
        stages, ends = self.split_rows(y)
        return self.scatter(_contract(jacobian.stages, stages), ends @ jacobian.ends)

    def row_sizes(self, jacobian: Blocks) -> Vector:
        """The length of each constraint's gradient."""
        stages, ends = (jnp.sum(block**2, axis=1) for block in jacobian)
        return jnp.sqrt(jnp.concatenate([stages.ravel(), ends]))


def _contract(matrices: Float[Array, "i j stages"], vectors: Float[Array, "i stages"]) -> Array:
    if matrices.size == 0 or vectors.size == 0:
        return jnp.zeros((matrices.shape[1], vectors.shape[1]))
    return add_up(matrix * vector[None] for matrix, vector in zip(matrices, vectors, strict=True))
