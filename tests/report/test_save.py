import csv
import errno
import json
import os

import equinox as eqx
import numpy as np
import pytest

import jaxform as jf
from jaxform._core import Record
from jaxform.report import _summary

NAMES = ["<b>$x^$", "=1+1", "../x"]


@pytest.fixture(scope="module")
def solution():
    changes = {f"craft.{index}.name": name for index, name in enumerate(NAMES)}
    return jf.solve(jf.load("propagate-j2", changes | {"duration_min": 10}))


@pytest.fixture(scope="module")
def saved(solution, tmp_path_factory):
    return solution.save(tmp_path_factory.mktemp("results") / "new" / "folder")


@pytest.fixture
def undrawn(solution, monkeypatch):
    monkeypatch.setattr(type(solution), "_figures", lambda *_: {})
    return solution


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_kinds_warnings_join_those_of_the_environment(solution, monkeypatch):
    monkeypatch.setattr(_summary, "cautions_in", lambda problem: ["predicted weather"])
    summary = _summary.summarise(solution, jf.verify(solution), Record({"warnings": ["old sets"]}))
    assert summary["warnings"] == ["predicted weather", "old sets"]


def test_the_files_agree_with_the_solution(solution, saved):
    summary = json.loads((saved / "summary.json").read_text(), parse_constant=pytest.fail)
    dataset = jf.load_result(saved)
    assert (summary["format"], summary["kind"], summary["status"]) == (1, "propagate", "solved")
    assert json.loads(dataset.attrs["summary"]) == summary
    assert json.loads(dataset.attrs["versions"])["jaxform"] == jf.__version__
    assert sorted(json.loads(dataset.attrs["files"])) == sorted(os.listdir(saved))
    assert dataset.time.attrs["units"] == "s"
    np.testing.assert_array_equal(dataset.states.sel(craft="=1+1"), solution.states[:, 1])
    table = np.loadtxt(saved / "trajectory.csv", delimiter=",", skiprows=1, usecols=range(2, 8))
    np.testing.assert_array_equal(table[-1], summary["final_states"][-1])


def test_the_stored_scenario_loads_again(solution, saved, tmp_path):
    (tmp_path / "again.toml").write_text(jf.load_result(saved).attrs["scenario"])
    assert eqx.tree_equal(jf.load(tmp_path / "again.toml"), solution.problem)


def test_names_stay_text(saved):
    page = (saved / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "&lt;b&gt;" in page
    with (saved / "trajectory.csv").open() as file:
        assert {row["craft"] for row in csv.DictReader(file)} == {"<b>$x^$", "'=1+1", "../x"}
    assert os.listdir(saved.parent) == ["folder"]
    assert len(list(saved.glob("*.oem"))) == 3


def test_the_page_is_self_contained(saved):
    page = (saved / "report.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == len([*saved.glob("*.png")])
    assert "://" not in page


def test_force_replaces_only_the_earlier_result(undrawn, tmp_path):
    undrawn.save(tmp_path)
    (tmp_path / "mine.oem").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(jf.InputError, match="--force"):
        undrawn.save(tmp_path)
    assert contents(tmp_path) == before
    eqx.tree_at(lambda s: s.problem.epoch, undrawn, None).save(tmp_path, force=True)
    assert [path.name for path in tmp_path.glob("*.oem")] == ["mine.oem"]

    (tmp_path / "x.oem").write_text("mine too")
    before = contents(tmp_path)
    with pytest.raises(jf.InputError, match=r"x\.oem is in the way"):
        undrawn.save(tmp_path, force=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("call", "count"), [("fsync", 3), ("replace", 10)])
def test_a_full_disk_leaves_the_earlier_result(undrawn, tmp_path, monkeypatch, call, count):
    before, real, calls = contents(undrawn.save(tmp_path)), getattr(os, call), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == count:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(os, call, failing)
    with pytest.raises(jf.InputError, match="No space left"):
        undrawn.save(tmp_path, force=True)
    assert contents(tmp_path) == before


def test_a_failed_solve_saves_what_it_has(solution, tmp_path):
    falling = eqx.tree_at(
        lambda p: p.states, solution.problem, replace_fn=lambda s: s.at[0, 3:].set(0)
    )
    dataset = jf.load_result(jf.solve(falling, throw=False).save(tmp_path))
    assert dataset.attrs["status"] == "infeasible"
    assert np.isnan(dataset.attrs["cost"]) and np.isfinite(dataset.states).all()
    assert 0 < dataset.attrs["impact_time_s"] - dataset.time[-1] < 60


def test_what_is_no_result(tmp_path):
    with pytest.raises(jf.InputError, match="There is no"):
        jf.load_result(tmp_path)
    (tmp_path / "result.nc").write_text("text")
    with pytest.raises(jf.InputError, match="damaged"):
        jf.load_result(tmp_path)
