"""Reconfiguration against sequential cone programmes, and its growth with the fleet."""

import json
import time
from pathlib import Path

import equinox as eqx
import numpy as np

import jaxform as jf
from benchmarks import _cone_programmes
from benchmarks._timing import Row, cpu_times, main, once, peak_memory, seconds, versus
from jaxform.planning import Impulsive, Separation, Thruster

_FILE = Path(__file__).parents[1] / "tests" / "data" / "reconfiguration.json"
CASES = {case["name"]: case for case in json.loads(_FILE.read_text())["cases"]}
solve = eqx.filter_jit(lambda problem: jf.solve(problem, throw=False))


def problem_of(case, **changes):
    actuator = Thruster(case["acceleration"]) if "acceleration" in case else Impulsive()
    arguments = {key: case[key] for key in ("start", "target", "duration")}
    chief = jf.orbits.Elements(*case["chief"])
    return jf.ReconfigurationProblem(chief=chief, actuator=actuator, **arguments | changes)


def verified(problem):
    solution = solve(problem)
    check = jf.verify(solution)
    assert check.passed, f"{solution.message} {check.message}"
    return solution


def against_the_peer(name):
    case = CASES[name]
    problem, cells = problem_of(case), _cone_programmes.coarsest(case)
    compiling = once(lambda: solve(problem))
    assert verified(problem).cost <= 1.001 * case["known"]["cost"]
    times = cpu_times(
        {"ours": lambda: solve(problem), "peer": lambda: _cone_programmes.solve(case, cells)},
        repeats=25,
    )
    peer = f"Clarabel on {cells} cells"
    return versus(f'"{name}"', times["ours"], peer, times["peer"], "20", compiling)


def growth():
    """The larger fleet is the smaller one ten times over, so that its craft are as hard."""
    case, rng = CASES["low thrust"], np.random.default_rng(0)
    targets = np.array(case["target"]) * rng.uniform(0.5, 1, (10, 1))
    problems = {
        copies: problem_of(
            case,
            start=np.tile(case["start"], (10 * copies, 1)),
            target=np.tile(targets, (copies, 1)),
        )
        for copies in (1, 10)
    }
    verified(problems[10])
    times = cpu_times({k: lambda problem=x: solve(problem) for k, x in problems.items()}, repeats=3)
    return Row("100 craft against 10", f"{times[10] / times[1]:.1f} times as long", target="12")


def swap():
    """Twenty craft, 200 m apart along the track, reverse their order in two orbits."""
    places = 200 * np.delete(np.arange(-10.0, 11), 10)[:, None] * np.eye(6)[1]
    case = CASES["four reverse their order"]
    problem = problem_of(case, start=places, target=-places, duration=11602, limits=Separation(80))
    began = time.perf_counter()
    compiled = solve.lower(problem).compile()
    compiling, began = time.perf_counter() - began, time.perf_counter()
    solution = compiled(problem)
    solution.cost.block_until_ready()
    wall = time.perf_counter() - began
    assert jf.verify(solution).passed, solution.message
    return Row(
        "20 craft swap places, 80 m apart", f"{seconds(wall)} wall", "", None, "60 s", compiling
    )


def measure():
    yield from map(against_the_peer, ("approach", "low thrust"))
    yield growth()
    yield swap()
    yield Row("Peak memory", peak_memory(), target="2 GB")


if __name__ == "__main__":
    main(measure)
