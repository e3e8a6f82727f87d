import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform.propagation import Impulses
from tests.propagation.kepler import conic, kepler

pytestmark = pytest.mark.slow
POINT_MASS = jf.dynamics.Inertial(jf.forces.ZonalGravity(degree=0))
WEIGHTS = np.array([1.0, -2.0, 0.5, 300.0, 700.0, -400.0])
# State, time and size of an impulse, and a last, a middle and an earlier time.
CASES = np.array(
    [
        [*conic(7e6, 0.0, inclination=0.0), 2000.0, 0.0, 5.0, 1.0, 9000.0, 4000.0, -700.0],
        [*conic(6.8e6, 0.7, -1.0), 500.0, 3.0, -4.0, 2.0, 30000.0, 100.0, -3000.0],
    ]
)
SHIFTS = np.array([10, 10, 10, 0.01, 0.01, 0.01, 0.1, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01])


def score(p):
    impulses = Impulses(p[6], p[7:10])
    return jnp.sum(
        jf.propagate(POINT_MASS, p[:6], p[10:], impulses=impulses, throw=False).states @ WEIGHTS
    )


def exact_score(p):
    kicked = kepler(p[:6], p[6]) + np.concatenate([np.zeros(3), p[7:10]])
    return sum(
        (kepler(kicked, t - p[6]) if t > p[6] else kepler(p[:6], t)) @ WEIGHTS for t in p[10:]
    )


def differences(function, point, shifts):
    columns = [(function(point + d) - function(point - d)) / (2 * d.sum()) for d in np.diag(shifts)]
    return np.stack(columns, axis=-1)


def test_forward_mode_by_state_impulse_and_times():
    slope = jax.jit(jax.jacfwd(score))
    for case in CASES:
        np.testing.assert_allclose(slope(case), differences(exact_score, case, SHIFTS), 2e-6, 1e-6)


def test_reverse_mode_in_a_batch_of_circular_eccentric_and_crashing_cases():
    crash = [*conic(5e6, 0.3, np.pi), *CASES[0, 6:]]
    *slopes, failed = jax.jit(jax.vmap(jax.grad(score)))(np.vstack([CASES, crash]))
    assert np.isnan(failed[:6]).all()
    for case, slope in zip(CASES, slopes, strict=True):
        np.testing.assert_allclose(slope, differences(exact_score, case, SHIFTS), 2e-6, 1e-6)


def test_reverse_mode_through_a_batch_adds_up_what_its_members_share():
    def total(impulse):
        return jnp.sum(jax.vmap(lambda p: score(p.at[7:10].set(impulse)))(jnp.array(CASES)))

    impulse = np.array([1.0, -2.0, 3.0])
    expected = sum(
        differences(exact_score, np.r_[case[:7], impulse, case[10:]], SHIFTS)[7:10]
        for case in CASES
    )
    np.testing.assert_allclose(jax.jit(jax.grad(total))(impulse), expected, 2e-6)


def test_transition_matrices_of_each_craft():
    states, times = CASES[:, :6], [20000.0, 0.0, -900.0]
    matrices = jf.propagate(POINT_MASS, states, times, transitions=True).transitions
    assert matrices.shape == (3, 2, 6, 6)
    np.testing.assert_array_equal(matrices[1], np.tile(np.eye(6), (2, 1, 1)))
    for row, t in enumerate(times):
        for craft, state in enumerate(states):
            expected = differences(lambda y, t=t: kepler(y, t), state, SHIFTS[:6])
            np.testing.assert_allclose(matrices[row, craft], expected, 1e-5, 1e-7)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivative_by_a_switch_time_that_a_plain_function_closes_over(mode):
    def end(p):
        switch, rate, last = p
        decay = lambda t, y: jnp.where(t < switch, -rate * y, 0.0)  # noqa: E731
        return jf.propagate(decay, [1.0], last, switch_times=switch).states[0]

    slope = jax.jit(mode(end))
    np.testing.assert_allclose(
        slope(jnp.array([0.5, 1, 1])), np.exp(-0.5) * np.array([-1, -0.5, 0]), 1e-9
    )
    # At zero duration the derivative by the duration is the rate itself.
    np.testing.assert_allclose(slope(jnp.array([0.5, 3, 0])), [0, 0, -3], 1e-12)


def test_reverse_mode_by_a_constant_over_thirty_days_and_several_tiles_has_bounded_memory():
    states, span = np.tile(conic(7e6, 0.001), (50, 1)), 30 * 86400.0

    def along(mu):
        gravity = jf.forces.ZonalGravity(jf.orbits.Body(mu=mu), degree=0)
        return jf.propagate(jf.dynamics.Inertial(gravity), states, span).states[:, 0].mean()

    mu = 3.986004418e14
    slope = jax.jit(jax.grad(along)).lower(mu).compile()
    assert slope.memory_analysis().temp_size_in_bytes < 100e6

    def exact(scale):  # Scaling mu by s² is scaling time by s and velocity by 1 / s.
        return kepler(states[0] / np.repeat([1, scale], 3), span * scale)[0]

    assert slope(mu) == pytest.approx((exact(1 + 1e-8) - exact(1 - 1e-8)) / (4e-8 * mu), rel=1e-5)


def test_second_derivatives():
    def along(state):
        return jf.propagate(POINT_MASS, state, 3000.0).states[0]

    state = CASES[1, :6]
    expected = differences(
        lambda y: differences(lambda z: kepler(z, 3000.0)[0], y, 100 * SHIFTS[:6]),
        state,
        100 * SHIFTS[:6],
    )
    np.testing.assert_allclose(jax.jit(jax.hessian(along))(state), expected, 1e-3, 1e-11)


def test_reverse_mode_retraces_its_steps_where_rounding_sways_them():
    # A low step limit makes many short stretches, each of which is flown a second time.
    def along(state):
        flown = jf.propagate(POINT_MASS, state, 86400.0, accuracy=1e-4, max_steps=8000)
        return flown.states @ WEIGHTS

    slope = jax.jit(jax.grad(along))
    for e in (0.001, 0.03, 0.2):
        state = conic(6.8e6, e, 1.0)
        expected = differences(lambda y: kepler(y, 86400.0) @ WEIGHTS, state, SHIFTS[:6] / 10)
        np.testing.assert_allclose(slope(state), expected, 1e-6)
