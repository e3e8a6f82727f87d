import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.test_util import check_grads
from scipy.optimize import brentq

import jaxform as jf
from jaxform import orbits
from jaxform.orbits import Elements

MU = 3.986004418e14
seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
angles = st.floats(-7, 7)
ellipses = st.tuples(
    st.floats(6.6e6, 4e8), st.floats(0, 0.95), st.floats(0, np.pi), angles, angles, angles
)


def assert_same_state(found, expected, tolerance=1e-12):
    found, expected = np.reshape(found, (2, 3)), np.reshape(expected, (2, 3))
    errors = np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)
    assert errors.max() < tolerance


@pytest.mark.parametrize("e", [0, 1e-9, 0.3, 0.7, 0.95, 0.9999])
def test_keplers_equation_against_bisection(e):
    means = np.concatenate([np.logspace(-9, 0, 10), np.linspace(-20, 20, 41), [np.pi]])
    roots = [brentq(lambda x, m=m: x - e * np.sin(x) - m, m - 1, m + 1, xtol=1e-16) for m in means]
    np.testing.assert_allclose(orbits.mean_to_eccentric(means, e), roots, rtol=1e-11, atol=1e-15)


def test_true_anomaly_at_the_end_of_the_minor_axis():
    assert orbits.eccentric_to_true(np.pi / 2, 0.6) == pytest.approx(np.arccos(-0.6))


@seeded
@given(st.floats(-50, 50), st.floats(0, 0.99))
def test_anomalies_invert_and_keep_revolutions(mean, e):
    true = orbits.mean_to_true(mean, e)
    assert abs(float(true) - mean) < np.pi
    assert float(orbits.true_to_mean(true, e)) == pytest.approx(mean, abs=1e-11)


def test_anomaly_derivatives_on_a_circle_follow_the_equation_of_the_centre():
    by_mean, by_e = jax.grad(orbits.mean_to_true, (0, 1))(0.7, 0.0)
    assert (by_mean, by_e) == pytest.approx((1, 2 * np.sin(0.7)))
    assert jax.hessian(orbits.mean_to_true, 1)(0.7, 0.0) == pytest.approx(2.5 * np.sin(1.4))
    check_grads(jax.jit(orbits.mean_to_true), (8.0, 0.4), order=1)


def test_only_ellipses_are_supported():
    with pytest.raises(jf.InputError, match="only ellipses"):
        orbits.true_to_mean(0.1, 1.5)
    with pytest.raises(jf.InputError, match="only ellipses"):
        orbits.state_to_elements([7e6, 0, 0, 0, 12e3, 0])


@pytest.mark.parametrize(
    "fields", [{"a": -1}, {"a": 0}, {"e": 1}, {"e": -0.1}, {"i": np.nan}, {"a": [7e6, 8e6]}]
)
def test_bad_elements_are_refused(fields):
    with pytest.raises(jf.InputError):
        Elements(**{"a": 7e6} | fields)


def test_perigee_over_the_pole():
    state = orbits.elements_to_state(Elements(8e6, 0.1, np.pi / 2, np.pi / 2, np.pi / 2), MU)
    assert_same_state(state, [0, 0, 7.2e6, 0, -np.sqrt(MU * (2 / 7.2e6 - 1 / 8e6)), 0])


def test_state_against_brahe():
    brahe = pytest.importorskip("brahe")
    values = np.array([2.6e7, 0.7, 1.1, 4.0, 2.0, 0.3])
    expected = brahe.state_koe_to_eci(values, brahe.AngleFormat.RADIANS)
    assert_same_state(orbits.elements_to_state(Elements(*values), brahe.GM_EARTH), expected)


@pytest.mark.parametrize("i", [0, 90, 180])
@pytest.mark.parametrize("e", [0, 0.1])
def test_singular_orbits_come_back(i, e):
    state = orbits.elements_to_state(Elements(7.5e6, e, np.radians(i), 1, 2, 3))
    assert_same_state(orbits.elements_to_state(orbits.state_to_elements(state)), state, 1e-14)


