import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxform as jf
from jaxform.dynamics import EquinoctialLowThrust, LowThrust, ThreeBody
from jaxform.forces import ZonalGravity
from jaxform.orbits import Body, Elements, elements_to_state, rotation_rtn_to_inertial

MARS = Body(mu=4.282837e13, radius=3396.2e3, j2=1.96045e-3, j3=3.145e-5)
EARTH_MOON = 0.012277471
THROTTLE = np.array([0.36, 0.48, -0.64])


def fly(rates, start, duration, times=None):
    compiled = jax.jit(rates)
    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13, "t_eval": times}
    flight = solve_ivp(lambda t, x: np.asarray(compiled(t, x)), (0, duration), start, **options)
    return flight.y.T


def full_model(mass):
    return jf.ForceModel(
        gravity=jf.environment.GravityField.egm2008(4),
        sky=jf.environment.Sky("2020-03-15T06:00:00Z", 86400),
        third_bodies=("sun", "moon"),
        radiation=True,
        shadow=None,
        atmosphere=jf.environment.ExponentialAtmosphere(1.6e-12, 450e3, 61e3),
        craft=jf.spacecraft.Sphere(mass=mass, area=20),
    )


@pytest.mark.parametrize(
    "forces",
    [lambda: full_model(100), lambda: ZonalGravity(MARS, 3), lambda: ZonalGravity(MARS, 0)],
    ids=["full model", "Mars with J3", "point mass"],
)
def test_cartesian_and_equinoctial_flights_agree(forces):
    cartesian, equinoctial = (kind(forces(), 2, 900) for kind in (LowThrust, EquinoctialLowThrust))
    start = np.append(elements_to_state(Elements(7.6e6, 0.1, 2.0, 1, 2, 3), equinoctial._mu), 100)
    end = fly(lambda t, x: cartesian(t, x, rotation_rtn_to_inertial(x[:6]) @ THROTTLE), start, 9e3)
    elements = fly(lambda t, x: equinoctial(t, x, THROTTLE), equinoctial.from_cartesian(start), 9e3)
    np.testing.assert_allclose(equinoctial.to_cartesian(elements[-1]), end[-1], rtol=1e-8)
    back = equinoctial.from_cartesian(end[-1], near=elements[-1, 5] + 3)
    np.testing.assert_allclose(back, elements[-1], rtol=1e-8)


def test_drag_and_radiation_follow_the_mass():
    state = jnp.array([6828e3, 0, 0, 0, 4700, 6024, 40])
    rate = eqx.filter_jit(LowThrust(full_model(100), 1, 3e4))(jnp.zeros(()), state, np.zeros(3))
    lighter = eqx.filter_jit(full_model(40).force())(jnp.zeros(()), state[:3], state[3:6])
    np.testing.assert_allclose(rate[3:6], lighter, rtol=0, atol=1e-13)


def test_the_elements_follow_their_definition_on_any_conic():
    dynamics = EquinoctialLowThrust(ZonalGravity(MARS), 1, 3e4)
    a, e, i, raan, argp, anomaly = 9e6, 0.3, 0.7, 0.4, 0.5, 1.1
    orbit = Elements(a, e, i, raan, argp, jf.orbits.true_to_mean(anomaly, e))
    shape, tilt = e * np.exp(1j * (raan + argp)), np.tan(i / 2) * np.exp(1j * raan)
    expected = [a * (1 - e**2), shape.real, shape.imag, tilt.real, tilt.imag, raan + argp + anomaly]
    np.testing.assert_allclose(dynamics.from_cartesian(elements_to_state(orbit, MARS.mu)), expected)
    escape = [4e6, 1e6, -2e6, 1e3, 7e3, 2e3]
    assert np.hypot(*dynamics.from_cartesian(escape)[1:3]) > 1
    np.testing.assert_allclose(dynamics.to_cartesian(dynamics.from_cartesian(escape)), escape)


def test_the_rocket_equation():
    dynamics = LowThrust(ZonalGravity(Body(mu=1e-30), 0), thrust=5, exhaust_speed=2000)
    end = fly(lambda t, x: dynamics(t, x, THROTTLE), [1e7, 0, 0, 0, 0, 0, 100], 3e4)[-1]
    throttle = np.linalg.norm(THROTTLE)
    assert end[6] == pytest.approx(100 - 5 * throttle / 2000 * 3e4, rel=1e-12)
    np.testing.assert_allclose(end[3:6], 2000 * np.log(100 / end[6]) * THROTTLE / throttle, 1e-10)


