"""The Newton system of the optimality conditions.

    [H + Σ   Jᵀ] [dx]   [dual  ]
    [J      -D ] [dy] = [primal]

D is a small regularisation, plus what the slacks add. Eliminating dy leaves H + Σ + Jᵀ D⁻¹ J, which
is positive definite exactly when the whole system has the inertia of a minimum. So one LDLᵀ without
pivoting both solves the system and tests it, even if the constraints are dependent.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._trees import add_up
from . import chain
from .program import Blocks, Derivatives, Program, Vector

_FIRST_SHIFT, _LEAST_SHIFT, _GREATEST_SHIFT = 1e-4, 1e-11, 1e20
_REGULARISATION = 1e-8


def regularisation(program: Program, jacobian: Blocks) -> Vector:
    """The least D at which rounding in Jᵀ D⁻¹ J leaves the Hessian readable."""
    return _REGULARISATION * jnp.maximum(program.row_sizes(jacobian), 1e-2) ** 2


class NewtonSystem(NamedTuple):
    """Factors, and the `shift` of the diagonal that they needed to be positive definite."""

    factors: chain.Factors
    jacobian: Blocks
    softness: Vector
    moves: Vector
    shift: Float[Array, ""]

    def solve(self, program: Program, dual: Vector, primal: Vector) -> tuple[Vector, Vector]:
        pulled = dual + program.transpose_times(self.jacobian, primal / self.softness)
        dx = self.moves * chain.solve(program, self.factors, self.moves * pulled)
        return dx, (program.times(self.jacobian, dx) - primal) / self.softness


def newton_system(
    program: Program,
    derivatives: Derivatives,
    barrier: Vector,
    softness: Vector,
    *,
    least_shift: Float[Array, ""],
    last_shift: Float[Array, ""],
) -> NewtonSystem:
    """Factor the system with Σ = `barrier` and D = `softness`. Fixed variables do not move."""
    jacobian, hessian = derivatives.jacobian, derivatives.hessian
    stage_weights, end_weights = program.split_rows(1 / softness)
    pairs = zip(jacobian.stages, stage_weights, strict=True)
    stages = add_up([hessian.stages, *((row * w[None])[:, None] * row[None] for row, w in pairs)])
    moves = 1.0 * (program.lower < program.upper)
    local, border = program.gather(moves)
    matrix = Blocks(
        stages * local[:, None] * local[None],
        (hessian.ends + jacobian.ends.T @ (end_weights[:, None] * jacobian.ends))
        * jnp.outer(border, border),
    )

    measures = program.measures()[: len(moves)]

    def attempt(carry: tuple[chain.Factors, Array, Array]) -> tuple[chain.Factors, Array, Array]:
        _, _, shift = carry
        factors = chain.factorise(program, matrix, barrier + shift * measures + 1 - moves)
        first = jnp.where(last_shift > 0, jnp.maximum(last_shift / 3, _LEAST_SHIFT), _FIRST_SHIFT)
        following = jnp.maximum(first, shift * jnp.where(last_shift > 0, 8, 30))
        return factors, shift, following

    shapes = jax.eval_shape(lambda: chain.factorise(program, matrix, barrier))
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), shapes)
    factors, shift, _ = jax.lax.while_loop(
        lambda carry: ~carry[0].is_definite() & (carry[1] < _GREATEST_SHIFT),
        attempt,
        (blank, least_shift, least_shift),
    )
    return NewtonSystem(factors, jacobian, softness, moves, shift)
