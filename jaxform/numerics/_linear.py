"""Linear systems: by lineax, or by elimination where they are small and inside a hot loop."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import lineax as lx
from jaxtyping import Array, Float

_LARGEST_UNROLLED = 12
_PIVOT_FLOOR = 1e-14  # of the diagonal, which is what rounding leaves of a flat direction


def solve_linear(
    matrix: Float[Array, "n n"], right: Float[Array, "n *columns"]
) -> Float[Array, "n *columns"]:
    """x with `matrix @ x = right`, by LU. A singular matrix gives NaN or infinity, and no error.

    lineax's own derivative raises on such a matrix, which would let one failed member end a whole
    batch. So the derivative is declared here, and lineax does its solves too.
    """
    solver: Any = lx.LU()
    operator = lx.MatrixLinearOperator(jax.lax.stop_gradient(matrix))
    factors = solver.init(operator, {})
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x,
        right,
        lambda _, b: _by_column(operator, solver, factors)(b),
        lambda _, b: _by_column(operator.T, solver, solver.transpose(factors, {})[0])(b),
    )


def least_squares(
    matrix: Float[Array, "m n"], right: Float[Array, "m *columns"], *, rcond: float | None = None
) -> Float[Array, "n *columns"]:
    """The shortest x that makes |`matrix @ x - right`| least, by the singular values.

    Those below `rcond` times the largest count as zero.
    """
    solver: Any = lx.SVD(rcond)
    factors = solver.init(lx.MatrixLinearOperator(jax.lax.stop_gradient(matrix)), {})
    return _by_column(lx.MatrixLinearOperator(matrix), solver, factors)(right)


def _by_column(operator: Any, solver: Any, factors: Any) -> Callable[[Array], Array]:
    def solve(right: Array) -> Array:
        if right.ndim > 1:
            return jax.vmap(solve, 1, 1)(right)
        return lx.linear_solve(operator, right, solver, state=factors, throw=False).value

    return solve


def solve_positive(matrix: Float[Array, "n n"], right: Float[Array, " n"]) -> Float[Array, " n"]:
    """Solve a system that is positive definite but for rounding."""
    size, floors = len(right), _PIVOT_FLOOR * jnp.abs(jnp.diag(matrix)) + 1e-300
    matrix = (matrix + matrix.T) / 2
    if size <= _LARGEST_UNROLLED:
        return gauss_jordan(matrix, right, floors)
    raised = lx.MatrixLinearOperator(matrix + jnp.diag(size * floors), lx.positive_semidefinite_tag)
    return lx.linear_solve(raised, right, lx.Cholesky(), throw=False).value


def gauss_jordan(
    matrix: Float[Array, "n n"], right: Float[Array, " n"], floors: Float[Array, " n"]
) -> Float[Array, " n"]:
    """Solve a small positive system with no call to LAPACK, which would split the loop around it.

    Rounding can turn the pivot of a flat direction negative. So pivot k is taken without its sign,
    and as at least `floors[k]`.
    """
    size = len(right)

    def eliminate(k: Array, rows: Array) -> Array:
        row = rows[k] / jnp.maximum(jnp.abs(rows[k, k]), floors[k])
        here = (jnp.arange(size) == k)[:, None]
        return jnp.where(here, row[None], rows - rows[:, k, None] * row[None])

    return jax.lax.fori_loop(0, size, eliminate, jnp.column_stack([matrix, right]))[:, -1]