@seeded
@given(ellipses)
def test_every_route_gives_the_same_state(values):
    elements, sense = Elements(*values), {"retrograde": values[2] > np.pi / 2}
    state = orbits.elements_to_state(elements)
    assert_same_state(orbits.elements_to_state(orbits.state_to_elements(state)), state)
    for equinoctial in (
        orbits.elements_to_equinoctial(elements, **sense),
        orbits.state_to_equinoctial(state, **sense),
    ):
        assert_same_state(orbits.equinoctial_to_state(equinoctial, **sense), state)
        classical = orbits.equinoctial_to_elements(equinoctial, **sense)
        assert_same_state(orbits.elements_to_state(classical), state)


def test_equinoctial_elements_name_their_singularity():
    with pytest.raises(jf.InputError, match="retrograde=True"):
        orbits.state_to_equinoctial([7e6, 0, 0, 0, -7500, 0])
    with pytest.raises(jf.InputError, match="retrograde=False"):
        orbits.elements_to_equinoctial(Elements(7e6), retrograde=True)


def test_derivatives_on_an_equatorial_circle():
    unit_circle = jnp.array([1.0, 0, 0, 0, 1, 0])
    there = jax.jit(lambda state: orbits.state_to_equinoctial(state, 1.0))
    back = jax.jit(lambda equinoctial: orbits.equinoctial_to_state(equinoctial, 1.0))
    check_grads(there, (unit_circle,), order=1, eps=1e-6)
    product = jax.jit(jax.jacrev(lambda state: back(there(state))))(unit_circle)
    np.testing.assert_allclose(product, np.eye(6), atol=1e-14)
    classical = jax.jit(jax.jacrev(lambda state: orbits.state_to_elements(state, 1.0)))
    assert np.isfinite(jax.tree.leaves(classical(unit_circle))).all()


def test_batched_gradients_equal_looped_ones():
    height = jax.jit(jax.grad(lambda e: orbits.elements_to_state(Elements(7e6, e, 1, 2, 3, 4))[2]))
    values = np.array([0, 0.1, 0.9])
    np.testing.assert_allclose(jax.vmap(height)(values), [height(e) for e in values], rtol=1e-12)


def test_relative_elements_give_the_linear_relative_orbit():
    chief = Elements(7e6, 0, 1.0, 3.1, 0, 0.8)
    relative = np.array([10, 200, 30, -40, 50, 60]) / 7e6
    deputy = orbits.relative_to_elements(chief, relative)
    offset = orbits.state_inertial_to_rtn(*map(orbits.elements_to_state, (chief, deputy)))
    sin, cos = np.sin(0.8), np.cos(0.8)
    linear = [10 - 30 * cos + 40 * sin, 200 + 60 * sin + 80 * cos, 50 * sin - 60 * cos]
    np.testing.assert_allclose(offset[:3], linear, atol=0.02)
    np.testing.assert_allclose(orbits.elements_to_relative(chief, deputy), relative, atol=1e-15)


def test_relative_elements_ignore_whole_turns():
    chief = Elements(7e6, 0.01, 1.0, 0.1, 0.2, 0.3)
    turned = eqx.tree_at(lambda x: (x.raan, x.argp), chief, (0.1 + 2 * np.pi, 0.2 - 4 * np.pi))
    np.testing.assert_allclose(orbits.elements_to_relative(chief, turned), 0, atol=1e-14)


@pytest.mark.parametrize("i", [0.0, np.pi])
def test_an_equatorial_chief_never_loses_the_deputys_node(i):
    chief = Elements(42164e3, 0.01, i, 0.0, 0.3, 2.5)
    tilted = Elements(42164e3, 0.01, abs(i - 1e-5), 1.0, 0.3, 1.5)
    with pytest.raises(jf.InputError, match="equatorial"):
        orbits.elements_to_relative(chief, tilted)
    assert np.isnan(jax.jit(orbits.elements_to_relative)(chief, tilted)[2:]).all()
    assert np.isnan(jax.jit(orbits.relative_to_elements)(chief, np.full(6, 1e-5)).raan)
    level = Elements(42165e3, 0.011, i, 1.0, -0.6, 2.4)
    back = orbits.relative_to_elements(chief, orbits.elements_to_relative(chief, level))
    np.testing.assert_allclose(*map(orbits.elements_to_state, (back, level)), atol=1e-6)


def test_relative_elements_report_an_equatorial_chief():
    with pytest.raises(jf.InputError, match="equatorial"):
        orbits.relative_to_elements(Elements(7e6), [0, 0, 0, 0, 0, 1e-5])
