import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform import orbits
from jaxform.orbits import Elements

J2 = 1.08262668e-3
CHIEFS = {
    "round": (6978e3, 0.0, 1.707, 0.5, 0.0, 0.4),
    "slightly eccentric": (7500e3, 0.1, 0.5, 1.0, 2.0, 3.5),
    "eccentric": (25000e3, 0.7, 0.7, 6.2, 0.8, 2.5),
    "retrograde": (12000e3, 0.4, 2.4, 3.0, -2.0, -0.7),
}
chiefs = pytest.mark.parametrize("chief", CHIEFS.values(), ids=CHIEFS)


def state_of(mean, body=None):
    return orbits.elements_to_state(orbits.mean_to_osculating(mean, body))


def mean_of(state, body=None):
    return orbits.osculating_to_mean(orbits.state_to_elements(state), body)


def fly(states, times, body=None):
    dynamics = jf.dynamics.Inertial(jf.forces.ZonalGravity(body=body or orbits.Body()))
    return jf.propagate(dynamics, jnp.stack(states), times, accuracy=1e-4).states


def central_differences(function, steps):
    return np.stack([(function(s) - function(-s)) / (2 * s.sum()) for s in np.diag(steps)], -1)


@chiefs
def test_the_transition_matrix_follows_the_exact_flight(chief):
    chief, step = Elements(*chief), 1e-5
    duration = 40 * np.pi * float(np.sqrt(chief.a**3 / orbits.Body().mu))
    offsets = step * np.r_[np.eye(6), -np.eye(6)]
    craft = [chief, *(orbits.relative_to_elements(chief, offset) for offset in offsets)]

    def errors(body):
        """Of the matrix with J2, and of the Keplerian one."""
        states = fly([state_of(mean, body) for mean in craft], duration, body)
        last, *deputies = (mean_of(state, body) for state in states)
        ends = np.array([orbits.elements_to_relative(last, deputy) for deputy in deputies])
        flown = (ends[:6] - ends[6:]).T / (2 * step)
        return [
            np.abs(flown - orbits.relative_transition_matrix(chief, duration, model)).max()
            for model in (body, orbits.Body(j2=0))
        ]

    error, keplerian = errors(orbits.Body())
    assert error < 0.01 * keplerian
    # What is left is of second order: a mistake in any term of first order would only halve.
    assert errors(orbits.Body(j2=J2 / 2))[0] == pytest.approx(error / 4, rel=0.05)


@chiefs
def test_the_transition_matrix_is_the_derivative_of_the_secular_drift(chief):
    chief, body, duration = Elements(*chief), orbits.Body(), 3e6

    def drift(x):
        motion = np.sqrt(body.mu / x.a**3)
        rate = 1.5 * J2 * motion * (body.radius / (x.a * (1 - x.e**2))) ** 2 * duration
        sin_squared = np.sin(x.i) ** 2
        anomaly = motion * duration + rate * np.sqrt(1 - x.e**2) * (1 - 1.5 * sin_squared)
        node, perigee = x.raan - rate * np.cos(x.i), x.argp + rate * (2 - 2.5 * sin_squared)
        return Elements(x.a, x.e, x.i, node, perigee, x.mean_anomaly + anomaly)

    def end(start):
        deputy = orbits.relative_to_elements(chief, start)
        return orbits.elements_to_relative(drift(chief), drift(deputy))

    matrix = orbits.relative_transition_matrix(chief, duration)
    np.testing.assert_allclose(matrix, central_differences(end, [1e-6] * 6), rtol=1e-6, atol=2e-6)
    back = orbits.relative_transition_matrix(drift(chief), -duration)
    np.testing.assert_allclose(back @ matrix, np.eye(6), atol=1e-9)


@chiefs
def test_the_control_matrix_gives_the_change_of_the_elements(chief):
    chief = Elements(*chief)

    def change(dv, to_state, to_elements):
        state = to_state(chief)
        burnt = state.at[3:].add(orbits.rotation_rtn_to_inertial(state) @ dv)
        return orbits.elements_to_relative(chief, to_elements(burnt))

    matrix = orbits.relative_control_matrix(chief)
    osculating = central_differences(
        lambda dv: change(dv, orbits.elements_to_state, orbits.state_to_elements), [1e-2] * 3
    )
    mean = central_differences(lambda dv: change(dv, state_of, mean_of), [1e-2] * 3)
    np.testing.assert_allclose(matrix, osculating, atol=1e-8 * np.abs(matrix).max())
    np.testing.assert_allclose(matrix, mean, atol=5 * J2 * np.abs(matrix).max())


def test_the_least_distance_is_that_of_a_search():
    random = np.random.default_rng(0)
    # Ellipses of every shape, with some elements exactly zero.
    sets = random.normal(size=(300, 6)) * random.choice([0, 1, 100, 100], size=(300, 6))
    found = jax.vmap(orbits.least_radial_normal_distance)(sets)
    u = np.linspace(0, 2 * np.pi, 20_001)
    for (da, _, dex, dey, dix, diy), distance in zip(sets, np.asarray(found), strict=True):
        radial, normal = da - dex * np.cos(u) - dey * np.sin(u), dix * np.sin(u) - diy * np.cos(u)
        least = np.min(radial**2 + normal**2)
        # Half a step from its minimum, the square has risen by its curvature times step² / 8.
        size = np.linalg.norm([dex, dey, dix, diy])
        assert -1e-9 <= least - distance**2 <= size * (size + abs(da)) * u[1] ** 2 / 4 + 1e-9


