"""Gradients against differences, and batches against single solves."""

from operator import attrgetter

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform.planning import Impulsive, Separation, Thruster
from tests.missions.reconfiguration.cases import problem_of

ENDS = np.array([[1.0, -2.0, 1.5, 1e-3, -2e-3, 1e-3]])
LIMITED = {
    "two craft on thrusters": {
        "start": [[0, 500, 0, 0, 0, 0], [0, 900, 0, 0, 0, 0]],
        "target": [[0, 1100, 0, 0, 0, 0], [0, 420, 30, 0, 0, 0]],
        "actuator": Thruster(2e-3),
    },
    "passive": {"limits": Separation(300, 1500)},
}
gradient = eqx.filter_jit(eqx.filter_grad(lambda problem: jf.solve(problem, throw=False).cost))


def assert_slopes(problem, steps):
    slopes = gradient(problem)
    for name, step in steps.items():
        where = (lambda p: p.limits[0].distance) if name == "separation" else attrgetter(name)
        up, down = (
            jf.solve(eqx.tree_at(where, problem, where(problem) + x * step)).cost for x in (1, -1)
        )
        assert np.sum(where(slopes) * step) == pytest.approx(float(up - down) / 2, rel=0.01), name


@pytest.mark.slow
def test_slopes_with_a_thruster():
    steps = {"start": ENDS, "target": ENDS, "duration": 10.0, "actuator.max_acceleration": 3e-7}
    # At the reference thrust an arc is about to vanish, and the cost has a corner.
    assert_slopes(
        problem_of("low thrust", actuator=Thruster(6e-5)),
        steps | {"forces.gravity.body.j2": 1e-4},
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["resize", "half an orbit"])
def test_slopes_with_impulses(name):
    assert_slopes(problem_of(name), {"start": ENDS, "target": ENDS, "duration": 10.0})


@pytest.mark.slow
def test_slopes_with_a_separation():
    # The search leaves 1e-5 of the cost unsettled, so each step must change it by far more.
    steps = {"separation": 4.0, "target": 3 * np.eye(6)[:1], "duration": 30.0}
    assert_slopes(problem_of("around a keep-out"), steps)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "name", "step"),
    [("two craft on thrusters", "duration", 10.0), ("passive", "target", np.eye(6)[:1])],
)
def test_slopes_where_local_optima_lie_close(case, name, step):
    """Neighbouring secants differ by a tenth there, so the slope can only be placed among them."""
    problem, where = problem_of("around a keep-out", **LIMITED[case]), attrgetter(name)
    assert_slopes(problem, {"separation": 4.0})
    moved = (eqx.tree_at(where, problem, where(problem) + x * step) for x in range(-3, 4))
    secants = np.diff([jf.solve(x).cost for x in moved])
    assert secants.min() <= np.sum(where(gradient(problem)) * step) <= secants.max()


@pytest.mark.slow
def test_slopes_of_the_least_time():
    actuator = Thruster(thrust=1e-3, specific_impulse=200.0, mass=15.0)
    problem = problem_of("low thrust", objective="time", actuator=actuator)
    assert_slopes(problem, {"target": ENDS, "actuator.thrust": 1e-5})


@pytest.mark.slow
def test_a_spacing_that_binds_has_no_slope():
    assert gradient(problem_of("resize")).actuator.min_spacing == 0
    spaced = problem_of("resize", actuator=Impulsive(min_spacing=4000))
    assert np.isnan(gradient(spaced).actuator.min_spacing)


@pytest.mark.slow
def test_a_batch_matches_single_solves():
    problems = [problem_of("low thrust", actuator=Thruster(x)) for x in (5e-5, 1e-5, 3e-4)]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *problems)
    costs = eqx.filter_jit(eqx.filter_vmap(lambda p: jf.solve(p, throw=False).cost))(stacked)
    singles = [jf.solve(problem, throw=False).cost for problem in problems]
    assert np.isnan(singles[1])
    np.testing.assert_allclose(costs, singles, rtol=1e-7)
