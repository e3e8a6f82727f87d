"""Telling the formats of orbit files apart, so that a mislabelled one is refused by its name."""

import os
import re
from pathlib import Path

from .._core import InputError, read_text
from .._core.text import TooLarge


def _message(kind: str) -> str:
    return rf"^[^\w\n]*CCSDS_{kind}_VERS|<(\w+:)?{kind}\b"


_SIGNS = {
    name: re.compile(pattern, re.IGNORECASE | re.MULTILINE)
    for name, pattern in {
        "TLE": r"\b1\s+[A-Z]?\d{1,5}[A-Z]?\s[\s\w]{,24}\d\.\d{8}\s+[-+0]?\.\d{8}\s",
        "OMM": _message("OMM") + r"""|\bMEAN[_ ]?MOTION["']?[ \t]*[:=,;\t|]""",
        "SP3": r"^[^\w\n#]*#[a-z ][PV ]\d{4}[ \t]",
        **{kind: _message(kind) for kind in ("OEM", "OPM", "OCM", "CDM", "TDM", "AEM", "APM")},
    }.items()
}
_READ = ("TLE", "OMM", "OEM", "SP3", "OPM")
_HEAD = 100_000  # characters within which another format must show


def read_format(path: str | os.PathLike, wanted: str, max_bytes: int) -> str:
    """The text of a file, unless it is plainly in another format than the one `wanted`."""
    try:
        text = read_text(Path(path), max_bytes)
    except TooLarge as error:
        _refuse_others(error.head, wanted)
        raise InputError(
            f"It is larger than the limit of {max_bytes / 1e6:g} MB for {_a(wanted)} file. "
            "Split it up."
        ) from None
    _refuse_others(text, wanted)
    return text


def _refuse_others(text: str, wanted: str) -> None:
    # One file may be in two: Space-Track's OMM holds a TLE, and an NDM holds any messages.
    if _SIGNS[wanted].search(text):
        return
    signs = {name: sign.search(text, 0, _HEAD) for name, sign in _SIGNS.items()}
    if found := [(sign.start(), name) for name, sign in signs.items() if sign]:
        start, name = min(found)
        line, key = text.count("\n", 0, start) + 1, name.lower()
        remedy = f"Use the key {key}, or read_{key} in Python."
        raise InputError(
            f"line {line}: This is {_a(name)} file, not {_a(wanted)} file. "
            + (remedy if name in _READ else "That format is not read: export an OEM instead.")
        )


def _a(name: str) -> str:
    return f"{'an' if name[0] in 'AOS' else 'a'} {name}"
