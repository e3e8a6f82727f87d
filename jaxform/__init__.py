"""Simulate, design and optimally control spacecraft formations in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

# Names load on first use, so that `import jaxform` and `jaxform --help` do not wait for JAX.
_HOMES = {
    "RESULTS": "_core",
    "InputError": "_core",
    "SolveError": "_core",
    "setup": "_core",
    "solve": "_solve",
    "verify": "_solve",
    "propagate": "propagation",
    "ControlProblem": "control",
    "ForceModel": "scenario",
    "load_result": "report",
    "load": "missions",
    "monte_carlo": "studies",
    "sweep": "studies",
    "DragPhasingProblem": "missions.drag_phasing",
    "DustPhasingProblem": "missions.dust_phasing",
    "ElectrochromicProblem": "missions.electrochromic",
    "FormationKeepingProblem": "missions.formation_keeping",
    "HybridEstablishmentProblem": "missions.sails",
    "LibrationDeploymentProblem": "missions.libration",
    "OrbitFitProblem": "missions.orbit_fit",
    "PropagateProblem": "missions.propagate",
    "ReconfigurationProblem": "missions.reconfiguration",
    "SailDesignProblem": "missions.sails",
    "SailEstablishmentProblem": "missions.sails",
    "SlotSequenceProblem": "missions.slot_sequence",
    "TetrahedronRepairProblem": "missions.tetrahedron",
}
_PACKAGES = (
    "control",
    "dynamics",
    "environment",
    "estimation",
    "forces",
    "formation",
    "io",
    "learning",
    "orbits",
    "planning",
    "propagation",
    "sails",
    "spacecraft",
    "studies",
)

__all__ = [*_HOMES, *_PACKAGES]

if TYPE_CHECKING:
    from . import control as control
    from . import dynamics as dynamics
    from . import environment as environment
    from . import estimation as estimation
    from . import forces as forces
    from . import formation as formation
    from . import io as io
    from . import learning as learning
    from . import orbits as orbits
    from . import planning as planning
    from . import propagation as propagation
    from . import sails as sails
    from . import spacecraft as spacecraft
    from . import studies as studies
    from ._core import RESULTS as RESULTS
    from ._core import InputError as InputError
    from ._core import SolveError as SolveError
    from ._core import setup as setup
    from ._solve import solve as solve
    from ._solve import verify as verify
    from .control import ControlProblem as ControlProblem
    from .missions import load as load
    from .missions.drag_phasing import DragPhasingProblem as DragPhasingProblem
    from .missions.dust_phasing import DustPhasingProblem as DustPhasingProblem
    from .missions.electrochromic import ElectrochromicProblem as ElectrochromicProblem
    from .missions.formation_keeping import FormationKeepingProblem as FormationKeepingProblem
    from .missions.libration import LibrationDeploymentProblem as LibrationDeploymentProblem
    from .missions.orbit_fit import OrbitFitProblem as OrbitFitProblem
    from .missions.propagate import PropagateProblem as PropagateProblem
    from .missions.reconfiguration import ReconfigurationProblem as ReconfigurationProblem
    from .missions.sails import HybridEstablishmentProblem as HybridEstablishmentProblem
    from .missions.sails import SailDesignProblem as SailDesignProblem
    from .missions.sails import SailEstablishmentProblem as SailEstablishmentProblem
    from .missions.slot_sequence import SlotSequenceProblem as SlotSequenceProblem
    from .missions.tetrahedron import TetrahedronRepairProblem as TetrahedronRepairProblem
    from .propagation import propagate as propagate
    from .report import load_result as load_result
    from .scenario import ForceModel as ForceModel
    from .studies import monte_carlo as monte_carlo
    from .studies import sweep as sweep


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
