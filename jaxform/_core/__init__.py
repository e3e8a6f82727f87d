"""What every layer shares: set-up, input checks, result codes and plain records."""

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
from .failure import SolveError, checked
from .programs import program
from .progress import stage
from .record import Record, Variable
from .results import RESULTS, sentence_of, status_of
from .text import blaming, read_number, read_text
from .verification import Verification

__all__ = [
    "RESULTS",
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
    "program",
    "read_number",
    "read_text",
    "require",
    "require_float64",
    "require_within",
    "sentence_of",
    "setup",
    "stage",
    "status_of",
]
