"""The tests spend their time compiling, so XLA optimises only those marked `optimised`."""

import gc
from pathlib import Path

import jax
import pytest

import jaxform as jf
from jaxform._core import programs

jf.setup()
gc.set_threshold(100_000)  # Tracing makes many objects that stay.
_MAPS = Path("/proc/self/maps")


@pytest.fixture(autouse=True, scope="session")
def no_rehearsals():
    """The other cores have tests of their own to run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(programs, "cores", lambda: 1)
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    jax.config.update("jax_disable_most_optimizations", not item.get_closest_marker("optimised"))


@pytest.fixture(autouse=True, scope="module")
def room_for_compiled_programs():
    """Each kernel takes memory maps, and Linux allows a process 65,530 of them by default."""
    yield
    if _MAPS.exists() and _MAPS.read_bytes().count(b"\n") > 20_000:
        jax.clear_caches()
