"""The names of a formation's craft."""

import re
from collections.abc import Container, Sequence

from .._core import InputError

_LONGEST = 100
_ONE_LINE = re.compile(rf"[^\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]{{1,{_LONGEST}}}")


def check_name(name: str, taken: Container[str]) -> None:
    if not (isinstance(name, str) and name.strip() and _ONE_LINE.fullmatch(name)):
        raise InputError(f"A craft's name must be one line of 1 to {_LONGEST} characters.")
    if name in taken:
        raise InputError(f"Two craft are called {name!r}. Rename one.")


def craft_names(names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    """`count` distinct names: those given, or else `craft-1`, `craft-2` and so on."""
    if names is None:
        return tuple(f"craft-{number}" for number in range(1, count + 1))
    if isinstance(names, str) or len(names) != count:
        raise InputError(f"names must be a list with one name for each of the {count} craft.")
    taken: set[str] = set()
    for name in names:
        check_name(name, taken)
        taken.add(name)
    return tuple(names)
