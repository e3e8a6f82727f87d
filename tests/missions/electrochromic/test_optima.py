import itertools

import equinox as eqx
import numpy as np
import pytest

import jaxform as jf
from tests.missions.electrochromic.cases import (
    CASES,
    MU,
    STEERING,
    random_problem,
    reference_problem,
)


def assert_flyable(solution):
    """The second flight arrives, and the acceleration is one that such a coating can make."""
    verification = jf.verify(solution)
    assert verification.passed, verification.message
    commands = solution.control(np.linspace(0, solution.duration, 1001))
    push = np.linalg.norm(commands.acceleration, axis=-1) / solution.problem.max_acceleration
    cosine = np.cos(commands.cone)
    limit = {
        "TwoSidedSailSteering": cosine**2,
        "OneSidedSailSteering": np.maximum(cosine, 0) ** 2,
        "AxialSteering": 1.0 * (cosine > 1 - 1e-12),
        "IdealSteering": 1.0,
    }[type(solution.problem.steering).__name__]
    assert np.all(push <= limit + 1e-9)


def scaled(problem, factor):
    return eqx.tree_at(lambda p: p.max_acceleration, problem, factor * problem.max_acceleration)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=() if "/full/" in x else pytest.mark.slow) for x in CASES]
)
def test_reference_case(name):
    case, solution = CASES[name], jf.solve(reference_problem(name))
    tolerance = case["tolerance"]
    assert solution.duration == pytest.approx(case["tf"], abs=tolerance.get("tf_atol", 0))
    if "cost_rtol" in tolerance:
        assert solution.cost == pytest.approx(case["cost"], rel=tolerance["cost_rtol"])
    assert_flyable(solution)


@pytest.mark.parametrize("steering", STEERING.values())
@pytest.mark.slow
@pytest.mark.optimised
def test_unseen_problems_are_solved_or_shown_infeasible(steering):
    for seed in range(120):
        problem = random_problem(seed, steering)
        solution = jf.solve(problem, throw=False)
        if solution.result == jf.RESULTS.successful:
            assert_flyable(solution)
            continue
        assert solution.result == jf.RESULTS.infeasible, seed
        assert solution.authority_needed > 1
        if solution.authority_needed < 30:
            assert_flyable(jf.solve(scaled(problem, 1.02 * solution.authority_needed)))


@pytest.mark.parametrize("name", [name for name in CASES if name.endswith("fuel/fixed_tf")])
def test_authority_needed_matches_the_reference(name):
    solution = jf.solve(scaled(reference_problem(name), 0.05), throw=False)
    assert solution.result == jf.RESULTS.infeasible
    assert np.isnan(solution.cost)
    expected = CASES[name]["least_authority_at_tf"] / 0.05
    assert solution.authority_needed == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("kind", "authority"), [("reconfiguration", 33), ("maintenance", 47)])
def test_sun_pointing_needs_vz_free(kind, authority):
    problem = reference_problem(f"{kind}/limited/fuel/fixed_tf", free=[])
    with pytest.raises(jf.SolveError, match=r"times the available.*vz") as failure:
        jf.solve(problem)
    assert failure.value.solution.authority_needed == pytest.approx(authority, rel=0.03)


def test_a_tenth_of_a_second_of_feasible_times_is_found_in_a_wide_window():
    name = "reconfiguration/limited/time"
    solution = jf.solve(reference_problem(name, duration=[5000, 7000]))
    assert solution.cost == pytest.approx(CASES[name]["tf"], abs=0.02)


def test_least_time_from_zero():
    name = "reconfiguration/full/time"
    solution = jf.solve(reference_problem(name, duration=[0, 6020.7]))
    assert solution.cost == pytest.approx(CASES[name]["tf"], abs=0.1)


