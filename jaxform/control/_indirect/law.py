"""The control that minimises the Hamiltonian at one instant, and the rates that follow from it.

A smoothed law keeps the control inside its set by a logarithmic barrier. An exact law holds some
constraints as equalities and ignores the rest, so it is smooth too, even a little past a switch.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...numerics import add_up
from .._model import Scalar, Vector
from .system import Point, System

_PENALTY = 1e7  # On a held constraint. Its inverse is the error of the law's derivative.
_FIRST_BARRIER = 0.01
_MAX_STEPS = 50


class Law(NamedTuple):
    """The barrier's weight, and the constraints that are held when that is zero."""

    softness: Scalar
    active: Bool[Array, " constraints"]


class Minimum(NamedTuple):
    """The best choice, with the parts of a Newton step from it. `choice` is NaN if none was found.

    **Attributes:**

    - `normals`, `gaps`: the constraints' gradients, and their distances from zero.
    - `stiffness`: each multiplier's derivative by its constraint.
    - `curvature`: the least pivot of the Newton matrix; negative at a saddle or a maximum.
    """

    choice: Vector
    multipliers: Vector
    gaps: Vector
    normals: Float[Array, "constraints choice"]
    stiffness: Vector
    inverse: Float[Array, "choice choice"]
    curvature: Scalar


class Response(NamedTuple):
    """What a law gives at a point. An exact law is the true one while no `margin` is negative."""

    rates: Vector
    control: Vector
    running_cost: Scalar
    hamiltonian: Scalar
    margins: Vector


def minimise(system: System, law: Law, y: Vector, control: Vector) -> Minimum:
    """The local minimum next to `control`, by primal-dual Newton steps. It has no derivative."""
    exact = law.softness == 0

    def lagrangian(choice: Vector, multipliers: Vector) -> tuple[Scalar, Vector]:
        constraints = system.constraints(y, choice)
        value = system.hamiltonian(y, choice, law.softness) + multipliers @ constraints
        return value, constraints

    def merit(choice: Vector, barrier: Scalar) -> tuple[Scalar, Vector]:
        gaps = -system.constraints(y, choice)
        return system.hamiltonian(y, choice, law.softness) - barrier * jnp.sum(jnp.log(gaps)), gaps

    def iterate(carry: tuple) -> tuple:
        (choice, multipliers, *_), barrier, _, count = carry

        def slopes(choice: Vector) -> tuple[tuple, tuple]:
            return (jax.grad(lagrangian, has_aux=True)(choice, multipliers),) * 2

        (hessian, normals), (gradient, constraints) = jax.jacfwd(slopes, has_aux=True)(choice)
        stiffness = jnp.where(exact, _PENALTY * law.active, -multipliers / constraints)
        matrix = hessian + _times(normals.T * stiffness[None], normals)
        inverse, curvature = _invert(matrix, descend=~exact)
        here = Minimum(choice, multipliers, -constraints, normals, stiffness, inverse, curvature)
        step, change = _newton_step(here, law._replace(softness=barrier), gradient, constraints)

        level = merit(choice, barrier)[0]

        def too_far(share: Scalar) -> Array:
            value, gaps = merit(choice + share * step, barrier)
            good = jnp.all(gaps > 0.002 * here.gaps) & (value <= level + 1e-12 * (1 + abs(level)))
            return ~exact & ~good & (share > 1e-9)

        closing = _times(normals, step[:, None])[:, 0]
        length = jnp.max(jnp.abs(step)) / (1 + jnp.max(jnp.abs(choice)))
        crowding = jnp.where(exact, 0, jnp.max(closing / here.gaps) / 0.99)
        longest = 1 / jnp.maximum(1, jnp.maximum(crowding, 3 * length))
        share = jax.lax.while_loop(too_far, lambda share: share / 2, longest)

        steady = exact | jnp.all(jnp.abs(closing) < 1e-7 * here.gaps + 1e-15)
        small = (length < 1e-8) & jnp.all(jnp.abs(change) < 1e-5 * (1 + jnp.abs(multipliers)))
        done = (barrier == law.softness) & steady & small
        moved = jnp.maximum(multipliers + change, jnp.where(exact, -jnp.inf, multipliers / 100))
        there = here._replace(choice=choice + share * step, multipliers=moved)
        lower = jnp.where(share > 0.7, jnp.maximum(barrier / 10, law.softness), barrier)
        return there, lower, done, count + 1

    barrier = jnp.where(exact, 0, jnp.maximum(law.softness, _FIRST_BARRIER))
    choice = system.inside(y, control, jnp.where(exact, 0, 0.05))
    gaps, size = -system.constraints(y, choice), len(choice)
    # A held curved constraint needs some multiplier to give the first step a curvature.
    multipliers = jnp.where(exact, 1.0 * law.active, barrier / gaps)
    blank = (jnp.zeros((len(gaps), size)), gaps, jnp.eye(size), jnp.zeros(()))
    found, _, done, _ = jax.lax.while_loop(
        lambda carry: ~carry[2] & (carry[3] < _MAX_STEPS) & jnp.all(jnp.isfinite(carry[0].choice)),
        iterate,
        (Minimum(choice, multipliers, gaps, *blank), barrier, False, 0),
    )
    return found._replace(choice=jnp.where(done, found.choice, jnp.nan))


