import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from tests.missions.electrochromic.cases import REFERENCE, reference_problem
from tests.missions.slopes import assert_nan_but_for, assert_right_but_for

pytestmark = pytest.mark.slow


def test_a_failing_member_spoils_no_other():
    factors = [1, 1.1, 0.1, 0.9, 2, 0.5, 1.5, 3]
    problems = [reference_problem(max_acceleration=k * REFERENCE["a_max"]) for k in factors]
    problems[5] = eqx.tree_at(lambda p: p.chief.e, problems[5], jnp.array(np.nan, float))
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *problems)
    batch = eqx.filter_jit(eqx.filter_vmap(lambda p: jf.solve(p, throw=False)))(stacked)
    alone = [jf.solve(problem, throw=False).cost for problem in problems]
    np.testing.assert_allclose(batch.cost, alone, rtol=1e-7)
    assert np.flatnonzero(np.isnan(batch.cost)).tolist() == [2, 5]
    assert np.flatnonzero(batch.result == jf.RESULTS.infeasible).tolist() == [2]
    assert np.flatnonzero(batch.result == jf.RESULTS.invalid_input).tolist() == [5]


def test_new_values_do_not_recompile():
    jf.solve(reference_problem())
    other = reference_problem("maintenance/full/time", max_acceleration=2e-5, free=["x"])
    with jax.no_tracing():
        assert np.isfinite(jf.solve(other, throw=False).cost)


def cost(problem):
    return jf.solve(problem, throw=False).cost


def time_and_state(problem):
    solution = jf.solve(problem, throw=False)
    return solution.duration + solution.states[100, 0, 1] + solution.cost_per_craft[0] / 100


@eqx.filter_jit
def gradient(output, problem):
    return eqx.filter_grad(output)(problem)


def assert_matches_differences(output, problem, step=1e-5):
    """Along random directions in all the inputs at once."""
    slopes, rng = gradient(output, problem), np.random.default_rng(0)
    inputs = eqx.filter(problem, eqx.is_inexact_array)
    for _ in range(3):
        direction = jax.tree.map(lambda x: step * x * rng.normal(size=x.shape), inputs)
        if problem.sky is not None:  # Its tables are constants.
            direction = eqx.tree_at(
                lambda p: p.sky, direction, replace_fn=lambda sky: jax.tree.map(jnp.zeros_like, sky)
            )
        delay = 1e3 * step * rng.normal() * jnp.ones(2)
        direction = eqx.tree_at(lambda p: p.duration, direction, delay)
        high = output(eqx.apply_updates(problem, direction))
        low = output(eqx.apply_updates(problem, jax.tree.map(jnp.negative, direction)))
        predicted = sum(map(np.vdot, jax.tree.leaves(slopes), jax.tree.leaves(direction)))
        assert predicted == pytest.approx(float(high - low) / 2, rel=2e-3)


@pytest.mark.parametrize("case", ["fuel/fixed_tf", "energy/fixed_tf", "time", "energy/free_tf"])
@pytest.mark.parametrize("output", [cost, pytest.param(time_and_state, marks=pytest.mark.slow)])
def test_gradient_matches_finite_differences(case, output):
    assert_matches_differences(output, reference_problem(f"reconfiguration/full/{case}"))


@pytest.mark.parametrize("case", ["fuel/fixed_tf", "energy/free_tf", "time"])
def test_every_output_has_its_slope_or_none(case):
    problem, step = reference_problem(f"reconfiguration/full/{case}"), 1e-4 * REFERENCE["a_max"]
    assert_right_but_for({"gap"}, problem, lambda p: p.max_acceleration, step, 2e-3)


def test_without_a_plan_no_output_has_a_slope():
    weak = reference_problem("reconfiguration/full/time", max_acceleration=0.1 * REFERENCE["a_max"])
    assert_nan_but_for((), weak, lambda p: p.max_acceleration, 1.0)


def test_gradient_on_a_circular_equatorial_orbit_with_a_free_component():
    problem = reference_problem(chief=jf.orbits.Elements(7153137), free=["vz"])
    assert_matches_differences(cost, problem)


def test_gradient_is_finite_with_no_control():
    slopes = gradient(cost, reference_problem(start=[0] * 6, target=[0] * 6))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))


@pytest.mark.parametrize("case", ["fuel/fixed_tf", "time"])
def test_initial_costate_is_the_gradient_by_the_start(case):
    problem = reference_problem(f"reconfiguration/full/{case}")
    slopes = gradient(cost, problem)
    np.testing.assert_allclose(jf.solve(problem).costates[0], slopes.start, rtol=1e-3)


@pytest.mark.parametrize("case", ["fuel/fixed_tf", "energy/free_tf", "time"])
def test_sun_pointing_gradient(case):
    assert_matches_differences(cost, reference_problem(f"reconfiguration/limited/{case}"), 1e-7)


def test_the_solver_exports_for_a_gpu():
    leaves, structure = jax.tree.flatten(reference_problem())
    cost = jax.jit(lambda *leaves: jf.solve(structure.unflatten(leaves), throw=False).cost)
    assert "callback" not in jax.export.export(cost, platforms=["cuda"])(*leaves).mlir_module()


def test_a_missing_cost_has_no_slope():
    slopes = gradient(cost, reference_problem(max_acceleration=0.05 * REFERENCE["a_max"]))
    assert np.isnan(slopes.max_acceleration)
