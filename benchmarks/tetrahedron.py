"""One repair, in seconds and in plain simulations of the same four craft and forces."""

import time

import equinox as eqx
import jax

import jaxform as jf

from ._timing import Row, cpu_time, main, once, peak_memory

PAPER_ALLOWANCE = 90_000


def measure():
    problem = jf.load("tetrahedron-repair")
    solve = eqx.filter_jit(lambda p: jf.solve(p, throw=False))
    cold = once(lambda: solve(problem))
    start = time.perf_counter()
    solution = jax.block_until_ready(solve(problem))
    wall = time.perf_counter() - start
    assert solution.result == jf.RESULTS.successful

    dynamics = jf.dynamics.Inertial(problem.forces.force())
    plain = cpu_time(
        lambda: jf.propagate(dynamics, problem.states, solution.duration, accuracy=0.3)
    )
    simulations = cpu_time(lambda: solve(problem), repeats=2) / plain
    yield Row("Tetrahedron repair, one orbit", f"{wall:.1f} s wall", target="60 s", compiling=cold)
    yield Row(
        "The same, in plain simulations",
        f"{simulations:.0f}",
        f"particle swarm, up to {PAPER_ALLOWANCE:,}",
        PAPER_ALLOWANCE / simulations,
        "1,000",
    )
    yield Row("The same, peak memory", peak_memory(), target="4 GB")


if __name__ == "__main__":
    main(measure)
