import json

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform.control import Box, Direct, Free, Unbounded
from jaxform.control._direct import search, starts
from jaxform.control._scaling import first_guess
from tests.control import textbook
from tests.control.textbook import (
    brachistochrone,
    bryson_denham,
    double_integrator,
    largest_radius,
)


def test_brachistochrone():
    solution = jf.solve(brachistochrone())
    assert solution.cost == pytest.approx(np.pi / np.sqrt(9.81), rel=1e-8)
    # The slope of a cycloid turns at a steady rate.
    expected = np.pi / 2 * solution.times / solution.duration
    np.testing.assert_allclose(solution.controls[1:, 0], expected[1:], atol=1e-4)
    np.testing.assert_allclose(solution.hamiltonian, 0, atol=1e-5)


@pytest.mark.parametrize(("limit", "cost"), [(1 / 9, 4), (1 / 20, 80 / 9), (0.3, 2)])
def test_bryson_denham(limit, cost):
    solution = jf.solve(bryson_denham(args=limit))
    assert solution.cost == pytest.approx(cost, rel=1e-6)
    verification = jf.verify(solution)
    assert verification.passed, verification.message
    assert verification.states[:, 0].max() < limit + 1e-6
    expected = [2 / (9 * limit**2), 2 / (3 * limit)] if limit < 1 / 6 else [0, 2]
    np.testing.assert_allclose(solution.costates[0], expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("distance", "speed", "push"), [(1, 0, 1), (1, 0.3, 1), (1e5, 0, 1e-5), (1e-3, 2.0, 4e3)]
)
def test_least_time_double_integrator_in_any_units(distance, speed, push):
    least = (speed + 2 * np.sqrt(distance * push + speed**2 / 2)) / push
    problem = double_integrator(
        start=[distance, speed], control_set=Box(-push, push), duration=(0, 50 * least)
    )
    solution = jf.solve(problem)
    assert solution.cost == pytest.approx(least, rel=1e-6)
    assert jf.verify(solution).passed


@pytest.mark.parametrize("radius", [0.01, 1.0, 1e3, 1e4, 1e6])
def test_a_distant_bound_and_an_idle_axis_change_nothing(radius):
    problem = jf.ControlProblem(
        dynamics=in_a_plane,
        control_set=jf.control.Ball(2, radius),
        start=[200, 0, 0, 0],
        target=[-200, 0, 0, 0],
        duration=600,
        running_cost=effort,
    )
    solution = jf.solve(problem)
    assert solution.cost == pytest.approx(12 * 400**2 / 600**3, rel=1e-6)
    assert jf.verify(solution).passed


def in_a_plane(t, x, u, args):
    return jnp.concatenate([x[2:], u])


def effort(t, x, u, args):
    return u @ u


def test_too_little_time_is_infeasible_with_the_shortfall():
    problem = double_integrator(start=[1e5, 0], control_set=Box(-1e-5, 1e-5), duration=(0, 600))
    with pytest.raises(jf.SolveError, match=r"short of the target by \[-1e\+05") as failure:
        jf.solve(problem)
    assert failure.value.solution.result == jf.RESULTS.infeasible
    assert np.isnan(failure.value.solution.cost)


@pytest.mark.slow
def test_largest_radius():
    solution = jf.solve(largest_radius())
    assert -solution.cost == pytest.approx(1.525, abs=5e-4)
    assert jf.verify(solution).passed


@pytest.mark.slow
def test_absolute_value_cost_is_exact():
    solution = jf.solve(double_integrator(time_cost=0, duration=3, absolute_cost=textbook.throttle))
    assert solution.cost == pytest.approx(3 - np.sqrt(5), rel=1e-6)
    np.testing.assert_allclose(solution.control([0.1, 1.5, 2.9])[:, 0], [-1, 0, 1], atol=1e-5)


@pytest.mark.slow
def test_a_free_parameter_and_a_bounded_free_end():
    """A constant push p is free but for p²: it shares the work with the control."""
    problem = jf.ControlProblem(
        dynamics=lambda t, x, u, args: u + args["push"],
        control_set=Unbounded(1),
        start=[0],
        target=[Free(3, 5)],
        duration=1,
        running_cost=lambda t, x, u, args: u[0] ** 2,
        terminal_cost=lambda duration, end, args: args["price"] * args["push"] ** 2,
        args={"push": Free(), "price": 2.0},
        method=Direct(segments=1, refinements=0),
    )
    solution = jf.solve(problem)
    assert solution.args["push"] == pytest.approx(1, rel=1e-7)
    assert solution.cost == pytest.approx(6, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("segments", "refinements"), [(3, 0), (40, 8)])
def test_keep_out_holds_between_points_or_the_result_says_so(segments, refinements):
    problem = jf.ControlProblem(
        dynamics=lambda t, x, u, args: jnp.concatenate([x[2:], u]),
        control_set=Unbounded(2),
        start=[-200, 0, 0, 0],
        target=[200, 0, 0, 0],
        duration=600,
        running_cost=lambda t, x, u, args: u @ u,
        path=lambda t, x, u, args: 50 - jnp.hypot(x[0], x[1]),
        method=Direct(segments, refinements=refinements),
    )
    solution = jf.solve(problem, throw=False)
    verification = jf.verify(solution)
    least = np.linalg.norm(verification.states[:, :2], axis=1).min()
    if refinements:
        assert verification.passed
        assert least == pytest.approx(50, abs=0.01)
    else:
        assert least < 49.9
        assert solution.result == jf.RESULTS.mesh_too_coarse
        assert "With 3 intervals the error is" in solution.message
        assert not verification.passed


