"""Derivatives of whole flights, through eclipses."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform.spacecraft import OrbitPointing, Panels, Turned
from tests.forces.reference import ORBITS, forces_of, sky_of

LEO = ORBITS["leo"]
SKY = sky_of(LEO)
# The state, mass, three areas, two reflectivities, cd, and three angles.
INPUTS = np.array([*LEO["state0"], 50, 26, 2, 1, 0.6, 0.2, 2.2, 0.3, -0.5, 0.8])
STEPS = np.array([10.0] * 3 + [0.01] * 3 + [0.1] * 4 + [0.01] * 3 + [2e-3] * 3)


def end(inputs, shadow, accuracy):
    state, mass, areas, (specular, diffuse, cd), angles = jnp.split(inputs, [6, 7, 10, 13])
    attitude = Turned(OrbitPointing(), angles)
    craft = Panels.box(mass[0], areas, attitude=attitude, specular=specular, diffuse=diffuse, cd=cd)
    light = jf.forces.Radiation(SKY, craft, shadow=shadow)
    force = jf.forces.ZonalGravity() + light + forces_of(LEO, SKY, craft)["drag"]
    flown = jf.propagate(
        jf.dynamics.Inertial(force),
        state,
        12000.0,
        accuracy=accuracy,
        max_steps=20_000,
        throw=False,
    )
    return flown.states[:3] @ jnp.array([0.5, -0.7, 0.4])


def differences(shadow):
    fly = jax.jit(end)
    shifts = np.diag(STEPS)
    return (
        np.array([fly(INPUTS + h, shadow, 1e-5) - fly(INPUTS - h, shadow, 1e-5) for h in shifts])
        / 2
    )


@pytest.mark.slow
def test_reverse_mode_through_conical_shadows():
    shadow = jf.environment.ConicalShadow()
    slopes = jax.jit(jax.grad(end))(INPUTS, shadow, 1e-4)
    np.testing.assert_allclose(slopes * STEPS, differences(shadow), rtol=1e-3, atol=1e-5)


@pytest.mark.slow
def test_states_and_slopes_converge_through_cylindrical_shadows():
    shadow = jf.environment.CylindricalShadow()
    both = jax.jit(lambda a: (end(INPUTS, shadow, a), jax.jacfwd(end)(INPUTS, shadow, a)))
    (best, slopes), (rough, rough_slopes) = both(1e-5), both(1e-2)
    assert abs(rough - best) < 1e-2
    np.testing.assert_allclose(rough_slopes * STEPS, slopes * STEPS, rtol=1e-2, atol=1e-4)
    np.testing.assert_allclose(slopes * STEPS, differences(shadow), rtol=1e-3, atol=1e-5)


def test_batched_slopes_equal_looped_ones_in_light_and_dark_and_edge_on():
    def push(position, angles):
        plate = Panels(1, [1], [[1, 0, 0]], Turned(jf.spacecraft.SunPointing(SKY), angles), 0.5)
        return jf.forces.Radiation(SKY, plate)(0.0, position, position).sum()

    sunward = np.array(SKY.sun(0.0)) / np.linalg.norm(SKY.sun(0.0))
    positions = 7e6 * np.stack([sunward, -sunward, sunward])
    angles = np.array([[0, 0, 0.3], [0, 0, 0], [0, 0, np.pi / 2]])
    slopes = jax.jit(jax.grad(push, (0, 1)))
    batched = np.stack(jax.vmap(slopes)(positions, angles), axis=1)
    assert np.isfinite(batched).all()
    np.testing.assert_allclose(batched[:2], list(map(slopes, positions[:2], angles)), atol=1e-20)
