"""A solution as plain data, which is all that the report package needs to know about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import ArrayLike


class Variable(NamedTuple):
    """One array of `result.nc`. A variable named after its only dimension is a coordinate."""

    dims: tuple[str, ...]
    values: ArrayLike
    units: str
    description: str


@dataclass(frozen=True)
class Record:
    """What a solution leaves on disk, beyond the summary keys that all kinds share.

    **Attributes:**

    - `summary`: the kind's own summary keys, in SI units.
    - `variables`: the contents of `result.nc`.
    - `tables`: CSV files by stem, each a mapping from column name to column.
    - `texts`: further files by name, such as OEM files.
    - `scenario`: the problem as a scenario table that loads again.
    """

    summary: Mapping[str, Any]
    variables: Mapping[str, Variable] = field(default_factory=dict)
    tables: Mapping[str, Mapping[str, Sequence[Any] | ArrayLike]] = field(default_factory=dict)
    texts: Mapping[str, str] = field(default_factory=dict)
    scenario: Mapping[str, Any] = field(default_factory=dict)
