import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import jaxform as jf
from jaxform.cli import _run, main
from jaxform.cli._app import app

SHORT = ("run", "propagate-j2", "--set", "duration_min=10")


def jaxform(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("argument", ["--help", "--version", "examples"])
def test_quick_commands_do_not_load_jax(argument):
    command = [sys.executable, "-X", "importtime", "-m", "jaxform", argument]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout
    assert not {"jax", "numpy"} & {line.split()[-1] for line in done.stderr.splitlines()}


def test_a_printed_example_runs(tmp_path):
    assert "propagate-j2" in jaxform("examples").stdout
    (tmp_path / "mine.toml").write_text(jaxform("examples", "propagate-j2").stdout)
    done = jaxform("run", tmp_path / "mine.toml", *SHORT[2:], "--set", "craft.0.name=[b]")
    assert done.exit_code == 0
    assert "solved" in done.stdout and "[b], helix" in done.stdout
    assert "Solving" in done.stderr


def test_json_and_the_refusal_to_overwrite(tmp_path, monkeypatch):
    done = jaxform(*SHORT, "--json", "--out", tmp_path)
    assert done.exit_code == 0
    assert json.loads(done.stdout) == json.loads((tmp_path / "summary.json").read_text())
    monkeypatch.setattr(
        _run, "compile_solver", lambda *_, **__: pytest.fail("solved before refusing")
    )
    done = jaxform(*SHORT, "--out", tmp_path)
    assert (done.exit_code, done.stdout) == (2, "")
    assert "--force" in done.stderr
    assert "not a folder" in jaxform(*SHORT, "--out", tmp_path / "summary.json" / "x").stderr


def test_a_failure_exits_with_one_and_a_summary():
    falling = ("--set", "craft.0.e=0.3", "--set", "craft.0.true_anomaly_deg=-95")
    done = jaxform(*SHORT, *falling, "--json")
    assert (done.exit_code, json.loads(done.stdout)["status"]) == (1, "infeasible")


@pytest.mark.parametrize("setting", ["step=1", "craft.0.e=1.2", "step_s=nan", "step_s=1,5", "x"])
def test_bad_input_exits_with_two_and_one_line(tmp_path, setting):
    done = jaxform(*SHORT, "--set", setting, "--json", "--out", tmp_path / "out")
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert setting.partition("=")[0] in done.stderr
    assert not any(tmp_path.iterdir())


def test_unknown_names():
    assert jaxform("examples", "absent").exit_code == jaxform("run", "absent.toml").exit_code == 2
    assert jf.__version__ in jaxform("--version").stdout


def test_a_fault_of_ours_is_not_taken_for_an_answer(monkeypatch, capsys):
    monkeypatch.setattr(_run, "compile_solver", lambda *_, **__: 1 / 0)
    monkeypatch.setattr(sys, "argv", ["jaxform", *SHORT])
    monkeypatch.setenv("JAXFORM_DEBUG", "")
    monkeypatch.setenv("EQX_ON_ERROR", "raise")  # Else main() sets it for all later tests.
    with pytest.raises(SystemExit, match="70"):
        main()
    assert "Internal error: ZeroDivisionError" in capsys.readouterr().err
