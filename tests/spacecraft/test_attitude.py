import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jaxform as jf
from jaxform import spacecraft

GRAVITY = jf.forces.ZonalGravity(degree=0)


def test_rotations_agree_with_scipy_and_come_back():
    angles = np.random.default_rng(0).uniform(-1, 1, (50, 3)) * [np.pi, np.pi / 2, np.pi]
    angles = np.vstack(
        [angles, [0, 0, 0], [np.pi, 0, 0], [0.3, np.pi / 2, 0], [0.3, -np.pi / 2, 1]]
    )

    def convert(angles):
        matrix = spacecraft.euler_to_rotation(angles)
        quaternion = spacecraft.rotation_to_quaternion(matrix)
        again = spacecraft.euler_to_rotation(spacecraft.rotation_to_euler(matrix))
        return matrix, again, spacecraft.quaternion_to_rotation(3 * quaternion), quaternion

    *matrices, quaternions = jax.jit(jax.vmap(convert))(angles)
    expected = Rotation.from_euler("xyz", angles).as_matrix()
    matrices.append(Rotation.from_quat(np.array(quaternions), scalar_first=True).as_matrix())
    for found in matrices:
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_following_the_local_frame_of_an_ellipse():
    """The frame turns about y at h / r², so the torque is -2 I h r' / r³."""
    state = np.array([7e6, 1e6, 2e6, 1500, 7000, 3000])
    r, h = np.linalg.norm(state[:3]), np.linalg.norm(np.cross(state[:3], state[3:]))
    law, climb = spacecraft.OrbitPointing(), state[:3] @ state[3:] / r
    rates = jax.jit(spacecraft.body_rates)(law, GRAVITY, 0.0, state)
    torque = jax.jit(spacecraft.torque)(law, GRAVITY, jnp.array([5.0, 3, 4]), 0.0, state)
    np.testing.assert_allclose(rates, [0, h / r**2, 0], atol=1e-16)
    np.testing.assert_allclose(torque, [0, -6 * h * climb / r**3, 0], atol=1e-18)


def test_a_spin_off_the_principal_axes_takes_a_gyroscopic_torque():
    class Spinning(spacecraft.AbstractAttitude):
        def __call__(self, t, position, velocity):
            return spacecraft.euler_to_rotation(jnp.array([0, 0, 0.1 * t]))

    law = spacecraft.Turned(Spinning(), [0.4, 0, 0])
    state = jnp.array([7e6, 0, 0, 0, 7500, 0])
    torque = jax.jit(spacecraft.torque)(law, GRAVITY, jnp.array([5.0, 3, 4]), 2.0, state)
    np.testing.assert_allclose(torque, [0.01 * np.sin(0.4) * np.cos(0.4), 0, 0], atol=1e-16)


def test_an_impossible_inertia_is_refused():
    with pytest.raises(jf.InputError, match="no moment above the sum"):
        spacecraft.torque(spacecraft.OrbitPointing(), GRAVITY, [1, 1, 3], 0, [7e6, 0, 0, 0, 7e3, 0])
