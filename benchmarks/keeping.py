"""Formation keeping: many runs in closed loop, against the same loop in Python over heyoka.

`--runs` and `--days` scale it. The growth is measured at ten times the days.
"""

import argparse
import time

import jax
import numpy as np

import jaxform as jf
from benchmarks import _keeping_peer
from benchmarks._timing import Row, cpu_times, main, once, peak_memory, seconds, versus

_TIMED_RUNS = 20


def solved(days, **overrides):
    return jf.solve(jf.load("formation-keeping", {"duration_days": days, **overrides}))


def peer_of(solution):
    problem, transfer = solution.problem, solution.problem._transfer()
    start, window = np.vstack([transfer.chief, transfer.start]), problem.window[0].tolist()
    given = problem.relative_elements[0].tolist(), window, float(problem.actuator.min_delta_v)

    def fly():
        cost, largest = _keeping_peer.fly(start, *given, problem.errors, float(problem.duration), 0)
        # Its draws are its own, so it may end one pair of burns, or 6 mm/s, ahead or behind.
        assert (largest < window).all() and abs(cost - solution.cost) < 0.007, (cost, largest)

    return fly


def measure(runs, days):
    solution = solved(days)
    compiling, began = once(lambda: jf.monte_carlo(solution, runs=1)), time.perf_counter()
    flights = jax.block_until_ready(jf.monte_carlo(solution, runs=runs))
    wall, inside = time.perf_counter() - began, int(flights.inside.sum())
    case = f"{runs:,} runs of {days:g} days with errors, {inside:,} of them inside"
    yield Row(case, f"{seconds(wall)} wall", target="120 s", compiling=compiling)
    yield Row("Peak memory until then", peak_memory(), target="2 GB")

    longer, few = solved(10 * days), min(runs, _TIMED_RUNS)
    timed = {
        "ours": lambda: jf.monte_carlo(solution, runs=few),
        "longer": lambda: jf.monte_carlo(longer, runs=few),
        "alone": lambda: jf.solve(solution.problem),
        "peer": peer_of(solution),
    }
    times, peer = cpu_times(timed, repeats=3), "Python over heyoka"
    yield versus("Each of those runs", times["ours"] / few, peer, times["peer"], "20")
    yield versus("One `jf.solve`, with its histories", times["alone"], peer, times["peer"])
    growth = times["longer"] / times["ours"]
    yield Row(f"{10 * days:g} days against {days:g}", f"{growth:.1f} times as long", target="12")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--days", type=float, default=10.0)
    main(lambda: measure(**vars(parser.parse_args())))
