"""Scenarios, warnings, refusals and result files."""

import csv
import datetime
import json
import re
import tomllib

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from tests.missions.drag_phasing.cases import DAY, simple
from tests.missions.tables import read_control
from tests.samples import shared

pytestmark = [pytest.mark.slow, pytest.mark.optimised]


def test_a_result_has_a_schedule_and_loads_again(tmp_path):
    solution = jf.solve(simple([50e3, 0.0], mass=[10.0, 12.0]))
    out = solution.save(tmp_path / "out")
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["status"], summary["order"]) == ("solved", ["craft-2", "craft-1"])
    assert summary["final_gaps_m"] == pytest.approx([200e3], abs=1e3)
    assert summary["final_drift_m_s"] == pytest.approx([0], abs=1e3 / DAY)
    assert summary["altitude_loss_m"] == pytest.approx(solution.altitude_loss.tolist(), abs=1)
    assert summary["warnings"] == []
    assert summary["density_error_shift_m"] > 10e3
    assert "10 % denser" in (out / "report.html").read_text()
    assert {path.stem for path in out.glob("*.png")} == {"phase", "drift", "altitude", "schedule"}
    assert jf.io.read_oem(out / "craft-1.oem").segments[0].name == "craft-1"

    rows = list(csv.DictReader((out / "schedule.csv").read_text().splitlines()))
    high = [row for row in rows if row["drag"] == "high"]
    start = datetime.datetime.fromisoformat("2030-03-15T06:00:00Z")
    times = [
        [(datetime.datetime.fromisoformat(row[key]) - start).total_seconds() for key in keys]
        for row, keys in zip(high, [("start_utc", "end_utc")] * 2, strict=True)
    ]
    assert np.array(times) == pytest.approx(np.asarray(solution.windows), abs=2e-3)

    (tmp_path / "again.toml").write_text(jf.load_result(out).attrs["scenario"])
    again = jf.load(tmp_path / "again.toml")
    assert np.array_equal(again.states, solution.problem.states)
    assert np.array_equal(again._ballistic, solution.problem._ballistic)


class Tabled(jf.spacecraft.AbstractSurface):
    times: jnp.ndarray = jf.forces.craft_field(ndim=1)
    ballistic: jnp.ndarray = jf.forces.craft_field(ndim=1)

    def light_area(self, t, position, velocity, sunward):
        return jnp.zeros(3)

    def drag_area(self, t, position, velocity, heading):
        return jnp.interp(t, self.times, self.ballistic)


def test_the_table_of_areas_gives_the_verified_flight(tmp_path):
    solution = jf.solve(simple([50e3, 0.0], mass=[10.0, 12.0]))
    problem, check = solution.problem, jf.verify(solution)
    times, areas = read_control(solution.save(tmp_path / "out"), ["area_m2"])
    craft = Tabled(
        times,
        areas[..., 0] * np.asarray(problem.forces.craft.cd / problem.forces.craft.mass)[:, None],
    )
    dynamics = jf.dynamics.Inertial(eqx.tree_at(lambda x: x.craft, problem.forces, craft).force())
    flown = jf.propagate(
        dynamics, problem.states, check.times[::16], switch_times=times, accuracy=1.0
    )
    assert np.abs(flown.states - check.states[::16])[..., :3].max() < 5


def test_craft_that_pass_each_other_keep_apart():
    def solved(limit):
        passing = {"craft.0.mean_anomaly_deg": 0.25, "craft.1.raan_deg": 40}
        passing |= {"craft.1.a_km": 6887.6, "craft.1.e": 0.00106}
        return jf.solve(
            jf.load("drag-phasing", passing | {"safety.min_separation_m": limit}), throw=False
        )

    free = solved(1.0)
    nearest = jf.verify(free).measures["min_separation_m"]
    refused = solved(3e3)
    assert refused.result == jf.RESULTS.infeasible and "ash and birch pass" in refused.message
    widest = float(re.search(r"min_separation of (\S+) m can be kept", refused.message)[1])
    kept = solved(widest)
    check = jf.verify(kept)
    assert check.passed and check.measures["min_separation_m"] >= widest > 5 * nearest
    assert free.cost < kept.cost < 1.02 * free.cost and "they wait" in kept.message
    spoilt = eqx.tree_at(lambda s: s.problem.min_separation, free, jnp.array(widest))
    assert "ash and birch pass within" in jf.verify(spoilt).message
    with pytest.raises(jf.InputError, match="min_separation_m: At the start, birch is"):
        solved(1e4)


