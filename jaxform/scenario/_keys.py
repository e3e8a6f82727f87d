"""A table's keys as data: what each means, takes and defaults to."""

import ast
import functools
import inspect
import itertools
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

from ._table import Table


class Key(NamedTuple):
    """One field. `spellings` has each key that sets it, with its unit's size in SI units."""

    field: str
    owner: type[Table]
    annotation: Any
    spellings: dict[str, float]
    meaning: str
    required: bool
    default: Any

    def default_in(self, size: float) -> Any:
        """As a file would give it in that unit, or `None` if it is no plain value."""
        return _as_written(self.default, size)


def keys_in(table: type[Table]) -> Iterator[Key]:
    for field, info in table.model_fields.items():
        owners = [base for base in table.__mro__ if field in inspect.get_annotations(base)]
        meaning = next((text for base in owners if (text := _meanings(base).get(field))), "")
        default = None if info.is_required() else info.get_default(call_default_factory=True)
        parts = table.annotation(field), table.spellings(field), meaning
        yield Key(field, owners[0], *parts, info.is_required(), default)


def in_unit(value: float, size: float) -> float:
    """Without the rounding of the division, so that π is 180 degrees."""
    return value if size == 1 else float(f"{value / size:.14g}")


def _as_written(value: Any, size: float) -> Any:
    if isinstance(value, list | tuple):
        return [_as_written(item, size) for item in value]
    if isinstance(value, Table):
        return None
    return in_unit(value, size) if isinstance(value, float) else value


@functools.cache
def _meanings(table: type) -> dict[str, str]:
    """The docstring below each field. pydantic could read them, but would at every import."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(table))).body
    assert isinstance(definition, ast.ClassDef)
    meanings = {}
    for field, below in itertools.pairwise(definition.body):
        match field, below:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                meanings[name] = " ".join(text.split())
    return meanings
