"""A failed result code as an exception."""

from typing import Any, TypeVar

from .checks import concrete
from .results import RESULTS, sentence_of

_Value = TypeVar("_Value")


class SolveError(RuntimeError):
    """A solve or a propagation failed. `solution` holds what it found, with the result code."""

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


def checked(value: _Value, result: RESULTS, throw: bool, detail: str = "") -> _Value:
    """`value`, unless `result` is a failure and the caller wants those raised."""
    if not throw:
        return value
    failed = result != RESULTS.successful
    if not concrete(failed):
        return result.error_if(value, failed)
    if failed:
        raise SolveError(f"{sentence_of(result)} {detail}".strip(), value)
    return value
