"""What a field's annotation allows, as data and in words."""

import json
import types
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from ..environment import Epoch
from ._units import Dimension

_NOUNS = {
    float: "number",
    int: "whole number",
    str: "quoted text",
    Path: "quoted file name",
    Epoch: "date",
}
_OPENED: dict[int, tuple[Any, tuple[Any, ...]]] = {}


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The bare types in an annotation, with unions opened and `None` left out."""
    # Kept by identity: hashing an annotation is as slow as opening it, and ignores unions' order.
    if id(annotation) not in _OPENED:
        _OPENED[id(annotation)] = annotation, _open(annotation)
    return _OPENED[id(annotation)][1]


def _open(annotation: Any) -> tuple[Any, ...]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _open(arguments[0])
    if origin in (Union, types.UnionType):
        return tuple(option for argument in arguments for option in _open(argument))
    return () if annotation is types.NoneType else (annotation,)


def dimension_of(annotation: Any) -> Dimension | None:
    if isinstance(annotation, Dimension):
        return annotation
    return next(filter(None, map(dimension_of, get_args(annotation))), None)


def item_of(annotation: Any) -> Any:
    """The type of a list's or a tuple's items, or `None` for anything else."""
    return get_args(annotation)[0] if get_origin(annotation) in (list, tuple) else None


def choices_of(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) is Literal else ()


def listed(words: Iterable[str], conjunction: str = "or") -> str:
    *rest, last = words
    return f"{', '.join(rest)} {conjunction} {last}" if rest else last


def shown(value: Any) -> str:
    """A value much as TOML writes it, cut short if long."""
    text = "a table" if isinstance(value, dict) else json.dumps(value, default=str)
    return text if len(text) <= 80 else f"{text[:77]}..."


def describe(annotation: Any, plural: bool = False) -> str:
    """For instance `a number or a list of 2 numbers`."""
    phrases: list[str] = []
    for option in alternatives(annotation):
        if choices := choices_of(option):
            phrases += map(shown, choices)
        elif option is bool:
            phrases += ["true", "false"]
        elif item := item_of(option):
            arguments = get_args(option)
            fixed = get_origin(option) is tuple and ... not in arguments
            count = f"{len(arguments)} " if fixed else ""
            phrases.append(f"{'lists' if plural else 'a list'} of {count}{describe(item, True)}")
        else:
            noun = _NOUNS.get(option, "table")
            phrases.append(f"{noun}s" if plural else f"a {noun}")
    return listed(dict.fromkeys(phrases))
