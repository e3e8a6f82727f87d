"""Constrained programmes made of a chain of stages, and their derivatives in blocks.

Stage k has variables of its own, links k and k + 1, and the variables that all stages share. The
ends see the first and last link and the shared variables. A dense programme is one with no stages.
The solver holds all variables in one vector, and all constraints in another.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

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

    `stage(data, own, link, next_link, shared)` gets its own slice of `data`, and
    `ends(first_link, last_link, shared)`. Both may close over traced values.
    """

    def __init__(
        self,
        stage: Callable[[Any, Vector, Vector, Vector, Vector], Terms],
        ends: Callable[[Vector, Vector, Vector], Terms],
        data: Any,
        lower: Variables,
        upper: Variables,
    ) -> None:
        (self.stages, self.own), self.link = lower.own.shape, lower.links.shape[1]
        self.lower, self.upper, self.data = lower.flat(), upper.flat(), data
        own, link = self.own, self.link

        def on_local(local: Vector, data: Any) -> Terms:
            mine, following, preceding, shared = jnp.split(local, own + link * np.arange(3))
            return stage(data, mine, preceding, following, shared)

        def on_border(border: Vector) -> Terms:
            last, first, shared = jnp.split(border, link * np.arange(1, 3))
            return ends(first, last, shared)

        # Each is traced once, however often the solver calls it.
        self._stage, self._ends = jax.jit(on_local), jax.jit(on_border)
        stages, border = jax.eval_shape(self._terms, self.lower)
        self.rows = len(stages.equalities) + len(stages.inequalities)
        self.is_inequality = np.concatenate(
            [
                np.full(part.size, inequality)
                for terms in (stages, border)
                for part, inequality in ((terms.equalities, False), (terms.inequalities, True))
            ]
        )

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
        """Each stage's variables, and those of the ends, in the order in which they are eliminated."""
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

    def _terms(self, x: Vector) -> tuple[Terms, Terms]:
        local, border = self.gather(x)
        return jax.vmap(self._stage, (1, 0), -1)(local, self.data), self._ends(border)

    def evaluate(self, x: Vector) -> tuple[Float[Array, ""], Vector]:
        """The cost, and all constraints."""
        stages, ends = self._terms(x)
        rows = [part.ravel() for terms in (stages, ends) for part in terms[1:]]
        return jnp.sum(stages.cost) + ends.cost, jnp.concatenate(rows)

    def differentiate(self, x: Vector, y: Vector, weight: Float[Array, ""]) -> Derivatives:
        """With the Hessian of `weight` times the cost plus `y` times the constraints."""

        def block(function: Callable[..., Terms], point: Vector, y: Vector, *data: Any) -> tuple:
            def stacked(point: Vector) -> Vector:
                cost, *rows = function(point, *data)
                return jnp.concatenate([cost[None], *rows])

            def slopes(point: Vector) -> tuple[tuple[Vector, Vector], Vector]:
                values, pull_back = jax.vjp(stacked, point)
                return (values, pull_back(jnp.concatenate([weight[None], y]))[0]), values

            (jacobian, hessian), values = jax.jacfwd(slopes, has_aux=True)(point)
            return values, jacobian, hessian

        (local, border), (stage_y, ends_y) = self.gather(x), self.split_rows(y)
        values, jacobian, hessian = jax.vmap(
            lambda *arguments: block(self._stage, *arguments), (1, 1, 0), -1
        )(local, stage_y, self.data)
        end_values, end_jacobian, end_hessian = block(self._ends, border, ends_y)
        return Derivatives(
            cost=jnp.sum(values[0]) + end_values[0],
            constraints=jnp.concatenate([values[1:].ravel(), end_values[1:]]),
            gradient=self.scatter(jacobian[0], end_jacobian[0]),
            jacobian=Blocks(jacobian[1:], end_jacobian[1:]),
            hessian=Blocks(hessian, end_hessian),
        )

    def times(self, jacobian: Blocks, x: Vector) -> Vector:
        local, border = self.gather(x)
        rows = jnp.sum(jacobian.stages * local[None], axis=1)
        return jnp.concatenate([rows.ravel(), jacobian.ends @ border])

    def transpose_times(self, jacobian: Blocks, y: Vector) -> Vector:
        stages, ends = self.split_rows(y)
        return self.scatter(
            jnp.sum(jacobian.stages * stages[:, None], axis=0), ends @ jacobian.ends
        )

    def row_sizes(self, jacobian: Blocks) -> Vector:
        """The length of each constraint's gradient."""
        stages, ends = (jnp.sum(block**2, axis=1) for block in jacobian)
        return jnp.sqrt(jnp.concatenate([stages.ravel(), ends]))
