"""Write the reference of scenario keys from the schemas."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxform.missions._registry import KINDS, schema_of
from jaxform.scenario import Table, _actuators, _forces, _orbit, _safety, _shared, _spacecraft
from jaxform.scenario._annotations import alternatives, describe, item_of
from jaxform.scenario._json_schema import _value
from jaxform.scenario._keys import Key, keys_in

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "keys.md"
HEAD = """# Scenario keys

<!-- Written by `python -m tools.keys` from the schemas. Edit those instead. -->

Every file has a `kind`, and may have `format = 1`. A key is shown in one unit, and takes
[any other](scenarios.md#units). `craft.name` is the key `name` of each `[[craft]]`. A required key
of an optional table is needed only with that table. The tables that kinds share
[follow the kinds](#shared-tables).
"""
SHARED: dict[type[Table], str] = {
    _orbit.OrbitTable: "Orbit",
    _shared.ShapeTable: "Relative orbit",
    _shared.StateTable: "Relative state",
    _forces.ForcesTable: "Forces",
    _forces.AtmosphereTable: "Atmosphere",
    _shared.EarthTable: "Earth",
    _spacecraft.SpacecraftTable: "Spacecraft",
    _spacecraft.SurfaceTable: "Surface",
    _actuators.ActuatorTable: "Actuator",
    _actuators.SunTable: "Simplified Sun",
    _safety.SafetyTable: "Safety",
}
_RANGES = {"exclusiveMinimum": "above", "minimum": "from", "exclusiveMaximum": "below"}
_RANGES |= {"maximum": "up to"}


def link(table: type[Table]) -> str:
    return f"[{SHARED[table]}](#{SHARED[table].lower().replace(' ', '-')})"


def tables_in(annotation: Any) -> Iterator[type[Table]]:
    for option in alternatives(annotation):
        if item := item_of(option):
            yield from tables_in(item)
        elif isinstance(option, type) and issubclass(option, Table):
            yield option


def inherited(table: type[Table]) -> list[type[Table]]:
    """The shared tables whose keys it has, without those that another of them brings."""
    bases = [base for base in table.__mro__ if base in SHARED]
    return [x for x in bases if not any(y is not x and issubclass(y, x) for y in bases)]


def default_of(key: Key, size: float) -> str:
    if key.required:
        return "required"
    default = key.default_in(size)
    text = f"{default:.10g}" if isinstance(default, float) else json.dumps(default)
    return "" if default in (None, []) else f"`{text}`"


def rows(table: type[Table], prefix: str = "") -> Iterator[str]:
    for key in keys_in(table):
        if key.field in ("format", "kind") or (key.owner in SHARED and key.owner is not table):
            continue
        # In the unit that suits the default, or else in that of the Python interface.
        units = sorted(key.spellings.items(), key=lambda x: not x[0].endswith("deg") and x[1] != 1)
        name, size = min(units, key=lambda unit: len(default_of(key, unit[1])) > 8)
        number = key.default if isinstance(key.default, float) else 0
        if key.spellings.get(days := f"{key.field}_days", math.inf) <= number:
            name, size = days, key.spellings[days]
        limits = _value(key.annotation, size, {})
        bounds = [
            f"{word} {limits[x]:g}" for x, word in _RANGES.items() if limits.get(x, math.inf) < 1e15
        ]
        takes = f"{describe(key.annotation)} {', '.join(bounds)}".strip()
        inner = list(dict.fromkeys(tables_in(key.annotation)))
        if shared := dict.fromkeys(link(base) for each in inner for base in inherited(each)):
            takes += f", with the keys of {', '.join(shared)}"
        yield f"| `{prefix}{name}` | {takes} | {default_of(key, size)} | {key.meaning} |"
        for each in inner:
            for row in () if each in SHARED else rows(each, f"{prefix}{name}."):
                yield row.replace("| required |", "| |") if len(inner) > 1 else row


def section(heading: str, table: type[Table]) -> str:
    bases = [link(base) for base in table.__mro__[1:] if base in SHARED]
    also = f"It has the keys of {', '.join(bases)} too.\n\n" if bases else ""
    lines = [
        "| Key | Takes | Default | Meaning |",
        "|---|---|---|---|",
        *dict.fromkeys(rows(table)),
    ]
    return f"\n{heading}\n\n{also}" + "\n".join(lines) + "\n"


def page() -> str:
    kinds = [section(f"## `{kind}`", schema_of(kind)) for kind in KINDS]
    shared = [section(f"### {title}", table) for table, title in SHARED.items()]
    return "".join([HEAD, *kinds, "\n## Shared tables\n", *shared])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
