"""The shared parts, through a schema that has every shape of key."""

import contextlib
import math
from pathlib import Path
from typing import Literal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxform as jf
from jaxform import scenario as s


class Circle(s.Table):
    size: s.Length
    size_phase: s.Angle = 0.0


class Sample(s.Table):
    duration: s.Positive[s.Time] | tuple[s.Time, s.Time] = 1.0
    gap: s.Length | Literal["even"] = "even"
    slots: list[s.Vector[s.Length]] | list[list[s.Vector[s.Length]]] | None = None
    push: s.Acceleration = 0.0
    torque: s.Torque = 0.0
    count: s.Positive[int] = 1
    free: list[Literal["x", "vz"]] | None = None
    start: Circle | s.StateTable | None = None
    chief: s.OrbitTable | None = None
    data: Path | None = None
    epoch: s.UtcEpoch | None = None


def read(**document):
    return s.validate(Sample, document, Path())


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("duration_h", 2, 7200),
        ("duration_min", [1, 2.5], (60, 150)),
        ("gap_au", 1, 149597870700),
        ("gap_km", " Even", "even"),
        ("slots_km", [[1, 2, 3]], [(1e3, 2e3, 3e3)]),
        ("slots_cm", [[[100, 200, 300]]], [[(1, 2, 3)]]),
        ("push_mm_s2", 2, 0.002),
        ("torque_mn_m", 2, 0.002),
        ("count", 3.0, 3),
        ("free", ["VZ"], ["vz"]),
    ],
)
def test_values_arrive_in_si_units(key, value, expected):
    assert getattr(read(**{key: value}), key.partition("_")[0]) == expected


def test_tables_are_told_apart_by_their_keys():
    assert read(start={"size_m": 1, "size_phase_deg": 180}).start.size_phase == math.pi
    state = read(start={"position_km": [1, 0, 0], "velocity_mm_s": [0, 1, 0]}).start.state()
    assert state.tolist() == [1e3, 0, 0, 0, 1e-3, 0]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"duration": 1}, "duration: The unit is missing. Write duration_s, duration_min"),
        ({"duraton_h": 1}, "duraton_h: Unknown key. Did you mean duration_h"),
        ({"duration_km": 1}, "wrong unit. Write duration_s"),
        ({"duration_s": 1, "duration_h": 1}, "duration_h: Given twice, also as duration_s"),
        ({"duration_h": -1}, "duration_h: Must be above 0, not -1"),
        ({"duration_s": math.nan}, "duration_s: Must be a finite number"),
        ({"duration_s": 10**400}, "finite"),
        ({"duration_s": True}, "Must be a number or a list of 2 numbers, not true"),
        ({"duration_s": "1,5"}, "decimal comma"),
        ({"duration_h": "1.5"}, "Remove the quotes"),
        ({"slots_m": [[1, 2, math.inf]]}, r"slots_m\.0\.2: Must be a finite"),
        ({"slots_m": [[1, 2]]}, "lists of 3 numbers"),
        ({"count": 1.5}, "whole number"),
        ({"free": ["q"]}, 'list of "x" or "vz"'),
        ({"start": {}}, r"start\.size_km: Missing"),
        ({"start": {"size_m": 1, "position_m": [0, 0, 0]}}, "cannot go with size_m"),
        ({"chief": {"a_km": 7e3, "i_deg": 200}}, r"chief\.i_deg: Must be at most 180, not 200"),
        ({"chief": {"a_km": 7e3, "e": 1}}, r"chief\.e: Must be below 1"),
        ({"chief": {"e": 0}}, r"chief\.a_km: Missing"),
        ({"chief": {"position_m": [1, 2, 3]}}, r"chief\.velocity_m_s: Missing"),
        ({"chief": {"a_m": 1, "mean_anomaly_deg": 0, "true_anomaly_deg": 0}}, "Keep one"),
        ({"epoch": "yesterday"}, "epoch: .* is not a date"),
        ({"data": "absent.txt"}, "data: There is no file"),
    ],
)
def test_faults_name_key_and_remedy(document, message):
    with pytest.raises(jf.InputError, match=message):
        read(**document)


def test_a_chief_is_an_ellipse_above_the_ground():
    earth = jf.orbits.Body()
    chief = read(chief={"a_km": 2e4, "e": 0.6, "true_anomaly_rad": math.acos(-0.6)}).chief
    assert chief.elements(earth).mean_anomaly == pytest.approx(math.pi / 2 - 0.6)
    with pytest.raises(jf.InputError, match=r"chief\.a_km: The perigee is 78.137 km below"):
        read(chief={"a_km": 7000, "e": 0.1}).chief.elements(earth)
    with pytest.raises(jf.InputError, match=r"chief\.velocity_km_s: .*escape"):
        read(chief={"position_km": [7e3, 0, 0], "velocity_km_s": [0, 12, 0]}).chief.elements(earth)


def test_written_elements_are_the_same_orbit():
    elements = jf.orbits.Elements(8e6, 0.1, -0.5, 1, 2, 3)
    state = read(chief=s.OrbitTable.write(elements)).chief.state(jf.orbits.Body())
    assert state == pytest.approx(jf.orbits.elements_to_state(elements).tolist(), rel=1e-13)


def test_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "data.txt").touch()
    assert s.validate(Sample, {"data": "data.txt"}, tmp_path).data == tmp_path / "data.txt"


def test_overrides():
    document = {"gap_km": 1, "gap_deg": 2, "craft": [{"name": "a", "position_m": [1, 2, 3]}]}
    texts = ["gap_m=5", "gap_deg=", "craft.0.name=b c", "craft.0.position_m.1=-2e3", "sun.on=true"]
    assert s.override(document, dict(map(s.parse_setting, texts))) == {
        "gap_m": 5,
        "craft": [{"name": "b c", "position_m": [1, -2000, 3]}],
        "sun": {"on": True},
    }
    assert document["craft"][0]["name"] == "a"
    for key in ("craft.1.name", "craft.name", "gap_km.x", "craft.0.position_km.0"):
        with pytest.raises(jf.InputError, match=r"craft|gap_km"):
            s.override(document, {key: 1})


keys = st.sampled_from(
    [
        "duration_s",
        "gap_km",
        "slots_m",
        "count",
        "free",
        "start",
        "chief",
        "data",
        "epoch",
        "size_m",
        "a_km",
        "e",
        "position_m",
    ]
)
values = st.recursive(
    st.floats() | st.integers() | st.booleans() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.dictionaries(keys, values, max_size=2))
def test_any_document_is_read_or_refused(document):
    with contextlib.suppress(jf.InputError):
        read(**document)
