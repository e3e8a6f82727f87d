"""`jf.sweep` beside `solve_bvp` on every core, and its scaling. All times are wall time."""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import jaxform as jf

from ._timing import Row, main, peak_memory, versus
from .electrochromic import COARSE_CELLS, SMOOTHINGS, Collocation

POINTS, PEER_POINTS = 4096, 16
CORES = sorted(os.sched_getaffinity(0))[:2]


def targets(points):
    return {
        "craft.0.target.centre_m": np.linspace(0, 15, points // 64),
        "craft.0.target.in_plane_m": np.linspace(102, 112, 64),
    }


def timed(points, objective, cells):
    with tempfile.TemporaryDirectory() as folder:
        start, overrides = time.perf_counter(), {"objective": objective, "cells": cells}
        found = jf.sweep(
            "electrochromic", targets(points), overrides=overrides, out=folder, progress=False
        )
        assert (found.status == "solved").all()
        return time.perf_counter() - start


def sweeps(cores, runs):
    """The time of each sweep, and the peak memory after it."""
    os.sched_setaffinity(0, cores)
    jf.setup(cache=False)
    return [(timed(*run), peak_memory()) for run in runs]


def by_solve_bvp(objective, core):
    """The time for each of a sample of the same problems. They differ only in their ends."""
    os.sched_setaffinity(0, [core])
    jf.setup()
    random, peer = np.random.default_rng(core), Collocation(jf.load("electrochromic"))
    draws = [{k: random.choice(x) for k, x in targets(POINTS).items()} for _ in range(PEER_POINTS)]
    ends = [np.asarray(jf.load("electrochromic", draw).target[0]) / peer.units for draw in draws]
    for _ in ("compiling", "timed"):
        start = time.perf_counter()
        for peer.ends[1] in ends:
            peer.solve(objective == "fuel", SMOOTHINGS[objective])
    return (time.perf_counter() - start) / PEER_POINTS


def apart(function, *calls):
    with ProcessPoolExecutor(len(calls), multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*calls, strict=True)))


def scaling(case):
    """Virtual cores may share their hardware. Two unrelated processes show what it allows."""
    runs = [(128, *case), (POINTS, *case)]

    def wall(groups):
        found = apart(sweeps, *[(cores, runs) for cores in groups])
        return 1 / sum(1 / each[1][0] for each in found)

    # In turns, so that a busy spell slows them all alike.
    layouts = [CORES], [CORES[:1]], [CORES[:1], CORES[1:]]
    both, one, separate = np.min([list(map(wall, layouts)) for _ in range(3)], axis=0)
    yield versus("Two cores against one", both, "one core", one, "1.6")
    yield versus("The machine's own limit: a process on each", separate, "one core", one)


def measure():
    cases = [(objective, cells) for objective in SMOOTHINGS for cells in (128, COARSE_CELLS)]
    warm_ups = [(128, *case) for case in cases[:2]]
    runs = [*warm_ups, *[(POINTS, *case) for case in cases], (10 * POINTS, *cases[1])]
    (found,) = apart(sweeps, (CORES, runs))
    times = {run: seconds for run, (seconds, _) in zip(runs, found, strict=True)}
    for objective in SMOOTHINGS:
        peer = POINTS / sum(
            1 / x for x in apart(by_solve_bvp, *[(objective, core) for core in CORES])
        )
        for cells, mesh in ((128, "default mesh"), (COARSE_CELLS, "at equal error")):
            case, cold = f"{POINTS} solves, least {objective}, {mesh}", times[128, "energy", cells]
            yield versus(
                case, times[POINTS, objective, cells], "`solve_bvp`", peer, "20; aim 100", cold
            )
    yield from scaling(cases[0])
    growth = times[runs[-1]] / times[POINTS, *cases[1]]
    yield Row("Ten times the points", f"{growth:.1f} times as long", target="11")
    yield Row(
        "Peak memory before those, and after", f"{found[-2][1]}, {found[-1][1]}", target="2 GB"
    )


if __name__ == "__main__":
    main(measure)
