"""Every actuator under the shared forces. Each plan is flown again from `control.csv`, on SciPy."""

import functools
import json
import re

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxform as jf
from jaxform.environment import Epoch, GravityField, JacchiaRoberts, Sky
from jaxform.planning import (
    Coating,
    DragArea,
    Impulsive,
    Separation,
    SimplifiedSun,
    SolarSail,
    Thruster,
)

from .cases import verified
from .scipy_flight import PRESSURE, final_offsets

pytestmark = pytest.mark.optimised
DAY = 86400.0
LOW = {"a": 6828e3, "e": 1e-3, "i": np.radians(51.6), "raan": 1.1}
HIGH = {"a": 42164e3, "e": 0.05, "i": 0.3, "raan": 2.0}


@functools.cache
def sky():
    return Sky(Epoch("2024-03-15T06:00:00Z"), 3 * DAY)


@functools.cache
def full_model():
    return jf.ForceModel(
        gravity=GravityField.egm2008(8, 8),
        sky=sky(),
        third_bodies=("sun", "moon"),
        radiation=True,
        atmosphere=JacchiaRoberts(150, 150, 3),
        craft=jf.spacecraft.Sphere(12.0, 0.115, 1.3, 2.2),
    )


def passing(actuator, reach=400.0, orbit=LOW, **changes):
    """From behind the chief to ahead of it. The cheapest way leads through the chief."""
    arguments = {
        "chief": jf.orbits.Elements(**orbit),
        "start": [0, -reach, 0, 0, 0, 0],
        "target": [0, reach, 0, 0, 0, 0],
        "duration": 2 * DAY,
        "actuator": actuator,
        "forces": full_model(),
        "limits": Separation(50),
    }
    return jf.ReconfigurationProblem(**arguments | changes)


def flown_on_scipy(problem, folder, strength=None):
    """The solution and its check, once its table has arrived on another integrator."""
    solution, check = verified(problem)
    record = jf.load_result(solution.save(folder, force=True))
    states = json.loads(record.attrs["summary"])["initial_states"]
    duration = float(solution.duration)
    places = final_offsets(folder, problem.forces, states, problem.names, duration, strength)
    misses = np.linalg.norm(places - problem.target[:, :3], axis=1)
    assert misses.max() < float(problem.tolerance) <= 1
    return solution, check


# Each shape compiles for about a minute. The reference cases run the first two in CI, under J2.
@pytest.mark.parametrize(
    ("actuator", "strength"),
    [
        pytest.param(Impulsive, None, marks=pytest.mark.long, id="impulses"),
        pytest.param(lambda: Thruster(2e-5), None, marks=pytest.mark.long, id="thruster"),
        pytest.param(
            lambda: Coating(area_to_mass=10, reflectivity_change=0.25),
            2.5 * PRESSURE,
            marks=pytest.mark.slow,
            id="coating",
        ),
    ],
)
def test_two_days_under_the_full_model_arrive_and_keep_apart(actuator, strength, tmp_path):
    _, check = flown_on_scipy(passing(actuator()), tmp_path, strength)
    assert 49.95 < check.measures["min_separation_m"] < 51


@pytest.mark.slow
def test_drag_under_the_full_model_arrives_and_keeps_apart():
    _, check = verified(passing(DragArea(0.085), 1000.0, tolerance=1.0))
    assert check.measures["miss_m"] < 1 and 49.95 < check.measures["min_separation_m"] < 51


@pytest.mark.long
def test_drag_delivers_its_areas_and_says_what_it_cannot_steer(tmp_path):
    problem = passing(DragArea(0.085), 1000.0, tolerance=1.0)
    flown_on_scipy(problem, tmp_path)
    areas = np.asarray(jf.load_result(tmp_path).control_area_m2)
    assert (areas.min(), areas.max()) == pytest.approx((0.03, 0.2), abs=1e-6)

    aside = eqx.tree_at(
        lambda p: p.target, problem, problem.start + np.array([[0, 500, 80, 0, 0, 0]])
    )
    failed = jf.solve(aside, throw=False)
    assert failed.result != jf.RESULTS.successful
    left = re.search(r"across the orbit plane.* leaves it (\S+) m", failed.message)
    assert float(left[1]) == pytest.approx(80, abs=3)


