"""Published optimal control problems by the direct method, beside CasADi with IPOPT.

`python -m benchmarks.published goddard robot_arm` runs only those. Each problem compiles two
solvers, and `--only default` or `--only fixed` leaves one out.
"""

import argparse
import functools
import statistics

import equinox as eqx
import jax

import jaxform as jf
from jaxform.control._direct.starts import start_number
from tests.control.ipopt import transcribe
from tests.control.published import PROBLEMS

from ._timing import once, seconds, significant

SEGMENTS, DEGREE = 40, 4
HEAD = (
    "Problem",
    "Published",
    "Default solve",
    "Verified",
    "Segments",
    "Time",
    "Fixed mesh",
    "Time",
    "IPOPT",
    "Time",
    "Times faster",
)
# A fixed mesh may be too coarse to fly. Its programme is solved all the same.
CONVERGED = (jf.RESULTS.successful, jf.RESULTS.mesh_too_coarse)


def warm(function, *, compiles=True):
    """The result and the least CPU time, from fewer calls when they are slow."""
    if compiles:
        jax.block_until_ready(function())
    results = []
    first = once(lambda: results.append(jax.block_until_ready(function())))
    return results[0], min([first, *(once(function) for _ in range(min(4, int(1 / first))))])


def by_default(problem, optimum, tolerance):
    solution, time = warm(functools.partial(jf.solve, problem, throw=False))
    solved, cost = solution.result == jf.RESULTS.successful, float(solution.cost)
    note = "" if abs(cost / optimum - 1) <= tolerance else ", off"
    verified = "yes" if solved and jf.verify(solution).passed else "no"
    segments = int(solution._candidate.points_in_use()) // problem.method.degree
    return f"{cost:.7g}{note}" if solved else "failed", verified, segments, seconds(time)


def on_fixed_mesh(problem):
    """The cells, and IPOPT's time over ours: `None` if IPOPT fails, and 0 if only we do."""
    method = jf.control.Direct(SEGMENTS, DEGREE, refinements=0)
    problem = eqx.tree_at(lambda x: x.method, problem, method)
    start = eqx.filter_jit(start_number)(problem._model(), SEGMENTS, DEGREE, 0)
    peer, theirs = warm(transcribe(problem, start.guess, start.flown), compiles=False)
    # A plain call would compile the check as well.
    solution, ours = warm(functools.partial(eqx.filter_jit(jf.solve), problem, throw=False))
    solved = any(solution.result == result for result in CONVERGED)
    ratio = (theirs / ours if solved else 0) if peer.success else None
    cells = (
        f"{float(solution._candidate.cost):.7g}" if solved else "failed",
        seconds(ours),
        f"{peer.cost:.7g}" if peer.success else peer.status.replace("_", " ").lower(),
        seconds(theirs),
        f"**{significant(ratio)}**" if ratio else "",
    )
    return cells, ratio


def measure(names, only):
    ratios = []
    for name in names:
        problem, optimum, tolerance = PROBLEMS[name]()
        default = [""] * 4 if only == "fixed" else by_default(problem, optimum, tolerance)
        fixed, ratio = ([""] * 5, None) if only == "default" else on_fixed_mesh(problem)
        ratios += [] if ratio is None else [ratio]
        yield f"`{name}`", f"{optimum:.7g}", *default, *fixed
    if both := [ratio for ratio in ratios if ratio]:
        label = f"Geometric mean of the {len(both)} that both solve, of IPOPT's {len(ratios)}"
        mean = significant(statistics.geometric_mean(both))
        yield label, *[""] * (len(HEAD) - 2), f"**{mean}** (target 2)"


def show(cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="all by default")
    parser.add_argument("--only", choices=("default", "fixed"))
    given = parser.parse_args()
    if unknown := set(given.names) - set(PROBLEMS):
        parser.error(f"There is no problem {unknown.pop()}. Use: {', '.join(PROBLEMS)}.")
    jf.setup(progress=False)  # No compile time is reported, so the cache may serve.
    show(HEAD)
    print("|---" * len(HEAD) + "|")
    for row in measure(given.names or PROBLEMS, given.only):
        show(row)
