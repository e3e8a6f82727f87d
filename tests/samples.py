"""Outside reference files, read in place. A test that needs an absent one is skipped.

Also the ways in which a file reaches a reader changed.
"""

import json
from pathlib import Path

import pytest
from hypothesis import strategies as st

_SHARED = Path(__file__).parents[2] / "shared"


def shared(name):
    if not (_SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent")
    return _SHARED / name


def reference_orbits():
    return json.loads(shared("reference/force-model.json").read_text())["orbits"]


def resaved(text):
    """The same file as other editors and systems save it."""
    yield from (text.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252"))
    yield from (text.replace("\n", end).encode() for end in ("\r\n", "\r", "  \n\n"))


@st.composite
def damaged(draw, text):
    """`text` with a stretch of it lost or replaced."""
    start = draw(st.integers(0, len(text)))
    length = draw(st.sampled_from([0, 1, 1, 2, 10, 80, len(text)]))
    patch = draw(st.text('0123456789 \n\t-+.,:=<>/"&eETé²', max_size=3))
    return text[:start] + patch + text[start + length :]
