"""The direct method beside CasADi with IPOPT, on the same mesh and from the same guess.

Run it as `python -m benchmarks.control`.
"""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxform as jf
from jaxform.control._scaling import first_guess
from tests.control import textbook
from tests.control.ipopt import transcribe

from ._timing import cpu_time, cpu_times, once

SEGMENTS, DEGREE, BATCH = 40, 4, 256


def on_fixed_mesh(make, segments=SEGMENTS):
    return make(method=jf.control.Direct(segments, DEGREE, refinements=0), tolerance=0.1)


def cost(problem):
    return jf.solve(problem, throw=False).cost


def against_ipopt(make):
    problem = on_fixed_mesh(make)
    guess = eqx.filter_jit(first_guess)(problem._model(), SEGMENTS, DEGREE)
    peer = transcribe(problem, SEGMENTS, DEGREE, guess)
    solve = functools.partial(eqx.filter_jit(jf.solve), problem)
    factors = np.random.default_rng(0).uniform(0.9, 1.1, BATCH)
    varied = eqx.filter_jit(
        jax.vmap(lambda args: cost(eqx.tree_at(lambda p: p.args, problem, args)))
    )
    batch = functools.partial(varied, factors * problem.args)
    times = cpu_times({"ours": solve, "ipopt": peer, "batch": batch}, repeats=2)
    assert jnp.isfinite(batch()).all()
    (peer_cost, _, peer_steps), solution = peer(), solve()
    print(
        f"{make.__name__}: IPOPT {times['ipopt'] * 1e3:.1f} ms ({peer_steps} steps); jaxform "
        f"{times['ours'] * 1e3:.1f} ms ({solution.iterations} steps), ratio "
        f"{times['ipopt'] / times['ours']:.1f}; in a batch {times['batch'] / BATCH * 1e3:.2f} ms, "
        f"ratio {times['ipopt'] / times['batch'] * BATCH:.1f}; costs differ by "
        f"{abs(solution.cost / peer_cost - 1):.0e}",
        flush=True,
    )


def growth():
    jax.config.update("jax_enable_compilation_cache", False)
    for segments in (SEGMENTS, 10 * SEGMENTS):
        problem, built = on_fixed_mesh(textbook.brachistochrone, segments), []
        lowered = eqx.filter_jit(jf.solve).lower(problem, throw=False)
        compiling = once(lambda: built.append(lowered.compile()))  # noqa: B023
        solve = functools.partial(built[0], problem, throw=False)
        memory = built[0].compiled.memory_analysis().temp_size_in_bytes
        print(
            f"{segments} segments: {cpu_time(solve) * 1e3:.1f} ms in {solve().iterations} steps, "
            f"{memory / 1e6:.2f} MB, compiled in {compiling:.1f} s"
        )


if __name__ == "__main__":
    jf.setup()
    for make in (textbook.brachistochrone, textbook.bryson_denham, textbook.largest_radius):
        against_ipopt(make)
    growth()