def test_craft_that_pass_before_their_windows_open_steer_aside(tmp_path):
    keys = {"gap_km": 100, "forces.gravity": "j2"}
    for n, (a, e) in enumerate([(0.3, 100), (0.1, 104), (-0.1, 97), (-0.3, 102)]):
        orbit = {"a_km": 6888 + a, "e": 1e-5 * e, "mean_anomaly_deg": 0.3 - 0.1 * n}
        keys |= {f"craft.{n}.{k}": x for k, x in (orbit | {"raan_deg": 40, "i_deg": 97.5}).items()}
    free = jf.solve(jf.load("drag-phasing", keys | {"safety.min_separation_m": 1}))
    limit = 1.3 * jf.verify(free).measures["min_separation_m"]
    kept = jf.solve(jf.load("drag-phasing", keys | {"safety.min_separation_m": limit}))
    out = kept.save(tmp_path / "out")
    summary = json.loads((out / "summary.json").read_text())
    assert summary["status"] == "solved" and summary["min_separation_m"] >= limit
    assert not free.avoidance.any() and "aside" in kept.message
    with (out / "schedule.csv").open() as file:
        high = [row for row in csv.DictReader(file) if row["drag"] == "high"]
    arcs = {row["craft"]: float(row["end_s"]) for row in high if float(row["start_s"]) == 0}
    lengths = zip(summary["names"], summary["avoidance_s"], strict=True)
    assert arcs and arcs == pytest.approx({name: length for name, length in lengths if length})


def test_a_failure_is_saved_with_the_time_needed(tmp_path):
    out = jf.solve(simple([0.0, 50e3], max_duration=DAY), throw=False).save(tmp_path / "out")
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["status"], summary["cost"]) == ("infeasible", None)
    assert summary["duration_needed_s"] > DAY
    assert tomllib.loads(jf.load_result(out).attrs["scenario"])["max_duration_s"] == DAY


def test_gaps_and_areas_take_every_form():
    listed = jf.load("drag-phasing", {"gap_km": [1, 2, 3], "craft.1.area_range_cm2": [100, 900]})
    assert listed.gap.tolist() == [1e3, 2e3, 3e3]
    assert np.asarray(listed.area_range[:2]).ravel() == pytest.approx([0.03, 0.15, 0.01, 0.09])
    assert jf.load("drag-phasing", {"gap_km": "Even"}).gap is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"gap_km": [1, 2]}, "gap_km: 4 craft have 3 gaps"),
        ({"gap_km": 20000}, "gap_km: The gaps add up"),
        ({"gap_km": -1}, "gap_km: Must be above 0"),
        ({"margin": 1}, "margin: Must be below 1"),
        ({"atmosphere": None}, "atmosphere: Missing"),
        ({"spacecraft.area_range_m2": [0.2, 0.1]}, "area_range_m2: .* a larger one"),
        ({"spacecraft.area_range_m2": None}, "spacecraft.area_range_m2: Missing"),
        ({"craft.0.area_m2": 1}, "craft.0.area_m2: This kind takes area_range_m2"),
        ({"craft.0.a_km": 42000}, "ash has e = 0.001 and its perigee at"),
    ],
)
def test_bad_scenarios_name_the_key(changes, words):
    with pytest.raises(jf.InputError, match=words):
        jf.load("drag-phasing", changes)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"max_duration": 80 * DAY}, "longer span"),
        ({"gap": "ring"}, '"even"'),
        ({"objective": "fuel"}, '"time" or "altitude"'),
        ({"area_range": [0.1]}, "area_range must have shape"),
    ],
)
def test_bad_arguments_are_refused(keys, words):
    with pytest.raises(jf.InputError, match=words):
        simple([0.0, 1e3], **keys)


def test_a_craft_in_another_plane_is_named():
    with pytest.warns(
        UserWarning, match=r"planes too different.*: cedar \(\d+\.\d deg\)\."
    ) as seen:
        problem = jf.load("drag-phasing", {"craft.2.raan_deg": 70})
    assert [str(warning.message) for warning in seen] == problem._cautions()


def test_stale_elements_get_a_warning(tmp_path):
    lines = shared("samples/tle/starling_2024.tle").read_text().splitlines()
    # Nine days earlier, with digits that leave the checksum as it was.
    lines[1] = lines[1].replace("24187.", "24178.")
    (tmp_path / "stale.tle").write_text("\n".join(lines))
    changes = {"tle": str(tmp_path / "stale.tle"), "craft": None, "epoch": None}
    with pytest.warns(UserWarning) as seen:
        jf.load("drag-phasing", changes)
    assert "STARLING 4 and STARLING 3 are 9.0 days apart" in str(seen[-1].message)
