"""Scenario files in, and result files out."""

import csv
import json
import tomllib

import equinox as eqx
import numpy as np
import pytest
import tomli_w
from scipy.integrate import solve_ivp

import jaxform as jf
from jaxform.missions import examples
from jaxform.planning._export import burns_by_craft
from jaxform.planning._table import Table
from tests.io.test_opm import assert_brahe_agrees

pytestmark = pytest.mark.slow
BASE = """
kind = "reconfiguration"
duration_s = 9000
[chief]
a_km = 7400
i_deg = 63
[actuator]
type = "impulsive"
[[craft]]
name = "=Zoë <b>"
start = { position_m = [0, -900, 0], velocity_m_s = [0, 0, 0] }
target = { in_plane_m = 400, out_of_plane_m = 300 }
"""
SECOND = {"name": "B", "start": {"centre_m": -850}, "target": {"centre_m": 2000}}
SAIL = {"type": "sail", "characteristic_acceleration_mm_s2": 0.1}
DRAG = {
    "epoch": "2030-03-15T06:00:00Z",
    "atmosphere": {"model": "jacchia-roberts", "f107": 150, "f107_mean": 150, "kp": 3},
    "spacecraft": {"mass_kg": 12},
    "actuator": {"type": "drag", "area_range_m2": [0.03, 0.2]},
}


def load(folder, changes, second=None):
    document = tomllib.loads(BASE)
    document["craft"] += [second] if second else []
    (folder / "case.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return jf.load(folder / "case.toml", changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"duration_s": [900, 100]}, "duration_s: The pair is out of order"),
        ({"duration_days": 400}, "duration_days: .* orbits, and the limit is 100"),
        ({"no_control_s": [[500, 100]]}, "no_control_s: .*rising order"),
        ({"actuator": None}, "actuator: Missing"),
        ({"actuator.axes": "xy"}, "actuator.axes: axes must be some of r, t and n"),
        ({"actuator.thrust_n": 1}, 'actuator.thrust_n: The type "impulsive" does not use it'),
        ({"actuator.type": "thruster"}, "actuator.max_acceleration_m_s2: Missing"),
        (
            {"actuator": {"type": "thruster", "thrust_n": 1, "specific_impulse_s": 60}},
            "spacecraft.mass_kg: Missing. A thrust needs it",
        ),
        (
            {"actuator.min_delta_v_m_s": 2, "actuator.max_delta_v_mm_s": 5},
            "actuator.max_delta_v_mm_s: Must be above min_delta_v_m_s",
        ),
        ({"objective": "energy"}, "objective: An impulse has infinite energy"),
        ({"objective": "time"}, "objective: With burns of any size"),
        ({"safety.min_separation_m": 500}, "craft.0.target: .* is 400 m from the chief"),
        ({"safety": {"min_separation_m": 5, "passive_days": 90}}, "safety.passive_days: .*limit"),
        ({"chief.a_km": 6000}, "chief.a_km: The perigee is .* below ground"),
        ({"tolerance_mm": 0.01}, "tolerance_mm: .*at least 0.001 m"),
        ({"cells": 3}, "cells: cells must be from 8"),
        (
            {"chief.i_deg": 0, "craft.0.target": {"relative_elements_m": [0, 0, 0, 0, 0, 90]}},
            "craft.0.target: .*equatorial chief",
        ),
        ({"craft.0.start": {"tle": ["1 25544", "2 25544"]}}, "craft.0.start.tle: "),
        ({"actuator": SAIL}, "epoch: Missing"),
        ({"actuator": SAIL | {"max_tilt_deg": 9}}, "actuator.max_tilt_deg: .*idles edge-on"),
        ({"actuator": [SAIL, {"type": "sail"}]}, "actuator.1.characteristic_acc.*: Missing"),
        ({"actuator": []}, "actuator: Give at least 1"),
        (
            {"actuator": {"type": "coating", "area_to_mass_m2_kg": 9}},
            "actuator.reflectivity_change: Missing",
        ),
        ({"actuator": DRAG["actuator"]}, "atmosphere: Missing. Drag needs air"),
        (DRAG | {"actuator": {"type": "drag"}}, "actuator.area_range_m2: Missing"),
        (DRAG | {"craft.0.area_range_m2": [2, 1]}, "craft.0.area_range_m2: .*the larger"),
        (DRAG | {"craft.0.area_m2": 0.03}, "craft.0.area_m2: .*middle of area_range_m2"),
        (DRAG | {"chief.face_areas_m2": [1, 1, 1]}, "chief.face_areas_m2: .*sphere"),
        (DRAG | {"craft.0.cd": 0}, "craft.0.cd: Must be above 0"),
        ({"craft.0.area_range_m2": [1, 2]}, 'craft.0.area_range_m2: .*type "drag"'),
    ],
)
def test_bad_input_names_the_file_and_the_key(tmp_path, changes, message):
    with pytest.raises(jf.InputError, match=f"case.toml: {message}"):
        load(tmp_path, changes)


