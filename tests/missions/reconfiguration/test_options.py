"""Objectives, actuators' limits, forces, and why a request cannot be met."""

import re

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import jaxform as jf
from jaxform._core import Disturbance
from jaxform.planning import Impulsive, RelativeElements, Separation, Thruster
from tests.missions.reconfiguration.cases import CASES, problem_of, verified

pytestmark = [pytest.mark.slow, pytest.mark.optimised]


def failed(problem):
    solution = jf.solve(problem, throw=False)
    assert solution.result == jf.RESULTS.infeasible and np.isnan(solution.cost)
    assert not jf.verify(solution).passed and not len(solution.manoeuvres["craft"])
    return solution


def test_the_authority_needed_is_the_least_that_serves():
    weak = failed(problem_of("low thrust", actuator=Thruster(1e-5)))
    needed = 1e-5 * float(weak.authority_needed)
    verified(problem_of("low thrust", actuator=Thruster(1.02 * needed)))
    failed(problem_of("low thrust", actuator=Thruster(0.98 * needed)))
    offered = float(re.search(r"max_acceleration_m_s2 = (\S+) it", weak.message)[1])
    assert needed < offered < 1.02 * needed
    verified(problem_of("low thrust", actuator=Thruster(offered)))


def test_least_energy_is_that_of_the_linear_gramian():
    round_orbit = {
        "chief": jf.orbits.Elements(6978e3),
        "forces": jf.ForceModel(jf.forces.ZonalGravity(degree=0)),
    }
    strong = problem_of("low thrust", actuator=Thruster(1.0), objective="energy", **round_orbit)
    case, solution = CASES["low thrust"], verified(strong)[0]
    rate, duration = np.sqrt(3.986004418e14 / 6978e3**3), case["duration"]
    system = np.eye(6, k=3)
    system[3, [0, 4]], system[4, 3], system[5, 2] = [3 * rate**2, 2 * rate], -2 * rate, -(rate**2)

    levers = np.array([expm(system * t)[:, 3:] for t in (np.arange(500) + 0.5) * duration / 500])
    gramian = np.einsum("tik,tjk->ij", levers, levers) * duration / 500
    miss = np.ravel(case["target"]) - expm(system * duration) @ np.ravel(case["start"])
    assert solution.cost == pytest.approx(miss @ np.linalg.solve(gramian, miss) / 2, rel=3e-3)
    assert solution.cost_unit == "m2/s3" and 0.99 < solution.lower_bound / solution.cost <= 1


def test_axes_that_cannot_reach_are_named():
    solution = failed(problem_of("resize", actuator=Impulsive("t")))
    assert "axes cannot take craft-1" in solution.message and np.isinf(solution.authority_needed)


def test_a_craft_that_coasts_there_needs_no_burn():
    solution, _ = verified(problem_of("resize", start=np.zeros(6), target=np.zeros(6)))
    assert solution.cost == 0 and not len(solution.manoeuvres["craft"])


def test_a_value_replaced_by_nan_is_invalid():
    problem = eqx.tree_at(lambda p: p.target, problem_of("resize"), replace_fn=lambda x: x * np.nan)
    assert jf.solve(problem, throw=False).result == jf.RESULTS.invalid_input


@pytest.mark.parametrize(
    ("where", "factor", "finding"),
    [
        (lambda s: s.plans[0].commands, 1.001, "misses its target"),
        (lambda s: s.plans[0].starts, 2.0, "outside the flight"),
        (lambda s: s.plans[0].commands, np.nan, "not finite"),
        (lambda s: s.problem.limits[0].distance, 1.003, "breaks its limit to the chief"),
        (lambda s: s.problem.actuator.axes, np.array([0.0, 1, 1]), "barred axis"),
    ],
)
def test_the_check_can_fail(where, factor, finding):
    solution = jf.solve(problem_of("around a keep-out"))
    check = jf.verify(eqx.tree_at(where, solution, replace_fn=lambda x: x * factor))
    assert not check.passed and finding in check.message


