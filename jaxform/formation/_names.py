"""The names of a formation's craft."""

from collections.abc import Container, Sequence

from .._core import InputError

_LONGEST = 100


def check_name(name: str, taken: Container[str]) -> None:
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) <= _LONGEST):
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
