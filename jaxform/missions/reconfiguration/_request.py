"""What a reconfiguration states, and the transfer that a planner is asked for."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._core import program
from ...control._steering import Objective
from ...environment import Epoch
from ...orbits import Elements, elements_to_state
from ...planning import AbstractLimit, AbstractPlanner, Transfer
from ...planning._ends import Ends, Form
from ...planning._transfer import fit_out
from ...scenario import ForceModel
from .._arguments import all_finite, is_duration, search_window
from .._mission import AbstractMission
from .._steered import Actuators

_BRIEF_CELLS = 5000  # under J2: over all craft, and the eight or so durations that a window takes


class AbstractReconfiguration(AbstractMission):
    """The fields of `ReconfigurationProblem`, which its solution and its files read."""

    kind: ClassVar[str] = "reconfiguration"

    chief: Elements | Float[Array, "6"]
    start: Float[Array, "craft 6"]
    target: Float[Array, "craft 6"]
    duration: Float[Array, ""] | Float[Array, "2"]
    actuator: Actuators | list[Actuators]
    forces: ForceModel
    limits: tuple[AbstractLimit, ...]
    no_control: Float[Array, "pause 2"]
    objective: Objective
    tolerance: Float[Array, ""]
    planner: AbstractPlanner
    epoch: Epoch | None
    names: tuple[str, ...] = eqx.field(static=True)
    assign: bool = eqx.field(static=True)
    _forms: tuple[tuple[Form, ...], tuple[Form, ...]] = eqx.field(static=True, repr=False)
    _cells: tuple[int, int] = eqx.field(static=True, repr=False)
    _free: bool = eqx.field(static=True, repr=False)
    _in_plane: Bool[Array, ""] = eqx.field(repr=False)  # set only to diagnose a failure

    def _solves_briefly(self) -> bool:
        count = len(self.start)
        solves = count ** (1 + self.assign) * (8 if self._free else 1)
        cells = solves * self._cells[0] * self.forces._relative_cost()
        return cells <= _BRIEF_CELLS and (count == 1 or not self.limits)

    def _chief_state(self) -> Float[Array, "6"]:
        if isinstance(self.chief, Elements):
            return elements_to_state(self.chief, self.forces.body.mu)
        return self.chief

    @program
    def _transfer(self) -> Transfer:
        count, chief = len(self.start), self._chief_state()
        transfer = Transfer(
            chief=chief,
            start=self.start,
            duration_range=search_window(self.duration, self._free),
            no_control=self.no_control,
            limits=self.limits,
            body=self.forces.body,
            tolerance=self.tolerance,
            assign=self.assign,
            _objective=self.objective,
            _free=self._free,
            _target=Ends(self.target, self._forms[1]),
            _forces=self.forces._for_planning(),
            _fittings=fit_out(self.actuator, count, self.forces, chief),
            _members=jnp.arange(count),
            _cells=self._cells,
            _in_plane=self._in_plane,
        )
        pull = transfer._forces_on(-1)(jnp.zeros(()), chief)
        start = Ends(self.start, self._forms[0]).states(chief, pull, transfer.body)
        return eqx.tree_at(lambda x: x.start, transfer, start)

    def _is_valid(self) -> Bool[Array, ""]:
        """The constructor's checks, for values that were traced or replaced since."""
        own = (self.chief, self.start, self.target, self.duration, self.actuator, self.limits)
        return (
            all_finite((own, self.no_control)) & is_duration(self.duration) & (self.tolerance > 0)
        )
