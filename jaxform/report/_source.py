"""What a report asks of a solution. `AbstractSolution`, a layer above, provides it."""

from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from .._core import Record, Verification
from ._scene import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Reportable(Protocol):
    problem: Any
    result: Any
    cost: Any
    duration: Any
    cost_unit: Any
    _time_unit: ClassVar[str]

    @property
    def message(self) -> str: ...

    def _record(self, verification: Verification) -> Record: ...

    def _figures(self, verification: Verification) -> dict[str, "Figure"]: ...

    def _views(self, record: Record) -> list[View]: ...

    def _scalars(self) -> dict[str, Any]: ...
