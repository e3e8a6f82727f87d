"""Each loop of jaxform's own beside its counterpart in diffrax, optimistix or lineax.

Both sides get the same problem, and their answers must agree. `python -m benchmarks.libraries`
prints the table "Loops of our own" of docs/architecture.md.
"""

import functools
import math
import time
from typing import NamedTuple
from unittest import mock

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
import optimistix as optx

import jaxform as jf
from jaxform.control._steering import dual
from jaxform.formation import _separation
from jaxform.numerics._constrained import chain
from jaxform.numerics._linear import gauss_jordan
from jaxform.propagation._march import march
from jaxform.propagation._piecewise import DOPRI8, cross_pieces
from tests.control import textbook

from ._timing import cpu_times, once, seconds, significant
from .propagate import DAY, fleet

HEAD = "| Loop | Case | Ours | Library | Times faster | Compiling |\n|---|---|---|---|---|---|"
RANDOM = np.random.default_rng(0)


def in_a_batch(call):
    """A count, and a function that calls so often. One short call's CPU time can be booked late."""
    start = time.perf_counter()
    jax.block_until_ready(call())
    count = math.ceil(0.1 / (time.perf_counter() - start))
    return count, lambda: [jax.block_until_ready(call()) for _ in range(count)]


def compare(loop, case, library, ours, theirs, *inputs, within):
    """A row for two functions of the same inputs, whose answers differ by at most `within`."""
    calls, times = {}, []

    def prepare(function):
        calls[function] = functools.partial(jax.jit(function).lower(*inputs).compile(), *inputs)

    for function in (ours, theirs):
        jax.clear_caches()
        times.append(once(functools.partial(prepare, function)))
    compiling = " s, ".join(f"{spent:.1f}" for spent in times)
    np.testing.assert_allclose(calls[ours](), calls[theirs](), rtol=0, atol=within)
    runs, counts = {}, {}
    for function, call in calls.items():
        counts[function], runs[function] = in_a_batch(call)
    times = {f: total / counts[f] for f, total in cpu_times(runs, repeats=5).items()}
    return (
        f"| {loop} | {case} | {seconds(times[ours])} | {library}, {seconds(times[theirs])} "
        f"| **{significant(times[theirs] / times[ours])}** | {compiling} s |"
    )


def diffeqsolve(field, y0, t0, t1, controller, dt0=None, solver=None, **options):
    """With the adjoint whose plain call is fastest, unless one is given."""
    options = {"adjoint": diffrax.ForwardMode(), "max_steps": 16**4, "throw": False} | options
    term, solver = diffrax.ODETerm(lambda t, y, _: field(t, y)), solver or diffrax.Dopri8()
    return diffrax.diffeqsolve(
        term, solver, t0, t1, dt0, y0, stepsize_controller=controller, **options
    ).ys


def integrators():
    dynamics, states = jf.dynamics.Inertial(), fleet(1024)
    lanes = jax.vmap(dynamics, (None, 1), 1)
    # At this tolerance the two sides end within 2 mm of each other after a day.
    controller = diffrax.PIDController(1e-14, 1e-10, norm=optx.max_norm)

    def ours(y, **options):
        return jf.propagate(dynamics, y, DAY, throw=False, **options).states

    def in_tiles(y):
        tiles = y.reshape(-1, 64, 6).swapaxes(1, 2)
        ends = jax.lax.map(lambda y: diffeqsolve(lanes, y, 0.0, DAY, controller)[0], tiles)
        return ends.swapaxes(1, 2).reshape(y.shape)

    def alone(y, **options):
        return diffeqsolve(dynamics, y, 0.0, DAY, controller, **options)[0]

    def gradient(fly, **options):
        return jax.grad(lambda y: fly(y, **options)[0])

    row = functools.partial(compare, "Multistep", within=2e-3)
    yield row("1024 craft, a day", "`diffeqsolve` in tiles", ours, in_tiles, states)
    theirs = gradient(alone, adjoint=diffrax.RecursiveCheckpointAdjoint())
    yield row("One craft, `grad`", "`diffeqsolve`", gradient(ours), theirs, states[0], within=0.1)

    row = functools.partial(compare, "Adaptive Runge-Kutta", within=2e-3)
    ours = functools.partial(ours, solver=diffrax.Dopri8())
    yield row("1024 craft, a day", "`diffeqsolve` in tiles", ours, in_tiles, states)
    yield row("One craft", "`diffeqsolve`", ours, alone, states[0])
    yield row("The same, `grad`", "`diffeqsolve`", gradient(ours), theirs, states[0], within=0.1)

    # For a derivative of a derivative, `diffeqsolve` needs the help that `jf.propagate` gives it.
    def curvature(**options):
        def slope(y):
            flown = jf.propagate(dynamics, y, DAY, transitions=True, throw=False, **options)
            return flown.transitions[0, 0]

        return jax.grad(slope)

    pair = curvature(solver=diffrax.Dopri8()), curvature(stepsize_controller=controller)
    yield row("`grad` of a transition matrix", "`diffeqsolve`", *pair, states[0], within=1e-3)

    nodes = np.linspace(0, DAY, 501)

    def marched(y):
        return march(lambda t, y, _: dynamics(t, y), jnp.asarray(nodes), y, method=DOPRI8)[-1]

    def stepped(y, **options):
        return diffeqsolve(dynamics, y, 0.0, DAY, diffrax.StepTo(nodes), max_steps=500, **options)[
            0
        ]

    row = functools.partial(compare, "Steps on a grid", within=1e-2)
    yield row("500 steps", "`StepTo`", marched, stepped, states[0])
    theirs = gradient(stepped, adjoint=diffrax.RecursiveCheckpointAdjoint(500))
    yield row("The same, `grad`", "`StepTo`", gradient(marched), theirs, states[0])

    def by_cell(cross):
        return lambda y: jax.lax.scan(lambda y, t: (cross(t, y), None), y, 20.0 * np.arange(500))[0]

    def crossed(t, y):
        edges, tolerance = jnp.array([t, t + 20]), jnp.full(6, 1e-3)
        return cross_pieces(lambda t, y, _: dynamics(t, y), edges, y, tolerance, jnp.array(False))[
            0
        ]

    def solved(t, y):
        loose = diffrax.PIDController(0.0, 1e-3, norm=optx.max_norm)
        return diffeqsolve(dynamics, y, t, t + 20, loose, 20.0, diffrax.Tsit5())[0]

    pair = by_cell(crossed), by_cell(solved)
    yield compare(
        "Steps across a cell", "500 cells", "`diffeqsolve`", *pair, states[0], within=1e-3
    )


