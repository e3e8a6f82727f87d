from pathlib import Path

import jax
import pytest

import jaxform as jf

jf.setup()
_MAPS = Path("/proc/self/maps")


@pytest.fixture(autouse=True, scope="module")
def room_for_compiled_programs():
    """Each kernel takes memory maps, and Linux allows a process 65,530 of them by default."""
    yield
    if _MAPS.exists() and _MAPS.read_bytes().count(b"\n") > 20_000:
        jax.clear_caches()
