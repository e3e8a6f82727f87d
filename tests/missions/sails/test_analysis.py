import diffrax
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import jaxform as jf
from jaxform import sails
from tests.missions.sails.cases import (
    DATA,
    LAWS,
    MU,
    A,
    E,
    K,
    named,
    planar,
    scipy_flight,
    triangle_means,
)

CHIEF = jf.orbits.Elements(A, E)
PERIOD = 2 * np.pi * (A**3 / MU) ** 0.5
POINT_MASS = jf.forces.ZonalGravity(degree=0)


def listed(x):
    return np.stack([x.a, x.e, x.i, x.raan, x.argp, x.mean_anomaly], axis=-1)


def test_sizing():
    for case in DATA["k_sync"]:
        assert_allclose(
            sails.synchronous_acceleration(case["a"], case["e"]), case["expected"], 1e-9
        )
    found = (*sails.hybrid_budget(0.01, 2500), sails.sail_area(120, K))
    assert_allclose(found, list(DATA["hybrid"].values()), 1e-9)


def test_averaged_rates_with_attitude_errors():
    case = DATA["averaged_rates"]
    orbit = jf.orbits.Elements(A, E, case["i"], argp=case["omega"])
    rates = sails.mean_rates(orbit, K, case["dphi"], case["dalpha"])
    assert_allclose(rates - np.eye(6)[5] * 2 * np.pi / PERIOD, case["expected"], 1e-9)
    grid = sails.attitude_sensitivity(orbit, K, [[0], [case["dphi"]]], [0, case["dalpha"]])
    assert_allclose(grid[0, 0], 0, atol=1e-14)
    assert_allclose(grid[1, 1, :4], PERIOD * np.array(case["expected"][:4]), 1e-9)


def test_invariance_from_any_one_offset():
    case = DATA["rate_jacobian"]
    expected = [*case["invariant_da_de_for_dk_over_k_1em4"], 1e-4 * K]
    for name, offset, slope in zip(("da", "de", "dk"), expected, case["expected"][0], strict=True):
        assert_allclose(sails.invariant_offsets(CHIEF, K, **{name: offset}), expected, 1e-9)
        assert_allclose(sails.apse_sensitivity(CHIEF, K, **{name: 1}), slope * PERIOD, 1e-9)
    with pytest.raises(jf.InputError, match="exactly one"):
        sails.invariant_offsets(CHIEF, K, da=1, de=1)


def test_mean_elements_lose_the_swing():
    times = np.linspace(0, PERIOD, 41)
    states = scipy_flight(jf.orbits.elements_to_state(planar(A, E, 0.3, 1)), K, times)[:, 0]
    osculating = jax.vmap(jf.orbits.state_to_elements)(states)
    mean = jax.vmap(lambda orbit: sails.osculating_to_mean(orbit, K))(osculating)
    back = jax.vmap(lambda orbit: sails.mean_to_osculating(orbit, K))(mean)
    assert_allclose(listed(back), listed(osculating), 1e-12, 1e-12)

    def swing(orbits):
        values = listed(orbits)[:, [0, 1, 4, 5]]
        values[:, 3] = np.unwrap(values[:, 3])
        return np.ptp(values - np.vander(times, 2) @ np.polyfit(times, values, 1), axis=0)

    assert np.all(swing(mean) < 0.06 * swing(osculating))


def test_gauss_equations_fly_as_newtons_do():
    force = jf.forces.ZonalGravity() + sails.Sail(K, tilt=0.2, elevation=0.15)
    orbit = jf.orbits.Elements(A, E, 0.4, 0.2, 0.7, 1.0)
    end = jf.propagate(jf.dynamics.Gauss(force), listed(orbit), PERIOD).states
    start, solver = jf.orbits.elements_to_state(orbit), diffrax.Dopri8()
    expected = jf.propagate(jf.dynamics.Inertial(force), start, PERIOD, solver=solver).states
    assert_allclose(jf.orbits.elements_to_state(jf.orbits.Elements(*end)), expected, 0, 0.02)
    secular = sails.mean_rates(orbit, K, 0.2, 0.15) * PERIOD
    assert_allclose((end - listed(orbit))[1:5], secular[1:5], 0.15)
    flat = jf.dynamics.Gauss(POINT_MASS + sails.Sail(K))(0.0, listed(CHIEF))
    assert np.isfinite(flat).all()


