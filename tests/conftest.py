"""The tests spend their time compiling, so XLA optimises only those marked `optimised`."""

import gc
from pathlib import Path

import jax
import pytest
from jax._src import compiler

import jaxform as jf
from jaxform._core import effort, programs

pytest_plugins = ["tests.browser"]

jf.setup()
gc.set_threshold(100_000)  # Tracing makes many objects that stay.
_MAPS = Path("/proc/self/maps")


@pytest.fixture(autouse=True, scope="session")
def no_rehearsals():
    """The other cores have tests of their own to run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(programs, "cores", lambda: 1)
        yield


@pytest.fixture(autouse=True, scope="session")
def quick_compilation():
    """JAX's own switch leaves in the passes over loops, which take as long as all the rest."""
    usual = compiler.get_compile_options

    def options(*args, env_options_overrides=None, **kwargs):
        quick = effort.QUICKLY if jax.config.read("jax_disable_most_optimizations") else {}
        return usual(
            *args, env_options_overrides=quick | dict(env_options_overrides or {}), **kwargs
        )

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiler, "get_compile_options", options)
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
