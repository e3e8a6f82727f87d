"""Roots by optimistix: bisection, damped Newton steps, fixed points, and their derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ._linear import solve_linear
from ._trees import select

_Vector = Float[Array, " n"]
_SHORTEST_SHARE = 3e-3


def bisect(
    holds: Callable[[Float[Array, ""]], Bool[Array, ""]],
    low: ArrayLike,
    high: ArrayLike,
    steps: Int[Array, ""] | int = 60,
) -> Float[Array, ""]:
    """Where `holds` turns true between `low` and `high`, from the side on which it is true."""
    solver: Any = optx.Bisection(rtol=0.0, atol=0.0, flip=False)  # type: ignore[call-arg]
    low, high = jnp.asarray(low, float), jnp.asarray(high, float)

    def side(x: Array, _: None) -> tuple[Array, None]:
        return jnp.where(holds(x), 1.0, -1.0), None

    def halve(_: Array, carry: tuple) -> tuple:
        return solver.step(side, carry[0], None, {}, carry[1], frozenset())[:2]

    # Stepped from here, as `optx.root_find` takes no traced count and returns either side.
    middle, scalar = (low + high) / 2, jax.ShapeDtypeStruct((), low.dtype)
    state = solver.init(side, middle, None, {"lower": low, "upper": high}, scalar, None, ())
    return jax.lax.fori_loop(0, steps, halve, (middle, state))[1].upper


class Root(NamedTuple):
    """The best point found, with the Jacobian there and what else the function gave.

    `error` is the largest residual, and infinite if there never was a finite one.
    """

    value: _Vector
    error: Float[Array, ""]
    jacobian: Float[Array, "n n"]
    aux: Any
    steps: Int[Array, ""]


class _Search(NamedTuple):
    best: Root
    size: Float[Array, ""]
    goal: _Vector
    step: _Vector
    share: Float[Array, ""]


class _DampedNewton(optx.AbstractRootFinder):
    """Newton's method with backtracking, for functions that bring their own Jacobian.

    `optx.Newton` takes full steps, which shooting does not survive. Each step here evaluates the
    function once, at one place, so that it is compiled once.
    """

    rtol: float
    atol: Any
    norm: Callable
    remaining: Float[Array, ""]

    def init(self, fn: Any, y: _Vector, args: Any, options: Any, *shapes: Any) -> _Search:  # type: ignore[override]
        jacobian, aux = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes[1])
        endless, still = jnp.full((), jnp.inf, float), jnp.zeros_like(y)
        best = Root(y, endless, jacobian, aux, jnp.zeros((), int))
        return _Search(best, endless, still, still, jnp.ones(()))

    def step(
        self, fn: Any, y: _Vector, args: Any, options: Any, state: _Search, tags: Any
    ) -> tuple[_Vector, _Search, Any]:
        residual, (jacobian, aux) = fn(y, args)
        first, steps = state.best.steps == 0, state.best.steps + 1
        goal = jnp.where(first, self.remaining * residual, state.goal)
        residual -= goal
        size = jnp.linalg.norm(residual)

        step = jnp.nan_to_num(-solve_linear(jacobian, residual), posinf=0, neginf=0)
        # A nearly singular Jacobian must not throw the point out of sight.
        step *= jnp.minimum(1, 10 * (1 + optx.max_norm(y)) / (optx.max_norm(step) + 1e-300))
        here = Root(y, optx.max_norm(residual), jacobian, aux, steps)
        forward = _Search(here, size, goal, step, jnp.minimum(4 * state.share, 1))
        back = state._replace(
            best=state.best._replace(steps=steps), share=jnp.where(first, 0, state.share / 3)
        )
        state = select(size < (1 - 1e-4 * state.share) * state.size, forward, back)
        return state.best.value + state.share * state.step, state, (jacobian, aux)

    def terminate(
        self, fn: Any, y: _Vector, args: Any, options: Any, state: _Search, tags: Any
    ) -> tuple[Bool[Array, ""], Any]:
        done = (state.best.error <= self.atol) | (state.share < _SHORTEST_SHARE)
        return done, optx.RESULTS.successful

    def postprocess(self, fn: Any, y: _Vector, aux: Any, *rest: Any) -> tuple[_Vector, Any, dict]:  # type: ignore[override]
        return y, aux, {}


def find_root(
    linearise: Callable[[_Vector], tuple[_Vector, tuple[Float[Array, "n n"], Any]]],
    guess: _Vector,
    *,
    tolerance: ArrayLike,
    remaining: ArrayLike = 0.0,
    max_steps: int = 30,
) -> Root:
    """Damped Newton steps on a scaled system. Stop the gradients of all that goes into it.

    **Arguments:**

    - `linearise`: returns `residual, (jacobian, aux)`.
    - `tolerance`: the largest residual at which to stop.
    - `remaining`: the share of the guess's residual to leave standing, for a Newton homotopy.
    """
    solver = _DampedNewton(
        0.0, jnp.asarray(tolerance, float), optx.max_norm, jnp.asarray(remaining, float)
    )

    def function(y: _Vector, _: None) -> Any:
        return linearise(y)

    solution: optx.Solution = optx.root_find(
        function, solver, guess, has_aux=True, max_steps=max_steps, throw=False
    )
    return solution.state.best


def implicit_root(residual: Callable[[_Vector], _Vector], root: _Vector) -> _Vector:
    """A known `root`, with its derivatives by whatever `residual` closes over."""
    return jax.lax.custom_root(residual, root, lambda _, known: known, _solve_tangent)


def fixed_point(function: Callable[[_Vector], _Vector], guess: _Vector, steps: int) -> _Vector:
    """x = `function(x)` for a contraction, after so many `steps`, with implicit derivatives."""

    def iterate(_: Any, guess: _Vector) -> _Vector:
        solver: Any = optx.FixedPointIteration(rtol=0.0, atol=0.0)
        options: dict[str, Any] = {"max_steps": steps, "throw": False}
        return optx.fixed_point(lambda x, _: function(x), solver, guess, **options).value

    # optimistix's own derivative would raise on NaN, which a failed member of a batch holds.
    return jax.lax.custom_root(lambda x: function(x) - x, guess, iterate, _solve_tangent)


def _solve_tangent(linear: Callable[[_Vector], _Vector], right: _Vector) -> _Vector:
    return solve_linear(jax.jacfwd(linear)(jnp.zeros(right.shape)), right)


def held(tree: Any) -> Any:
    """`tree` with no derivatives. It may hold things other than arrays."""
    arrays, rest = eqx.partition(tree, eqx.is_array)
    return eqx.combine(jax.lax.stop_gradient(arrays), rest)