def test_the_least_distance_without_drift_has_a_closed_form():
    norm = np.linalg.norm
    for de, di in np.random.default_rng(1).normal(size=(20, 2, 2)) * 1e-5:
        known = abs(de @ di) * np.sqrt(2 / (de @ de + di @ di + norm(de + di) * norm(de - di)))
        found = orbits.least_radial_normal_distance([0, 1, *de, *di])
        assert found == pytest.approx(known, rel=1e-11, abs=0)


def test_the_least_distance_is_that_of_the_exact_flight():
    chief, relative = Elements(*CHIEFS["round"]), np.array([40, 500, 150, 260, -100, 380.0])
    deputy = orbits.relative_to_elements(chief, relative / chief.a)
    states = fly([state_of(chief), state_of(deputy)], np.linspace(0, 5801, 1000))
    rtn = jax.vmap(orbits.state_inertial_to_rtn)(states[:, 0], states[:, 1])
    flown = np.hypot(rtn[:, 0], rtn[:, 2]).min()
    assert orbits.least_radial_normal_distance(relative) == pytest.approx(flown, rel=0.01)


def test_gradients_of_the_least_distance():
    gradient = jax.jit(jax.grad(orbits.least_radial_normal_distance))
    for relative in [[40, 5, 150, 260, -100, 380], [0, 0, 30, 0, 50, 9]]:
        slopes = central_differences(
            lambda step, at=relative: orbits.least_radial_normal_distance(at + step), [1e-4] * 6
        )
        # With no δa two points are equally near, and the distance has a corner in δa.
        smooth = slice(0 if relative[0] else 1, None)
        found = gradient(np.array(relative, float))
        np.testing.assert_allclose(found[smooth], slopes[smooth], atol=1e-7)
    at = np.array([40, 5, 150, 260, -100, 380.0])
    curvature = central_differences(lambda step: gradient(at + step), [1e-3] * 6)
    np.testing.assert_allclose(jax.jacfwd(gradient)(at), curvature, atol=1e-9)
    # On a circle every point is nearest, and the distance grows in step with the elements.
    circle = np.array([0, 0, 3, 4, 3, 4.0])
    assert gradient(circle) @ circle == pytest.approx(5)
    for touching in np.zeros(6), np.eye(6)[2], np.eye(6)[5], np.array([0, 0, 3, 0, 0, 2.0]):
        assert orbits.least_radial_normal_distance(touching) == 0
        np.testing.assert_array_equal(gradient(touching), 0)
    np.testing.assert_array_equal(gradient(np.eye(6)[0]) @ np.eye(6)[0], 1)
    assert np.isfinite(gradient(np.array([0, 0, 1, 0, 1, 0.0]))).all()


@pytest.mark.parametrize(
    "matrix",
    [lambda chief: orbits.relative_transition_matrix(chief, 1e5), orbits.relative_control_matrix],
    ids=["transition", "control"],
)
def test_the_matrices_under_jit_vmap_and_grad(matrix):
    def function(numbers):
        return matrix(Elements(*numbers))

    sets = np.array(list(CHIEFS.values()))
    slopes = jax.jit(jax.vmap(jax.jacrev(function)))(sets)
    for numbers, batched, slope in zip(sets, jax.vmap(function)(sets), slopes, strict=True):
        np.testing.assert_allclose(batched, function(numbers), rtol=1e-12, atol=1e-16)
        # Differences to one side, since no eccentricity lies below zero.
        for k, step in enumerate(np.diag([100, *[1e-5] * 5])):
            here, near, far = (function(numbers + count * step) for count in range(3))
            change = (4 * near - 3 * here - far) / 2
            rounding = 1e-14 * np.abs(here).max()
            np.testing.assert_allclose(
                slope[..., k] * step[k], change, atol=1e-6 * np.abs(change).max() + rounding
            )


def test_bad_input_is_refused():
    chief = Elements(*CHIEFS["round"])
    with pytest.raises(jf.InputError, match="duration"):
        orbits.relative_transition_matrix(chief, [1.0, 2.0])
    with pytest.raises(jf.InputError, match="state_to_elements"):
        orbits.relative_transition_matrix(orbits.elements_to_state(chief), 1.0)
    with pytest.raises(jf.InputError, match="mu"):
        orbits.relative_control_matrix(chief, -1.0)
    with pytest.raises(jf.InputError, match=r"shape \(6,\)"):
        orbits.least_radial_normal_distance([1.0, 2.0, 3.0, 4.0])
    with pytest.raises(jf.InputError, match="relative"):
        orbits.least_radial_normal_distance([np.nan] * 6)
    with pytest.raises(jf.InputError, match="equatorial"):
        orbits.relative_control_matrix(Elements(42164e3))
    traced = jax.jit(orbits.relative_control_matrix)(Elements(42164e3))
    assert np.isnan(traced[:, 2]).all() and np.isfinite(traced[:, :2]).all()
