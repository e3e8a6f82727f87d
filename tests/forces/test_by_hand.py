import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import sph_legendre_p_all

import jaxform as jf
from jaxform.environment import ConicalShadow, CylindricalShadow, GravityField, Sky
from jaxform.spacecraft import Panels, Sphere, SunPointing, Turned

SKY = Sky("2020-03-15T06:00:00", 86400)
MU, RADIUS, AU = 3.986004418e14, 6378137.0, 149597870700.0
SUN = np.array(SKY.sun(0.0))
SUNWARD = SUN / np.linalg.norm(SUN)
NOON = (0.0, 7e6 * SUNWARD, np.array([0.0, 0, 7500]))
LIGHT = (AU / (np.linalg.norm(SUN) - 7e6)) ** 2


def potential(field, position):
    """Without its central term, from SciPy's Legendre functions."""
    degree, order = np.array(field.cosines.shape) - 1
    n, m = np.ogrid[: degree + 1, : order + 1]
    r, longitude = np.linalg.norm(position), np.arctan2(position[1], position[0])
    colatitude = np.arctan2(np.hypot(*position[:2]), position[2])
    legendre = sph_legendre_p_all(degree, order, colatitude)[0, :, : order + 1]
    legendre = legendre * (-1.0) ** m * np.sqrt(np.where(m > 0, 8, 4) * np.pi)
    waves = np.array(field.cosines) * np.cos(m * longitude) + np.array(field.sines) * np.sin(
        m * longitude
    )
    return float(field.mu) / r * np.sum(((float(field.radius) / r) ** n * legendre * waves)[1:])


@pytest.mark.parametrize(("degree", "order"), [(70, 70), (8, 3), (2, 0)])
def test_harmonics_are_the_gradient_of_the_potential(degree, order):
    field = GravityField.egm2008(degree, order)
    to_earth, force = np.array(SKY.gcrf_to_itrf(500.0)), jf.forces.SphericalHarmonics(field, SKY)
    pull = eqx.filter_jit(lambda position: force(500.0, position, position))
    for fixed in 6.5e6 * np.array([[0.6, -0.48, 0.64], [0, 1, 0], [0, 0, 1], [0, 0, -1]]):
        steps = 200 * np.eye(3)
        slopes = [potential(field, fixed + h) - potential(field, fixed - h) for h in steps]
        found = to_earth @ pull(to_earth.T @ fixed) + field.mu * fixed / 6.5e6**3
        np.testing.assert_allclose(found, np.array(slopes) / 400, atol=2e-9)


@pytest.mark.parametrize(("degree", "order"), [(70, 70), (8, 3), (2, 0)])
def test_the_gravity_gradient_and_the_slope_by_the_field_match_differences(degree, order):
    field = GravityField.egm2008(degree, order)

    def uneven(point):
        position, scale = point[:3], point[3] / 1e6
        scaled = eqx.tree_at(lambda f: f.cosines, field, field.cosines * scale)
        central = field.mu * position / jnp.linalg.norm(position) ** 3
        return jf.forces.SphericalHarmonics(scaled, SKY)(500.0, position, position) + central

    pull, slopes = jax.jit(uneven), jax.jit(jax.jacrev(uneven))
    for fixed in 6.5e6 * np.array([[0.6, -0.48, 0.64], [0, 0, -1]]):
        point = np.append(fixed @ np.array(SKY.gcrf_to_itrf(500.0)), 1e6)
        changes = [pull(point + h) - pull(point - h) for h in 100 * np.eye(4)]
        np.testing.assert_allclose(slopes(point), np.transpose(changes) / 200, atol=1e-15)


@pytest.mark.parametrize(
    ("tilt", "specular", "diffuse", "along_light", "along_normal"),
    [
        (60, 0, 0, 0.5, 0),
        (60, 1, 0, 0, 0.5),
        (60, 0, 1, 0.5, 1 / 3),
        (90, 1, 0, 0, 0),
        (120, 0, 0, 0, 0),
    ],
)
def test_a_plate_in_sunlight(tilt, specular, diffuse, along_light, along_normal):
    attitude = Turned(SunPointing(SKY), [0, 0, np.radians(tilt)])
    plate = Panels(1, [1], [[1, 0, 0]], attitude, specular, diffuse)
    normal = attitude(*NOON)[:, 0]
    found = jf.forces.Radiation(SKY, plate)(*NOON) / (4.56e-6 * LIGHT)
    np.testing.assert_allclose(found, -along_light * SUNWARD - along_normal * normal, atol=1e-12)


