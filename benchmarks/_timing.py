"""Warm timings in CPU time, summed over all threads."""

import math
import time

import jax


def cpu_time(function, *, repeats=7):
    """The least CPU time of a call, in seconds, after one call to warm up."""
    return cpu_times({"": function}, repeats=repeats)[""]


def cpu_times(functions, *, repeats=7):
    """`cpu_time` by name. The functions take turns, so that a busy spell slows them all alike."""
    for function in functions.values():
        jax.block_until_ready(function())
    best = dict.fromkeys(functions, math.inf)
    for _ in range(repeats):
        for name, function in functions.items():
            best[name] = min(best[name], once(function))
    return best


def once(function):
    """The CPU time of one call, in seconds, with whatever compilation it needs."""
    start = time.process_time()
    jax.block_until_ready(function())
    return time.process_time() - start