def test_arenstorfs_orbit_closes():
    """The periodic orbit of Hairer, Nørsett and Wanner's book."""
    start = np.array([0.994, 0, 0, 0, -2.00158510637908252, 0])
    end = jf.propagate(ThreeBody(EARTH_MOON), start, 17.0652165601579626, accuracy=1e-11).states
    np.testing.assert_allclose(np.ravel(end), start, atol=1e-5)


def test_jacobis_constant_changes_by_the_engines_work_alone():
    model, start = ThreeBody(EARTH_MOON), [0.8, 0.1, 0.15, 0.05, 0.2, -0.1]
    coast = model.jacobi_constant(fly(lambda t, x: model(t, x), start, 5))
    np.testing.assert_allclose(coast, coast[0], atol=1e-9)
    triangular = [0.5 - EARTH_MOON, 0.75**0.5, 0, 0, 0, 0]
    assert model.jacobi_constant(triangular) == pytest.approx(3 - EARTH_MOON * (1 - EARTH_MOON))

    # At a steady mass, the work is the acceleration times the displacement.
    dynamics = LowThrust(model, thrust=0.1, exhaust_speed=1e30)
    states = fly(lambda t, x: dynamics(t, x, THROTTLE), [*start, 2], 5)
    work = (states[:, :3] - states[0, :3]) @ (0.05 * THROTTLE)
    np.testing.assert_allclose(model.jacobi_constant(states[:, :6]), coast[0] - 2 * work, atol=1e-9)


@pytest.mark.parametrize("kind", [LowThrust, EquinoctialLowThrust])
def test_vmap_and_grad_over_the_numbers(kind):
    state = jnp.array([7e6, 0.1, 0.2, 0.3, 0.1, 1.0, 50])

    def total(numbers):
        thrust, speed, mu, j2 = numbers * np.array([1, 1e3, 4e14, 1e-3])
        dynamics = kind(jf.ForceModel(ZonalGravity(Body(mu=mu, j2=j2))), thrust, speed)
        return jnp.sum(dynamics(jnp.zeros(()), state, THROTTLE))

    ones, steps = np.ones((4, 4)), 1e-4 * np.eye(4)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(
        np.vstack([ones + steps, ones - steps])
    )
    np.testing.assert_allclose(slopes.mean(axis=0), (values[:4] - values[4:]) / 2e-4, rtol=1e-5)


def test_bad_input():
    gravity = ZonalGravity()
    elements = EquinoctialLowThrust(gravity, 1, 3e4)
    mistakes = {
        "thrust must be at least zero": lambda: LowThrust(gravity, -1, 3e4),
        "exhaust_speed must be positive": lambda: EquinoctialLowThrust(gravity, 1, 0),
        "forces must be": lambda: LowThrust(Body(), 1, 3e4),
        "ThreeBody to LowThrust": lambda: EquinoctialLowThrust(ThreeBody(0.1), 1, 3e4),
        "mass_ratio": lambda: ThreeBody(81.3),
        "i = 180": lambda: elements.from_cartesian([7e6, 0, 0, 0, -7e3, 0]),
        "use jax.vmap": lambda: elements.to_cartesian(np.ones((2, 6))),
        "last being the mass": lambda: jf.ControlProblem(
            dynamics=elements, control_set=jf.control.Ball(3), start=np.ones(6), duration=1
        ),
    }
    for words, mistake in mistakes.items():
        with pytest.raises(jf.InputError, match=words):
            mistake()


@pytest.mark.slow
def test_the_published_rendezvous_with_mars_in_cartesian_coordinates():
    sun = ZonalGravity(Body(mu=1.32712440018e20), 0)
    problem = jf.ControlProblem(
        dynamics=LowThrust(sun, thrust=0.5, exhaust_speed=2000 * 9.80665),
        control_set=jf.control.Ball(3),
        start=[-140699693e3, -51614428e3, 980e3, 9774.596, -28078.28, 0.4337725, 1000],
        target=[-172682023e3, 176959469e3, 7948912e3, -16427.384, -14860.506, 92.1486, None],
        duration=348.795 * 86400,
        terminal_cost=lambda duration, end, args: -end[6],
    )
    solution = jf.solve(problem)
    assert -solution.cost == pytest.approx(603.935, rel=1e-4)
    assert jf.verify(solution).passed
