import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxform as jf
from jaxform.environment import GravityField, Sky
from jaxform.environment._gravity import _EGM2008
from jaxform.forces import SolidTides
from jaxform.forces._third_body import MU_MOON, MU_SUN

EPOCH, RADIUS = "2018-12-24T00:00:00Z", 6378137.0
SKY = Sky(EPOCH, 86400)
PLACES = np.array([[7e6, 0, 0], [-3e6, 4e6, 5e6], [2e7, -1e7, 1e7], 7e6 * np.array(SKY.pole(0.0))])


@eqx.filter_jit
def pulls(force):
    return jax.vmap(lambda place: force(0.0, place, place))(PLACES)


def test_it_is_near_the_textbook_bulge():
    """With one Love number and degree 2, which leaves out a few hundredths."""
    r = np.linalg.norm(PLACES, axis=1, keepdims=True)
    expected = np.zeros_like(PLACES)
    for mu, body in ((MU_SUN, np.array(SKY.sun(0.0))), (MU_MOON, np.array(SKY.moon(0.0)))):
        distance = np.linalg.norm(body)
        cosine = PLACES @ body[:, None] / (r * distance)
        along = (3 - 15 * cosine**2) * PLACES / r + 6 * cosine * body / distance
        expected += 0.30 * mu * RADIUS**5 / (2 * distance**3 * r**4) * along
    misses = np.linalg.norm(pulls(SolidTides(SKY)) - expected, axis=1)
    assert (misses < 0.1 * np.linalg.norm(expected, axis=1)).all()


@pytest.mark.parametrize(
    ("system", "shift"), [("zero_tide", -4.2007e-9), ("mean_tide", -18.115e-9)]
)
def test_the_permanent_tide_counts_once(tmp_path, system, shift):
    text = _EGM2008.read_text().replace("tide_free", system.replace("_", "-"))
    text = text.replace("-0.484165143790815e-03", repr(-0.484165143790815e-03 + shift))
    (tmp_path / "a.gfc").write_text(text)
    fields = GravityField.egm2008(2), GravityField.from_icgem(tmp_path / "a.gfc", 2)
    free, other = (pulls(jf.ForceModel(field, SKY, tides=True).force()) for field in fields)
    np.testing.assert_allclose(other, free, rtol=0, atol=1e-11)  # The shift alone gives 2e-7.


def test_an_unknown_tide_system_is_a_warning():
    field = dataclasses.replace(GravityField.egm2008(2), tide_system="unknown")
    with pytest.warns(UserWarning, match="names no tide_system"):
        jf.ForceModel(field, SKY, tides=True)
    with pytest.raises(jf.InputError, match="need a sky"):
        jf.ForceModel(tides=True)


def test_the_sail_kinds_take_it_too():
    assert jf.load("hybrid-one-burn", {"forces.tides": True}).forces.tides


@pytest.mark.slow
def test_slopes_by_time_and_place():
    def pull(x):
        return SolidTides(SKY)(x[0], x[1:], x[1:])

    x, fast = np.array([0.0, *PLACES[-1]]), jax.jit(pull)
    differences = np.array([fast(x + h) - fast(x - h) for h in 10 * np.eye(4)]).T / 20
    np.testing.assert_allclose(jax.jit(jax.jacrev(pull))(x), differences, rtol=1e-4, atol=1e-19)


@pytest.mark.slow
def test_the_shift_of_an_orbit_against_brahe():
    brahe = pytest.importorskip("brahe")
    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    start, epoch = np.array([7.1e6, 0, 0, 0, 3000, 6900]), brahe.Epoch(EPOCH)
    settings = brahe.NumericalPropagationConfig.with_method(brahe.IntegrationMethod.RKF78)
    solid = brahe.SolidTideConfig(frequency_dependent=True)

    def theirs(tides):
        gravity = brahe.GravityConfiguration.spherical_harmonic(4, 4)
        forces = brahe.ForceModelConfig(gravity=gravity, tides=tides)
        tight = settings.with_abs_tol(1e-9).with_rel_tol(1e-14)
        flight = brahe.NumericalOrbitPropagator(epoch, start, tight, forces, None)
        flight.propagate_to(epoch + 86400.0)
        return np.array(flight.current_state())[:3]

    def ours(tides):
        force = jf.ForceModel(GravityField.egm2008(4), SKY, tides=tides).force()
        return jf.propagate(jf.dynamics.Inertial(force), start, 86400, accuracy=1e-4).states[:3]

    expected = theirs(brahe.TidesConfiguration(brahe.PermanentTideConfig.AUTO, solid)) - theirs(
        None
    )
    found = ours(True) - ours(False)
    assert np.linalg.norm(found - expected) < 0.003 * np.linalg.norm(expected)
