import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxform.estimation import Belief, RelativeFilter

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3
CHIEF, OFFSET = np.array([6.9e6, 0, 0, 0, 4000, 6500]), np.array([200, 900, -400, 0.3, -0.2, -0.1])
FILTER = RelativeFilter(0.5, acceleration_noise=0, drag_errors=[1e-6, 0])


def flown(state, times, drag=0.0):
    def rates(t, y):
        r, size = y[:3], np.linalg.norm(y[:3])
        bulge = 1.5 * J2 * (RADIUS / size) ** 2 * (np.array([1, 1, 3]) - 5 * (r[2] / size) ** 2)
        return np.r_[y[3:], -MU / size**3 * r * (1 + bulge) + drag * y[3:] / np.linalg.norm(y[3:])]

    return solve_ivp(rates, (0, times[-1]), state, "DOP853", times, rtol=1e-13, atol=1e-9).y.T


def test_a_prediction_follows_the_flight_and_its_derivatives():
    def later(offset):
        return (flown(CHIEF + offset, [60.0]) - flown(CHIEF, [60.0]))[0]

    sizes = np.repeat([100, 0.1], 3)
    slopes = np.stack([(later(OFFSET + x) - later(OFFSET - x)) / 2 for x in np.diag(sizes)], 1)
    before = Belief(np.r_[OFFSET, 0, 0], np.diag(np.r_[sizes**2, 0, 0]))
    after = jax.jit(RelativeFilter.predict)(FILTER, before, 0.0, 60.0, CHIEF)
    np.testing.assert_allclose(after.mean[:6] / sizes, later(OFFSET) / sizes, atol=1e-7)
    units = np.outer(sizes, sizes)
    np.testing.assert_allclose(
        after.covariance[:6, :6] / units, slopes @ slopes.T / units, atol=1e-6
    )


def test_it_finds_a_drag_difference():
    times, drag = 60.0 * np.arange(301), -3e-7
    chief, craft = flown(CHIEF, times), flown(CHIEF + OFFSET, times, drag)
    fixes = (craft - chief)[:, :3] + 0.5 * np.random.default_rng(0).normal(size=(301, 3))

    def step(belief, given):
        return FILTER.update(FILTER.predict(belief, given[0], 60.0, given[1]), given[2]), None

    first = FILTER.start(fixes[0], np.zeros(3), 1.0)
    last, _ = jax.lax.scan(step, first, (times[:-1], chief[:-1], fixes[1:]))
    deviations = np.sqrt(np.diag(last.covariance))[:7]
    assert (np.abs(last.mean[:7] - np.r_[(craft - chief)[-1], drag]) < 3.5 * deviations).all()
    assert last.mean[6] == pytest.approx(drag, rel=0.01)
