"""The tables as a JSON Schema, with which an editor completes keys and flags mistakes.

pydantic's own describes the fields once they are read. A file has a key for each unit instead.
"""

import re
import types
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from ..environment import Epoch
from ._annotations import choices_of
from ._keys import in_unit, keys_in
from ._table import Scenario, Table

Schema = dict[str, Any]

# The draft that TOML editors know best. This is its name, and nothing is fetched.
_DRAFT = "http://json-schema.org/draft-07/schema#"
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_LENGTHS = {"min_length": "minItems", "max_length": "maxItems"}
_PLAIN: dict[Any, Schema] = {
    float: {"type": "number"},
    int: {"type": "integer"},
    bool: {"type": "boolean"},
    str: {"type": ["string", "integer"]},  # A catalogue number needs no quotes.
    Path: {"type": "string"},
    Epoch: {"not": {"type": ["number", "boolean", "array", "object"]}},  # text, or TOML's own date
}


def json_schema(kinds: Mapping[str, type[Scenario]]) -> Schema:
    """For a file of any of these kinds. Rules that join several keys are left to the reader."""
    definitions: Schema = {}
    choices = []
    for kind, table in kinds.items():
        schema = _table(table, definitions)
        schema["properties"]["kind"] = _choice([kind]) | {"description": "The kind of problem."}
        choices.append({"title": kind} | schema)
    top = choices[0] if len(choices) == 1 else {"anyOf": choices}
    return {"$schema": _DRAFT, **top, "title": "jaxform scenario", "definitions": definitions}


def _table(table: type[Table], definitions: Schema) -> Schema:
    properties, required, rules, excluded = {}, [], [], {}
    for key in keys_in(table):
        names = list(key.spellings)
        for place, (name, size) in enumerate(key.spellings.items()):
            properties[name] = {
                "description": key.meaning,
                **_value(key.annotation, size, definitions),
            }
            # What an orbit without a frame is in depends on the kind.
            if (default := key.default_in(size)) not in (None, []) and name != "frame":
                properties[name]["default"] = default
            if others := names[place + 1 :]:
                excluded[name] = {"propertyNames": {"not": {"enum": others}}}
        if key.required and len(names) == 1:
            required += names
        elif key.required:
            rules.append({"anyOf": [{"required": [name]} for name in names]})
    extras = {"required": required, "allOf": rules, "dependencies": excluded}
    closed = {"type": "object", "properties": properties, "additionalProperties": False}
    return closed | {keyword: value for keyword, value in extras.items() if value}


def _value(annotation: Any, size: float, definitions: Schema) -> Schema:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _value(arguments[0], size, definitions) | _limits(arguments[1:], size)
    if origin in (Union, types.UnionType):
        options = [_value(x, size, definitions) for x in arguments if x is not types.NoneType]
        return options[0] if len(options) == 1 else {"anyOf": options}
    if origin is tuple and ... not in arguments:
        items = [_value(x, size, definitions) for x in arguments]
        counts = dict.fromkeys(_LENGTHS.values(), len(items))
        alike = all(item == items[0] for item in items)
        return {"type": "array", "items": items[0] if alike else items, **counts}
    if origin in (list, tuple):
        return {"type": "array", "items": _value(arguments[0], size, definitions)}
    if choices := choices_of(annotation):
        return _choice(choices)
    if annotation in _PLAIN:
        return _PLAIN[annotation]
    folders = [x for x in annotation.__module__.split(".")[1:-1] if x != "missions"]
    name = ".".join([*folders, annotation.__name__.strip("_")])
    if name not in definitions:
        definitions[name] = _table(annotation, definitions)
    # In this draft a reference hides the keywords beside it.
    return {"allOf": [{"$ref": f"#/definitions/{name}"}]}


def _limits(notes: Iterable[Any], size: float) -> Schema:
    limits: Schema = {}
    for note in notes:
        if isinstance(note, FieldInfo):
            limits |= _limits(note.metadata, size)
        limits |= {
            k: in_unit(getattr(note, x), size) for x, k in _BOUNDS.items() if hasattr(note, x)
        }
        limits |= {k: getattr(note, x) for x, k in _LENGTHS.items() if hasattr(note, x)}
    return limits


def _choice(choices: Iterable[Any]) -> Schema:
    """An editor offers the list. The pattern lets pass what `match_choice` does."""

    def loosely(letter: re.Match[str]) -> str:
        return r"[-_\s]" if letter[0] == "-" else f"[{letter[0]}{letter[0].upper()}]"

    listed = {"enum": list(choices)}
    words = [re.sub("[-a-z]", loosely, x) for x in listed["enum"] if isinstance(x, str)]
    pattern = {"type": "string", "pattern": rf"^\s*({'|'.join(words)})\s*$"}
    return {"anyOf": [listed, pattern]} if words else listed
