import contextlib

import equinox as eqx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxform as jf
from jaxform import missions
from jaxform.missions._registry import KINDS

TEXT = """\
kind = "propagate"
duration_h = 1.5

[forces]
gravity = "point-mass"

[[craft]]
name = "Zoë"
a_km = 7000.5
"""


def load(folder, content):
    path = folder / "case.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return jf.load(path)


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" = ", "\t=\t").replace("\n", " \n\n"),
        TEXT.replace("propagate", "Propagate").replace("point-mass", "POINT_MASS"),
        "format = 1\n" + TEXT,
        "# café\n".encode("cp1252") + TEXT.encode(),
    ],
    ids=range(11),
)
def test_other_ways_of_saving_give_the_same_problem(tmp_path, content):
    assert eqx.tree_equal(load(tmp_path, content), load(tmp_path, TEXT))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (TEXT, "# nothing\n", "empty"),
        ("7000.5", "7000,5", "line 9 .*a_km = 7000,5.*decimal comma"),
        ("7000.5", "7000 km", "unit belongs in the key"),
        ("7000.5", "7000\na_km = 1", "line 10 .*a_km.*twice"),
        ("7000.5", "nan", r"craft\.0\.a_km: Must be a finite"),
        ("7000.5", "[" * 5000, "nested"),
        ('"Zoë"', "Zoe", "double quotes"),
        ('"Zoë"', "“Zoë”", "plain quotes"),
        ("[[craft]]", "[craft]", "double brackets"),
        ("propagate", "propogate", "kind: .*Did you mean propagate"),
        ('kind = "propagate"', "", "kind: Missing"),
        ("kind", "format = 2\nkind", "format: Must be 1"),
        ("kind", "\0\0\1kind", "not a text file"),
    ],
    ids=range(13),
)
def test_faults_name_the_file(tmp_path, old, new, message):
    with pytest.raises(jf.InputError, match=rf"case\.toml: .*{message}"):
        load(tmp_path, TEXT.replace(old, new))


def test_what_is_no_scenario(tmp_path):
    with pytest.raises(jf.InputError, match="limit of 8 MB"):
        load(tmp_path, TEXT + "#" * 8_000_000)
    with pytest.raises(jf.InputError, match="Cannot read"):
        jf.load(tmp_path)
    with pytest.raises(jf.InputError, match="Did you mean propagate-j2"):
        jf.load("propagate-j3")


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.integers(0, len(TEXT)), st.integers(0, 4), st.binary(max_size=3))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, start, length, patch):
    data = TEXT.encode()
    with contextlib.suppress(jf.InputError):
        load(tmp_path_factory.getbasetemp(), data[:start] + patch + data[start + length :])


def test_every_kind_has_an_example_that_loads():
    assert {jf.load(name).kind for name in missions.examples()} == KINDS.keys()