@pytest.mark.parametrize("tilt", [60, 240])
def test_a_sail_pushes_along_its_normal_from_either_side(tilt):
    attitude = Turned(SunPointing(SKY), [0, np.radians(tilt), 0])
    found = jf.forces.IdealSail(SKY, 1e-4, attitude)(*NOON) / (1e-4 * LIGHT)
    assert np.linalg.norm(found) == pytest.approx(0.25)
    assert float(found @ SUNWARD) == pytest.approx(-0.125)


def test_retrograde_drag_is_greater_and_a_box_shows_its_projected_area():
    air, pole = jf.environment.ExponentialAtmosphere(1e-12, 4e5, 6e4), np.array(SKY.pole(0.0))
    radial = np.cross(pole, [1, 0, 0]) / np.linalg.norm(np.cross(pole, [1, 0, 0]))
    position, velocity = 6778e3 * radial, np.sqrt(MU / 6778e3) * np.cross(pole, radial)
    drag = jf.forces.Drag(SKY, Sphere(1, 1), air)
    prograde, retrograde = (np.linalg.norm(drag(0.0, position, k * velocity)) for k in (1, -1))
    assert retrograde / prograde == pytest.approx(1.2946, abs=1e-4)
    box = Panels.box(1, [26, 2, 1], attitude=Turned(jf.spacecraft.OrbitPointing(), [0, 0, 0.5]))
    turned = np.linalg.norm(jf.forces.Drag(SKY, box, air)(0.0, position, velocity))
    assert turned / prograde == pytest.approx(26 * np.cos(0.5) + 2 * np.sin(0.5))


def test_share_of_an_orbit_in_a_cylindrical_shadow():
    angles = np.linspace(0, 2 * np.pi, 20000, endpoint=False)
    circle = 7e6 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    lit = jax.vmap(CylindricalShadow(), (0, None))(circle, jnp.array([AU, 0, 0]))
    assert 1 - float(lit.mean()) == pytest.approx(0.365, abs=5e-4)


@pytest.mark.parametrize("distance", [7e6, 3e9], ids=["total", "annular"])
def test_conical_shadow_against_a_count_of_rays(distance):
    shadow, sun = ConicalShadow(), jnp.array([AU, 0, 0])
    share = jax.jit(jax.value_and_grad(lambda position: shadow(position, sun)))
    x, y = np.mgrid[-1:1:1201j, -1:1:1201j]
    disc = x**2 + y**2 < 1
    for offset in np.arcsin(RADIUS / distance) + np.array([-0.006, -0.002, 0.0005, 0.003, 0.02]):
        position = distance * np.array([-np.cos(offset), np.sin(offset), 0])
        size, earth, apart = shadow.discs(position, sun)
        seen = np.hypot(size * x[disc] - apart, size * y[disc]) > earth
        value, slope = share(position)
        assert float(value) == pytest.approx(float(seen.mean()), abs=2e-3)
        steps = [share(position + h)[0] - share(position - h)[0] for h in 10 * np.eye(3)]
        np.testing.assert_allclose(slope, np.array(steps) / 20, rtol=1e-4, atol=1e-11)


def test_thrust_follows_the_rocket_equation():
    def gain(duration):
        burns = jnp.stack([duration, 300.0])
        thrust = jf.forces.Thrust(100, 20, 200, [1000, 5000], burns, [[2, 0, 0], [1, 0, 0]])
        flown = jf.propagate(jf.dynamics.Inertial(thrust), [7e6, 0, 0, 0, 10, 0], 86400.0)
        return flown.states[4] - 10

    exhaust, left = 9.80665 * 200, 100 - 20 * 900 / (9.80665 * 200)
    value, slope = jax.jit(lambda d: jax.jvp(gain, (d,), (1.0,)))(600.0)
    assert float(value) == pytest.approx(exhaust * np.log(100 / left), rel=1e-9)
    assert float(slope) == pytest.approx(20 / left, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Sphere(0, 1), "mass must be positive"),
        (lambda: Panels.box(1, [1, -2, 1]), "areas must be at least zero"),
        (lambda: Panels(1, [1], [[1, 1, 0]]), "normals must be unit vectors"),
        (lambda: Panels.box(1, [1, 1, 1], specular=0.7, diffuse=0.7), "at most 1"),
        (lambda: jf.forces.Radiation(SKY, 1.0), "craft must be a Surface"),
        (lambda: jf.forces.Thrust(1, 20, 200, [0], [1e3], [[1, 0, 0]]), "mass after the last burn"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(jf.InputError, match=words):
        make()
