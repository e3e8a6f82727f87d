"""Coatings, sails and drag areas against the forces that they stand for."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform._core import Disturbance
from jaxform.environment import Epoch, ExponentialAtmosphere, Sky
from jaxform.planning import Coating, DragArea, SolarSail, Thruster
from jaxform.planning._transfer import fit_out
from jaxform.spacecraft import Panels, Sphere

# Near the equinox the Sun lies along x, so the first is lit and the second in the shadow.
LIT, DARK = (side * np.array([6.0e6, 3.2e6, 1e5, -2200, 4200, 5900]) for side in (1, -1))


@pytest.fixture(scope="module")
def model():
    air, craft = ExponentialAtmosphere(2e-12, 450e3, 60e3), Sphere([9.0, 12.0, 5.0], 0.1, 1.3)
    sky = Sky(Epoch("2024-03-20T00:00:00Z"), 9000)
    return jf.ForceModel(sky=sky, radiation=5e-6, atmosphere=air, craft=craft)


def bound(actuator, model, craft=0):
    return fit_out(actuator, 2, model, jnp.asarray(LIT))[0].of(craft)


def point(state):
    return jnp.zeros(()), jnp.asarray(state[:3]), jnp.asarray(state[3:])


def errors(reflectivity=0.0, attitude=(0.0, 0.0, 0.0), density=0.0):
    return Disturbance(*map(jnp.asarray, (np.zeros(6), reflectivity, attitude, density)))


@pytest.mark.parametrize("state", [LIT, DARK])
def test_a_sail_that_faces_the_sun_is_the_ideal_sail(model, state):
    found = bound(SolarSail(1e-4), model).acceleration(*point(state), jnp.array([1.0, 0, 0]))
    np.testing.assert_allclose(found, jf.forces.IdealSail(model.sky, 1e-4)(*point(state)))
    assert found.any() == (state is LIT)


def test_a_coating_takes_the_pressure_of_the_model(model):
    coating = Coating(area_to_mass=[1, 4], reflectivity_change=0.25, steering="sun-pointing")
    found = bound(coating, model, 1).acceleration(*point(LIT), jnp.array([-1.0]))
    black = jf.forces.Radiation(model.sky, Sphere(1.0, 1.0), 5e-6)
    np.testing.assert_allclose(found, -black(*point(LIT)))


def test_a_drag_area_adds_what_the_larger_craft_would_feel(model):
    def on(area):
        return eqx.tree_at(lambda x: x.craft, model, Sphere(5.0, area, 1.3))._on_surface()

    light, air = (x(*point(LIT)) - y(*point(LIT)) for x, y in zip(on(0.13), on(0.1), strict=True))
    drag, command = bound(DragArea(0.06), model, 1), jnp.array([0.5])
    np.testing.assert_allclose(drag.acceleration(*point(LIT), command), light + air)
    flawed = drag._acceleration_under(errors(0.1, density=np.log(2)), *point(LIT), command)
    np.testing.assert_allclose(flawed, 1.1 * light + 2 * air)


@pytest.mark.parametrize(("actuator", "throttle"), [(SolarSail, 1.0), (Coating, -0.4)])
def test_an_error_of_attitude_changes_the_cone_angle_too(model, actuator, throttle):
    mirror, cone, turn = bound(actuator(1e-4), model), 0.6, 0.05
    # Over the Sun's line, on an orbit whose normal is the z axis of the Sun's frame.
    axes = [mirror.acceleration(*point(LIT), jnp.asarray(axis)) for axis in np.eye(3)]
    x, y, _ = np.array(axes) / np.linalg.norm(axes[0])
    where = point(np.append(-7e6 * x, -7e3 * y))

    def command(cone):
        return throttle * np.cos(cone) ** 2 * jnp.array([np.cos(cone), np.sin(cone), 0])

    found = mirror._acceleration_under(errors(0.1, (0, 0, turn)), *where, command(cone))
    wanted = 1.1 * mirror.acceleration(*where, command(cone + turn))
    np.testing.assert_allclose(found, wanted, atol=1e-9)


@pytest.mark.parametrize(
    ("actuator", "change", "message"),
    [
        (lambda: SolarSail(1e-4), lambda _: None, "do not say where the Sun is. Give forces="),
        (lambda: Coating(1e-5), lambda _: None, "do not say where the Sun is"),
        (lambda: DragArea(0.05), lambda x: jf.ForceModel(sky=x.sky), "have no air. Give"),
        (lambda: [Thruster(1e-4), DragArea(0.2)], lambda x: x, "craft-2 is 0.1 m², so it cannot"),
        (
            lambda: DragArea(0.05),
            lambda x: eqx.tree_at(lambda x: x.craft, x, Panels.box(4.0, [1.0, 1.0, 1.0])),
            "craft is a Panels",
        ),
        (lambda: Coating(1e-5, area_to_mass=2), lambda x: x, "Give either max_acceleration"),
        (lambda: Coating(1e-5, steering="any"), lambda x: x, "steering must be one of 'full'"),
    ],
)
def test_what_an_actuator_lacks_is_named(model, actuator, change, message):
    ends = {"start": np.ones((2, 6)), "target": np.ones((2, 6))}
    with pytest.raises(jf.InputError, match=message):
        jf.ReconfigurationProblem(
            chief=LIT, **ends, duration=9000, actuator=actuator(), forces=change(model)
        )
