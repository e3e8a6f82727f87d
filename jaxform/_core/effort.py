"""How hard XLA should work on a program: most of ours compile far longer than they run."""

import math
from typing import Any, NamedTuple

from jax.extend import core

# Simplifying loops takes XLA a pass over the whole program for each level of nesting.
_LOOP_PASSES = "simplify-while-loops,while-loop-invariant-code-motion"
# This compiles in a third of the time, and runs about five times as long.
QUICKLY = {"xla_disable_hlo_passes": _LOOP_PASSES, "xla_backend_optimization_level": 0}
_BRIEF = 1e8  # operations, which take about 0.2 s when compiled quickly
# A `while` loop of many equations is an integrator or a solver. Others find a root or an index.
_LONG_BODY, _MANY_TURNS, _FEW_TURNS = 500, 1000, 10


class _Size(NamedTuple):
    equations: int
    operations: float


def is_brief(jaxpr: core.Jaxpr) -> bool:
    """Whether optimising it would take longer than it could save."""
    return _size(jaxpr, {}).operations < _BRIEF


def _total(sizes: list[_Size]) -> _Size:
    return _Size(sum(x.equations for x in sizes), sum(x.operations for x in sizes))


def _size(jaxpr: core.Jaxpr, known: dict[int, _Size]) -> _Size:
    if id(jaxpr) not in known:
        known[id(jaxpr)] = _total([_of_equation(equation, known) for equation in jaxpr.eqns])
    return known[id(jaxpr)]


def _of_equation(equation: Any, known: dict[int, _Size]) -> _Size:
    name = equation.primitive.name
    inner = _total([_size(x, known) for x in core.jaxprs_in_params(equation.params)])
    if inner.equations:
        guess = _MANY_TURNS if inner.equations > _LONG_BODY else _FEW_TURNS
        turns = guess if name == "while" else equation.params.get("length", 1)
        return _Size(inner.equations, turns * inner.operations)
    arrays = [*equation.invars, *equation.outvars]
    sizes = [math.prod(getattr(x.aval, "shape", ())) for x in arrays] or [1]
    # A slice touches only what it takes, and an update what it puts in.
    if name in ("dynamic_slice", "slice", "gather"):
        return _Size(1, sizes[-1])
    return _Size(1, sizes[1] if name == "dynamic_update_slice" else max(sizes))
