"""Symmetric positive systems inside hot loops."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_LARGEST_UNROLLED = 12
_PIVOT_FLOOR = 1e-14  # of the diagonal, which is what rounding leaves of a flat direction


def solve_positive(matrix: Float[Array, "n n"], right: Float[Array, " n"]) -> Float[Array, " n"]:
    """Solve a system that is positive definite but for rounding.

    A small one goes by Gauss-Jordan elimination, as a call to LAPACK would split the loop around
    it. Rounding can turn the pivot of a flat direction negative, and it is then turned back.
    """
    size, floors = len(right), _PIVOT_FLOOR * jnp.abs(jnp.diag(matrix)) + 1e-300
    if size > _LARGEST_UNROLLED:
        factor = jax.scipy.linalg.cho_factor(matrix + jnp.diag(size * floors), lower=True)
        return jax.scipy.linalg.cho_solve(factor, right)

    def eliminate(k: Array, rows: Array) -> Array:
        row = rows[k] / jnp.maximum(jnp.abs(rows[k, k]), floors[k])
        here = (jnp.arange(size) == k)[:, None]
        return jnp.where(here, row[None], rows - rows[:, k, None] * row[None])

    rows = jnp.column_stack([(matrix + matrix.T) / 2, right])
    return jax.lax.fori_loop(0, size, eliminate, rows)[:, -1]
