"""What every layer shares: set-up, input checks, result codes and the shape of a problem."""

from .checks import (
    InputError,
    as_floats,
    concrete,
    craft_field,
    float_field,
    require,
    require_float64,
    require_within,
)
from .configuration import setup
from .disturbance import Disturbance, Reflight
from .problem import (
    AbstractProblem,
    AbstractSolution,
    SolveError,
    Verification,
    checked,
    solve,
    verify,
)
from .record import Record, Variable
from .results import RESULTS, sentence_of, status_of
from .text import blaming, read_number, read_text

__all__ = [
    "RESULTS",
    "AbstractProblem",
    "AbstractSolution",
    "Disturbance",
    "InputError",
    "Record",
    "Reflight",
    "SolveError",
    "Variable",
    "Verification",
    "as_floats",
    "blaming",
    "checked",
    "concrete",
    "craft_field",
    "float_field",
    "read_number",
    "read_text",
    "require",
    "require_float64",
    "require_within",
    "sentence_of",
    "setup",
    "solve",
    "status_of",
    "verify",
]
