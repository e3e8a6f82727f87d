"""The wait for `jaxform run NAME --json`, in wall time, as a multiple of one start of JAX."""

import os
import subprocess
import sys
import tempfile
import time

from jaxform.missions import examples

from ._timing import Row, main

_START = ["-c", "import jax.numpy as jnp; (jnp.ones(2) + jnp.ones(2)).block_until_ready()"]
_TARGETS = {
    "propagate": "6; 2.5",
    "electrochromic-four": "8; 2.5",
    "reconfiguration": "8; 2.5",
    "sail-establishment": "13; 3",
}


def wall(*arguments, cache=""):
    settings = {key: x for key, x in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments],
        env=settings | {"XDG_CACHE_HOME": cache},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start


def measure():
    unit = min(wall(*_START) for _ in range(5))
    yield Row("One start of JAX", f"{unit:.2f} s wall")
    for name in sys.argv[1:] or examples():
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (
                wall("-m", "jaxform", "run", name, "--json", cache=cache) for _ in range(3)
            )
        starts = f"{cold / unit:.1f} starts; {min(warm) / unit:.1f} ({min(warm):.1f} s)"
        yield Row(f"`{name}`", starts, target=_TARGETS.get(name, "17; 3"), compiling=cold)


if __name__ == "__main__":
    main(measure)
