"""The parts of a fit, each against an answer of its own."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter

import jaxform as jf
from jaxform.estimation._estimate import Prediction
from jaxform.estimation._regression import correction
from jaxform.estimation._variational import AdjustableForces, transitions
from jaxform.orbits import Elements, elements_to_state, state_to_elements

MU, TIMES = 3.986004418e14, np.linspace(-1, 1, 400)


def kepler(state, t):
    orbit = state_to_elements(state)
    anomaly = orbit.mean_anomaly + jnp.sqrt(MU / orbit.a**3) * t
    return elements_to_state(eqx.tree_at(lambda x: x.mean_anomaly, orbit, anomaly))


@jax.jit
def both_partials(state, times):
    states, exact = jax.vmap(lambda t: (kepler(state, t), jax.jacfwd(kepler)(state, t)))(times)
    forces = AdjustableForces.of(jf.ForceModel(jf.forces.ZonalGravity(degree=0)))
    return transitions(forces, jnp.zeros(2), times, states)[..., :6], exact


@pytest.mark.parametrize(("a", "e"), [(6.7e6, 0.01), (2.44e7, 0.72)])
def test_the_partials_are_keplers_after_ten_days(a, e):
    state = elements_to_state(Elements(a, e, 1.0, 0.3, 0.2, 0.1))
    found, exact = both_partials(state, np.linspace(0, 864000, 14401))
    errors = np.abs(found - exact).max(axis=0) / np.abs(exact).max(axis=0)
    assert errors.max() < 1e-3


def design():
    """Polynomials on each axis for the state, and one more on two of them for the coefficients."""
    partials = np.zeros((len(TIMES), 3, 8))
    for axis in range(3):
        partials[:, axis, axis], partials[:, axis, 3 + axis] = 1, TIMES
    partials[:, 1, 6], partials[:, 0, 7] = 30 * TIMES**2, 30 * TIMES**3
    return partials


@jax.jit
def corrections(residuals, partials):
    usable, given, wanted = jnp.ones(len(TIMES), bool), jnp.array([2.2, 1.0]), jnp.ones(2, bool)
    return jax.lax.map(
        lambda x: correction(x, partials, usable, given, given, wanted, 1e-3), residuals
    )


def noise(correlation=0.0):
    white = np.random.default_rng(0).normal(size=(150, len(TIMES), 3)) * [1, 5, 0.5]
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, axis=1)


def test_the_covariance_allows_for_correlated_noise():
    found = corrections(noise(0.8), design())
    sigmas = np.sqrt(np.diagonal(found.covariance, axis1=1, axis2=2))
    assert found.used.all() and found.fitted.all()
    # 150 draws tell a standard deviation to 6 %.
    np.testing.assert_allclose(np.std(found.step / sigmas, axis=0), 1, atol=0.2)


def test_of_two_coefficients_with_one_effect_one_is_held():
    partials = design()
    partials[..., 7] = 2 * partials[..., 6]
    found = jax.tree.map(
        lambda x: x[0], corrections(noise()[:1] + 0.5 * partials[..., 6], partials)
    )
    assert found.fitted.sum() == 1 and found.step[6:][~found.fitted] == 0
    assert found.step[6] + 2 * found.step[7] == pytest.approx(0.5, abs=0.1)


def test_a_prediction_is_interpolated_and_has_ends():
    times, epoch = np.arange(600.0, 1400, 60), jf.environment.Epoch("2030-03-15T00:00:00Z")
    partials = (
        np.eye(6, 8)
        + (times - 600)[:, None, None, None] * np.eye(6, 8, 3) * (np.arange(6) < 3)[:, None]
    )
    states = 7e6 * np.sin(1e-3 * times[:, None, None] + np.arange(6))
    prediction = Prediction(
        ("a",), epoch, times, states, np.ones((1, 2)), np.eye(8)[None], partials
    )
    found = prediction.at("2030-03-15T00:10:25Z")
    np.testing.assert_allclose(
        found.states[0], 7e6 * np.sin(0.625 + np.arange(6)), rtol=0, atol=1e-5
    )
    assert found.covariance[0, 0, 0] == pytest.approx(1 + 25**2)
    assert prediction.at().epoch.isoformat() == "2030-03-15T00:10:00Z"
    with pytest.raises(jf.InputError, match="none at 2030-03-15T00:09:00Z"):
        prediction.at("2030-03-15T00:09:00Z")
