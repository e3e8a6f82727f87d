import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxform.numerics import Stage, Strides, bisect, continuation, find_root, implicit_root


def solve(function, guess, **options):
    return find_root(
        lambda x: (function(x), (jax.jacfwd(function)(x), None)), guess, tolerance=1e-12, **options
    )


def test_damping_saves_a_newton_step_that_overshoots():
    root = solve(lambda x: jnp.tanh(x - 1), jnp.array([3.0]))
    assert root.error < 1e-12 and root.value == pytest.approx(1)


def test_no_root_leaves_an_error():
    assert solve(lambda x: x**2 + 1, jnp.array([2.0])).error >= 1
    assert solve(jnp.log, jnp.array([-1.0])).error == np.inf


def test_a_bracketed_root_has_its_derivatives():
    def cube_root(a):
        found = bisect(lambda x: x**3 >= jax.lax.stop_gradient(a), 0, 10)
        return implicit_root(lambda x: x**3 - a, found[None])[0]

    assert jax.jit(jax.value_and_grad(cube_root))(8.0) == pytest.approx((2, 1 / 12))


@pytest.mark.parametrize(("end", "reached"), [(0.9, 0.9), (2.0, 1.0)])
def test_continuation_shortens_its_steps_and_stops_at_a_fold(end, reached):
    def attempt(trial, _):
        root = solve(lambda x: x**2 - (1 - trial.level), trial.point, max_steps=5)
        return Stage(root.value, trial.level), root.error < 1e-12

    start = jnp.ones(1)
    last = continuation(attempt, Stage(start, 0.9), Stage(start, 0.0), Strides(end))
    assert last.level == pytest.approx(reached, abs=0.02)
    assert last.point[0] ** 2 == pytest.approx(1 - last.level)
