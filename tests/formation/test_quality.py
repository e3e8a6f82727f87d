import jax
import numpy as np
import pytest
from scipy.spatial import ConvexHull

import jaxform as jf
from jaxform import formation

REGULAR = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(8)
BAND = [4.0, 6.0, 18.0, 20.0]


def test_regular_figures_score_one():
    assert float(formation.tetrahedron_quality(7 * REGULAR)) == pytest.approx(1)
    assert float(formation.triangle_quality(7 * REGULAR[:3])) == pytest.approx(1)
    assert float(formation.tetrahedron_quality(11 * REGULAR, 10, BAND)) == pytest.approx(1.331)
    assert float(formation.triangle_quality(11 * REGULAR[:3], 10)) == pytest.approx(1.21)


def test_volume_agrees_with_a_convex_hull():
    clouds = np.random.default_rng(0).normal(size=(20, 4, 3))
    found = jax.jit(jax.vmap(lambda x: formation.tetrahedron_quality(x, 1.0)))(clouds)
    np.testing.assert_allclose(found, [np.sqrt(72) * ConvexHull(x).volume for x in clouds])


def test_size_factor():
    lengths = [3, 4, 5, 6, 12, 18, 19, 20, 30]
    expected = [0, 0, 9 / 16, 1, 1, 1, 9 / 16, 0, 0]
    np.testing.assert_allclose([formation.size_factor(x, BAND) for x in lengths], expected)
    with pytest.raises(jf.InputError, match="rising order"):
        formation.size_factor(5, [6, 4, 18, 20])


@pytest.mark.parametrize(
    ("quality", "count"), [(formation.tetrahedron_quality, 4), (formation.triangle_quality, 3)]
)
def test_gradients(quality, count):
    score = jax.jit(jax.value_and_grad(lambda x: quality(x, None, BAND)))
    points, step = 5 * REGULAR[:count] + 0.2, np.random.default_rng(1).normal(size=(count, 3))
    slope = (score(points + 1e-6 * step)[0] - score(points - 1e-6 * step)[0]) / 2e-6
    assert np.vdot(score(points)[1], step) == pytest.approx(float(slope), rel=1e-6)
    assert np.isfinite(score(np.zeros((count, 3)))[1]).all()


def test_craft_on_one_circle_rest_in_the_mesocentre_frame():
    orbits = [jf.orbits.Elements(a=7e6, mean_anomaly=x) for x in (-1e-4, 1e-4)]
    relative = formation.states_about_mesocentre([jf.orbits.elements_to_state(x) for x in orbits])
    np.testing.assert_allclose(relative, np.outer([-700, 700], np.eye(6)[1]), atol=1e-5)


def test_regions():
    molniya = jf.orbits.Elements(a=26600e3, e=0.74)
    enters, leaves = formation.region_times(molniya, np.radians([160, 200]))
    assert float(leaves - enters) / 3600 == pytest.approx(5.4008, abs=1e-4)  # the paper's Table 2
    semilatus = 26600e3 * (1 - 0.74**2)
    np.testing.assert_allclose(formation.region_above(molniya, semilatus), np.radians([90, 270]))
    with pytest.raises(jf.InputError, match="never enters"):
        formation.region_above(molniya, 5e7)
