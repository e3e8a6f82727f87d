"""Against pymsis, which wraps the model's own Fortran. Given its indices, it downloads nothing."""

import equinox as eqx
import erfa
import jax
import numpy as np
import pytest

import jaxform as jf
from jaxform import environment as env
from tests.samples import shared

SKY = env.Sky("2015-03-15T00:00:00Z", 86400)
AP = {0: 0, 7: 3, 13: 5, 20: 7, 33: 18, 47: 39, 60: 80, 73: 154, 87: 300, 90: 400}  # by 10 Kp


@eqx.filter_jit
def densities(air, sky, times, places):
    """At Earth-fixed places, with each number of `air` one for all or one for each."""
    axes = jax.tree.map(lambda leaf: 0 if leaf.shape == times.shape else None, air)
    return jax.vmap(
        lambda air, t, place: air.density(sky, t, place @ sky.gcrf_to_itrf(t)), (axes, 0, 0)
    )(air, times, places)


def seeded(seed, start, days, count=2000, heights=(150, 1000)):
    """A sky, times and places for jaxform; and dates, longitudes, latitudes, heights for pymsis."""
    random = np.random.default_rng(seed)
    times = random.integers(0, days * 86400, count)
    east, north = random.uniform(-180, 180, count), random.uniform(-90, 90, count)
    north[:2], up = (90, -90), np.exp(random.uniform(*np.log(heights), count))
    places = erfa.gd2gc(1, np.radians(east), np.radians(north), 1e3 * up)
    dates = np.datetime64(start, "s") + times
    return (env.Sky(start, days * 86400), times + 1e-3, places), (dates, east, north, up)


def by_pymsis(points, *indices, **options):
    pymsis = pytest.importorskip("pymsis")
    return pymsis.calculate(*points, *indices, version=0, **options)[:, 0]


def with_indices(*indices):
    return eqx.tree_at(lambda a: (a.f107, a.f107_mean, a.ap), env.Nrlmsise00(99, 99, 4), indices)


@pytest.mark.slow
@pytest.mark.parametrize("ap", [(0, 15), (50, 400)], ids=["quiet", "stormy"])
def test_constant_indices_through_a_year(ap):
    ours, theirs = seeded(ap[1], "2023-12-20", 380)
    random = np.random.default_rng(1)
    mean, ap = random.uniform(65, 250, 2000), random.uniform(*ap, 2000)
    indices = mean * random.uniform(0.8, 1.3, 2000), mean, ap
    expected = by_pymsis(theirs, *indices[:2], np.tile(ap[:, None], 7))
    np.testing.assert_allclose(densities(with_indices(*indices), *ours), expected, rtol=0.005)


def weather_file(folder, kp, fluxes):
    days = np.datetime64("2015-03-10") + np.arange(len(kp))
    header = ["DATE", *(f"KP{n}" for n in range(1, 9)), "F10.7_OBS", "F10.7_OBS_CENTER81"]
    rows = [header, *([day, *a, *b] for day, a, b in zip(days, kp, fluxes, strict=True))]
    (folder / "sw.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return folder / "sw.csv"


def assert_follows_the_file(path, start, days, first, ap, fluxes):
    """`ap` and `fluxes` have a row for each day from the `first`."""
    ours, theirs = seeded(3, start, days)
    slots = (theirs[0] - np.datetime64(first)).astype(int) // 10800
    past = np.ravel(ap)[slots[:, None] - np.arange(20)]
    history = np.column_stack([0 * slots, past[:, :4], past[:, 4:12].mean(1), past[:, 12:].mean(1)])
    indices = fluxes[slots // 8 - 1, 0], fluxes[slots // 8, 1], history
    expected = by_pymsis(theirs, *indices, geomagnetic_activity=-1)
    found = densities(env.Nrlmsise00(space_weather=path), *ours)
    np.testing.assert_allclose(found, expected, rtol=0.005)


@pytest.mark.slow
def test_a_file_of_wild_weather(tmp_path):
    random = np.random.default_rng(2)
    kp, fluxes = random.choice(list(AP), (9, 8)), random.uniform(100, 180, (9, 2))
    path, ap = weather_file(tmp_path, kp, fluxes), np.vectorize(AP.get)(kp)
    assert_follows_the_file(path, "2015-03-13", 5, "2015-03-10", ap, fluxes)


@pytest.mark.slow
def test_the_storm_of_march_2015():
    path = shared("samples/environment/sw_2010-2021.txt")
    rows = [line.split() for line in path.read_text().splitlines() if line.startswith("2015 03")]
    table = np.array(rows, dtype=float)
    assert_follows_the_file(path, "2015-03-15", 5, "2015-03-01", table[:, 14:22], table[:, -3:-1])


def test_three_values_of_pymsis_and_the_sea_level():
    sky = env.Sky("2001-06-21T08:03:20Z", 0)
    places = erfa.gd2gc(1, np.radians(-70), np.radians(60), 1e3 * np.array([0, 200, 400, 1000]))
    found = densities(env.Nrlmsise00(150, 150, 4), sky, np.zeros(4), places)
    np.testing.assert_allclose(found, [1.225, 2.40511e-10, 2.40019e-12, 1.57464e-15], rtol=2e-3)


@pytest.mark.slow
def test_slopes_at_the_pole_and_at_any_height():
    def logarithm(x):
        return jax.numpy.log(with_indices(*x[4:]).density(SKY, x[0], x[1:4]))

    both, steps = jax.jit(jax.value_and_grad(logarithm)), np.diag([0.1, 10, 10, 10, *[0.01] * 3])
    for direction in (np.array(SKY.pole(100.0)), np.array([0.6, 0, -0.8])):
        for radius in (6420e3, 6520e3, 6800e3, 7400e3, 42e6):
            x = np.array([100.0, *radius * direction, 160, 140, 30])
            differences = [(both(x + h)[0] - both(x - h)[0]) / 2 for h in steps]
            np.testing.assert_allclose(steps @ both(x)[1], differences, rtol=1e-4, atol=1e-10)


def test_a_file_must_reach_three_days_back(tmp_path):
    path = weather_file(tmp_path, np.full((9, 8), 20), np.full((9, 2), 100))
    sky = env.Sky("2015-03-12T00:00:00Z", 60)
    env.JacchiaRoberts(space_weather=path).check_span(sky)
    with pytest.raises(jf.InputError, match="serve from 2015-03-13 to 2015-03-18"):
        env.Nrlmsise00(space_weather=path).check_span(sky)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((150, 150), "f107, f107_mean and ap"), ((150, 150, 401), "ap must"), ((9, 150, 4), "f107")],
)
def test_bad_indices(arguments, message):
    with pytest.raises(jf.InputError, match=message):
        env.Nrlmsise00(*arguments)
