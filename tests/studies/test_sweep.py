import errno
import itertools
import json
import os
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
from typer.testing import CliRunner

import jaxform as jf
from jaxform._core.checks import kept_on_host
from jaxform.cli._app import app
from jaxform.missions._load import open_scenario
from jaxform.studies import Normal, Uniform

PHASES = {"phase_deg": np.linspace(-100, -2, 50)}
COMMAND = [sys.executable, "-m", "jaxform", "sweep", "dust-phasing"]


def sweep(vary=PHASES, **options):
    return jf.sweep("dust-phasing", vary, progress=False, **options)


def assert_same(found, expected):
    np.testing.assert_array_equal(found.status, expected.status)
    for name in ("cost", "time_on_s"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-12)


@pytest.fixture(scope="module")
def local():
    return sweep()


def test_each_point_is_its_own_solve(local):
    assert set(local.status.values) == {"solved", "infeasible"}
    for point in PHASES["phase_deg"][::7]:
        alone = jf.solve(jf.load("dust-phasing", {"phase_deg": point}), throw=False)
        np.testing.assert_allclose(local.cost.sel(phase_deg=point), alone.cost, rtol=1e-12)
    np.testing.assert_array_equal(np.isnan(local.cost), local.status != "solved")


def test_a_grid_of_two_keys_with_bad_points(tmp_path):
    vary = {"phase_deg": [-60, -30, 0], "lightness.1": [0.02, 0.03, 0.04, 0.7]}
    found = sweep(vary, out=tmp_path)
    assert found.cost.dims == tuple(vary) and "bad input was" in found.attrs["message"]
    assert (found.status == "invalid_input").sum() == 6
    assert found.identical(jf.load_result(tmp_path))
    assert {"cost.png", "status.png", "report.html", "sweep.csv"} <= set(os.listdir(tmp_path))
    with pytest.raises(jf.InputError, match="holds a sweep"):
        jf.solve(jf.load("dust-phasing")).save(tmp_path, force=True)


def test_points_share_no_table_that_one_of_their_keys_changes():
    vary = {"earth.j2": [0.0, 1e-3], "craft.0.a_km": [7000, 7100]}
    scenario, memo = open_scenario("propagate-j2"), {}
    for values in itertools.product(*vary.values()):
        overrides = dict(zip(vary, values, strict=True))
        with kept_on_host():
            shared = scenario.problem(overrides, memo)
        for found, expected in zip(
            *map(jax.tree.leaves, (shared, jf.load("propagate-j2", overrides))), strict=True
        ):
            np.testing.assert_array_equal(found, expected)
    assert scenario.document == open_scenario("propagate-j2").document


def test_a_seed_fixes_a_dispersion_whatever_the_chunks():
    vary = {"phase_deg": Uniform(-90, -30), "lightness.1": Normal(0.024, 0.001)}
    first, second = (sweep(vary, samples=40, seed=7, chunk=size) for size in (3, 40))
    assert first.identical(second) and first.phase_deg.dims == ("sample",)
    assert "phase_deg" in first.coords
    assert not np.any(sweep(vary, samples=40, seed=8).phase_deg.values == first.phase_deg.values)


@pytest.mark.slow
def test_points_of_different_shapes_and_their_second_flights():
    vary = {"duration_s": [60, 120]}
    found, checked = (
        jf.sweep("propagate-j2", vary, verify=x, progress=False) for x in (False, True)
    )
    assert found.found_duration_s.values.tolist() == [60, 120]
    assert (checked.status == "solved").all() and (checked.miss_m < 0.01).all()
    assert "not flown again" in found.message and "not flown again" not in checked.message


@pytest.mark.slow
def test_a_killed_sweep_goes_on(tmp_path):
    command = [*COMMAND, "--vary", "phase_deg=-100:-2:3000", "--chunk", "20", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while len(list(tmp_path.glob("chunks/*.npz"))) < 5 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    with pytest.raises(jf.InputError, match="unfinished"):
        jf.load_result(tmp_path)
    damaged, *kept = sorted(tmp_path.glob("chunks/*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    stamps = [path.stat().st_mtime_ns for path in kept]
    vary = {"phase_deg": np.linspace(-100, -2, 3000)}
    assert_same(sweep(vary, out=tmp_path), sweep(vary))
    assert stamps == [path.stat().st_mtime_ns for path in kept]


def test_sharded_over_several_devices(local, tmp_path):
    command = [*COMMAND, "--vary", "phase_deg=-100:-2:50", "--out", tmp_path, "--json"]
    devices = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run(command, env=devices, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["points"] == 50 and "50 of 50" in done.stderr
    assert_same(jf.load_result(tmp_path), local)


def test_another_study_is_refused_unless_forced(tmp_path):
    sweep({"phase_deg": [-60, -50]}, out=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    for other in ({"vary": {"phase_deg": [-60, -40]}}, {"overrides": {"lightness.0": 0.01}}):
        with pytest.raises(jf.InputError, match="holds another study"):
            sweep(**{"vary": {"phase_deg": [-60, -50]}} | other, out=tmp_path)
    assert sweep({"phase_deg": [-40]}, out=tmp_path, force=True).cost.size == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_full_disk_keeps_the_finished_chunks(local, tmp_path, monkeypatch):
    def fsync(_):
        if len(list(tmp_path.glob("chunks/*.npz"))) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(jf.InputError, match=r"No space left.* 20 finished points are kept"):
            sweep(out=tmp_path, chunk=10)
    assert_same(sweep(out=tmp_path), local)


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        (["phaze_deg=-60:-30:3"], "Did you mean phase_deg"),
        (["phase_deg=-60:-30:0"], "range is empty"),
        (["phase_deg=-60:-60:4"], "comes twice"),
        (["phase_deg=-60:-30"], "start:stop:count"),
        (["phase_deg=nan:-30:2"], "finite"),
        (["phase_deg=-60:-30:1000000000000"], "limit is 1,000,000"),
        (["phase_deg=-60:-30:2000", "lightness.1=0.02:0.03:2000"], "limit is 1,000,000"),
        (["phase_deg=-60:-30:2", "phase_rad=-1:-2:2"], "one quantity"),
        (["phase_deg=uniform:-60:-30"], "samples"),
        (["model=0:1:2"], "model"),
    ],
)
def test_bad_input(vary, words, tmp_path):
    options = [part for setting in vary for part in ("--vary", setting)]
    done = CliRunner().invoke(
        app, ["sweep", "dust-phasing", *options, "--out", str(tmp_path / "out")]
    )
    assert done.exit_code == 2 and words in done.stderr and not (tmp_path / "out").exists()
