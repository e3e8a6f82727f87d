"""`[safety]`."""

from ..planning import Separation
from ._table import Table
from ._units import Length, Positive, Time


class SafetyTable(Table):
    """A least distance between craft, and for how long it must outlast a loss of control."""

    min_separation: Positive[Length]
    passive: Positive[Time] | None = None

    def limit(self) -> Separation:
        return Separation(self.min_separation, self.passive)

    @staticmethod
    def write(limit: Separation) -> dict[str, float | None]:
        passive = None if limit.passive is None else float(limit.passive)
        return {"min_separation_m": float(limit.distance), "passive_s": passive}