@pytest.mark.slow
def test_batched_gradients_with_the_constraint_active_inactive_and_impossible():
    def cost(limit, speed):
        problem = bryson_denham(args=limit, start=[0, speed], target=[0, -speed])
        return jf.solve(problem, throw=False).cost

    limits = jnp.array([1 / 9, 0.3, -0.1])
    costs, slopes = jax.jit(jax.vmap(jax.value_and_grad(cost, (0, 1)), (0, None)))(limits, 1.0)
    np.testing.assert_allclose(costs, [4, 2, np.nan], rtol=1e-6)
    # The costs are 4 v³ / (9 limit) and 2 v².
    np.testing.assert_allclose(np.transpose(slopes)[:2], [[-36, 12], [0, 4]], rtol=1e-4, atol=1e-6)


@pytest.mark.slow
def test_gradient_by_a_closure_and_by_the_control_bounds():
    def least_time(mass, push):
        problem = double_integrator(control_set=Box(-push, push))
        heavy = eqx.tree_at(lambda p: p.dynamics, problem, lambda t, x, u, _: [x[1], u[0] / mass])
        return jf.solve(heavy, throw=False).duration

    slopes = jax.jit(jax.grad(least_time, (0, 1)))(4.0, 1.0)
    np.testing.assert_allclose(slopes, [0.5, -2], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [brachistochrone, bryson_denham, double_integrator, largest_radius]
)
def test_agrees_with_ipopt_on_the_same_mesh(make):
    pytest.importorskip("casadi")
    from tests.control.ipopt import transcribe

    problem = make(method=Direct(13, 3, refinements=0), tolerance=0.5)
    peer = transcribe(problem, first_guess(problem._model(), 13, 3))()
    solution = jf.solve(problem)
    assert peer.success
    assert float(solution.cost) == pytest.approx(peer.cost, rel=1e-7)
    np.testing.assert_allclose(
        solution.costates[1:], peer.found.costates.reshape(39, -1), atol=1e-3
    )


def test_report(tmp_path):
    folder = jf.solve(bryson_denham()).save(tmp_path / "out")
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["status"] == "solved"
    assert max(summary[key] for key in ("miss", "stationarity", "complementarity")) < 1e-5
    assert (folder / "hamiltonian.png").exists()


@pytest.mark.slow
def test_nan_from_the_dynamics_is_named():
    problem = eqx.tree_at(
        lambda p: p.dynamics,
        double_integrator(method=Direct(2, 2)),
        lambda t, x, u, _: [x[1], u[0] * jnp.sqrt(x[0] - 0.5)],
    )
    with pytest.raises(jf.SolveError, match=r"dynamics\(.*\) is NaN"):
        jf.solve(problem)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (lambda: {"start": [0, 1, 2], "target": None}, r"dynamics must return shape \(3,\)"),
        (lambda: {"target": [0]}, r"target must have shape \(2,\)"),
        (lambda: {"start": [np.nan, 0]}, "start must be finite"),
        (lambda: {"duration": (5, 1)}, "lower bound of duration, 5, is above"),
        (lambda: {"control_set": Box([0, 2], [1, 1])}, r"lower bound of control\[1\], 2, is above"),
        (lambda: {"target": [Free(1, 0), 0]}, "lower bound of a Free value"),
        (lambda: {"running_cost": lambda t, x, u, args: x}, "running_cost must return one number"),
        (lambda: {"path": lambda x: x}, r"path\(t, state, control, args\) failed"),
        (lambda: {"method": Direct(segments=0)}, "segments must be a whole number"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(jf.InputError, match=words):
        double_integrator(**changes())


def test_least_time_from_seeded_starts():
    rng = np.random.default_rng(0)
    for _ in range(25):
        push, time = 10 ** rng.uniform(-4, 4, 2)
        distance, speed = push * time**2 * rng.normal(), push * time * rng.normal()
        side = np.sign(distance + speed * abs(speed) / (2 * push))
        least = (side * speed + 2 * np.sqrt(side * distance * push + speed**2 / 2)) / push
        window = (0, least * 10 ** rng.uniform(0.1, 2))
        problem = double_integrator(
            start=[distance, speed], control_set=Box(-push, push), duration=window
        )
        assert float(jf.solve(problem).cost) == pytest.approx(least, rel=1e-5)


class OnlyByAuthority(search.Search):
    def _start(self, model, number):
        return super()._start(model, number + starts.COUNT - 1)

    def _has_more_starts(self, model, state):
        return jnp.array(False)


@pytest.mark.slow
def test_a_raised_authority_is_taken_back():
    """It takes 2 to arrive, and would take 1 with four times the push."""
    method = Direct(10, max_segments=10, _search_class=OnlyByAuthority)
    solution = jf.solve(double_integrator(method=method))
    assert float(solution.cost) == pytest.approx(2, rel=1e-6)
    hurried = double_integrator(method=method, duration=(0.1, 1.8))
    assert jf.solve(hurried, throw=False).result != jf.RESULTS.successful
