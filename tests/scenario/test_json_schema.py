"""The schema for editors agrees with the reader."""

import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from typer.testing import CliRunner

import jaxform as jf
from jaxform.cli._app import app
from jaxform.missions import examples
from jaxform.scenario import override

STORED = sorted((Path(__file__).parents[1] / "data").glob("*/*.toml"))


def printed(*arguments):
    return CliRunner().invoke(app, ["schema", *arguments])


@pytest.fixture(scope="module")
def editor():
    return Draft7Validator(json.loads(printed().stdout))


def changed(example, changes):
    return override(tomllib.loads(examples()[example].read_text(encoding="utf-8")), changes)


def test_it_is_a_schema_in_which_every_key_has_a_meaning(editor):
    Draft7Validator.check_schema(editor.schema)
    tables = [*editor.schema["anyOf"], *editor.schema["definitions"].values()]
    keys = [item for table in tables for item in table["properties"].items()]
    assert len(keys) > 500 and [name for name, key in keys if not key["description"]] == []


def test_every_example_and_stored_scenario_passes(editor):
    for path in [*examples().values(), *STORED]:
        editor.validate(tomllib.loads(path.read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    ("changes", "is_right"),
    [
        ({"chief.i_deg": 179.9, "chief.a_m": 7e6, "duration_h": [1, 2.5]}, True),
        ({"kind": "Reconfiguration", "forces.gravity": "Point_Mass", "craft.0.name": 7}, True),
        ({"actuator": [{"type": "impulsive"}], "craft.0.target": {"centre_km": 1}}, True),
        ({"chief.i_deg": 181}, False),
        ({"chief.i_rad": 3.2}, False),
        ({"chief.a": 7000}, False),
        ({"chief.a_kg": 7000}, False),
        ({"chief.a_km": "7000"}, False),
        ({"duration_s": None}, False),
        ({"duration_h": 0}, False),
        ({"duration_h": [1, 2, 3]}, False),
        ({"objective": "money"}, False),
        ({"craft": []}, False),
        ({"craft.0.target": {"relative_elements_m": [0] * 5}}, False),
        ({"craft.0.target": {"centre_m": 1, "position_m": [0, 0, 0]}}, False),
        ({"safety": {"passive_h": 1}}, False),
        ({"kind": "propagate"}, False),
        ({"format": 2}, False),
    ],
    ids=str,
)
def test_the_editor_flags_what_the_reader_refuses(editor, changes, is_right):
    assert editor.is_valid(changed("reconfiguration", changes)) == is_right
    if is_right:
        assert jf.load("reconfiguration", changes).kind == "reconfiguration"
    else:
        with pytest.raises(jf.InputError):
            jf.load("reconfiguration", changes)


def test_one_kinds_schema_names_a_quantity_that_is_given_twice():
    document = changed("dust-phasing", {}) | {"phase_rad": -1}
    editor = Draft7Validator(json.loads(printed("Dust_Phasing").stdout))
    (error,) = editor.iter_errors(document)
    assert "phase_rad" in error.message
    assert editor.schema["properties"]["orbit_radius_au"]["default"] == 1


def test_an_unknown_kind_is_bad_input():
    run = printed("reconfigure")
    assert run.exit_code == 2 and "Did you mean reconfiguration?" in run.stderr
