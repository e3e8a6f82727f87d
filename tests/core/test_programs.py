"""Programs kept on disk may cost time, but never change an answer."""

import subprocess
import sys
import threading
import time

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import jaxform as jf
from jaxform._core import effort, program, program_files, programs, progress, stage
from jaxform._core.configuration import keeping_small_programs
from jaxform._core.layout import Layout
from jaxform.orbits import Body

TRACES = []


@program
def scaled(body, matrix, power):
    TRACES.append(power)
    return {"body": body, "x": jnp.linalg.solve(matrix, jnp.ones(2)) * body.mu**power, "n": power}


def in_a_new_process(*arguments):
    """The result, and whether it took a trace."""
    jax.clear_caches()
    TRACES.clear()
    return scaled(*arguments), bool(TRACES)


@pytest.fixture
def folder(tmp_path):
    with jax._src.config.compilation_cache_dir(str(tmp_path)):
        yield tmp_path / program_files.SUBFOLDER


def test_a_second_process_traces_nothing_and_takes_new_numbers(folder):
    assert in_a_new_process(Body(mu=3.0), np.eye(2), 2)[1]
    found, traced = in_a_new_process(Body(mu=5.0), 2 * np.eye(2), 2)
    assert not traced and found["x"].tolist() == [12.5, 12.5] and found["n"] == 2
    assert eqx.tree_equal(found["body"], Body(mu=5.0))
    for power in (3, 2.0):
        found, traced = in_a_new_process(Body(mu=2.0), np.eye(2), power)
        assert traced and found["x"][0] == 2**power and type(found["n"]) is type(power)


@pytest.mark.parametrize("kind", ["entry", "executable"])
@pytest.mark.parametrize("damage", ["cut", "changed", "swapped", "deleted"])
def test_a_damaged_file_is_made_again(folder, kind, damage):
    in_a_new_process(Body(mu=3.0), np.eye(2), 1)
    (path,) = folder.glob(f"{kind}-*")
    in_a_new_process(Body(mu=3.0), np.eye(2), 2)
    (other,), data = set(folder.glob(f"{kind}-*")) - {path}, path.read_bytes()
    spoilt = {
        "cut": data[:-9],
        "changed": data[:99] + b"?!" + data[101:],
        "swapped": other.read_bytes(),
    }
    path.write_bytes(spoilt[damage]) if damage in spoilt else path.unlink()
    for must_trace in (True, False):
        found, traced = in_a_new_process(Body(mu=3.0), np.eye(2), 1)
        assert traced == must_trace and found["x"][0] == 3


def test_other_source_traces_again_and_an_edited_one_keeps_nothing(folder, monkeypatch):
    in_a_new_process(Body(), np.eye(2), 1)
    monkeypatch.setattr(program_files, "_source", lambda: "another release")
    assert in_a_new_process(Body(), np.eye(2), 1)[1]
    assert [len([*folder.glob(f"{x}-*")]) for x in ("entry", "executable")] == [2, 1]
    monkeypatch.setattr(program_files, "_source_files", lambda: [("edited.py", 0, 0)])
    assert in_a_new_process(Body(), np.eye(2), 1)[1]


def test_a_folder_that_cannot_be_written_costs_only_time(folder):
    folder.write_text("a file in its place")
    for _ in range(2):
        found, traced = in_a_new_process(Body(mu=3.0), np.eye(2), 1)
        assert traced and found["x"][0] == 3


class Planet(eqx.Module):
    mu: jax.Array


def test_a_users_class_is_never_kept(folder):
    assert in_a_new_process(Planet(jnp.array(3.0)), np.eye(2), 1)[0]["x"][0] == 3
    assert not folder.exists()


@program
def sines(module):
    return jnp.sin(jax.tree.leaves(module)[0])


def test_a_program_in_the_cache_of_jax_does_not_spoil_the_one_that_is_kept(tmp_path):
    """A user's class can lower to the same text as a built-in one."""
    jax.clear_caches()
    compilation_cache.reset_cache()
    try:
        with jax._src.config.compilation_cache_dir(str(tmp_path)), keeping_small_programs():
            assert sines(Planet(jnp.array(3.0))) == pytest.approx(np.sin(3))
            assert list(tmp_path.glob("jit_sines*"))
            for _ in range(2):
                jax.clear_caches()
                assert sines([jnp.array(3.0)]) == pytest.approx(np.sin(3))
    finally:
        compilation_cache.reset_cache()


