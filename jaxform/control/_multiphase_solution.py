"""The solution of a `MultiphaseProblem`."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from .._core import RESULTS, Record, Variable, Verification, as_floats
from .._solve import AbstractSolution
from ._candidate import Candidate
from ._phase import parts_of
from ._solution import AbstractControlProblem, ControlSolution, history_record


class PhaseSolution(eqx.Module):
    """One phase of an optimum, in the problem's own units.

    **Attributes:**

    - `times`: its start and its mesh's points, counted from the start of the first phase.
    - `states`, `controls`, `costates`: at those times.
    """

    duration: Float[Array, ""]
    times: Float[Array, " time"]
    states: Float[Array, "time n"]
    controls: Float[Array, "time m"]
    costates: Float[Array, "time n"]
    _whole: ControlSolution = eqx.field(repr=False)
    _firsts: tuple[int, int] = eqx.field(static=True, repr=False)  # of its states and controls

    def control(self, times: ArrayLike) -> Float[Array, "time m"]:
        """The control as it is flown, at any times of this phase."""
        first = self._firsts[1]
        return self._whole.control(self._shares(times))[:, first : first + self.controls.shape[1]]

    def state(self, times: ArrayLike) -> Float[Array, "time n"]:
        """The state at any times of this phase."""
        first = self._firsts[0]
        return self._whole.state(self._shares(times))[:, first : first + self.states.shape[1]]

    def _shares(self, times: ArrayLike) -> Array:
        times = as_floats(times)
        shares = (times - self.times[0]) / self.duration
        return jnp.where(times <= self.times[-1], jnp.minimum(shares, 1), shares)


class MultiphaseSolution(AbstractSolution):
    """An optimal mission of several phases.

    **Attributes:**

    - `phases`: a `PhaseSolution` for each.
    - `args`, `integrals`, `iterations`: as in a `ControlSolution`.
    """

    problem: AbstractControlProblem
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    phases: tuple[PhaseSolution, ...]
    args: Any
    integrals: Float[Array, " integrals"]
    iterations: Int[Array, ""]
    cost_unit: str = eqx.field(default="", static=True, kw_only=True)
    _time_unit: ClassVar[str] = ""  # the problem's own

    @classmethod
    def _of(
        cls, whole: ControlSolution, states: Sequence[int], controls: Sequence[int]
    ) -> "MultiphaseSolution":
        (args, _, durations), phases, t = whole.args, [], jnp.zeros(())
        histories = zip(
            parts_of(whole.states, states),
            parts_of(whole.controls, controls),
            parts_of(whole.costates, states),
            strict=True,
        )
        for k, (duration, own) in enumerate(zip(durations, histories, strict=True)):
            firsts = sum(states[:k]), sum(controls[:k])
            phases.append(PhaseSolution(duration, t + duration * whole.times, *own, whole, firsts))
            t += duration
        found = whole.result, whole.cost, t, tuple(phases), args, whole.integrals, whole.iterations
        return cls(whole.problem, *found)

    @property
    def _side_by_side(self) -> ControlSolution:
        return self.phases[0]._whole

    @property
    def _candidate(self) -> Candidate:
        return self._side_by_side._candidate

    @property
    def message(self) -> str:
        return self._side_by_side.message

    def _verify(self) -> Verification:
        """Its `states` run through the phases in turn, with NaN where one has fewer than others."""
        found = self._side_by_side._verify()
        if found.times is None or found.states is None:
            return found
        times = jnp.concatenate([x.times[0] + x.duration * found.times for x in self.phases])
        states = _in_turn(parts_of(found.states, [x.states.shape[1] for x in self.phases]))
        return dataclasses.replace(found, times=times, states=jnp.asarray(states))

    def _record(self, verification: Verification) -> Record:
        names = ("states", "controls", "costates")
        histories = (_in_turn([getattr(x, name) for x in self.phases]) for name in names)
        record = history_record(np.concatenate([x.times for x in self.phases]), *histories)
        numbers = np.repeat(np.arange(len(self.phases)), len(self.phases[0].times))
        own = self._side_by_side._record(verification).summary
        parameters = own["parameters"][
            : -len(self.phases) - (self._side_by_side.args[1] is not None)
        ]
        return Record(
            {**own, "parameters": parameters, "durations": [x.duration for x in self.phases]},
            {**record.variables, "phase": Variable(("time",), numbers, "", "phase")},
            {name: {**table, "phase": numbers} for name, table in record.tables.items()},
        )


def _in_turn(histories: Sequence[Array]) -> np.ndarray:
    widest = max(1, *(x.shape[1] for x in histories))
    pads = (((0, 0), (0, widest - x.shape[1])) for x in histories)
    return np.vstack(
        [np.pad(x, pad, constant_values=np.nan) for x, pad in zip(histories, pads, strict=True)]
    )
