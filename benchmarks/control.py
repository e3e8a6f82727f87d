"""The direct method beside CasADi with IPOPT, on the same mesh and from the same guess."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxform as jf
from jaxform.control._direct.starts import start_number
from tests.control import textbook
from tests.control.ipopt import transcribe

from ._timing import Row, cpu_time, cpu_times, main, once, peak_memory, versus

SEGMENTS, DEGREE, BATCH = 40, 4, 256


def on_fixed_mesh(make, segments=SEGMENTS):
    return make(method=jf.control.Direct(segments, DEGREE, refinements=0), tolerance=0.1)


def cost(problem):
    return jf.solve(problem, throw=False).cost


def against_ipopt(make):
    problem = on_fixed_mesh(make)
    start = eqx.filter_jit(start_number)(problem._model(), SEGMENTS, DEGREE, 0)
    peer = transcribe(problem, start.guess, start.flown)
    solve = functools.partial(eqx.filter_jit(jf.solve), problem)
    factors = np.random.default_rng(0).uniform(0.9, 1.1, BATCH)
    varied = eqx.filter_jit(
        jax.vmap(lambda args: cost(eqx.tree_at(lambda p: p.args, problem, args)))
    )
    batch = functools.partial(varied, factors * problem.args)
    cold = {"ours": once(solve), "batch": once(batch)}
    times = cpu_times({"ours": solve, "ipopt": peer, "batch": batch}, repeats=2)
    assert jnp.isfinite(batch()).all() and peer().success
    assert abs(solve().cost / peer().cost - 1) < 1e-4
    name, ipopt = make.__name__.replace("_", " ").capitalize(), ("IPOPT", times["ipopt"])
    yield versus(name, times["ours"], *ipopt, "1", cold["ours"])
    yield versus(f"The same, each of {BATCH}", times["batch"] / BATCH, *ipopt, "5", cold["batch"])


def growth():
    def cost_of(segments):
        problem, built = on_fixed_mesh(textbook.brachistochrone, segments), []
        lowered = eqx.filter_jit(jf.solve).lower(problem, throw=False)
        compiling = once(lambda: built.append(lowered.compile()))
        memory = built[0].compiled.memory_analysis().temp_size_in_bytes
        return np.array([cpu_time(lambda: built[0](problem, throw=False)), memory, compiling])

    ratios = cost_of(10 * SEGMENTS) / cost_of(SEGMENTS)
    for name, ratio, target in zip(
        ("time", "memory", "compile time"), ratios, ("15", "15", "1"), strict=True
    ):
        yield Row(f"Ten times the segments: {name}", f"{ratio:.1f} times", target=target)


def measure():
    for make in (textbook.brachistochrone, textbook.bryson_denham, textbook.largest_radius):
        yield from against_ipopt(make)
    yield from growth()
    yield Row("Peak memory", peak_memory())


if __name__ == "__main__":
    main(measure)