@pytest.mark.parametrize("case", DATA["leader_follower"])
def test_leader_follower_circle(case):
    sail = sails.Sail(case["k"], sails.Steering(LAWS[case["law"]]))
    circle = sails.leader_follower_circle(planar(A, E, 0, np.pi), case["df"], sail)
    assert_allclose(circle.centre, case["expected"]["centre_xy"], 0, 0.02)
    assert_allclose(circle.radius, case["expected"]["radius"], 0, 0.02)


@pytest.mark.parametrize("name", named("appendix_B"))
def test_the_thesis_triangles(name):
    case = named("appendix_B")[name]
    sail = sails.Sail(case["k"], sails.Steering(LAWS[case["law"]], case["cos2"]))
    start = [jf.orbits.elements_to_state(planar(*row)) for row in case["elements"]]
    times = np.linspace(0, case["t_end"], 4401)
    states = np.asarray(jf.propagate(jf.dynamics.Inertial(POINT_MASS + sail), start, times).states)
    assert_allclose(triangle_means(states[:-1], case["band"]), case["Q_per_orbit"], 0, 1e-4)
    assert_allclose(states[-1, 0], case["chief_state_end"], 0, 1)
    assert_allclose((states[-1, 1:] - states[-1, 0])[:, :3], case["relative_position_end"], 0, 0.02)


def test_deployment():
    expected = DATA["deployment"]["expected"]
    states = sails.Deployment(5, np.radians(1), 1500).release(CHIEF).states
    chief, deputy = listed(jax.vmap(jf.orbits.state_to_elements)(states))[:, [0, 1, 4, 5]]
    assert_allclose(chief, expected["exact_chief_elements"], 1e-9, 1e-12)
    assert_allclose(deputy - chief, expected["exact_difference"], 1e-8)


@pytest.mark.slow
def test_a_year_under_sun_moon_and_oblateness_against_scipy():
    times = np.linspace(0, 365.25 * 86400, 200)
    sky = jf.environment.Sky("2015-03-20T00:00:00Z", times[-1])
    force = jf.ForceModel(sky=sky, third_bodies=["sun", "moon"]).force() + sails.Sail(K, sky=sky)
    ecliptic = np.asarray(jf.environment.rotation_gcrf_to_ecliptic())
    start = (jf.orbits.elements_to_state(CHIEF).reshape(2, 3) @ ecliptic).ravel()
    states = jf.propagate(jf.dynamics.Inertial(force), start, times, accuracy=1e3).states
    days = np.linspace(0, times[-1], 1500)
    bodies = CubicSpline(days, np.stack([jax.vmap(f)(days) for f in (sky.sun, sky.moon)], axis=1))
    masses, earth = np.array([[1.32712440041e20], [4.902800118e12]]), jf.orbits.Body()
    mu, oblate = float(earth.mu), float(1.5 * earth.j2 * earth.mu * earth.radius**2)

    def over_cube(vectors):
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True) ** 3

    def rates(t, state):
        (r, v), others = np.split(state, 2), bodies(t)
        apse = (v @ v - mu / np.linalg.norm(r)) * r - (r @ v) * v
        flattening = oblate * r * (np.array([1, 1, 3]) - 5 * r[2] ** 2 / (r @ r)) / (r @ r) ** 2.5
        tides = np.sum(masses * (over_cube(others - r) - over_cube(others)), axis=0)
        return np.append(
            v, tides - mu * over_cube(r) - flattening - K * apse / np.linalg.norm(apse)
        )

    expected = solve_ivp(rates, times[[0, -1]], start, "DOP853", times, rtol=1e-11, atol=1e-8).y.T
    assert np.linalg.norm(states[:, :3] - expected[:, :3], axis=1).max() < 2e3
