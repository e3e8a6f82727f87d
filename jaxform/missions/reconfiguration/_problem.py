"""The problem: take these craft from here to there."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from ..._core import as_floats, concrete, require
from ..._core.checks import placed
from ...formation._names import craft_names
from ...orbits import Elements, state_to_elements
from ...planning import (
    AbstractLimit,
    AbstractPlanner,
    Impulsive,
    SuccessiveConvexification,
)
from ...planning._ends import read_ends
from ...scenario import ForceModel
from .._arguments import as_epoch, as_instance, as_objective
from .._steered import Actuators
from ._checks import check_request, mesh_size
from ._request import AbstractReconfiguration

DEFAULT_TOLERANCE = 0.05


class ReconfigurationProblem(AbstractReconfiguration):
    """Take craft from their starts to their targets, about a chief that coasts.

    **Arguments:**

    - `chief`: osculating `orbits.Elements`, or a GCRF state in m and m/s. Any ellipse will do.
    - `start`, `target`: RTN states in m and m/s, of shape (6,) or (craft, 6); a
        `dynamics.RelativeOrbit`; `planning.RelativeElements`; for a start, a
        `planning.InertialState`; or a list of any of these, one for each craft.
    - `duration`: seconds, or `(shortest, longest)` to leave the final time free. For least time,
        one number is the longest.
    - `actuator`: one from `jf.planning` or of your own, a tuple of those that act together, or a
        list with either for each craft. The default is `planning.Impulsive()`.
    - `forces`: a `jf.ForceModel`; by default the Earth's gravity with J2. A number that differs
        from craft to craft has a first row for the chief.
    - `limits`: such as `planning.Separation`; one, or a list.
    - `no_control`: spans in which no craft may manoeuvre, s, of shape (span, 2).
    - `objective`: `"fuel"`, `"energy"` or `"time"`.
    - `assign`: whether any craft may take any target.
    - `tolerance`: how near its target each craft must end, m; and a thousandth of it in m/s.
    - `planner`: by default `planning.SuccessiveConvexification()`.
    - `epoch`: the UTC date of the start, for OEM files. With a sky in `forces` it is that sky's.
    - `names`: one for each craft.
    - `cells`: the size of the planner's mesh. The default gives an orbit at least 32 for impulses
        and 48 for other actuators. It sets a shape, so give it when the duration is traced.
    """

    def __init__(
        self,
        *,
        chief: Elements | ArrayLike,
        start: Any,
        target: Any,
        duration: ArrayLike | Sequence[ArrayLike],
        actuator: Actuators | list[Actuators] | None = None,
        forces: ForceModel | None = None,
        limits: AbstractLimit | Sequence[AbstractLimit] = (),
        no_control: ArrayLike | Sequence[Any] = (),
        objective: str = "fuel",
        assign: bool = False,
        tolerance: ArrayLike = DEFAULT_TOLERANCE,
        planner: AbstractPlanner | None = None,
        epoch: Any = None,
        names: Sequence[str] | None = None,
        cells: int | None = None,
    ) -> None:
        self.forces = as_instance("forces", forces, ForceModel, ForceModel)
        self.planner = as_instance("planner", planner, AbstractPlanner, SuccessiveConvexification)
        listed = limits if isinstance(limits, Sequence) else [limits]
        self.limits = tuple(as_instance("Each limit", x, AbstractLimit) for x in listed)
        self.actuator = Impulsive() if actuator is None else actuator
        self.objective = as_objective("objective", objective)

        body = self.forces.body
        self.chief = chief if isinstance(chief, Elements) else as_floats(chief)
        if not isinstance(chief, Elements):
            require("chief", self.chief, shape=(6,))
            chief = state_to_elements(chief, body.mu)
        numpy = np if concrete(chief.a, body.mu) else jnp
        mean_motion = numpy.sqrt(numpy.asarray(body.mu) / numpy.asarray(chief.a) ** 3)
        self.start, start_forms = read_ends("start", start, mean_motion)
        self.target, target_forms = read_ends("target", target, mean_motion)
        self._forms = start_forms, target_forms
        self.names, self.assign = craft_names(names, len(self.start)), bool(assign)

        self.duration, self.tolerance = as_floats(duration), as_floats(tolerance)
        self._free = self.duration.ndim > 0 or objective == "time"
        self._in_plane = placed(np.array(False))
        pauses = as_floats(no_control)
        self.no_control = pauses.reshape(-1, 2) if pauses.shape in ((0,), (2,)) else pauses
        self.epoch = as_epoch(epoch, self.forces.sky)
        self._cells = mesh_size(chief, body, self.duration, self.actuator, self.limits, cells)

    def __check_init__(self) -> None:
        check_request(self)
