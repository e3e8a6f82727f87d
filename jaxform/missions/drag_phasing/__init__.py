"""Kind `drag-phasing`: a fleet spaces itself along its orbit by flying high or low drag."""

from ._problem import DragPhasingProblem

__all__ = ["DragPhasingProblem"]