def test_a_program_works_under_transforms(folder):
    def first(mu):
        return scaled(Body(mu=mu), np.eye(2), 2)["x"][0]

    assert jax.vmap(jax.grad(first))(jnp.array([1.0, 4.0])).tolist() == [2, 8]


def test_only_long_work_is_optimised():
    def work(turns):
        return jax.make_jaxpr(lambda x: jax.lax.fori_loop(0, turns, lambda _, x: x * x, x))

    assert effort.is_brief(work(10)(np.ones(1000)).jaxpr)
    assert not effort.is_brief(work(10**6)(np.ones(1000)).jaxpr)


def test_a_program_that_is_called_often_is_optimised_after_all(folder):
    in_a_new_process(Body(mu=3.0), np.eye(2), 1)
    for count in (1, 2):
        for _ in range(programs._OFTEN - 1):
            assert scaled(Body(mu=3.0), np.eye(2), 1)["x"][0] == 3
        assert len([*folder.glob("executable-*")]) == count


@program
def doubled(x):
    TRACES.append("doubled")
    return 2 * x


@pytest.mark.parametrize("upset", [False, True])
def test_a_sequel_is_compiled_alongside_and_its_placeholders_go_nowhere(folder, monkeypatch, upset):
    rehearsed, compiler = threading.Event(), program_files.compiler
    monkeypatch.setattr(programs, "cores", lambda: 2)

    def held_back(*arguments):
        compile_it = compiler(*arguments)
        return lambda: rehearsed.wait(60) and compile_it()

    def sequel(found):
        doubled(found["x"])
        rehearsed.set()
        assert not upset

    monkeypatch.setattr(program_files, "compiler", held_back)
    jax.clear_caches()
    TRACES.clear()
    ready = programs.prepare(scaled, Body(), np.eye(2), 1, sequel=sequel)
    assert TRACES == [1, "doubled"]
    assert doubled(ready(Body(mu=3.0), np.eye(2), 1)["x"]).tolist() == [6, 6]
    assert TRACES == [1, "doubled"]


@pytest.mark.parametrize(
    ("example", "key", "values"),
    [
        ("drag-phasing", "max_duration_days", (15, 30, 40)),
        ("propagate", "duration_days", (0.5, 1.3)),
    ],
)
def test_other_durations_share_a_program(example, key, values):
    first, *others = (Layout.of(jf.load(example, {key: x})._stand_in())[0] for x in values)
    assert all(other == first for other in others)


SOLVE = """
import sys, jax, jaxform as jf
jf.setup(cache=sys.argv[1])
lowered = []
listen = jax.monitoring.register_event_duration_secs_listener
listen(lambda *_, fun_name="": lowered.append(fun_name))
solution = jf.solve(jf.load("dust-phasing", {"phase_deg": float(sys.argv[2])}))
print(float(solution.cost), jf.verify(solution).passed, any("_program" in name for name in lowered))
"""


@pytest.mark.slow
def test_two_runs_at_once_serve_a_third_with_other_numbers(tmp_path):
    def start(phase, cache="shared"):
        command = [sys.executable, "-c", SOLVE, str(tmp_path / cache), str(phase)]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)

    for run in [start(-60), start(-60)]:
        assert run.communicate()[0].split()[1] == "True"
    expected = start(-70, "empty").communicate()[0].split()[0]
    assert start(-70).communicate()[0].split() == [expected, "True", "False"]


def test_only_a_long_wait_is_shown(capsys, monkeypatch):
    with stage("Solving"):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_PATIENCE", 0.01)
    with stage("Solving"), stage("Compiling"):
        time.sleep(0.5)
    shown = capsys.readouterr().err
    assert "Solving, compiling: " in shown and "Solving took" in shown
    with stage("Sweeping", quiet=True), stage("Solving"):
        time.sleep(0.05)
    assert capsys.readouterr().err == ""
