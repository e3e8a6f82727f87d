"""The tables for orbit files, forces and spacecraft, through kind `propagate`. Nothing is flown."""

import equinox as eqx
import jax
import numpy as np
import pytest
import tomli_w

import jaxform as jf
from jaxform.missions.propagate._scenario import PropagateScenario
from jaxform.report._save import _without_none
from jaxform.report._summary import plain
from tests.io.examples import (
    BURN,
    OPM,
    circle,
    oem_text,
    omm_keywords,
    omm_text,
    sp3_text,
    tle_text,
)
from tests.samples import shared

STATE = {"position_km": [7000, 0, 0], "velocity_km_s": [0, 7.5, 0]}
BOX = {"mass_kg": 170, "face_areas_m2": [26, 2, 1], "specular": 1, "pointing": "sun"}
THERMOSPHERE = {"model": "Jacchia-Roberts", "f107": 130, "f107_mean": 166, "kp": 3}


@pytest.fixture
def load(tmp_path):
    (tmp_path / "pair.tle").write_text(tle_text() + tle_text("BETA", 90002, 101.25))
    (tmp_path / "ring.oem").write_text(oem_text(), encoding="utf-8")
    (tmp_path / "mars.oem").write_text(oem_text(centre="MARS"), encoding="utf-8")

    def load(**keys):
        text = tomli_w.dumps({"kind": "propagate", "duration_s": 60, **keys})
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        return jf.load(tmp_path / "case.toml")

    return load


def test_grace_fo_goes_to_the_later_epoch(load):
    problem = load(tle=str(shared("samples/tle/grace_fo_2019.tle")))
    assert problem.names == ("GRACE-FO 1", "GRACE-FO 2")
    assert problem.epoch.isoformat() == "2019-11-07T15:21:58.687776Z"
    first, second = np.asarray(problem.states)[:, :3]
    assert np.linalg.norm(first - second) == pytest.approx(181_040, abs=5)


def test_objects_are_picked_by_name_or_number(load):
    both = load(tle="pair.tle")
    assert eqx.tree_equal(load(craft=[{"tle": "pair.tle"}]), both)
    craft = [{"tle": "pair.tle", "name": "beta"}, {"tle": "pair.tle", "object": 90001}, STATE]
    picked = load(craft=craft)
    assert picked.names == ("beta", "ALPHA", "craft-3")
    np.testing.assert_array_equal(np.asarray(picked.states)[:2], np.asarray(both.states)[::-1])
    assert load(craft=craft[1:]).epoch.isoformat() == "2024-04-09T12:00:00Z"


def test_two_names_in_one_history_are_two_craft_when_picked(load, tmp_path):
    (tmp_path / "one.tle").write_text(tle_text("A", day=100) + tle_text("B", day=101))
    first, second = load(craft=[{"tle": "one.tle", "name": name} for name in "AB"]).states
    assert np.linalg.norm(first - second) > 1e5


def test_an_ephemeris_at_its_start_or_at_the_epoch(load):
    assert load(oem="ring.oem").epoch.isoformat() == "2030-03-15T00:00:00Z"
    later = load(craft=[{"oem": "ring.oem", "name": "mine"}], epoch="2030-03-15T00:05:30Z")
    np.testing.assert_allclose(np.asarray(later.states)[0], circle(330), rtol=0, atol=1e-3)


def test_a_chief_from_a_file(load, tmp_path):
    chief = {"oem": str(tmp_path / "ring.oem")}
    assert jf.load("electrochromic", {"chief": chief}).chief.a == pytest.approx(7e6)
    with pytest.raises(jf.InputError, match=r"chief\.tle: .*2 objects.*ALPHA \(90001\), BETA"):
        jf.load("electrochromic", {"chief": {"tle": str(tmp_path / "pair.tle")}})


