import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxform import orbits
from jaxform.orbits import Elements

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3
CASES = [(0, 177), (0, 63.435), (0.1, 63.435), (0, 0), (0.05, 180), (0.02, 98)]


def j2_rates(_, state):
    position, r = state[:3], np.linalg.norm(state[:3])
    shape = np.array([1, 1, 3]) - 5 * (position[2] / r) ** 2
    return [*state[3:], *(-MU * position / r**3 * (1 + 1.5 * J2 * (RADIUS / r) ** 2 * shape))]


@pytest.mark.parametrize(("e", "i"), CASES)
def test_there_and_back(e, i):
    mean = Elements(7.5e6, e, np.radians(i), 1, 2, 9)
    back = orbits.osculating_to_mean(orbits.mean_to_osculating(mean))
    error = orbits.elements_to_state(back) - orbits.elements_to_state(mean)
    np.testing.assert_allclose(error, 0, atol=1e-6)


@pytest.mark.parametrize(("e", "i"), CASES)
def test_mean_elements_only_drift_along_a_j2_orbit(e, i):
    start = orbits.elements_to_state(Elements(7.5e6, e, np.radians(i), 1, 2, 3))
    times = np.linspace(0, 6500, 30)
    flown = solve_ivp(j2_rates, (0, 6500), start, "DOP853", times, rtol=1e-12, atol=1e-9).y.T

    def wobble(convert):
        sets = [convert(orbits.state_to_elements(state)) for state in flown]
        table = np.array([orbits.elements_to_equinoctial(x, retrograde=i > 90) for x in sets])
        table[:, 0], table[:, 5] = table[:, 0] / 7.5e6, np.unwrap(table[:, 5])
        return np.abs(table - np.polyval(np.polyfit(times, table, 2), times[:, None])).max()

    assert wobble(lambda elements: elements) > 0.3 * J2
    assert wobble(orbits.osculating_to_mean) < 5 * J2**2


def test_semi_major_axis_of_a_circle_and_its_derivative():
    def excess(i):
        return orbits.mean_to_osculating(Elements(7e6, 0, i, 0, 0, 0.3)).a - 7e6

    amplitude = 1.5 * J2 * RADIUS**2 / 7e6 * np.cos(0.6)
    value, slope = jax.jit(jax.value_and_grad(excess))(1.0)
    assert value == pytest.approx(amplitude * np.sin(1.0) ** 2, rel=5 * J2)
    assert slope == pytest.approx(float(excess(1.0001) - excess(0.9999)) / 2e-4, rel=1e-6)
