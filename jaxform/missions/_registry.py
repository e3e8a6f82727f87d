"""Which kinds of scenario exist, and their built-in examples."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..scenario import Scenario

# kind: (the mission's folder, the schema in that folder's `_scenario.py`)
KINDS = {
    "drag-phasing": ("drag_phasing", "DragPhasingScenario"),
    "dust-phasing": ("dust_phasing", "DustPhasingScenario"),
    "electrochromic": ("electrochromic", "ElectrochromicScenario"),
    "hybrid-establishment": ("sails.hybrid", "HybridEstablishmentScenario"),
    "libration-deployment": ("libration", "LibrationDeploymentScenario"),
    "propagate": ("propagate", "PropagateScenario"),
    "reconfiguration": ("reconfiguration", "ReconfigurationScenario"),
    "sail-design": ("sails.design", "SailDesignScenario"),
    "sail-establishment": ("sails.establishment", "SailEstablishmentScenario"),
    "slot-sequence": ("slot_sequence", "SlotSequenceScenario"),
    "tetrahedron-repair": ("tetrahedron", "TetrahedronRepairScenario"),
}


def schema_of(kind: str) -> "type[Scenario]":
    """Import a kind's mission, and return its schema."""
    folder, name = KINDS[kind]
    return getattr(importlib.import_module(f".{folder}._scenario", __package__), name)


def examples() -> dict[str, Path]:
    """The built-in scenarios by name: every mission's `examples/*.toml`."""
    files = Path(__file__).parent.glob("*/examples/*.toml")
    return dict(sorted((file.stem, file) for file in files))
