"""`[safety]`."""

from typing import Any

from ..planning import Separation
from ._table import Table
from ._units import Length, Positive, Time


class SafetyTable(Table):
    """A least distance between craft, and for how long it must outlast a loss of control."""

    min_separation: Positive[Length]
    """The least distance between any two craft, a chief included, at every instant."""
    passive: Positive[Time] | None = None
    """Passive safety: how long that distance must hold after any one craft loses control."""

    def limit(self) -> Separation:
        return Separation(self.min_separation, self.passive)

    @staticmethod
    def write(limit: Separation) -> dict[str, float | None]:
        passive = None if limit.passive is None else float(limit.passive)
        return {"min_separation_m": float(limit.distance), "passive_s": passive}


class KeepsApart(Table):
    """`[safety]`, for a kind that keeps a separation but plans no passive safety."""

    safety: SafetyTable | None = None
    """A least separation. This kind takes no `passive_s`."""

    def separation(self) -> Any:
        """From `[safety]`, or else the kind's own key `min_separation`, if it has one."""
        if self.safety is None:
            return getattr(self, "min_separation", None)
        if self.given("min_separation"):
            raise self.error("min_separation", "[safety] gives it too. Keep one of them.")
        if self.safety.passive is not None:
            raise self.safety.error(
                "passive",
                'Only kind = "reconfiguration" plans for a loss of control. Remove it, or pose the '
                "manoeuvre as that kind, which takes coatings, drag areas and sails too.",
            )
        return self.safety.min_separation

    @staticmethod
    def write_safety(distance: Any) -> dict[str, Any]:
        return {"safety": None if distance is None else {"min_separation_m": distance}}
