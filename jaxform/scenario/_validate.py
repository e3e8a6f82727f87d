"""From parsed TOML to a schema's tables.

Keys, units and letter case are settled here, innermost table first. pydantic then checks types
and ranges one table at a time, so every fault can be traced to the key as the file spells it.
"""

import difflib
import functools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_origin

from pydantic import ValidationError

from ._annotations import alternatives, choices_of, describe, item_of, listed, shown
from ._table import ScenarioError, Table, dotted
from ._units import quantity_of

_Table = TypeVar("_Table", bound=Table)

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_QUOTED_NUMBER = re.compile(r"\s*[-+]?\d[\d.]*([eE][-+]?\d+)?\s*")
_COMMA_NUMBER = re.compile(r"\s*[-+]?\d[\d.]*,\d+([eE][-+]?\d+)?\s*")


# By dotted key: the text last read there, and the table that it gave.
Memo = dict[str, tuple[Mapping[str, Any], Any]]


class _Source(NamedTuple):
    folder: Path
    memo: Memo


def validate(
    schema: type[_Table], document: Mapping[str, Any], folder: Path, memo: Memo | None = None
) -> _Table:
    """Read `document` as a `schema`. File names in it are relative to `folder`.

    Variants of one document may share a `memo`, and then only their changed tables are read again.
    """
    table = _read_table(schema, document, "", _Source(folder, {} if memo is None else memo))
    if epoch := table.start_epoch():
        table._take_epoch(epoch)
    return table


