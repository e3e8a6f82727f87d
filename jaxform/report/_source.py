"""What a report asks of a solution. `AbstractSolution`, a layer above, provides it."""

from typing import TYPE_CHECKING, Any, Protocol

from .._core import Record, Verification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Reportable(Protocol):
    problem: Any
    result: Any
    cost: Any
    duration: Any
    cost_unit: Any

    @property
    def message(self) -> str: ...

    def _record(self, verification: Verification) -> Record: ...

    def _figures(self, verification: Verification) -> dict[str, "Figure"]: ...
