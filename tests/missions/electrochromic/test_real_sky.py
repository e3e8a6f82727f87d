import erfa
import jax
import numpy as np
import pytest

import jaxform as jf
from tests.missions.electrochromic.test_transforms import assert_matches_differences, cost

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


@pytest.mark.slow
def test_gradient_includes_the_shift_of_the_eclipse():
    assert_matches_differences(cost, jf.load("electrochromic", REAL | {"duration_s": [6020.7] * 2}))
