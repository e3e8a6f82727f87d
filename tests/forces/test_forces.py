import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import eval_legendre

import jaxform as jf
from jaxform.forces import AbstractForce, ZonalGravity

BODY = jf.orbits.Body()
REST = jnp.zeros(3)
PLACES = np.array([[7e6, 0, 0], [0, 0, -7e6], [3e6, -4e6, 5e6], [-2e7, 1e7, -3e7]])


class Push(AbstractForce):
    start: jax.Array

    def __call__(self, t, position, velocity):
        return jnp.where(t > self.start, velocity, 0.0)

    def switch_times(self):
        return self.start


def zonal_potential(position, degree):
    radius = np.linalg.norm(position)
    j = float({2: BODY.j2, 3: BODY.j3}[degree])
    legendre = eval_legendre(degree, position[2] / radius)
    return -float(BODY.mu) / radius * j * (float(BODY.radius) / radius) ** degree * legendre


@pytest.mark.parametrize("position", PLACES)
def test_point_mass_is_newtons_law(position):
    expected = -3.986004418e14 * position / np.linalg.norm(position) ** 3
    np.testing.assert_allclose(ZonalGravity(degree=0)(0.0, position, REST), expected, rtol=1e-14)


@pytest.mark.parametrize("position", PLACES)
@pytest.mark.parametrize(("degree", "below"), [(2, 0), (3, 2)])
def test_zonal_term_is_the_gradient_of_its_potential(position, degree, below):
    term = ZonalGravity(degree=degree)(0.0, position, REST)
    term -= ZonalGravity(degree=below)(0.0, position, REST)
    slope = [
        (zonal_potential(position + d, degree) - zonal_potential(position - d, degree)) / 20
        for d in 10 * np.eye(3)
    ]
    np.testing.assert_allclose(term, slope, atol=1e-7 * np.linalg.norm(slope))


def test_gravity_is_free_of_divergence_and_curl_under_jit_and_vmap():
    tide = jax.jit(jax.vmap(jax.jacfwd(lambda r: ZonalGravity(degree=3)(0.0, r, REST))))(PLACES)
    np.testing.assert_allclose(np.trace(tide, axis1=1, axis2=2), 0, atol=1e-20)
    np.testing.assert_allclose(tide, tide.swapaxes(1, 2), atol=1e-20)


def test_constants_are_differentiable():
    slope = eqx.filter_grad(lambda force: force(0.0, PLACES[0], REST)[0])(ZonalGravity(degree=0))
    assert slope.body.mu == pytest.approx(-1 / 7e6**2)


def test_forces_add():
    parts = [ZonalGravity(), Push(jnp.array(1.0)), Push(jnp.array(5.0))]
    velocity = jnp.array([1.0, 2.0, 3.0])
    for total in (sum(parts), parts[0] + (parts[1] + parts[2])):
        expected = parts[0](2.0, PLACES[2], velocity) + velocity
        np.testing.assert_allclose(total(2.0, PLACES[2], velocity), expected)
        np.testing.assert_array_equal(total.switch_times(), [1, 5])
        assert total.ground_radius() == BODY.radius
    with pytest.raises(TypeError):
        parts[0] + 1.0


def test_bad_arguments_are_named():
    with pytest.raises(jf.InputError, match="degree must be 0"):
        ZonalGravity(degree=4)
    with pytest.raises(jf.InputError, match="degree by name"):
        ZonalGravity(2)
    with pytest.raises(jf.InputError, match="AbstractForce"):
        jf.dynamics.Inertial(lambda t, r, v: r)