def test_two_craft_that_start_too_near_are_both_named(tmp_path):
    with pytest.raises(jf.InputError, match=r"craft\.1\.start: .* B is 50 m from =Zoë <b>"):
        load(tmp_path, {"safety.min_separation_m": 80}, SECOND)


def test_too_many_craft_are_refused_at_once(tmp_path):
    craft = [{"start": {"centre_m": 99.0 * k}, "target": {"centre_m": 98.0 * k}} for k in range(42)]
    with pytest.raises(jf.InputError, match=r"craft: There are 41 craft, .* separation is 40"):
        load(tmp_path, {"craft": craft[1:], "safety.min_separation_m": 10})


def test_a_result_holds_its_rows_and_a_scenario_that_solves_to_the_same(tmp_path):
    solution = jf.solve(load(tmp_path, {"epoch": DRAG["epoch"]}))
    folder = solution.save(tmp_path / "out")
    stored = jf.load_result(folder)
    summary = json.loads(stored.attrs["summary"])
    with open(folder / "manoeuvres.csv", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert ",".join(header) == "craft,start_s,duration_s,dv_r_m_s,dv_t_m_s,dv_n_m_s"
    assert {row[0] for row in rows} == {"'=Zoë <b>"} and len(rows) == summary["manoeuvres"]
    burns = np.array([row[3:] for row in rows], float)
    assert np.linalg.norm(burns, axis=1).sum() == pytest.approx(summary["cost"], rel=1e-12)
    assert np.shape(summary["initial_states"]) == (2, 6) and summary["status"] == "solved"
    np.testing.assert_allclose(stored.states[-1, 0, :3], [0, 400, 0], atol=0.05)
    assert stored.primer.max() == pytest.approx(1, abs=0.05)
    assert "<b>" not in (folder / "report.html").read_text(encoding="utf-8")
    (tmp_path / "again.toml").write_text(stored.attrs["scenario"], encoding="utf-8")
    assert jf.solve(jf.load(tmp_path / "again.toml")).cost == pytest.approx(summary["cost"])

    (chief,), (craft,) = (jf.io.read_opm(folder / name) for name in ("chief.opm", "Zoe_b.opm"))
    assert not chief.manoeuvres and len(craft.manoeuvres) == len(rows)
    end = jf.io.read_oem(folder / "Zoe_b.oem").segments[0].states[-1]
    np.testing.assert_allclose(flown_on_scipy(craft, 9000), end, rtol=0, atol=0.01)
    assert_brahe_agrees(folder / "Zoe_b.opm")


def flown_on_scipy(opm, duration):
    """Under J2, from nothing but the message."""

    def rates(_, state):
        position, r = state[:3], np.linalg.norm(state[:3])
        flat = 1.5 * 1.08262668e-3 * (6378137 / r) ** 2 * ([1, 1, 3] - 5 * (state[2:3] / r) ** 2)
        return np.append(state[3:], -3.986004418e14 / r**3 * position * (1 + flat))

    def coast(state, *span):
        return solve_ivp(rates, span, state, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]

    state, t = opm.state(), 0.0
    for burn in opm.manoeuvres:
        assert (burn.frame, burn.duration) == ("RTN", 0)
        state, t = coast(state, t, burn.time), burn.time
        normal = np.cross(state[:3], state[3:])
        axes = np.array([state[:3], np.cross(normal, state[:3]), normal])
        state[3:] += burn.delta_v / np.linalg.norm(axes, axis=1) @ axes
    return coast(state, t, duration)


def test_a_thrusters_burns_use_up_its_mass(tmp_path):
    thruster = {"type": "thruster", "thrust_n": 1, "specific_impulse_s": 100}
    problem = load(tmp_path, {"actuator": thruster, "spacecraft.mass_kg": 50})
    starts, durations, commands = np.array([0, 900.0]), np.full(2, 500.0), np.eye(2, 3) / 100
    rows = Table(np.zeros(2, int), starts, durations, commands, commands.sum(axis=1))
    (plan,) = burns_by_craft(problem._transfer(), [rows], "a").values()
    left = 50 * np.exp(-np.array([0, 5, 10]) / 980.665)
    assert [plan.mass, *(x.delta_mass for x in plan.manoeuvres)] == pytest.approx(
        [50, *np.diff(left)]
    )
    assert plan.manoeuvres[1].delta_v.tolist() == [0, 5, 0]


def mixed_fleet(folder):
    sun = {"in_plane_deg": 90, "out_of_plane_deg": 45}
    thruster = {"type": "thruster", "thrust_mn": 1, "specific_impulse_s": 900}
    coating = {"type": "coating", "steering": "one-sided", "max_acceleration_m_s2": 1e-5}
    ends = {"start": {"centre_m": 700}, "target": {"centre_m": 900}}
    craft = [
        ends,
        ends | {"area_m2": 0.5, "actuator": [SAIL, thruster]},
        ends | {"area_m2": 0.4, "actuator": coating | {"sun": sun}},
    ]
    return load(folder, DRAG | {"craft": craft, "forces": {"shadow": "cylindrical"}})


def test_the_chief_and_a_drag_area_idle_at_the_middle_of_its_range(tmp_path):
    problem = mixed_fleet(tmp_path)
    np.testing.assert_allclose(problem.forces.craft.area, [0.115, 0.115, 0.5, 0.4])
    assert problem.actuator[0].swing == pytest.approx(0.085)


@pytest.mark.parametrize(
    "name", [*(x for x in examples() if x.startswith("reconfiguration")), "mixed"]
)
def test_an_example_is_stated_again_as_it_was(name, tmp_path):
    from jaxform.missions.reconfiguration._record import scenario_of
    from jaxform.report._save import _without_none
    from jaxform.report._summary import plain

    problem = mixed_fleet(tmp_path) if name == "mixed" else jf.load(name)
    document = {"kind": problem.kind, **_without_none(plain(scenario_of(problem)))}
    (tmp_path / "again.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    first, again = problem._transfer(), jf.load(tmp_path / "again.toml")._transfer()
    for field in ("chief", "start", "duration_range", "no_control", "limits"):
        assert eqx.tree_equal(getattr(first, field), getattr(again, field), rtol=1e-12), field
    assert eqx.tree_equal(
        (first.actuators(0), first._target), (again.actuators(0), again._target), rtol=1e-12
    )


def test_element_sets_in_the_scenario_give_the_state_that_a_file_does(tmp_path):
    lines = tomllib.loads(examples()["reconfiguration-tandem"].read_text())["chief"]["tle"]
    (tmp_path / "chief.tle").write_text("\n".join(lines))
    from_file = jf.load("reconfiguration-tandem", {"chief.tle": str(tmp_path / "chief.tle")})
    np.testing.assert_array_equal(from_file.chief, jf.load("reconfiguration-tandem").chief)
