"""Which kinds of scenario exist, and their built-in examples."""

import importlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..scenario import Scenario

# kind: (the mission's folder, the schema in that folder's `_scenario.py`)
KINDS = {
    "drag-phasing": ("drag_phasing", "DragPhasingScenario"),
    "dust-phasing": ("dust_phasing", "DustPhasingScenario"),
    "electrochromic": ("electrochromic", "ElectrochromicScenario"),
    "formation-keeping": ("formation_keeping", "FormationKeepingScenario"),
    "hybrid-establishment": ("sails.hybrid", "HybridEstablishmentScenario"),
    "libration-deployment": ("libration", "LibrationDeploymentScenario"),
    "orbit-fit": ("orbit_fit", "OrbitFitScenario"),
    "propagate": ("propagate", "PropagateScenario"),
    "reconfiguration": ("reconfiguration", "ReconfigurationScenario"),
    "sail-design": ("sails.design", "SailDesignScenario"),
    "sail-establishment": ("sails.establishment", "SailEstablishmentScenario"),
    "slot-sequence": ("slot_sequence", "SlotSequenceScenario"),
    "tetrahedron-repair": ("tetrahedron", "TetrahedronRepairScenario"),
}


def schema_of(kind: str) -> "type[Scenario]":
    """Import a kind's mission, and return its schema."""
    return getattr(_part(kind, "_scenario"), KINDS[kind][1])


def drawer_of(kind: str) -> Callable[..., dict[str, Any]]:
    """The `draw` of a kind's `_figures.py`, which loads matplotlib."""
    return _part(kind, "_figures").draw


def _part(kind: str, module: str) -> ModuleType:
    return importlib.import_module(f".{KINDS[kind][0]}.{module}", __package__)


def examples() -> dict[str, Path]:
    """The built-in scenarios by name: every mission's `examples/*.toml`."""
    files = Path(__file__).parent.glob("*/examples/*.toml")
    return dict(sorted((file.stem, file) for file in files))