def test_a_state_in_the_ecliptic_frame(load):
    state = np.asarray(load(craft=[{**STATE, "frame": "ecliptic"}]).states)[0]
    assert np.degrees(np.arctan2(state[5], state[4])) == pytest.approx(23.43928, abs=1e-4)


def test_nrlmsise_takes_kp_for_ap():
    air = jf.load("propagate", {"atmosphere": THERMOSPHERE | {"model": "nrlmsise-00"}})
    assert eqx.tree_equal(air.forces.atmosphere, jf.environment.Nrlmsise00(130, 166, 15))


def test_a_craft_overrides_the_shared_spacecraft():
    craft = jf.load("propagate", {"craft": [STATE, {**STATE, "mass_g": 500, "cd": 2}]}).forces.craft
    assert (craft.mass.tolist(), craft.cd.tolist()) == ([100, 0.5], [2.2, 2])


def test_the_built_in_example_is_the_reference_scenario():
    assert eqx.tree_equal(jf.load("propagate"), jf.load(shared("scenarios/propagate.toml")))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"forces.gravity": "j2", "earth.j2": 1e-3, "forces.shadow": "none", "atmosphere": None},
        {"spacecraft": BOX, "atmosphere": THERMOSPHERE, "forces.solar_flux_w_m2": 1352.098},
        {"atmosphere": THERMOSPHERE | {"model": "NRLMSISE-00"}},
        {"forces.tides": True, "forces.gravity": "j2", "forces.third_bodies": []},
        {"craft": [STATE, {**STATE, "area_m2": 3}], "forces.gravity.order": 4},
    ],
)
def test_a_stored_scenario_loads_again(load, changes):
    problem = jf.load("propagate", changes)
    again = load(**_without_none(plain(PropagateScenario.write(problem))))
    assert jax.tree.structure(again) == jax.tree.structure(problem)
    for new, old in zip(jax.tree.leaves(again), jax.tree.leaves(problem), strict=True):
        np.testing.assert_allclose(new, old, rtol=1e-15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"epoch": None}, "epoch: Missing. These forces depend on the date"),
        ({"forces.gravity.degree": 80}, r"gravity\.degree: .*ends at degree 70, but degree 80"),
        ({"forces.gravity.order": 30}, r"gravity\.order: Must be at most the degree"),
        ({"forces.third_bodies": ["mars"]}, 'third_bodies: .*"sun" or "moon"'),
        ({"forces.third_bodies": ["sun", "Sun"]}, "listed twice"),
        ({"earth.j2": 0}, "earth: A gravity field brings its own constants"),
        ({"spacecraft": None}, r"spacecraft\.mass_kg: Missing"),
        ({"spacecraft.specular": 1}, r"spacecraft\.specular: It is for a box"),
        ({"spacecraft": BOX, "craft.0.area_m2": 1}, r"craft\.0\.area_m2: It is for a sphere"),
        ({"spacecraft": {**BOX, "diffuse": 0.5}}, r"spacecraft\.diffuse: .*at most 1"),
        ({"atmosphere.kp": 3}, r'atmosphere\.kp: The model "exponential" does not use it'),
        ({"atmosphere.scale_height_km": None}, r"atmosphere\.scale_height_km: Missing"),
        ({"atmosphere": {"model": "jacchia-roberts"}}, "Give f107 or space_weather"),
        ({"atmosphere": THERMOSPHERE | {"ap": 4}}, r"atmosphere\.ap: .* does not use it"),
        ({"atmosphere": THERMOSPHERE | {"model": "nrlmsise-00", "ap": 4}}, "cannot go with ap"),
        ({"craft": None}, "craft: Missing. Give craft, tle, omm, oem, sp3, opm or orbit_fit"),
        ({"craft.0.object": "a"}, r"craft\.0\.object: .*Add tle, omm, oem, sp3, opm or orbit_fit"),
    ],
)
def test_faults_in_the_forces(changes, message):
    with pytest.raises(jf.InputError, match=message):
        jf.load("propagate", changes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"oem": "mars.oem"}, r'oem: .*mars\.oem, line 7: The centre is "MARS"'),
        ({"oem": "ring.oem", "epoch": "2031-01-01"}, "oem: .*no state at 2031-01-01"),
        ({"tle": "ring.oem"}, r"tle: .*ring\.oem, line 1: This is an OEM file"),
        ({"craft": [{"tle": "pair.tle", "name": "x"}]}, r'craft\.0\.tle: .*no objects called "x"'),
        ({"craft": [{"tle": "pair.tle", "e": 0}]}, r"craft\.0\.e: It cannot go with tle"),
        ({"craft": [{"oem": "ring.oem", "frame": "gcrf"}]}, "It cannot go with oem"),
    ],
)
def test_faults_in_orbit_files(load, keys, message):
    with pytest.raises(jf.InputError, match=message):
        load(**keys)


