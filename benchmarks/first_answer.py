"""The wait for `jaxform run NAME --json`, in wall time, as a multiple of one start of JAX."""

import os
import re
import subprocess
import sys
import tempfile
import time

from jaxform.missions import examples

from ._timing import significant

_START = ["-c", "import jax.numpy as jnp; (jnp.ones(2) + jnp.ones(2)).block_until_ready()"]
_TARGETS = {
    "propagate": "6; 2.5",
    "electrochromic-four": "8; 2.5",
    "reconfiguration": "8; 2.5",
    "sail-establishment": "13; 3",
}
_WORK = re.compile(r"(?:Solving|Verifying) took ([\d.]+) s")


def wall(*arguments, cache=""):
    """The seconds that a new process takes, and the process."""
    settings = {key: x for key, x in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    start = time.perf_counter()
    process = subprocess.run(
        [sys.executable, *arguments],
        env=settings | {"XDG_CACHE_HOME": cache},
        check=True,
        capture_output=True,
        text=True,
    )
    return time.perf_counter() - start, process


def measure():
    unit = min(wall(*_START)[0] for _ in range(5))
    yield f"One start of JAX takes {unit:.2f} s", "", "", "", ""
    for name in sys.argv[1:] or examples():
        with tempfile.TemporaryDirectory() as cache:
            (cold, _), (warm, process) = (
                wall("-m", "jaxform", "run", name, "--json", cache=cache) for _ in range(2)
            )
        work = sum(map(float, _WORK.findall(process.stderr)))
        starts = (significant(seconds / unit) for seconds in (cold, warm, work))
        yield f"`{name}`", *starts, _TARGETS.get(name, "17; 3")


if __name__ == "__main__":
    print("| Example | Empty cache | Warm cache | Of that, solve and check | Targets |")
    print("|---" * 5 + "|")
    for row in measure():
        print("|", " | ".join(row), "|", flush=True)
