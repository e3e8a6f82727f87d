import jax
import numpy as np
import pytest
from jax.test_util import check_grads

import jaxform as jf
from jaxform import orbits

CHIEF = np.array([5e6, -4e6, 3e6, 3e3, 6e3, 2e3])
OFFSET = np.array([300, -700, 200, 0.3, 0.1, -0.5])
ACCELERATION = np.array([-5.0, 4.5, -2.0])
FRAMES = [
    (orbits.state_inertial_to_rtn, orbits.state_rtn_to_inertial),
    (orbits.state_inertial_to_vnb, orbits.state_vnb_to_inertial),
]


def test_a_deputy_ahead_on_the_same_circle_is_at_rest():
    chief, deputy = (
        orbits.elements_to_state(orbits.Elements(7e6, 0, 1, 2, 0, anomaly))
        for anomaly in (0, 1e3 / 7e6)
    )
    relative = orbits.state_inertial_to_rtn(chief, deputy)
    np.testing.assert_allclose(relative[:3], [-1e6 / 14e6, 1e3, 0], atol=1e-5)
    np.testing.assert_allclose(relative[3:], 0, atol=1e-11)


def test_axes():
    state = [0, 7e6, 0, 0, 0, 7.5e3]
    rtn, vnb = [[0, 1, 0], [0, 0, 1], [1, 0, 0]], [[0, 0, 1], [1, 0, 0], [0, 1, 0]]
    np.testing.assert_allclose(orbits.rotation_inertial_to_rtn(state), rtn)
    np.testing.assert_allclose(orbits.rotation_inertial_to_vnb(state), vnb)
    np.testing.assert_allclose(orbits.rotation_rtn_to_inertial(state), np.linalg.inv(rtn))
    np.testing.assert_allclose(orbits.rotation_vnb_to_inertial(state), np.linalg.inv(vnb))


def test_ccsds_lvlh():
    lvlh = orbits.state_rtn_to_ccsds_lvlh([1, 2, 3, 4, 5, 6])
    np.testing.assert_array_equal(lvlh, [2, -3, -1, 5, -6, -4])
    np.testing.assert_array_equal(orbits.state_ccsds_lvlh_to_rtn(lvlh), [1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize(("into", "out_of"), FRAMES)
def test_relative_velocity_is_the_rate_of_relative_position(into, out_of):
    def relative(t):
        chief, deputy = (
            state + t * np.concatenate([state[3:] + t / 2 * ACCELERATION, ACCELERATION])
            for state in (CHIEF, CHIEF + OFFSET)
        )
        return np.asarray(into(chief, deputy, ACCELERATION))

    rate = (relative(0.05) - relative(-0.05))[:3] / 0.1
    np.testing.assert_allclose(relative(0)[3:], rate, atol=1e-7)
    np.testing.assert_allclose(out_of(CHIEF, relative(0), ACCELERATION) - CHIEF, OFFSET, atol=1e-9)


@pytest.mark.parametrize(("into", "out_of"), FRAMES)
def test_transformations(into, out_of):
    deputies = CHIEF + np.outer([0, 1], OFFSET)
    batch = jax.jit(jax.vmap(into, (None, 0, None)))(CHIEF, deputies, ACCELERATION)
    np.testing.assert_allclose(batch, [into(CHIEF, row, ACCELERATION) for row in deputies])
    check_grads(out_of, (CHIEF / 5e3, OFFSET, ACCELERATION), order=1, modes=["rev"])


def test_a_chief_needs_an_orbit_plane():
    with pytest.raises(jf.InputError, match="angular momentum"):
        orbits.rotation_inertial_to_rtn([7e6, 0, 0, 10, 0, 0])
    with pytest.raises(jf.InputError, match="vmap"):
        orbits.state_inertial_to_rtn(CHIEF, np.zeros((2, 6)))
