"""The base classes of a schema."""

import abc
import functools
import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, PrivateAttr

from .._core import InputError
from .._solve import AbstractProblem
from ..environment import Epoch
from ._annotations import alternatives, choices_of, dimension_of, item_of, listed


class ScenarioError(InputError):
    """A fault at one dotted key. Whoever opened the file puts its name in front."""

    def __init__(self, key: str, text: str) -> None:
        super().__init__(f"{key}: {text}" if key else text)


def dotted(*parts: object) -> str:
    return ".".join(str(part) for part in parts if part != "")


class Table(BaseModel):
    """One TOML table. Declare its keys as fields, without their units.

    ```python
    class Thruster(Table):
        thrust: Positive[Force]                  # thrust_n or thrust_mn
        mode: Literal["pulsed", "steady"] = "steady"
        direction: Vector[float] | None = None
    ```

    A union of tables is told apart by the keys given. Rules that span keys go in `check`.
    """

    model_config = ConfigDict(
        strict=True, frozen=True, allow_inf_nan=False, extra="forbid", defer_build=True
    )

    # Keys of the format that this version cannot act on, each with what to do instead.
    unsupported: ClassVar[Mapping[str, str]] = {}

    _path: str = PrivateAttr("")
    _spelling: Mapping[str, str] = PrivateAttr(default_factory=dict)

    def check(self) -> None:
        """Called once the table is read. Raise `self.error(...)` to refuse it."""

    def _parts(self) -> Iterator["Table"]:
        """The tables directly within this one."""
        for value in vars(self).values():
            for part in value if isinstance(value, list | tuple) else [value]:
                if isinstance(part, Table):
                    yield part

    def _file_epochs(self) -> list[Epoch]:
        """The epochs of the orbit files named within it."""
        return [epoch for part in self._parts() for epoch in part._file_epochs()]

    def _take_epoch(self, epoch: Epoch | None) -> None:
        """Tell every orbit within it the instant at which the scenario starts."""
        for part in self._parts():
            part._take_epoch(epoch)

    def start_epoch(self) -> Epoch | None:
        """The top table's `epoch` or, without one, the latest of its orbit files' epochs."""
        if (given := vars(self).get("epoch")) is not None:
            return given
        epochs = self._file_epochs()
        return max(epochs, key=lambda epoch: epoch.seconds_after(epochs[0]), default=None)

    def given(self, *fields: str) -> list[str]:
        """Those of `fields` that the file sets."""
        return [field for field in fields if field in self.model_fields_set]

    def key(self, field: str) -> str:
        """A field as the file spells it or, if absent, with a unit that it could have."""
        return self._spelling.get(field) or next(iter(self.spellings(field)))

    def error(self, field: str, text: str) -> InputError:
        """An error that names `field` by its full key, or the table itself for `""`."""
        return ScenarioError(dotted(self._path, field and self.key(field)), text)

    @contextmanager
    def blame(self, field: str) -> Iterator[None]:
        """Name `field` in any `InputError` that the block raises."""
        try:
            yield
        except ScenarioError:
            raise
        except InputError as error:
            raise self.error(field, str(error)) from None

    def one_of(self, *fields: str, required: bool = True) -> None:
        """Refuse more than one of `fields` and, if `required`, none of them."""
        given = self.given(*fields)
        if len(given) > 1:
            raise self.error(given[1], f"It cannot go with {self.key(given[0])}. Keep one of them.")
        if required and not given:
            raise self.error(fields[0], f"Missing. Give {listed(map(self.key, fields))}.")

    def together(self, *fields: str) -> None:
        """Refuse some of `fields` without the others."""
        given = self.given(*fields)
        for field in fields:
            if given and field not in given:
                raise self.error(field, f"Missing. Add it: {self.key(given[0])} needs it.")

    @classmethod
    @functools.cache
    def annotation(cls, field: str) -> Any:
        return cls.model_fields[field].rebuild_annotation()

    @classmethod
    def spellings(cls, field: str) -> dict[str, float]:
        """Every key that sets `field`, with the factor that takes its value to SI units."""
        dimension = dimension_of(cls.annotation(field))
        if dimension is None:
            return {field: 1}
        return {f"{field}_{unit}": size for unit, size in dimension.units.items()}

    def arguments(self, kind: type) -> dict[str, Any]:
        """Its plain values for which the class `kind` has an argument of the same name."""
        taken = inspect.signature(kind.__init__).parameters  # type: ignore[misc]
        return {field: getattr(self, field) for field in self._plain_fields() if field in taken}

    @classmethod
    def keys_of(cls, source: Any, *left_out: str) -> dict[str, Any]:
        """The way back: the attributes of `source` that its plain fields name, by their SI keys."""
        return {
            next(key for key, size in cls.spellings(field).items() if size == 1): getattr(
                source, field
            )
            for field in cls._plain_fields()
            if field not in left_out and hasattr(source, field)
        }

    @classmethod
    @functools.cache
    def _plain_fields(cls) -> list[str]:
        """Those that hold numbers or words, and no table, date or file."""

        def plain(annotation: Any) -> bool:
            return all(
                plain(item)
                if (item := item_of(x))
                else bool(choices_of(x)) or x in (bool, int, float, str)
                for x in alternatives(annotation)
            )

        return [
            x for x in cls.model_fields if x not in ("format", "kind") and plain(cls.annotation(x))
        ]


class Scenario(Table):
    """The top level of a scenario file. Each kind subclasses it."""

    format: Literal[1] = 1
    """The version of the file format."""
    kind: str
    """The kind of problem."""

    @abc.abstractmethod
    def problem(self) -> AbstractProblem:
        """The problem that the file states."""

    @classmethod
    def write(cls, problem: Any) -> dict[str, Any]:
        """The keys of a file that states `problem`. A kind with tables adds those."""
        return cls.keys_of(problem)
