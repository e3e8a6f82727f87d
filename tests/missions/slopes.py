"""Checks that each output of a solution has the right derivative, or NaN.

Both move the part of `problem` that `where` picks by `step`.
"""

import equinox as eqx
import jax
import numpy as np

import jaxform as jf

_PROPERTIES = ("peak_tilt", "targets", "times", "states")


def _outputs(problem, where, step, x):
    """Every public field and array property, and the summary's scalars, as lists of floats."""
    solution = jf.solve(eqx.tree_at(where, problem, where(problem) + x * step), throw=False)
    names = [name for name in vars(solution) if name[0] != "_" and name != "problem"]
    names += [name for name in _PROPERTIES if hasattr(type(solution), name)]
    found = {name: getattr(solution, name) for name in names} | solution._scalars()
    floats = {k: jax.tree.leaves(eqx.filter(v, eqx.is_inexact_array)) for k, v in found.items()}
    return {name: leaves for name, leaves in floats.items() if leaves}


def _slopes(problem, where, step, wanted):
    def changes(one):
        slopes = jax.jvp(lambda x: _outputs(problem, where, step, x), (0 * one,), (one,))[1]
        return {name: leaves for name, leaves in slopes.items() if wanted(name)}

    return jax.jit(changes)(1.0)


def assert_nan_but_for(derived, problem, where, step):
    """The NaNs need no solve, so this compiles next to nothing."""
    slopes = _slopes(problem, where, step, lambda name: name not in derived)
    numbers = [name for name, leaves in slopes.items() if not np.isnan(leaves[0]).all()]
    assert slopes and not numbers, numbers


def assert_right_but_for(underived, problem, where, step, rtol, nulled=()):
    """Against central differences, as a share of each output's largest.

    The differences of an output that is `nulled` are the solver's noise, so its slope must be less.
    """
    slopes = _slopes(problem, where, step, lambda name: True)
    up, down = (_outputs(problem, where, step, x) for x in (1.0, -1.0))
    wrong = {}
    for name, (slope, *_) in slopes.items():
        high, low = np.asarray(up[name][0]), np.asarray(down[name][0])
        known = np.isfinite(high) & np.isfinite(low)
        if name in underived or not known.any():
            assert np.isnan(slope).all(), name
            continue
        expected = (high[known] - low[known]) / 2
        error, size = np.abs(np.asarray(slope)[known] - expected).max(), np.abs(expected).max()
        if name in nulled:
            error = np.abs(slope).max()
        if not error <= rtol * size + 1e-11 * np.abs(high[known]).max():
            wrong[name] = float(error), float(size)
    assert not wrong, wrong