def roots():
    newton = optx.Newton(1e-14, 1e-14)

    def nearest_theirs(cubic):
        def squared(s):
            return _separation._squared(_separation._at(cubic, s))

        grid = jnp.linspace(0, 1, 9)
        guess, bounds = grid[jnp.argmin(jax.vmap(squared)(grid))], {"lower": 0.0, "upper": 1.0}
        slope = jax.grad(squared)
        options = {"options": bounds, "max_steps": 5, "throw": False}
        return optx.root_find(lambda s, _: slope(s), newton, guess, **options).value

    cubics = RANDOM.normal(size=(4, 3, 100_000)) * np.array([0.1, 0.1, 0.01, 0.01])[:, None, None]
    cubics[:2, 0] += np.array([[-0.5], [1.0]])
    pair = _separation._nearest_fraction, jax.vmap(nearest_theirs, 2)
    yield compare("Closest approach", "100,000 cubics", "`Newton`", *pair, cubics, within=1e-6)

    def by_bfgs(evaluate, guess, is_stationary, *, ceiling, max_steps):
        @jax.custom_jvp
        def loss(x):
            return -evaluate(x)[0]

        @loss.defjvp
        def loss_jvp(points, changes):
            value, gradient, _ = evaluate(*points)
            return -value, -gradient @ changes[0]

        solver, options = optx.BFGS(1e-10, 1e-12), {"max_steps": 500, "throw": False}
        best = optx.minimise(lambda x, _: loss(x), solver, guess, **options).value
        return best, is_stationary(evaluate(best)[1])

    pair = with_and_without(jf.load("electrochromic"), dual, maximise_concave=by_bfgs)
    yield compare("Concave Newton", "`electrochromic`", "`BFGS`", *pair, 1.0, within=1e-6)


def with_and_without(problem, module, **replacements):
    """A whole solve's cost over the true one: as it is, and with some functions replaced."""
    true, (leaves, rest) = jf.solve(problem).cost, eqx.partition(problem, eqx.is_inexact_array)

    def ours(one):
        traced = eqx.combine(jax.tree.map(lambda leaf: one * leaf, leaves), rest)
        return jf.solve(traced, throw=False).cost / true

    def theirs(one):
        with mock.patch.multiple(module, **replacements):
            return ours(one)

    return ours, theirs


def positive(count, size):
    factors = RANDOM.normal(size=(count, size, size))
    return factors @ factors.swapaxes(1, 2) + np.eye(size), RANDOM.normal(size=(count, size))


def as_positive(matrix):
    return lx.MatrixLinearOperator(matrix, lx.positive_semidefinite_tag)


def cholesky(matrix, right):
    return lx.linear_solve(as_positive(matrix), right, lx.Cholesky(), throw=False).value


class Dense(NamedTuple):
    triangle: jax.Array

    def is_definite(self):
        return jnp.all(jnp.diag(self.triangle) > 0)


def linear_solves():
    def in_turn(solve):
        return lambda *systems: jax.lax.map(lambda system: solve(*system), systems)

    pair = in_turn(lambda a, b: gauss_jordan(a, b, jnp.zeros(6))), in_turn(cholesky)
    case = "10,000 of 6 x 6 in turn"
    yield compare("Gauss-Jordan", case, "`Cholesky`", *pair, *positive(10_000, 6), within=1e-12)

    # lineax has no block-banded solver, so it gets the Newton matrix as a dense one.
    def factorise(program, blocks, diagonal):
        local, border = program.gather(jnp.arange(len(diagonal)) + 0.0)
        local, border = local.astype(int), border.astype(int)
        matrix = jnp.diag(diagonal).at[local[:, None], local[None]].add(blocks.stages)
        matrix = matrix.at[border[:, None], border[None]].add(blocks.ends)
        return Dense(lx.Cholesky().init(as_positive(matrix), {})[0])

    def solve(program, factors, right):
        return lx.Cholesky().compute((factors.triangle, eqxi.Static(False)), right, {})[0]

    problem = textbook.brachistochrone(
        method=jf.control.Direct(40, 4, refinements=0), tolerance=0.1
    )
    pair = with_and_without(problem, chain, factorise=factorise, solve=solve)
    yield compare("Block-banded LDLᵀ", "Brachistochrone", "`Cholesky`", *pair, 1.0, within=1e-6)


if __name__ == "__main__":
    jf.setup(cache=False)
    print(HEAD)
    for rows in (integrators, roots, linear_solves):
        for line in rows():
            print(line, flush=True)
