"""A scenario as plain TOML data: parsing it, and changing it by dotted keys."""

import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._core import InputError, read_text
from ._table import ScenarioError, dotted
from ._units import quantity_of

MAX_BYTES = 8_000_000

# What a line that TOML rejects may look like, and the remedy. The first match is given.
_REMEDIES = {
    r"[\u201c\u201d\u2018\u2019]": 'Use plain quotes ("), not curly ones.',
    r"[\u2212\u2013\u2014]": "Use a plain minus sign (-).",
    r"[\xa0\u2009\u200b\u202f]": "It holds an invisible or no-break space: type the line again.",
    r"=\s*[-+]?[\d.]+,\d": "Use a decimal point, not a decimal comma or a thousands separator.",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "A decimal point needs a digit on each side.",
    r"=\s*[-+]?[\d.]+\s*[a-df-zA-DF-Z°]": "The unit belongs in the key, as in a_km = 7000.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*\"[^\"]*\\": "Write / or \\\\ for a backslash.",
    r"=\s*(?!true|false)[A-Za-z]": "Put text in double quotes.",
}


def read_document(path: Path) -> dict[str, Any]:
    """Parse a TOML file. Errors leave it to the caller to name the file."""
    text = read_text(path, MAX_BYTES)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_error(str(error), text)) from None
    except (RecursionError, ValueError):
        raise InputError("A value is too long or too deeply nested. Simplify it.") from None
    if not document:
        raise InputError(
            "The file is empty. It needs at least a kind: start from one of `jaxform examples`."
        )
    return document


def _syntax_error(message: str, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    cause, _, place = message.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].partition("#")[0].strip() or lines[number - 1]
    if re.search("overwrite|twice|Duplicate", cause):
        remedy = "It is given twice. Keep one of them."
    else:
        remedies = (remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, line))
        remedy = next(remedies, f"{cause}. Each line should read key = value, or [table].")
    excerpt = "".join(c if c.isprintable() else " " for c in line[:100])
    return f"line {number} is not valid TOML: `{excerpt}`. {remedy}"


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split `key=value`. The value is TOML, or else bare text; with none, it is `None`."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not key:
        raise InputError(f"--set takes key=value, as in chief.a_km=7000, not {setting!r}.")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (RecursionError, ValueError):
        return key, text or None


def override(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `document` with values set by dotted keys such as `craft.0.name`.

    A key replaces the same quantity in any other unit, and `None` removes it. The tables that
    no key reaches are shared with `document`.
    """
    changed = dict(document)
    for key, value in changes.items():
        _set(changed, key.split("."), copy.deepcopy(value), "")
    return changed


def _set(parent: dict | list, parts: list[str], value: Any, path: str) -> None:
    part, *rest = parts
    where = dotted(path, part)
    if isinstance(parent, list):
        if not (part.isdecimal() and int(part) < len(parent)):
            remedy = f"Follow it with an index from 0 to {len(parent) - 1}."
            raise ScenarioError(where, f"{path} is a list. {remedy}")
        if rest:
            parent[int(part)] = _changed(parent[int(part)], rest, value, where)
        elif value is None:
            del parent[int(part)]
        else:
            parent[int(part)] = value
        return
    quantity = quantity_of(part)
    same = [key for key in parent if quantity_of(key) == quantity]
    if rest:
        if same and part not in same:
            raise ScenarioError(where, f"The list is given as {same[0]}. Set its item by that key.")
        parent[part] = _changed(parent.get(part, {}), rest, value, where)
        return
    if value is None and not same:
        raise ScenarioError(where, "No value follows it, and there is no such key to remove.")
    for key in same:
        del parent[key]
    if value is not None:
        parent[part] = value


def _changed(child: Any, parts: list[str], value: Any, path: str) -> dict | list:
    if not isinstance(child, dict | list):
        raise ScenarioError(dotted(path, *parts), f"{path} is one value. Set it as a whole.")
    child = child.copy()
    _set(child, parts, value, path)
    return child
