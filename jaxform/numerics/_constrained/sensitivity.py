"""Derivatives of a constrained optimum, by the implicit function theorem on its KKT conditions."""

from typing import Any

import jax
import jax.numpy as jnp

from .interior import Bounds, Iterate
from .newton import newton_system, regularisation
from .program import Program, Vector

# Each pass is a Newton step of length zero. The first gives the derivative; the others remove what
# regularisation did to it, and make higher derivatives right too.
_PASSES = 3


def with_derivatives(program: Program, optimum: Iterate) -> tuple[Vector, Vector]:
    """The optimum's variables and multipliers, now differentiable by whatever `program` closes
    over, and by its bounds. Where nothing is differentiated, this costs nothing."""
    (z, y, bound_duals), bounds, size = (
        jax.lax.stop_gradient(optimum),
        Bounds.of(program),
        len(program.lower),
    )
    stiffness = jax.lax.stop_gradient(bound_duals / bounds.gaps(z))
    inequality = program.is_inequality
    give = jnp.where(inequality, 1 / jnp.where(inequality, stiffness[0, size:], 1), 0)
    stiffness, moves = stiffness[:, :size], bounds.moves[:size]
    limits = jnp.where(bounds.present, bounds.values, 0)[:, :size]

    found = jax.lax.stop_gradient(program.differentiate(z[:size], y, jnp.ones(())))
    system = newton_system(
        program,
        found,
        stiffness.sum(axis=0),
        give + regularisation(program, found.jacobian),
        least_shift=jnp.zeros(()),
        last_shift=jnp.array(1e-10),
    )

    def residual(x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """The conditions, up to constants, with complementarity linearised about the optimum."""
        (_, constraints), pull_back = jax.vjp(program.evaluate, x)
        (slopes,) = pull_back((jnp.ones(()), y))
        return slopes + jnp.sum(stiffness * (x[None] - limits), axis=0), constraints - give * y

    @jax.custom_jvp
    def correction(system: Any, residual: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        return jax.tree.map(jnp.zeros_like, residual)

    @correction.defjvp
    def correction_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
        system = primals[0]
        change = jax.lax.custom_linear_solve(
            lambda same: same,  # The matrix is frozen, so it is never needed.
            tangents[1],
            lambda _, b: system.solve(program, *b),
            symmetric=True,
        )
        return correction(*primals), change

    def refine(point: tuple[Vector, Vector], _: None) -> tuple[tuple[Vector, Vector], None]:
        dx, dy = correction(system, residual(*point))
        return (point[0] - dx, point[1] - dy), None

    x = jnp.where(moves, z[:size], program.lower)
    return jax.lax.scan(refine, (x, y), length=_PASSES)[0]
