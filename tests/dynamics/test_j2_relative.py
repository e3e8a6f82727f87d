import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxform as jf

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3


def gravity(position):
    r = np.linalg.norm(position)
    oblate = 1.5 * J2 * (RADIUS / r) ** 2 * (np.array([1, 1, 3]) - 5 * (position[2] / r) ** 2)
    return -MU * position / r**3 * (1 + oblate)


@pytest.mark.parametrize(("e", "i", "size"), [(0.05, 0.8, 100), (0, 0, 100), (0.1, 2.0, 1e5)])
def test_matches_two_inertial_orbits(e, i, size):
    chief = np.array(jf.orbits.elements_to_state(jf.orbits.Elements(7.6e6, e, i, 0.7, 0.3, 1.5)))
    start = size * np.array([0.5, -0.2, 0.8, 1e-4, -1e-3, 3e-4])
    deputy = jf.orbits.state_rtn_to_inertial(chief, start, gravity(chief[:3]))

    def rates(_, y):
        return np.concatenate([y[3:6], gravity(y[:3]), y[9:], gravity(y[6:9])])

    end = solve_ivp(rates, (0, 7000), [*chief, *deputy], "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
    expected = jf.orbits.state_inertial_to_rtn(end[:6], end[6:], gravity(end[:3]))
    flown = jf.propagate(jf.dynamics.J2Relative(chief), start, [7000.0], accuracy=1e-6)
    np.testing.assert_allclose(flown.states[0, :3], expected[:3], atol=1e-5)
    np.testing.assert_allclose(flown.states[0, 3:], expected[3:], atol=1e-8)
