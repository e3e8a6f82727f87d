"""The reference cases, and problems of the same shapes."""

import json
from pathlib import Path

import jaxform as jf
from jaxform.planning import Impulsive, Separation, Thruster

_FILE = Path(__file__).parents[2] / "data" / "reconfiguration.json"
CASES = {case["name"]: case for case in json.loads(_FILE.read_text())["cases"]}


def problem_of(name, **changes):
    case = CASES[name]
    axes, limits = case.get("axes", "rtn"), []
    if "min_separation" in case:
        limits = [Separation(case["min_separation"], case.get("passive_seconds"))]
    thrust = case.get("acceleration")
    arguments = {
        "chief": jf.orbits.Elements(*case["chief"]),
        "actuator": Impulsive(axes) if thrust is None else Thruster(thrust, axes=axes),
        "no_control": case.get("no_control", ()),
        "limits": limits,
        **{key: case[key] for key in ("start", "target", "duration")},
    }
    return jf.ReconfigurationProblem(**arguments | changes)


def verified(problem):
    solution = jf.solve(problem)
    check = jf.verify(solution)
    assert check.passed, check.message
    return solution, check