def respond(system: System, law: Law, y: Vector, minimum: Minimum) -> Response:
    """The Hamiltonian system at `y`, with first derivatives by `y` and `system`.

    One more Newton step from `minimum` has the derivative that the implicit function theorem gives.
    """

    def lagrangian(y: Vector, choice: Vector, multipliers: Vector) -> tuple[Scalar, tuple]:
        value = system.hamiltonian(y, choice, law.softness)
        constraints = system.constraints(y, choice)
        return value + multipliers @ constraints, (value, constraints)

    gradient, (_, constraints) = jax.grad(lagrangian, 1, has_aux=True)(y, *minimum[:2])
    step, change = _newton_step(minimum, law, gradient, constraints)
    choice, multipliers = minimum.choice + step, minimum.multipliers + change
    slopes, (value, constraints) = jax.grad(lagrangian, has_aux=True)(y, choice, multipliers)

    by = system.unpack(slopes)
    rates = Point(by.costate, -by.state, jnp.zeros_like(by.pull), by.parameters, jnp.ones(1))
    barrier = law.softness * jnp.sum(jnp.log(jnp.where(law.softness > 0, -constraints, 1)))
    return Response(
        rates.packed(),
        choice[: system.controls],
        system.running_cost(y, choice),
        value - barrier,
        jnp.where(law.active, multipliers, -constraints),
    )


def _newton_step(
    at: Minimum, law: Law, gradient: Vector, constraints: Vector
) -> tuple[Vector, Vector]:
    """The changes in the choice and in the multipliers."""
    exact = law.softness == 0
    held = jnp.where(law.active, _PENALTY * constraints, -at.multipliers)
    barred = (law.softness + at.multipliers * constraints) / jnp.where(exact, 1, at.gaps)
    unmet = jnp.where(exact, held, barred)[:, None]
    step = -_times(at.inverse, gradient[:, None] + _times(at.normals.T, unmet))
    return step[:, 0], (unmet + at.stiffness[:, None] * _times(at.normals, step))[:, 0]


def _times(left: Float[Array, "i j"], right: Float[Array, "j k"]) -> Float[Array, "i k"]:
    return add_up(left[:, j, None] * right[None, j] for j in range(len(right)))


def _invert(matrix: Float[Array, "n n"], descend: Bool[Array, ""]) -> tuple[Array, Scalar]:
    """A small symmetric matrix's inverse and least pivot. To `descend`, pivots are made positive.

    It is written out because a LAPACK call would keep XLA from fusing the loop around it.
    """
    size, pivots = len(matrix), []
    rows = jnp.hstack([matrix, jnp.eye(size)])
    for k in range(size):
        pivots.append(rows[k, k])
        sign = jnp.where(descend | (rows[k, k] >= 0), 1, -1)
        row = rows[k, None] / (sign * jnp.maximum(jnp.abs(rows[k, k]), 1e-12))
        rows = jnp.where(jnp.arange(size)[:, None] == k, row, rows - rows[:, k, None] * row)
    return rows[:, size:], jnp.min(jnp.stack(pivots))
