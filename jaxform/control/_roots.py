"""Whether a function takes the length of its argument, and so has no slope at zero."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

# Operations whose result is zero if any operand is, if the first is, and if all are.
_PRODUCTS = {"mul", "dot_general"}
_OF_FIRST = {"div", "pow", "integer_pow", "square", "abs", "neg", "reduce_sum", "slice", "gather"}
_OF_FIRST |= {"dynamic_slice", "squeeze", "reshape", "broadcast_in_dim", "split", "unstack"}
_OF_FIRST |= {"convert_element_type", "real", "conj", "transpose", "copy"}
_SUMS = {"add", "sub", "concatenate", "stack", "max", "min"}


def takes_length(function: Callable[[Any], Any], size: int) -> bool:
    """Whether it takes a root of something that vanishes with its vector of `size` numbers."""
    roots: list[Any] = []
    if size > 1:
        _vanishing(jax.make_jaxpr(function)(np.ones(size)).jaxpr, [True], roots)
    return bool(roots)


def _vanishing(jaxpr: core.Jaxpr, inputs: Sequence[bool], roots: list[Any]) -> list[bool]:
    """Which outputs are zero when these inputs are. It lists the square roots of such values."""
    zeros = {variable for variable, zero in zip(jaxpr.invars, inputs, strict=True) if zero}

    def are_zero(atoms: Sequence[Any]) -> list[bool]:
        return [not isinstance(atom, core.Literal) and atom in zeros for atom in atoms]

    for equation in jaxpr.eqns:
        name, given = equation.primitive.name, are_zero(equation.invars)
        called = list(core.jaxprs_in_params(equation.params))
        if not any(given):
            continue
        if name in ("jit", "custom_jvp_call", "remat2") and len(called) == 1:
            found = _vanishing(called[0], given, roots)
        else:
            exponent = getattr(equation.invars[-1], "val", 1) if name == "pow" else 1
            roots += [equation] * bool(given[0] and (name == "sqrt" or np.all(exponent < 1)))
            zero = name in _PRODUCTS or (name in _OF_FIRST and given[0])
            found = [zero or (name in _SUMS and all(given))] * len(equation.outvars)
        zeros |= {variable for variable, zero in zip(equation.outvars, found, strict=True) if zero}
    return are_zero(jaxpr.outvars)