def match_choice(text: str, choices: Iterable[Any]) -> Any:
    """The choice that `text` means, whatever its letter case and separators; else `text`."""

    def plain(word: Any) -> str:
        return re.sub(r"[\s_]", "-", str(word).strip().casefold())

    choices = list(choices)
    if text in choices:
        return text
    return next((choice for choice in choices if plain(choice) == plain(text)), text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing if none is near."""
    nearest = difflib.get_close_matches(word.casefold(), list(known), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


@functools.cache
def _keys(schema: type[Table]) -> dict[str, tuple[str, float]]:
    """The field and the factor to SI units of every key that a table may have."""
    return {
        key: (field, scale)
        for field in schema.model_fields
        for key, scale in schema.spellings(field).items()
    }


def _read_table(schema: type[_Table], raw: Mapping[str, Any], path: str, source: _Source) -> _Table:
    spelling: dict[str, str] = {}
    values = {}
    for key, value in raw.items():
        where = dotted(path, key)
        if key not in _keys(schema):
            raise ScenarioError(where, _unknown_key(schema, key))
        field, scale = _keys(schema)[key]
        if field in spelling:
            raise ScenarioError(where, f"Given twice, also as {spelling[field]}. Keep one of them.")
        spelling[field] = key
        values[field] = _read_value(schema.annotation(field), value, scale, where, source)
    try:
        table = schema.model_validate(values)
    except ValidationError as error:
        raise _explain(schema, error, raw, spelling, path) from None
    table._path, table._spelling = path, spelling
    table.check()
    return table


def _read_value(annotation: Any, value: Any, scale: float, path: str, source: _Source) -> Any:
    """`value` in the type and units of its field. What does not fit is left for pydantic."""
    options = alternatives(annotation)
    if hasattr(value, "tolist"):  # an override from NumPy or JAX
        value = value.tolist()
    if isinstance(value, dict):
        tables = [o for o in options if isinstance(o, type) and issubclass(o, Table)]
        if not tables:
            return {}
        if path not in source.memo or source.memo[path][0] is not value:
            schema = _pick_table(tables, value, path)
            source.memo[path] = value, _read_table(schema, value, path, source)
        return source.memo[path][1]
    if isinstance(value, list | tuple):
        sequences = [option for option in options if item_of(option)]
        if not sequences:
            return value
        option = next((option for option in sequences if _nests_like(option, value)), sequences[0])
        return get_origin(option)(
            _read_value(item_of(option), item, scale, dotted(path, index), source)
            for index, item in enumerate(value)
        )
    if isinstance(value, str):
        if Path in options:
            return _existing_file(value, path, source.folder)
        return match_choice(value, (choice for option in options for choice in choices_of(option)))
    if isinstance(value, int | float) and not isinstance(value, bool):
        if not abs(value) < 1e300 or not math.isfinite(value * scale):
            raise ScenarioError(path, f"Must be a finite number, not {shown(value)}.")
        if float in options:
            return float(value * scale)
        if value == int(value):
            return str(value) if str in options else int(value)
    return value


def _nests_like(option: Any, value: Any) -> bool:
    """Whether `value` is a list as deeply nested as `option` describes."""
    item = item_of(option)
    if item is None or not isinstance(value, list | tuple):
        return item is None and not isinstance(value, list | tuple)
    return not value or any(_nests_like(inner, value[0]) for inner in alternatives(item))


def _pick_table(tables: Sequence[type[Table]], raw: Mapping[str, Any], path: str) -> type[Table]:
    def knows(table: type[Table], key: str) -> bool:
        return key in _keys(table) or quantity_of(key)[0] in table.model_fields

    if len(tables) == 1:
        return tables[0]
    best = max(tables, key=lambda table: sum(knows(table, key) for key in raw))
    for key in raw:
        if not knows(best, key) and any(knows(table, key) for table in tables):
            others = listed((other for other in raw if knows(best, other)), "and")
            raise ScenarioError(dotted(path, key), f"It cannot go with {others}. Keep one form.")
    return best


def _existing_file(name: str, path: str, folder: Path) -> Path:
    file = folder / name.replace("\\", "/")
    try:
        if file.is_file():
            return file.absolute()
        if (file / "result.nc").is_file():
            raise ScenarioError(path, f"{file} is a folder. Name the result.nc in it.")
    except OSError:
        pass
    raise ScenarioError(path, f"There is no file {file}. Paths are relative to the scenario file.")


def _unknown_key(schema: type[Table], key: str) -> str:
    if key in schema.unsupported:
        return f"Not supported in this version. {schema.unsupported[key]}"
    if key in schema.model_fields:
        return f"The unit is missing. Write {listed(schema.spellings(key))}."
    for field in (quantity_of(key)[0], key.rpartition("_")[0]):
        if field in schema.model_fields:
            return f"Unknown key, or the wrong unit. Write {listed(schema.spellings(field))}."
    known = ", ".join(next(iter(schema.spellings(field))) for field in schema.model_fields)
    return "Unknown key." + (suggestion(key, _keys(schema)) or f" Remove it, or use: {known}.")


def _explain(
    schema: type[Table],
    error: ValidationError,
    raw: Mapping[str, Any],
    spelling: Mapping[str, str],
    path: str,
) -> ScenarioError:
    """The first of pydantic's findings, in the file's own keys and units."""
    findings = error.errors()
    if not findings[0]["loc"]:
        return ScenarioError(path, findings[0]["msg"].removeprefix("Value error, "))
    field = str(findings[0]["loc"][0])
    expected = describe(schema.annotation(field))
    if field not in spelling:
        keys = list(schema.spellings(field))
        add = f"Add {listed(keys)}" if len(keys) > 1 else "Add it"
        return ScenarioError(dotted(path, keys[0]), f"Missing. {add}: {expected}.")

    key = spelling[field]
    where, value = dotted(path, key), raw[key]
    # A union has a finding for each member. One about range comes from the member that was meant.
    for finding in (finding for finding in findings if finding["loc"][0] == field):
        context = finding.get("ctx", {})
        for name in _BOUNDS.keys() & context.keys():
            bound = context[name] / _keys(schema)[key][1]
            return ScenarioError(where, f"Must be {_BOUNDS[name]} {bound:g}, not {shown(value)}.")
        if finding["type"] == "value_error":
            return ScenarioError(where, str(context["error"]))
        if context.get("field_type") == "List":
            word, count = ("least", "min") if "min_length" in context else ("most", "max")
            limit, length = context[f"{count}_length"], context["actual_length"]
            return ScenarioError(where, f"Give at {word} {limit}, not {length}.")
    return ScenarioError(where, f"Must be {expected}, not {shown(value)}.{_hint(value, expected)}")


def _hint(value: Any, expected: str) -> str:
    if isinstance(value, str) and _COMMA_NUMBER.fullmatch(value):
        return " Use a decimal point, not a decimal comma."
    if isinstance(value, str) and _QUOTED_NUMBER.fullmatch(value):
        return " Remove the quotes."
    if isinstance(value, dict) and "list of tables" in expected:
        return " Write its header in double brackets."
    if isinstance(value, list) and len(value) > 3 and all(type(item) is int for item in value):
        return " A decimal comma splits a number in two: use a point."
    return ""
