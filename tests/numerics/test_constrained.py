import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxform import RESULTS
from jaxform.numerics import minimise
from tests.numerics.hock_schittkowski import PROBLEMS

pytestmark = pytest.mark.slow
WIDTH, ROWS = 7, 6


@functools.cache
def solve_any():
    """One compiled solver for all the problems, padded to one shape with inert parts."""

    def padded(function, size, x):
        cost, equalities, inequalities = function(jnp, *x[:size])
        equalities = jnp.array([*equalities, *[0.0] * (ROWS - len(equalities))])
        return cost, equalities, -jnp.array([*inequalities, *[1.0] * (ROWS - len(inequalities))])

    branches = [functools.partial(padded, f, len(guess)) for f, guess, *_ in PROBLEMS.values()]
    terms = jax.jit(lambda x, index: jax.lax.switch(index, branches, x))
    return jax.jit(
        lambda index, guess, lower, upper: minimise(
            lambda *a: terms(*a)[0],
            guess,
            index,
            equalities=lambda *a: terms(*a)[1],
            inequalities=lambda *a: terms(*a)[2],
            lower=lower,
            upper=upper,
        )
    )


def solve(name):
    _, guess, _, *bounds = PROBLEMS[name]
    vectors = (np.broadcast_to(v, len(guess)).astype(float) for v in (guess, *bounds))
    vectors = (np.pad(vector, (0, WIDTH - len(guess))) for vector in vectors)
    return solve_any()(list(PROBLEMS).index(name), *vectors)


@pytest.mark.parametrize("name", PROBLEMS)
def test_published_optimum(name):
    found, optimum = solve(name), PROBLEMS[name][2]
    assert found.result == RESULTS.successful
    optima = [19 / 3, 20 / 3] if optimum is None else [optimum]
    assert any(found.value == pytest.approx(value, rel=1e-7, abs=1e-7) for value in optima)


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "hs55"])
def test_agrees_with_ipopt(name):
    casadi = pytest.importorskip("casadi")
    function, guess, _, lower, upper = PROBLEMS[name]
    x = casadi.SX.sym("x", len(guess))
    cost, equalities, inequalities = function(casadi, *casadi.vertsplit(x))
    programme = {"x": x, "f": cost, "g": casadi.vertcat(*equalities, *inequalities)}
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    ipopt = casadi.nlpsol("ipopt", "ipopt", programme, {"print_time": False, "ipopt": quiet})
    limits = [0] * len(equalities) + [np.inf] * len(inequalities)
    expected = ipopt(x0=guess, lbx=lower, ubx=upper, lbg=0, ubg=limits)
    found = solve(name)
    assert found.value == pytest.approx(float(expected["f"]), rel=1e-7, abs=1e-7)
    ours = [*found.multipliers[: len(equalities)], *-found.multipliers[ROWS:][: len(inequalities)]]
    np.testing.assert_allclose(ours, expected["lam_g"].full().ravel(), rtol=1e-4, atol=1e-5)


@jax.jit
def nearest(p, floor=0.0, ceiling=np.inf):
    """The point nearest the origin with x + y = p, x at least `floor`, and y at most `ceiling`."""
    return minimise(
        lambda x, _: x @ x,
        [1.0, 1.0],
        equalities=lambda x, _: x[0] + x[1] - p,
        inequalities=lambda x, _: x[1] - jnp.minimum(ceiling, 1e3),
        lower=jnp.array([floor, -np.inf]),
        upper=jnp.array([5.0, np.inf]),
    )


def test_derivatives_with_constraints_active_and_inactive():
    slopes = jax.jit(jax.vmap(jax.grad(lambda *a: nearest(*a).x[0], argnums=(0, 1, 2))))
    found = slopes(jnp.array([1.0, -1, 1]), jnp.zeros(3), jnp.array([9, 9, 0.2]))
    np.testing.assert_allclose(np.transpose(found), [[0.5, 0, 0], [0, 1, 0], [1, 0, -1]], atol=1e-6)


def test_second_derivative():
    """The least of x + y on the circle of radius sqrt(p) is -sqrt(2 p)."""

    def least(p):
        circle = lambda x, p: x @ x - p  # noqa: E731
        return minimise(lambda x, _: x.sum(), [-1.0, 0.0], p, equalities=circle).value

    assert jax.jit(jax.jacfwd(jax.jacfwd(least)))(2.0) == pytest.approx(1 / 8, rel=1e-6)


def test_infeasible_is_told_from_not_converged():
    found = nearest(7.0, 0.0, 1.0)
    assert found.result == RESULTS.infeasible
    assert found.violation == pytest.approx(0.5, abs=1e-3)
    assert nearest(np.nan, 0.0, 1.0).result == RESULTS.nonfinite
    assert nearest(1.0, 6.0, 1.0).result == RESULTS.invalid_input
    _, guess, *_ = PROBLEMS["hs1"]
    cut_short = minimise(lambda x, _: PROBLEMS["hs1"][0](jnp, *x)[0], guess, max_steps=3)
    assert cut_short.result == RESULTS.not_converged
