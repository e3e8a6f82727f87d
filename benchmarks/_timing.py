"""Warm timings in CPU time, summed over all threads, and the rows that report them."""

import math
import resource
import sys
import time
from typing import NamedTuple

import jax

import jaxform as jf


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


class Row(NamedTuple):
    """One line of the table in docs/performance.md. `ratio` is the peer's time over ours."""

    case: str
    ours: str
    peer: str = ""
    ratio: float | None = None
    target: str = ""
    compiling: float | None = None

    def line(self):
        ratio = "" if self.ratio is None else f"**{significant(self.ratio)}**"
        compiling = "" if self.compiling is None else f"{self.compiling:.0f} s"
        return (
            f"| {self.case} | {self.ours} | {self.peer} | {ratio} | {self.target} | {compiling} |"
        )


def versus(case, ours, peer, theirs, target="", compiling=None):
    """A row from two times in seconds."""
    return Row(case, seconds(ours), f"{peer}, {seconds(theirs)}", theirs / ours, target, compiling)


def significant(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def seconds(value):
    return f"{significant(value)} s" if value >= 1 else f"{significant(1e3 * value)} ms"


def peak_memory():
    """Of this process so far, compiler included."""
    unit = 1 if sys.platform == "darwin" else 1024
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.2f} GB"


def main(measure):
    """Print each row that `measure` yields. With no cache, first calls show the compile time."""
    jf.setup(cache=False)
    for row in measure():
        print(row.line(), flush=True)