def test_pauses_and_the_size_and_spacing_of_burns():
    def problem(pause, most=0.1, least=0.03, spacing=1500):
        actuator = Impulsive(min_delta_v=least, max_delta_v=most, min_spacing=spacing)
        return problem_of("approach", actuator=actuator, no_control=[pause])

    solution, _ = verified(problem([0, 9000]))
    rows = solution.manoeuvres
    sizes = np.linalg.norm([rows[f"dv_{axis}_m_s"] for axis in "rtn"], axis=0)
    assert sizes.min() >= 0.03 and sizes.max() <= 0.1
    assert rows["start_s"].min() >= 9000 and np.diff(rows["start_s"]).min() >= 1500
    # The bound knows of the greatest burn, but not of the least or of the spacing.
    loose, _ = verified(problem([0, 9000], least=0, spacing=0))
    assert loose.lower_bound <= loose.cost <= solution.cost
    assert "cover the whole duration" in failed(problem([0, 46408])).message

    needed = 0.001 * float(failed(problem([0, 9000], 0.001, 0, 0)).authority_needed)
    verified(problem([0, 9000], 1.02 * needed, 0, 0))
    failed(problem([0, 9000], 0.98 * needed, 0, 0))
    # Spaced burns are chosen by a heuristic, so only the offer, which was tried, is sure to do.
    message = failed(problem([0, 9000], 0.005, 0)).message
    verified(problem([0, 9000], float(re.search(r"max_delta_v_m_s = (\S+) it", message)[1]), 0))


def test_a_free_duration_and_the_least_time():
    def solved(duration, objective="fuel"):
        return verified(problem_of("low thrust", duration=duration, objective=objective))[0]

    def fixed(duration):
        return jf.solve(problem_of("low thrust", duration=duration, cells=256), throw=False)

    best = solved([20_000, 29_005])
    costs = [fixed(duration).cost for duration in np.linspace(20_000, 29_005, 12)]
    assert best.lower_bound <= best.cost <= 1.001 * np.nanmin(costs)
    soonest = solved([0, 29_005], "time")
    assert soonest.cost == soonest.duration and soonest.lower_bound <= soonest.cost
    assert fixed(1.002 * soonest.cost).result == jf.RESULTS.successful
    for share in (0.998, 0.9, 0.7, 0.5):
        assert fixed(share * soonest.cost).result == jf.RESULTS.infeasible


def test_assigned_targets_in_elements_with_unlike_actuators():
    starts = RelativeElements([[0, -900, 0, 200, 0, 200], [0, 900, 0, -200, 0, -200]])
    targets = np.array([[0, 500, 0, -300, 0, -300], [0, -500, 0, 300, 0, 300]], float)
    actuators = [Impulsive(), Thruster(1e-4)]
    problem = problem_of(
        "resize", start=starts, target=RelativeElements(targets), actuator=actuators, assign=True
    )
    solution, check = verified(problem)
    assert solution.assignment.tolist() == [1, 0]
    rows = solution.manoeuvres
    assert ((rows["duration_s"] == 0) == (rows["craft"] == "craft-1")).all()
    final = check._flight.states[-1]
    chief, *craft = (jf.orbits.osculating_to_mean(jf.orbits.state_to_elements(x)) for x in final)
    reached = [chief.a * jf.orbits.elements_to_relative(chief, x) for x in craft]
    assert np.abs(np.array(reached) - targets[::-1]).max() < 0.05


