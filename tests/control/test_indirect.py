"""Each shape of problem compiles for tens of seconds, so most cases share the one of `cart`."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform.control import Ball, Box, Collocation, Free, Shooting, Unbounded
from tests.control import textbook

MULTIPLE = Shooting(segments=4, steps=24, start=None)


def fuel(t, x, u, prices):
    return prices[0] * u


def energy(t, x, u, prices):
    return prices[1] * u[0] ** 2 / 2


def cart(duration, prices=(0.0, 0.0), time_cost=0.0, **changes):
    arguments = {"absolute_cost": fuel, "running_cost": energy, "method": MULTIPLE} | changes
    window, args = jnp.broadcast_to(jnp.asarray(duration, float), (2,)), jnp.asarray(prices, float)
    return textbook.double_integrator(duration=window, args=args, time_cost=time_cost, **arguments)


def planar(t, x, u, side_unit):
    """Two double integrators, and a state that nothing moves."""
    return jnp.array([x[2], x[3], u[0], u[1], 0])


def planar_energy(t, x, u, side_unit):
    return u[0] ** 2 + (side_unit * u[1]) ** 2


def slide(control_set, method, length=1.0, side_unit=1.0):
    """A move along the first axis alone."""
    return jf.ControlProblem(
        dynamics=planar,
        running_cost=planar_energy,
        control_set=control_set,
        start=[200 * length, 0, 0, 0, 0],
        target=[-200 * length, 0, 0, 0, 0],
        duration=600,
        args=side_unit,
        method=method,
    )


def switch_times(solution):
    """The mesh's edges at which the control jumps."""
    edges = np.asarray(solution.duration * solution._candidate.mesh[1:-1])
    before, after = (np.asarray(solution.control(edges + side)) for side in (-1e-9, 1e-9))
    return edges[np.abs(after - before).max(axis=1) > 0.1]


def test_least_time():
    found = jf.solve(cart((0.1, 10), time_cost=1))
    assert found.cost == pytest.approx(2, abs=1e-10)
    assert switch_times(found) == pytest.approx([1], abs=1e-10)
    np.testing.assert_allclose(found.costates[:, 1], 1 - found.times, atol=1e-9)
    np.testing.assert_allclose(found.hamiltonian, 0, atol=1e-9)
    assert jf.verify(found).passed


@pytest.mark.parametrize("duration", [2.2, 3.0, 30.0])
def test_least_fuel(duration):
    found, burn = jf.solve(cart(duration, (1, 0))), (duration - np.sqrt(duration**2 - 4)) / 2
    assert found.cost == pytest.approx(2 * burn, abs=1e-10)
    assert switch_times(found) == pytest.approx([burn, duration - burn], abs=1e-9)
    assert jf.verify(found).passed


def test_energy_with_and_without_saturation():
    assert jf.solve(cart(3.0, (0, 1))).cost == pytest.approx(6 / 27, abs=1e-10)
    ramp = np.sqrt(3 * (2.2**2 / 4 - 1))  # Half the time between the two saturated arcs.
    assert jf.solve(cart(2.2, (0, 1))).cost == pytest.approx(1.1 - 2 * ramp / 3, abs=1e-10)


def test_free_ends_and_their_bounds():
    assert jf.solve(cart(3.0, (0, 1), target=[0, None])).cost == pytest.approx(1.5 / 27, abs=1e-10)
    bounded = jf.solve(cart(3.0, (0, 1), start=[Free(0.5, 2), 0]))
    assert bounded.cost == pytest.approx(0.25 * 6 / 27, abs=1e-10)
    assert jf.solve(cart((1, 3), (0, 1))).duration == pytest.approx(3, abs=1e-10)


def test_a_target_out_of_reach_is_not_solved():
    found = jf.solve(cart(1.5, (1, 0)), throw=False)
    assert found.result != jf.RESULTS.successful and np.isnan(found.cost)


def test_bad_input():
    with pytest.raises(jf.InputError, match=r"path constraints.*Direct"):
        textbook.bryson_denham(method=Shooting())
    with pytest.raises(jf.InputError, match="segments"):
        Collocation(segments=0)
    with pytest.raises(jf.InputError, match="zero costates"):
        Shooting(start="zero")


def test_a_solution_that_does_not_fit_is_refused_as_a_start():
    found = jf.solve(cart(3.0, (0, 1)))
    with pytest.raises(jf.InputError, match="start is a solution with 2 states, but the problem"):
        slide(Ball(2), Shooting(start=found))
    with pytest.raises(jf.InputError, match="start is a solution with 1 controls"):
        cart(3.0, method=Collocation(start=found), control_set=Ball(2))
    batch = jax.tree.map(lambda x: x[None] if isinstance(x, jax.Array) else x, found)
    with pytest.raises(jf.InputError, match="start is a batch"):
        cart(3.0, method=Shooting(start=batch))