def circular(**changes):
    """A spherical Earth and a circular chief, where closed forms hold."""
    chief, body = jf.orbits.Elements(7e6), jf.orbits.Body(j2=0)
    rate = np.sqrt(MU / 7e6**3)
    arguments = {"chief": chief, "body": body, "duration": [2 * np.pi / rate] * 2}
    return rate, lambda **more: reference_problem(**arguments | changes | more)


def test_cross_track_energy_has_its_closed_form():
    rate, problem = circular(steering="ideal", objective="energy", start=np.zeros(6))
    solution = jf.solve(problem(target=[0, 0, 5, 0, 0, 0], max_acceleration=1e-5))
    # Over one period the Gramian of z is pi / n³.
    assert solution.cost == pytest.approx(25 * rate**3 / (2 * np.pi) / 1e-10, rel=1e-5)


def test_singular_fuel_optimum_gets_a_flyable_plan_at_the_bound():
    """Raising a circular orbit costs n da / 2 however the along-track burns are spread."""
    rate, problem = circular(steering="ideal", start=np.zeros(6), free=["y"])
    solution = jf.solve(problem(target=[10, 0, 0, 0, -15 * rate, 0], max_acceleration=1e-5))
    assert solution.cost == pytest.approx(5 * rate / 1e-5, rel=1e-4)
    assert solution.gap < 1e-3 * solution.cost
    assert_flyable(solution)


def test_chattering_optimum_gets_a_flyable_plan_and_its_gap():
    """With the light along the orbit normal, in-plane thrust needs both lobes in turn."""
    _, problem = circular(start=np.zeros(6), sun_out_of_plane=np.pi / 2, objective="energy")
    solution = jf.solve(problem(target=[0, 10, 0, 0, 0, 0]))
    assert len(solution.switch_times[0]) > 20
    assert 0 <= solution.gap < 1e-3 * solution.cost
    assert_flyable(solution)


@pytest.mark.parametrize("objective", ["fuel", "energy"])
def test_a_craft_already_in_place_does_nothing(objective):
    solution = jf.solve(reference_problem(start=[0] * 6, target=[0] * 6, objective=objective))
    assert solution.cost == 0
    assert_flyable(solution)


def test_a_direction_that_no_force_reaches_is_infeasible():
    _, problem = circular(steering="sun-pointing", sun_out_of_plane=0, start=np.zeros(6))
    solution = jf.solve(problem(target=[0, 0, 1, 0, 0, 0]), throw=False)
    assert solution.result == jf.RESULTS.infeasible
    assert solution.authority_needed > 1e3


def test_throttle_follows_the_switching_function():
    solution = jf.solve(reference_problem())
    commands = solution.control(solution.times)
    np.testing.assert_array_equal(commands.throttle, commands.switching < 0)
    at_switches = solution.control(np.resize(solution.switch_times[0], len(solution.times)))
    assert np.abs(at_switches.switching).max() < 1e-4


@pytest.mark.slow
@pytest.mark.optimised
def test_targets_are_assigned_as_trying_every_order_would():
    four = jf.load("electrochromic-four")
    given = {
        name: getattr(four, name)
        for name in ("chief", "duration", "sun_in_plane", "sun_out_of_plane")
    }
    given["max_acceleration"] = 30 * four.max_acceleration
    starts, targets = np.asarray(four.start)[:3], np.asarray(four.target)[[2, 0, 1]]

    def alone(start, target):
        return jf.solve(jf.ElectrochromicProblem(**given, start=start, target=target), throw=False)

    pairs = np.array([[alone(start, target).cost for target in targets] for start in starts])
    orders = list(itertools.permutations(range(3)))
    costs = pairs[range(3), orders].sum(axis=1)
    found = jf.solve(jf.ElectrochromicProblem(**given, start=starts, target=targets, assign=True))
    assert tuple(found.assignment.tolist()) == orders[np.nanargmin(costs)] != (0, 1, 2)
    assert float(found.cost) == pytest.approx(np.nanmin(costs), rel=1e-8)
    assert jf.verify(found).passed