def test_a_lighter_craft_feels_more_drag():
    """The plan flown by hand, with the mass that the rocket equation leaves."""
    sky = jf.environment.Sky("2031-05-04T00:00:00Z", 12_000.0)
    air = jf.environment.ExponentialAtmosphere(1e-11, 400e3, 60e3)
    craft = jf.spacecraft.Sphere(mass=10.0, area=0.5)
    forces = jf.ForceModel(sky=sky, atmosphere=air, craft=craft)
    problem = jf.ReconfigurationProblem(
        chief=jf.orbits.Elements(6778e3, 0.0, 0.9),
        start=[0, -5000, 0, 0, 0, 0],
        target=[0, 0, 300, 0, 0, 0],
        duration=12_000,
        forces=forces,
        actuator=Thruster(thrust=0.01, specific_impulse=1.0, mass=10.0),
    )
    solution, check = verified(problem)
    gravity, drag = jf.forces.ZonalGravity(), jf.forces.Drag(sky, craft, air)

    @eqx.filter_jit
    def rates(t, y, push):
        point, size = (t, y[:3], y[3:6]), jnp.linalg.norm(push)
        pull = (
            gravity(*point) + drag(*point) / y[6] + push @ jf.orbits.rotation_inertial_to_rtn(y[:6])
        )
        return jnp.hstack([y[3:6], pull, -y[6] * size / 9.80665])

    def flown(y, first, last, push):
        def field(t, y):
            return rates(np.asarray(t, float), y, push)

        return solve_ivp(field, (first, last), y, "DOP853", rtol=1e-13, atol=1e-12).y[:, -1]

    rows, now, y = solution.manoeuvres, 0.0, np.append(check._flight.states[0, 1], 1)
    for _, start, span, *dv in zip(*rows.values(), strict=True):
        y = flown(y, now, start, np.zeros(3))
        assert np.linalg.norm(dv) / span * 10 * y[6] <= 0.01 * (1 + 1e-6)
        y, now = flown(y, start, start + span, np.array(dv) / span), start + span
    y = flown(y, now, 12_000, np.zeros(3))
    assert y[6] < 0.95 and np.linalg.norm(y[:3] - check._flight.states[-1, 1, :3]) < 0.01


def test_a_target_that_drifts_into_the_chief_is_named():
    drifting = [[-20, -450, 0, 0, 0.0325, 0]]
    limit = Separation(200, 11602)
    solution = failed(problem_of("passively safe passage", target=drifting, limits=limit))
    assert "from its target, craft-1 breaks it against the chief" in solution.message


class Push(jf.forces.AbstractForce):
    """A force of a user's own, with a row for the chief and one for the craft."""

    size: jnp.ndarray = jf.forces.craft_field()

    def __call__(self, t, position, velocity):
        return self.size * velocity / jnp.linalg.norm(velocity)


class OneBurn(jf.planning.AbstractPlanner):
    def plan(self, transfer):
        plan = jf.planning.Plan([[10.0]], [[0.0]], [[[0, 0.01, 0]]], [[0.01]])
        return jf.planning.Proposal(
            jf.RESULTS.successful, (plan,), transfer.duration_range[1], plan.sizes[0]
        )


def test_a_users_planner_gets_the_same_check():
    solution = jf.solve(problem_of("resize", planner=OneBurn()))
    assert solution.cost == 0.01 and "misses its target" in jf.verify(solution).message


def test_a_users_force_is_made_up_for():
    forces = jf.ForceModel(extra=Push([0, -1e-6]))
    problem = problem_of("resize", start=np.zeros(6), target=np.zeros(6), forces=forces)
    assert verified(problem)[0].cost == pytest.approx(1e-6 * float(problem.duration), rel=0.02)


@pytest.mark.parametrize("name", ["resize", "low thrust"])
def test_a_plan_flown_under_errors(name):
    solution, check = verified(problem_of(name))
    nominal = eqx.filter_jit(lambda s: s._open_loop()(Disturbance.none(1)))(solution)
    np.testing.assert_allclose(nominal.states[-1, 1:], check.states[-1], atol=2e-3)
    flights = jf.monte_carlo(solution, velocity=[0, 1e-3, 0], runs=8)
    # Hill's equations, for an error along the track.
    angle = np.sqrt(3.986004418e14 / 6978e3**3) * float(solution.duration)
    drift = 1e-3 * float(solution.duration) * abs(4 * np.sin(angle) / angle - 3)
    assert np.sqrt(flights.covariance[1, 1, 1]) == pytest.approx(drift, rel=0.02)
    assert (jf.monte_carlo(solution, attitude=0.01, runs=8).miss > 0.1).all()