@pytest.mark.slow
@pytest.mark.parametrize("start", ["direct", "zero costates"])
def test_idle_states_and_controls_whatever_the_bounds_and_units(start):
    """The least energy from rest to rest is 12 d² / T³, if the bounds are not met."""
    rooms = [1.5, 150, 1e4] if start == "direct" else [1.5, 150, 1e4, 1e9]
    cases = itertools.product([1e-6, 1e6], rooms, [1.0, 1e-5, 1e5])
    for length, room, side_unit in cases:
        peak = 6 * 400 * length / 600**2 * np.array([1, 1 / side_unit])
        limits = Box(-1.5 * peak, room * peak)
        direct = start == "direct" and jf.solve(slide(limits, None, length, side_unit), throw=False)
        method = Shooting(steps=4, degree=4, start=direct or None)
        found = jf.solve(slide(limits, method, length, side_unit))
        assert found.cost == pytest.approx(12 * (400 * length) ** 2 / 600**3, rel=1e-9)
        assert np.abs(found.controls[:, 1]).max() < 1e-8 * peak[1]
        assert jf.verify(found).passed


@pytest.mark.slow
def test_an_idle_axis_in_a_ball_of_any_radius():
    for radius in (0.01, 0.1, 1.0, 10.0, 1e3, 1e6):
        found = jf.solve(slide(Ball(2, radius), Collocation(segments=4, degree=4)))
        assert found.cost == pytest.approx(12 * 400**2 / 600**3, rel=1e-9)


@pytest.mark.slow
def test_a_solution_of_a_cheaper_problem_as_the_start():
    method = Shooting(steps=12, degree=3, start=jf.solve(cart(3.0, (1, 0))))
    found = jf.solve(cart(2.7, (1, 0), method=method))
    assert found.cost == pytest.approx(2.7 - np.sqrt(2.7**2 - 4), abs=1e-10)


@pytest.mark.slow
def test_derivatives_of_cost_duration_and_switches():
    def measures(x):
        problem = cart((0.1, 10), (x[0], 0), 1, control_set=Box(-1, x[1]), start=[x[2], 0.0])
        found = jf.solve(problem, throw=False)
        after_a_switch = jnp.argmax(jnp.abs(jnp.diff(found.controls[:, 0])) > 0.1)
        return jnp.stack([found.cost, found.duration, found.times[after_a_switch]])

    x = np.array([0.7, 1.3, 0.9])
    differences = [(measures(x + h) - measures(x - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(jax.jit(jax.jacrev(measures))(x).T, differences, atol=1e-6)


@pytest.mark.slow
def test_brachistochrone_by_single_shooting():
    found = jf.solve(textbook.brachistochrone(method=Shooting(steps=12)))
    assert found.cost == pytest.approx(np.pi / np.sqrt(9.81), abs=1e-10)
    np.testing.assert_allclose(
        found.controls[:, 0], found.times / found.cost * np.pi / 2, atol=1e-7
    )
    assert jf.verify(found).passed


@pytest.mark.slow
def test_largest_radius_agrees_with_direct():
    found = jf.solve(textbook.largest_radius(method=Collocation()))
    direct = jf.solve(textbook.largest_radius())
    assert found.cost == pytest.approx(-1.525, abs=5e-4)
    assert found.cost == pytest.approx(float(direct.cost), abs=1e-6)
    np.testing.assert_allclose(found.state(direct.times), direct.states, atol=1e-4)
    ends = np.array([0, -1])
    np.testing.assert_allclose(found.costates[ends], direct.costates[ends], atol=1e-3)
    assert jf.verify(found).passed


@pytest.mark.slow
def test_a_parameter_and_a_closed_over_value():
    """With x' = u + p, and a cost of (u² + w p²) / 2, the best p is 1 / (1 + w)."""

    def best(weight):
        problem = jf.ControlProblem(
            dynamics=lambda t, x, u, p: u + p,
            running_cost=lambda t, x, u, p: (u[0] ** 2 + weight * p**2) / 2,
            control_set=Unbounded(1),
            start=[0],
            target=[1],
            duration=1,
            args=Free(),
            method=Shooting(steps=2, degree=2, start=None),
        )
        return jf.solve(problem, throw=False).args

    weights = np.array([1.0, 3.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(best)))(weights)
    np.testing.assert_allclose(values, 1 / (1 + weights), rtol=1e-10)
    np.testing.assert_allclose(slopes, -1 / (1 + weights) ** 2, rtol=1e-8)


@pytest.mark.slow
def test_switches_from_the_direct_estimate():
    for duration in (2.01, 3.0):
        found = jf.solve(cart(duration, (1, 0), method=Collocation(segments=16, degree=3)))
        coast = np.sqrt(duration**2 - 4)
        expected = [(duration - coast) / 2, (duration + coast) / 2]
        assert switch_times(found) == pytest.approx(expected, abs=1e-9)
        np.testing.assert_allclose(found.costates[:, 0], 2 / coast, rtol=1e-8)
    short = cart(1.5, (1, 0), method=Collocation(segments=16, degree=3))
    assert jf.solve(short, throw=False).result == jf.RESULTS.infeasible
