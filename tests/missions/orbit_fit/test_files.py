"""What a scenario takes from its files, and what it refuses."""

from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
import tomli_w

import jaxform as jf
from jaxform.missions.orbit_fit._scenario import OrbitFitScenario
from jaxform.report._save import _without_none
from jaxform.report._summary import plain
from tests.io.examples import circle, oem_text, omm_keywords, omm_text, sp3_text, tle_text
from tests.missions.orbit_fit.cases import axes
from tests.samples import shared


@pytest.fixture
def load(tmp_path):
    def load(files, **keys):
        for name, text in files.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        (tmp_path / "fit.toml").write_text(tomli_w.dumps({"kind": "orbit-fit", **keys}))
        return jf.load(tmp_path / "fit.toml")

    return load


def written_again(load, problem):
    again = load({}, **_without_none(plain(OrbitFitScenario.write(problem))))
    assert again.names == problem.names
    np.testing.assert_allclose(again.observations.positions, problem.observations.positions)


def test_the_fit_spans_what_all_files_cover(load):
    files = {
        "a.oem": oem_text(range(30)),
        "b.sp3": sp3_text(range(4, 40, 2), system="UTC", velocities=False),
    }
    problem = load(files, craft=[{"oem": "a.oem"}, {"sp3": "b.sp3"}])
    assert problem.names == ("RING", "L01", "L02")
    assert (problem.epoch.isoformat(), problem.fit) == ("2030-03-15T00:04:00Z", 34 * 60)
    times, positions = problem.observations.times, problem.observations.positions
    assert np.isfinite(positions[..., 0]).sum(axis=1).tolist() == [26, 18, 18]
    np.testing.assert_allclose(positions[2, 5], circle(240 + times[2, 5] + 10)[:3], atol=1e-3)
    written_again(load, problem)


def test_an_element_set_gives_the_revolution_before_its_date(load, tmp_path):
    """The last two are a quarter of an hour after the fit and after each other."""
    days = [100.0, 100.5, 101.0, 101.01, 101.02]
    text = "".join(tle_text(day=day) for day in days)
    problem = load(
        {"a.tle": text}, tle="a.tle", epoch="2024-04-08T22:00:00Z", fit_h=26.1, predict_h=1
    )
    times, positions = (
        np.asarray(x)[0] for x in (problem.observations.times, problem.observations.positions)
    )
    assert np.sum(times <= problem.fit) == 36 and len(times) == 36 + 2 + 2
    sets = jf.io.read_tle(tmp_path / "a.tle")
    for point, own in ((0, 0), (35, 2), (36, 3), (39, 4)):
        expected = sets[own].state(problem.epoch.shifted(times[point]))
        np.testing.assert_allclose(positions[point], expected[:3], rtol=0, atol=0.01)
    written_again(load, problem)


def test_omm_and_tle_give_the_same_observations(load):
    tle = "".join(tle_text(day=100.5 + k) for k in range(3))
    omm = omm_text("csv", *(omm_keywords(epoch=f"2024-04-{9 + k:02}T12:00:00") for k in range(3)))
    one, other = load({"a.tle": tle}, tle="a.tle"), load({"a.csv": omm}, omm="a.csv")
    np.testing.assert_allclose(
        one.observations.positions, other.observations.positions, rtol=0, atol=0.01
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"oem": "a.oem", "fit_min": 4}, "too little data for the fit: RING has 5 of the 6"),
        ({"oem": "a.oem", "epoch": "2031-01-01"}, "oem: There is too little data"),
        ({"tle": "a.tle"}, "too little data for the fit: ALPHA has 1 of the 3 element sets"),
        ({"craft": [{"a_km": 7000}]}, "craft.0.a_km: One state is too little data"),
        ({"oem": "a.oem", "estimate": ["cd"]}, "estimate: cd cannot be observed without drag"),
        ({"oem": "a.oem", "estimate": ["mass"]}, "estimate: Must be"),
        ({"oem": "a.oem", "predict_days": 1000}, "predict_days: .* the limit for 1 craft"),
    ],
)
def test_refusals(load, keys, words):
    with pytest.raises(jf.InputError, match=words):
        load({"a.oem": oem_text(), "a.tle": tle_text()}, **keys)


def test_refusals_in_python():
    times = np.arange(10) * 60.0
    with pytest.raises(jf.InputError, match=r"positions of shape \(point, 3\)"):
        jf.estimation.Observations(times, circle(times).T)
    with pytest.raises(jf.InputError, match="Give its positions in metres"):
        jf.OrbitFitProblem(jf.estimation.Observations(times, circle(times).T[:, :3] / 1e3))
    with pytest.raises(jf.InputError, match="Give that of an orbit-fit"):
        jf.estimation.Estimate.load(Path(__file__).parents[2] / "data" / "format-1")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "spacecraft", "limits"),
    [
        (None, {}, (0.65, 22, 0.05, 1)),
        ("sentinel3a_2018-12-24_3d.sp3", {"mass_kg": 1130, "area_m2": 15, "cr": 1.3}, (0.25, 2.5)),
        (
            "lageos2_2018-07-29_7d.sp3",
            {"mass_kg": 405.38, "area_m2": 0.2827, "cr": 1.13},
            (0.06, 0.3),
        ),
    ],
    ids=["GRACE", "Sentinel-3A", "LAGEOS-2"],
)
def test_measured_orbits(file, spacecraft, limits):
    changes = {f"spacecraft.{key}": value for key, value in spacecraft.items()}
    if file:
        changes |= {"craft": None, "sp3": str(shared(f"samples/precise/{file}"))}
    if file and "lageos" in file:
        changes |= {"atmosphere": None, "estimate": []}
    solution = jf.solve(jf.load(shared("scenarios/orbit-fit.toml"), changes))
    errors = [solution.fit_rms.max(), solution.prediction_rms.max(), *solution._scalars().values()]
    print(np.array(errors))
    np.testing.assert_array_less(errors, limits)
    assert not solution.outliers.any() and not solution._summary()["manoeuvres"]


@pytest.mark.slow
def test_a_small_burn_shows_through_the_errors_of_a_real_orbit():
    """GRACE A's measured path, plus Clohessy and Wiltshire's response to 5 mm/s along the track."""
    problem, time, size = jf.load(shared("scenarios/orbit-fit.toml")), 15030.0, 5e-3
    times, positions = (
        np.array(x) for x in (problem.observations.times, problem.observations.positions)
    )
    radial, along, _ = axes(np.hstack([positions[0], np.gradient(positions[0], axis=0)])).swapaxes(
        0, 1
    )
    n = np.sqrt(3.986e14 / np.linalg.norm(positions[0], axis=1).mean() ** 3)
    angle = n * np.maximum(times[0] - time, 0)[:, None]
    positions[0] += (
        size / n * ((2 - 2 * np.cos(angle)) * radial + (4 * np.sin(angle) - 3 * angle) * along)
    )
    solution = jf.solve(
        eqx.tree_at(lambda p: p.observations.positions, problem, jnp.array(positions))
    )
    (found,) = solution._summary()["manoeuvres"]
    assert found["craft"] == "GRACE-A" and found["time_s"] == pytest.approx(time, abs=300)
    assert found["delta_v_m_s"][1] == pytest.approx(size, rel=0.1)
