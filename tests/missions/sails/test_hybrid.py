import re

import equinox as eqx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxform as jf
from tests.missions.sails.cases import DATA, saved_summary
from tests.missions.slopes import assert_nan_but_for, assert_right_but_for

pytestmark = [pytest.mark.slow, pytest.mark.optimised]


def one_burn(**changes):
    overrides = {key.replace("__", "."): value for key, value in changes.items()}
    return jf.solve(jf.load("hybrid-one-burn", overrides), throw=False)


def test_one_burn(tmp_path):
    summary = saved_summary(one_burn(), tmp_path)
    assert summary["status"] == "solved" and summary["cost"] == pytest.approx(0.334, rel=0.02)
    assert summary["propellant_kg"] == pytest.approx(
        0.01 * summary["burn_durations_s"][0] / 24516.625
    )
    a, _, i, argp = np.abs(summary["final_differences"])
    assert a < 0.1 and max(i, argp) < 1e-9
    assert 1e3 < summary["least_held_range_m"] < summary["greatest_held_range_m"] < 1e5
    assert summary["deputy_reflectivity_error_shift_m"] > summary["reflectivity_error_shift_m"] > 1

    (opm,) = jf.io.read_opm(tmp_path / "out" / f"{summary['names'][1]}.opm")
    (burn,), ephemeris = opm.manoeuvres, jf.io.read_oem(tmp_path / "out" / f"{opm.name}.oem")
    assert_allclose(opm.state(), ephemeris.state(opm.epoch), rtol=0, atol=1e-5)
    assert (burn.frame, -burn.delta_mass) == ("TNW", pytest.approx(summary["propellant_kg"]))
    assert opm.epoch.seconds_after("2015-03-20") + burn.time == pytest.approx(
        summary["burn_starts_s"][0]
    )
    position, velocity = opm.state().reshape(2, 3)
    normal = np.cross(position, velocity)
    tnw = np.array([velocity, np.cross(normal, velocity), normal])
    planned = jf.spacecraft.VelocityPointing()(0.0, position, velocity)
    expected = summary["cost"] * planned @ np.array(summary["burn_directions"][0])
    assert_allclose(burn.delta_v / np.linalg.norm(tnw, axis=1) @ tnw, expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_random_orbits(seed):
    draw = np.random.default_rng(seed).uniform
    chief = jf.orbits.Elements(draw(6e7, 1.3e8), draw(0.2, 0.6), draw(0, 0.2), argp=draw(-0.2, 0.2))
    # The example's sky is long enough, and keeping it spares a compilation.
    problem = eqx.tree_at(lambda p: p.chief, jf.load("hybrid-one-burn"), chief)
    found = jf.solve(problem, throw=False)
    check = jf.verify(found)
    assert check.passed, f"{found.message} {check.message}"


def test_the_burns_have_no_false_slopes():
    derived = {"cost", "propellant", "propellant_kg", "characteristic_acceleration"}
    derived |= {"duration", "burn_starts"}
    assert_nan_but_for(derived, jf.load("hybrid-one-burn"), lambda p: p.thrust, 1.0)


def test_open_sails_let_the_tides_do_some_of_the_work():
    # 0.3236 is from an impulsive burn, sized by trial flights in NumPy with pyerfa's Sun and Moon.
    assert float(one_burn(deployment__sails_open=True).cost) == pytest.approx(0.3236, rel=3e-3)


@pytest.mark.parametrize(
    "change", [{"spacecraft__thrust_n": 1e-5}, {"deployment__deputy_angle_deg": 20}]
)
def test_too_weak_a_thruster_or_a_burn_into_the_sail_is_infeasible(change):
    found = one_burn(**change)
    assert found.result == jf.RESULTS.infeasible and np.isnan(found.cost)
    message = found.message
    offer = re.search(r"thrust of (\S+) N is enough", message)
    assert "no proof" in message and bool(offer) == ("spacecraft__thrust_n" in change), message
    if offer:
        assert jf.verify(one_burn(spacecraft__thrust_n=float(offer[1]))).passed


def test_every_output_has_its_slope_or_none():
    underived = {"burn_durations", "burn_directions", "final_differences"}
    problem = jf.load("hybrid-one-burn", {"epoch": None, "forces": None})
    assert_right_but_for(underived, problem, lambda p: p.chief.e, 1e-3, 1e-2)


def test_the_two_body_reference():
    found = one_burn(epoch=None, forces=None, chief__characteristic_acceleration_m_s2=0)
    expected = DATA["one_burn"]
    assert_allclose(found.cost, expected["dv"], 1e-4)
    assert_allclose(found.burn_durations, expected["duration"], 1e-4)
    assert_allclose(found.burn_directions[0], expected["direction_vhb"], 0, 1e-4)


def test_two_burns(tmp_path):
    summary = saved_summary(jf.solve(jf.load("hybrid-two-burns")), tmp_path)
    assert summary["status"] == "solved" and summary["sail_margin_rad"] >= 0
    assert np.all(np.abs(summary["final_differences"]) < [0.1, 1e-9, 1e-9, 1e-9])
    assert summary["cost"] < 0.2571 + 0.0905  # The thesis's burns, which are not optimised.
    # With no drift at all, the range would swing by (1 + e) / (1 - e) = 2.8.
    assert summary["greatest_held_range_m"] < 4 * summary["least_held_range_m"]


def test_burns_keep_a_separation_or_say_why_not():
    def solved(anomaly, angle, delay, limit, coast=0):
        keys = {"epoch": None, "forces": None, "chief.mean_anomaly_deg": anomaly}
        keys["deployment"] = {"spring_m_s": 5, "deputy_angle_deg": angle, "delay_min": delay}
        keys["deployment"]["coast_orbits"], keys["safety.min_separation_m"] = coast, limit
        return jf.solve(jf.load("hybrid-two-burns", keys), throw=False)

    def least(found):
        check = jf.verify(found)
        assert check.passed, f"{found.message} {check.message}"
        return check.measures["min_separation_m"]

    free, steered = solved(180, 4, 25, 1), solved(180, 4, 25, 4e3)
    assert least(free) < 3e3 and 4e3 <= least(steered) < 4.01e3
    assert steered.duration == free.duration and free.cost < steered.cost < 1.01 * free.cost
    free, later = solved(270, -1, 60, 1, coast=1), solved(270, -1, 60, 17e3, coast=1)
    assert least(free) < 17e3 <= least(later) and "1 orbit later" in later.message
    assert later.burn_starts[0] - free.burn_starts[0] == pytest.approx(4.8e5, rel=0.03)
    # The springs leave the craft 5 m/s times 25 min apart.
    refused = solved(0, -3, 25, 8e3)
    assert refused.result == jf.RESULTS.infeasible and np.isnan(refused.cost)
    assert re.match(r"Before the first burn .* within 7.5 km at 1500 s", refused.message)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"chief.e": 0}, "circular chief"),
        ({"chief.frame": "gcrf"}, "angle to the equator"),
        ({"burns": ["perigee"] * 3}, "at most 2"),
        ({"forces.radiation": True}, "strength is constant"),
        ({"deployment.spring_m_s": 5000}, "deployment: "),
    ],
)
def test_bad_scenarios(change, words):
    with pytest.raises(jf.InputError, match=words):
        jf.load("hybrid-one-burn", change)