def test_a_whole_catalogue_is_too_many_craft(load, tmp_path):
    (tmp_path / "all.tle").write_text("".join(tle_text("DEBRIS", n) for n in range(1, 10_002)))
    with pytest.raises(jf.InputError, match="tle: There are more than 10,000 craft"):
        load(tle="all.tle")
    assert load(craft=[{"tle": "all.tle", "object": "00077"}]).names == ("DEBRIS",)


@pytest.mark.parametrize("form", ["json", "csv", "kvn", "xml"])
def test_an_omm_serves_as_its_tle_does(load, tmp_path, form):
    old, new = (omm_keywords("BIG", 270123, f"2024-04-{day}T12:00:00") for day in ("02", "09"))
    (tmp_path / "sets").write_text(omm_text(form, new, omm_keywords(), old))
    both, alone = load(omm="sets"), load(craft=[{"tle": "pair.tle", "name": "alpha"}])
    assert (both.names, both.epoch.isoformat()) == (("BIG", "ALPHA"), "2024-04-09T12:00:00Z")
    np.testing.assert_allclose(both.states, np.repeat(alone.states, 2, axis=0), rtol=0, atol=1e-5)
    for number in (270123, "T0123"):
        early = load(craft=[{"omm": "sets", "object": number}], epoch="2024-04-02T12:00:00Z")
        assert np.linalg.norm(np.asarray(early.states)[0, :3]) == pytest.approx(
            np.linalg.norm(np.asarray(alone.states)[0, :3]), abs=1e-3
        )
    chief = {"omm": str(tmp_path / "sets"), "object": "big"}
    assert jf.load("electrochromic", {"chief": chief}).chief.a == pytest.approx(6795e3, abs=1e4)


def test_an_sp3_file_serves_as_an_oem_does(load, tmp_path):
    (tmp_path / "two.sp3").write_text(sp3_text(system="UTC", velocities=False), encoding="utf-8")
    assert load(sp3="two.sp3").names == ("L01", "L02")
    one = load(craft=[{"sp3": "two.sp3", "object": "l02"}], epoch="2030-03-15T00:15:30Z")
    np.testing.assert_allclose(np.asarray(one.states)[0], circle(940), rtol=0, atol=2e-3)


def test_an_opm_gives_its_state_at_its_epoch_and_tells_of_its_manoeuvres(load, tmp_path):
    (tmp_path / "a.opm").write_text(OPM + BURN, encoding="utf-8")
    with pytest.warns(UserWarning, match="line 8: .*no manoeuvre .* lists 1, with 1 still to come"):
        problem = load(opm="a.opm")
    assert (problem.names, problem.epoch.isoformat()) == (("RING",), "2030-03-15T00:00:00Z")
    assert np.asarray(problem.states).tolist() == [[7e6, 0, 0, 0, 4500, 6025]]
    with pytest.raises(jf.InputError, match=r"craft\.0\.opm: .*holds at 2030-03-15T00:00:00Z, but"):
        load(craft=[{"opm": "a.opm"}], epoch="2030-03-15T00:00:01Z")
