import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import jaxform as jf
from jaxform.dynamics import ClohessyWiltshire, RelativeOrbit, YamanakaAnkersen
from jaxform.orbits import Elements, elements_to_state, state_inertial_to_rtn, state_rtn_to_inertial

MU = 3.986004418e14
N = 1.1e-3
# Compare matrices with velocities in units that make their entries alike.
UNITS = np.repeat([1, N], 3)


def assert_same_matrix(actual, expected, tolerance):
    actual, expected = (m * UNITS / UNITS[:, None] for m in (actual, expected))
    np.testing.assert_allclose(actual, expected, atol=tolerance * np.abs(expected).max(), rtol=0)


@jax.jit
def ya_transition(e, t, start):
    return YamanakaAnkersen(Elements(2e7, e, 0.9, 0.3, 1.0, 2.0)).transition(t, start)


def test_clohessy_wiltshire_closed_form_is_the_exponential_of_its_equations():
    model, times = ClohessyWiltshire(N), np.array([0.0, 100.0, -4000.0, 2e4])
    system = np.asarray(jax.jacfwd(model, 1)(0.0, jnp.zeros(6)))
    for t, matrix in zip(times, model.transition(times + 7, 7), strict=True):
        assert_same_matrix(matrix, expm(system * t), 1e-12)


def test_yamanaka_ankersen_on_a_circle_is_clohessy_wiltshire():
    expected = ClohessyWiltshire(np.sqrt(MU / 2e7**3)).transition(9000.0, 500.0)
    assert_same_matrix(ya_transition(0.0, 9000.0, 500.0), expected, 1e-13)
    assert np.isfinite(jax.grad(lambda e: ya_transition(e, 9000.0, 500.0).sum())(0.0))


@pytest.mark.parametrize("e", [0.1, 0.65])
def test_yamanaka_ankersen_is_the_limit_of_two_kepler_orbits(e):
    def fly(state):
        def rates(_, y):
            return np.concatenate([y[3:], -MU * y[:3] / np.linalg.norm(y[:3]) ** 3])

        return solve_ivp(rates, (0, 4e4), state, "DOP853", rtol=1e-13, atol=1e-10).y[:, -1]

    chief = elements_to_state(Elements(2e7, e, 0.9, 0.3, 1.0, 2.0))
    relative, end = np.array([30.0, -50.0, 20.0, 0.01, -0.02, 0.015]), fly(chief)
    ahead, behind = (
        state_inertial_to_rtn(end, fly(state_rtn_to_inertial(chief, sign * relative)))
        for sign in (1, -1)
    )
    np.testing.assert_allclose(ya_transition(e, 4e4, 0.0) @ relative, (ahead - behind) / 2, 1e-5)


def test_yamanaka_ankersen_closed_form_solves_its_equations():
    model, times = YamanakaAnkersen(Elements(2e7, 0.6, 0.9, 0.3, 1.0, 2.0)), [-9e3, 0.0, 3e4]
    # At the origin the state itself makes no error, yet its derivatives must be right.
    flown = jf.propagate(model, np.zeros(6), times, transitions=True)
    for actual, expected in zip(flown.transitions, model.transition(times), strict=True):
        assert_same_matrix(actual, expected, 1e-7)
    composed = ya_transition(0.6, 3e4, 1e4) @ ya_transition(0.6, 1e4, 0.0)
    assert_same_matrix(composed, ya_transition(0.6, 3e4, 0.0), 1e-12)


def test_relative_orbits_are_natural_motions():
    orbit = RelativeOrbit(100, 40, 10, np.array([0.0, 1.0, 2.0]), -0.5)
    flown = orbit.state(N) @ ClohessyWiltshire(N).transition(2500.0).T
    np.testing.assert_allclose(orbit.state(N, 2500.0), flown, atol=1e-11)


def test_named_shapes():
    times = np.linspace(0, 6000, 7)
    circle = RelativeOrbit.general_circular(100, 0.4, centre=30).state(N, times)
    np.testing.assert_allclose(np.linalg.norm(circle[:, :3] - np.array([0, 30, 0]), axis=1), 100)
    projected = RelativeOrbit.projected_circular(100, 0.4).state(N, times)
    np.testing.assert_allclose(np.linalg.norm(projected[:, 1:3], axis=1), 100)
    follower = RelativeOrbit.leader_follower(-50).state(N, times)
    np.testing.assert_array_equal(follower, np.tile([0, -50, 0, 0, 0, 0], (7, 1)))
    x, y, z = RelativeOrbit.planar(100, 0.4).state(N, times).T[:3]
    np.testing.assert_allclose(np.hypot(2 * x, y), 100)
    np.testing.assert_array_equal(z, 0)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ClohessyWiltshire(0.0), "mean_motion must be positive"),
        (lambda: ClohessyWiltshire(N).transition(np.nan), "finite"),
        (lambda: YamanakaAnkersen(np.ones(6)), "state_to_elements"),
        (lambda: RelativeOrbit(np.nan), "in_plane must be finite"),
        (lambda: RelativeOrbit([1, 2], [1, 2, 3]), "broadcast"),
        (lambda: RelativeOrbit(1).state(-N), "positive"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(jf.InputError, match=words):
        make()