@pytest.mark.slow
def test_a_sail_on_a_high_orbit_arrives_and_knows_the_authority_that_it_lacks(tmp_path):
    forces = jf.ForceModel(sky=sky(), third_bodies=("sun", "moon"))
    problem = passing(SolarSail(1e-4), 5000.0, HIGH, forces=forces, limits=Separation(3000))
    solution, check = flown_on_scipy(problem, tmp_path, 1e-4)
    assert 2997 < check.measures["min_separation_m"] < 3060
    assert np.all(solution.plans[0].commands[..., 0] >= 0)

    def with_sail(strength):
        changed = passing(SolarSail(strength), 5000.0, HIGH, forces=forces, limits=Separation(1))
        return jf.solve(changed, throw=False)

    least = 1e-6 * with_sail(1e-6).authority_needed
    assert jf.verify(with_sail(1.02 * least)).passed
    assert with_sail(0.98 * least).result == jf.RESULTS.infeasible


@pytest.mark.long
def test_a_sail_saves_the_fuel_of_a_thruster_on_the_same_craft(tmp_path):
    def hybrid(strength):
        actuators = (SolarSail(strength), Thruster(1e-4))
        return passing(actuators, 5000.0, HIGH, forces=jf.ForceModel(sky=sky()), limits=())

    helped, _ = flown_on_scipy(hybrid(1e-6), tmp_path, 1e-6)
    burns = np.column_stack([helped.manoeuvres[f"dv_{axis}_m_s"] for axis in "rtn"])
    assert helped.cost_unit == "m/s"
    assert helped.cost == pytest.approx(np.linalg.norm(burns, axis=1).sum(), abs=1e-9 * 2 * DAY)
    assert helped.cost < 0.8 * jf.solve(hybrid(1e-12)).cost


@pytest.mark.long
def test_craft_with_unlike_actuators_change_places(tmp_path):
    line = np.array([[0, 1.0, 0, 0, 0, 0]])
    problem = passing(
        [Thruster(1e-4), Coating(1e-4), DragArea(0.085)],
        start=np.array([[-300], [300], [-900]]) * line,
        target=np.array([[300], [-300], [-600]]) * line,
        duration=0.75 * DAY,
        tolerance=1.0,
    )
    _, check = flown_on_scipy(problem, tmp_path, 1e-4)
    assert 49.95 < check.measures["min_separation_m"] < 51


@pytest.mark.long
def test_a_coating_in_the_simplified_sun_costs_what_the_electrochromic_kind_finds():
    paper = jf.load("electrochromic")
    sun = SimplifiedSun(paper.sun_in_plane, paper.sun_out_of_plane)
    ends = {name: getattr(paper, name) for name in ("chief", "start", "target", "duration")}
    problem = jf.ReconfigurationProblem(**ends, actuator=Coating(paper.max_acceleration, sun=sun))
    assert verified(problem)[0].cost == pytest.approx(1191.74, rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "field"),
    [("coating", "area_to_mass"), ("drag", "swing"), ("sail", "characteristic_acceleration")],
)
def test_an_example_has_the_slope_that_differences_give(kind, field):
    problem = jf.load(f"reconfiguration-{kind}")
    verified(problem)

    def cost(factor):
        changed = eqx.tree_at(
            lambda p: getattr(p.actuator, field), problem, replace_fn=lambda x: factor * x
        )
        return jf.solve(changed).cost

    slope = jax.jit(jax.value_and_grad(cost))
    difference = (slope(1.01)[0] - slope(0.99)[0]) / 0.02
    assert slope(1.0)[1] == pytest.approx(difference, rel=0.02)
