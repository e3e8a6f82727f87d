import re

import erfa
import jax
import numpy as np
import pytest

import jaxform as jf
from tests.missions.electrochromic.test_transforms import assert_matches_differences, cost

pytestmark = pytest.mark.slow
REAL = {"sun": None, "epoch": "2024-06-21T00:00:00Z"}


@pytest.mark.parametrize("objective", ["fuel", "energy", "time"])
def test_no_control_in_eclipse_and_the_light_is_the_suns(objective):
    solution = jf.solve(jf.load("electrochromic", REAL | {"objective": objective}))
    verification = jf.verify(solution)
    assert verification.passed, verification.message

    times = np.linspace(0, solution.duration, 2000)
    start = jf.orbits.elements_to_state(solution.problem.chief)
    chief = jf.propagate(jf.dynamics.Inertial(), start, times).states
    light = erfa.epv00(2460482.5, (times + 69.184) / 86400)[0]["p"]
    light /= np.linalg.norm(light, axis=1, keepdims=True)
    behind = np.sum(chief[:, :3] * light, axis=1)
    dark = (behind > 0) & (np.sum(chief[:, :3] ** 2, axis=1) - behind**2 < 6378137.0**2)
    commands = solution.control(times)
    assert 0.25 < dark.mean() < 0.45
    assert not commands.throttle[dark].any()
    if objective == "time":
        assert commands.throttle[~dark].mean() > 0.99

    to_rtn = jax.vmap(jf.orbits.rotation_inertial_to_rtn)(chief)
    cosines = np.einsum("tij,tj,ti->t", to_rtn, light, commands.normal[:, 0])
    push = np.linalg.norm(commands.acceleration[:, 0], axis=1) / solution.problem.max_acceleration
    np.testing.assert_allclose(push, commands.throttle[:, 0] * cosines**2, atol=2e-4)


def test_result_has_an_orbit_file_that_follows_the_craft(tmp_path):
    solution = jf.solve(jf.load("electrochromic", REAL))
    (path,) = solution.save(tmp_path / "out").glob("*.oem")
    end = 1e3 * np.array(path.read_text().splitlines()[-1].split()[1:4], float)
    start = jf.orbits.elements_to_state(solution.problem.chief)
    chief = jf.propagate(jf.dynamics.Inertial(), start, solution.duration).states
    relative = jf.orbits.rotation_inertial_to_rtn(chief) @ (end - chief[:3])
    np.testing.assert_allclose(relative, solution.problem.target[0, :3], atol=0.01)


def test_a_manoeuvre_wholly_in_the_dark_is_infeasible():
    night = {
        "chief.raan_deg": 270,
        "chief.mean_anomaly_deg": 0,
        "chief.i_deg": 0,
        "duration_s": 300,
    }
    solution = jf.solve(jf.load("electrochromic", REAL | night), throw=False)
    assert solution.result == jf.RESULTS.infeasible


def test_both_suns_at_once_are_refused():
    with pytest.raises(jf.InputError, match=r"epoch.*cannot go with sun"):
        jf.load("electrochromic", {"epoch": REAL["epoch"]})


def test_gradient_includes_the_shift_of_the_eclipse():
    assert_matches_differences(cost, jf.load("electrochromic", REAL | {"duration_s": [6020.7] * 2}))


def test_eccentric_chiefs_need_no_settings():
    """Among these are craft that stray kilometres, and meet the shadow before their chief."""
    sky = jf.environment.Sky("2027-06-21", 3e6)
    for seed in range(30, 40):
        rng = np.random.default_rng(seed)
        e = rng.choice([0.9, rng.uniform(0.5, 0.9)])
        a = rng.uniform(6.7e6, 9e6) / (1 - e)
        rate = np.sqrt(3.986004418e14 / a**3)
        duration = rng.uniform(6.4, 12.8) * np.sqrt((1 - e) / (1 + e)) * 2 * np.pi / rate
        shape = 10 ** rng.uniform(1.5, 3.3) * np.array([1, 1, 1, 0, 0]) + [0, 0, 0, 6.28, 6.28]
        shape = rng.uniform(shape * [0.3, 0, -0.5, 0, 0], shape * [1, 1, 0.5, 1, 1])
        changed = shape * rng.normal(1, [0.1, 0.1, 0.3, 0.02, 0.02])
        given = {
            "chief": jf.orbits.Elements(a, e, rng.uniform(0, 3), *rng.uniform(0, 6.28, 3)),
            "start": jf.dynamics.RelativeOrbit(*shape).state(rate),
            "target": jf.dynamics.RelativeOrbit(*changed).state(rate, duration),
            "max_acceleration": 1.14e-5 * 10 ** rng.uniform(-0.5, 1.5),
            "objective": str(rng.choice(["fuel", "energy"])),
        }
        problem = jf.ElectrochromicProblem(**given, duration=duration, sky=sky)
        solution = jf.solve(problem, throw=False)
        if solution.result == jf.RESULTS.infeasible:
            given["max_acceleration"] *= float(
                re.search(r"with ([\d.]+) times", solution.message)[1]
            )
            solution = jf.solve(jf.ElectrochromicProblem(**given, duration=duration, sky=sky))
        verification = jf.verify(solution)
        assert verification.passed, (seed, verification.message)


def test_the_summary_says_what_an_error_in_reflectivity_does():
    solution = jf.solve(jf.load("electrochromic", REAL))
    problem = solution.problem
    chief = jf.orbits.elements_to_state(problem.chief)
    drift = jf.propagate(jf.dynamics.J2Relative(chief), problem.start[0], solution.duration).states
    # The push's whole effect is the way from the free drift to the target.
    effect = np.linalg.norm((problem.target[0] - drift)[:3])
    shift = jf.verify(solution).measures["reflectivity_error_shift_m"]
    assert shift == pytest.approx(effect / 10, rel=0.01)
