import numpy as np
import pytest
from scipy.linalg import expm

import jaxform as jf
from jaxform._core import Disturbance

pytestmark = [pytest.mark.slow, pytest.mark.optimised]


def test_errors_of_state_spread_as_clohessy_wiltshire_says():
    n, duration = np.sqrt(3.986004418e14 / 7e6**3), 3000.0
    orbit = jf.orbits.elements_to_state(jf.orbits.Elements(7e6))
    forces = jf.ForceModel(jf.forces.ZonalGravity(degree=0))
    coast = jf.solve(jf.PropagateProblem([orbit, orbit], duration, forces=forces))
    found = jf.monte_carlo(coast, velocity=1e-3, runs=2000, seed=1)

    rates = np.eye(6, k=3)
    rates[3, 0], rates[5, 2], rates[3, 4], rates[4, 3] = 3 * n**2, -(n**2), 2 * n, -2 * n
    response = 1e-3 * expm(rates * duration)[:, 3:]
    # About the centre of two, each craft keeps half of the variance.
    np.testing.assert_allclose(found.covariance[0], response @ response.T / 2, rtol=1e-4, atol=1e-9)
    spread = np.sqrt(np.diag(found.covariance[0]))
    np.testing.assert_allclose(np.std(found.errors[:, 0], axis=0), spread, rtol=0.06)
    levels = found.percentiles()
    np.testing.assert_allclose(levels["miss_m"], levels["linear_miss_m"], rtol=1e-3)


def test_a_weaker_coating_falls_short_by_its_share_of_the_manoeuvre():
    solution = jf.solve(jf.load("electrochromic"))
    calm = Disturbance.none(1)
    planned, idle = (
        solution._open_loop()(calm._replace(reflectivity=np.array([x]))) for x in (0.0, -1.0)
    )
    np.testing.assert_allclose(planned.states[-1, 1], solution.problem.target[0], atol=1e-4)
    found = jf.monte_carlo(solution, reflectivity=0.05, runs=20)
    expected = 0.05 * np.abs(planned.states[-1, 1, :3] - idle.states[-1, 1, :3])
    np.testing.assert_allclose(np.sqrt(np.diag(found.covariance[1]))[:3], expected, rtol=1e-3)
    assert np.all(jf.monte_carlo(solution, attitude=0.01, runs=20).miss > 1e-3)
    assert np.all(jf.monte_carlo(solution, density=0.3, runs=20).miss == 0)


@pytest.mark.parametrize(
    ("example", "errors"),
    [
        ("dust-phasing", {"reflectivity": 1e-5}),
        ("libration-deployment", {"attitude": 1e-5}),
        ("slot-sequence", {"velocity": 1e-5}),
        ("tetrahedron-repair", {"density": 0.02, "attitude": 1e-3, "reflectivity": 0.01}),
    ],
)
def test_small_errors_act_linearly(example, errors):
    found = jf.monte_carlo(jf.solve(jf.load(example)), **errors, runs=6)
    assert np.all(found.miss > 0)
    np.testing.assert_allclose(found.miss, found.linear_miss, rtol=0.1)


def test_bad_input():
    with pytest.raises(jf.InputError, match="no plan to fly"):
        jf.monte_carlo(jf.solve(jf.load("dust-phasing", {"phase_deg": -2}), throw=False))
    with pytest.raises(jf.InputError, match="velocity must be at least zero"):
        jf.monte_carlo(jf.solve(jf.load("dust-phasing")), velocity=-1)
