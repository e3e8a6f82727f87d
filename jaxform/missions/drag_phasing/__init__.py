"""Kind `drag-phasing`: a fleet spaces itself along its orbit by flying high or low drag."""

from . import _solution as _solution
from ._problem import DragPhasingProblem

__all__ = ["DragPhasingProblem"]
