"""What a method of solution is."""

import abc

import equinox as eqx

from ._candidate import Candidate
from ._model import Model


class AbstractMethod(eqx.Module):
    """A way to solve a `ControlProblem`."""

    def check(self, model: Model) -> None:
        """Raise `InputError` for a problem of a form that this method cannot solve."""

    @abc.abstractmethod
    def solve(self, model: Model) -> Candidate:
        """Solve traceably, with derivatives by everything in `model` that its functions close over
        or hold."""

    def _on_first_mesh(self) -> "AbstractMethod":
        """The same method, but one that adds no segments."""
        return self

    def _larger_meshes(self) -> list[int]:
        """The counts of segments that a plain call goes on to, one by one, by `_grown`."""
        return []

    def _grown(self, model: Model, coarse: Candidate, segments: int) -> Candidate:
        raise NotImplementedError
