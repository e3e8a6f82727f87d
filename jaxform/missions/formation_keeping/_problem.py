"""The problem: keep these craft in their windows."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from ..._core import Disturbance, InputError, as_floats, concrete, program, require
from ...control import AbstractFilter, ClosedLoop
from ...environment import Epoch
from ...forces import ZonalGravity
from ...formation._names import craft_names
from ...orbits import Elements, elements_to_state, state_to_elements
from ...planning import (
    AbstractKeeper,
    AbstractLimit,
    Impulsive,
    ImpulsiveKeeper,
    Keeping,
    KeepingErrors,
    RecedingHorizonKeeper,
    RelativeElements,
    Transfer,
)
from ...planning._ends import Ends, Form, read_ends
from ...planning._flight_plan import FlightPlan, Origin
from ...planning._keeping.navigation import navigator
from ...planning._keeping.task import Briefed, Counts, reference_frame
from ...planning._keeping.truth import (
    DENSITY_STEP,
    Execution,
    PositionSensor,
    TrueState,
    Truth,
    density_levels,
    stepping_for,
)
from ...planning._transfer import fit_out, require_rows, row_of
from ...propagation._tiles import split_by_craft
from ...scenario import ForceModel
from .._arguments import (
    ArgumentError,
    about,
    all_finite,
    as_epoch,
    as_instance,
    as_objective,
    as_states,
)
from .._mission import AbstractMission
from .._steered import Actuators, check_actuators, check_dates
from ._checks import (
    MAX_CRAFT,
    NEAR_CIRCULAR,
    check_nominal,
    has_keepers_burns,
    suits_impulsive_keeper,
    timing,
)

_TOLERANCE = 0.1  # of the window along the track. The second flight errs by a hundredth of this.


class FormationKeepingProblem(AbstractMission):
    """Keep craft near constant mean relative orbital elements, in closed loop. The chief coasts.

    `jf.solve` flies the loop once, with the draws of the errors' seed.

    **Arguments:**

    - `chief`: osculating `orbits.Elements`, or a GCRF state in m and m/s.
    - `relative_elements`: the nominal (δa, δλ, δex, δey, δix, δiy) times the chief's a, m, of shape
        (6,) or (craft, 6).
    - `window`: the most that a craft may stray from its nominal motion along the chief's RTN axes,
        m: one number, three, or shape (craft, 3).
    - `duration`: s.
    - `start`: as for a `jf.ReconfigurationProblem`. Where it is `None`, or that entry of a list is,
        a craft starts on its nominal motion.
    - `actuator`, `limits`, `epoch`, `names`: as for a `jf.ReconfigurationProblem`.
    - `forces`: the truth, a `jf.ForceModel`. The controller's own model is zonal gravity.
    - `errors`: a `planning.KeepingErrors`; by default none.
    - `controller`: a `planning.AbstractKeeper`. The default is `planning.ImpulsiveKeeper` where
        that is sure to serve, and else `planning.RecedingHorizonKeeper`.
    - `sensor`, `filter`: your own, as for a `control.ClosedLoop`. A filter gives a
        `planning.Navigation`. `closed_loop` shows what the built-in ones pass on.
    """

    kind: ClassVar[str] = "formation-keeping"

    chief: Elements | Float[Array, "6"]
    relative_elements: Float[Array, "craft 6"]
    window: Float[Array, "craft 3"]
    duration: Float[Array, ""]
    start: Float[Array, "craft 6"] | None
    actuator: Actuators | list[Actuators]
    forces: ForceModel
    limits: tuple[AbstractLimit, ...]
    errors: KeepingErrors
    controller: AbstractKeeper
    sensor: Callable | None
    filter: AbstractFilter | None
    epoch: Epoch | None
    names: tuple[str, ...] = eqx.field(static=True)
    _forms: tuple[Form | None, ...] = eqx.field(static=True, repr=False)
    _step: Float[Array, ""] = eqx.field(repr=False)
    _counts: Counts = eqx.field(static=True, repr=False)
    _cells: tuple[int, int] = eqx.field(static=True, repr=False)
    _near_circular: bool = eqx.field(static=True, repr=False)
    _levels: int = eqx.field(static=True, repr=False)

    def __init__(
        self,
        *,
        chief: Elements | ArrayLike,
        relative_elements: ArrayLike | Sequence[Any],
        window: ArrayLike | Sequence[Any],
        duration: ArrayLike,
        start: Any = None,
        actuator: Actuators | list[Actuators] | None = None,
        forces: ForceModel | None = None,
        limits: AbstractLimit | Sequence[AbstractLimit] = (),
        errors: KeepingErrors | None = None,
        controller: AbstractKeeper | None = None,
        sensor: Callable | None = None,
        filter: AbstractFilter | None = None,
        epoch: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.forces = as_instance("forces", forces, ForceModel, ForceModel)
        self.errors = as_instance("errors", errors, KeepingErrors, KeepingErrors)
        listed = limits if isinstance(limits, Sequence) else [limits]
        self.limits = tuple(as_instance("Each limit", x, AbstractLimit) for x in listed)
        self.actuator = Impulsive() if actuator is None else actuator
        self.sensor, self.filter = sensor, filter and as_instance("filter", filter, AbstractFilter)
        self.epoch, self.duration = as_epoch(epoch, self.forces.sky), as_floats(duration)
        self.relative_elements = as_states("relative_elements", relative_elements)
        count, body = len(self.relative_elements), self.forces.body
        self.names, self.window = craft_names(names, count), _as_window(window, count)

        self.chief = chief if isinstance(chief, Elements) else as_floats(chief)
        if not isinstance(chief, Elements):
            require("chief", self.chief, shape=(6,))
            chief = state_to_elements(chief, body.mu)
        step, self._counts, self._cells = timing(
            chief, body, self.duration, self.errors.interval, self.limits, count
        )
        self._step, interval = as_floats(step), as_floats(step * self._counts.per_measurement)
        if self.errors.interval is None:
            self.errors = eqx.tree_at(
                lambda x: x.interval, self.errors, interval, is_leaf=lambda x: x is None
            )
        self._levels = math.ceil(step * self._counts.steps / DENSITY_STEP) + 1
        self._near_circular = float(chief.e) <= NEAR_CIRCULAR
        check_nominal(chief, body, self.relative_elements)
        motion = math.sqrt(float(body.mu) / float(chief.a) ** 3)
        self.start, self._forms = _read_starts(start, count, motion)
        require_rows("forces", split_by_craft(self.forces)[0], count + 1, "chief and craft")
        check_actuators(self.actuator, self.forces, self.names)
        if controller is None:
            simple = suits_impulsive_keeper(self, chief)
            controller = ImpulsiveKeeper() if simple else RecedingHorizonKeeper()
        self.controller = as_instance("controller", controller, AbstractKeeper)

    def __check_init__(self) -> None:
        if len(self.names) > MAX_CRAFT:
            raise ArgumentError("craft", f"The limit is {MAX_CRAFT} craft. Split the fleet.")
        if isinstance(self.controller, ImpulsiveKeeper) and not has_keepers_burns(self.actuator):
            raise ArgumentError(
                "controller",
                "The impulsive keeper needs impulses of one kind, along the track and the normal, "
                "and no other actuator. Use the receding horizon.",
            )
        if concrete(self.forces, self.epoch):
            check_dates(self.duration, self.limits, self.forces, self.epoch)

    def closed_loop(self, key: PRNGKeyArray) -> tuple[ClosedLoop, Any]:
        """The loop that `jf.solve` flies, and the true state at its start. Traceable.

        That state has the `chief`'s inertial state and each craft's `offsets` from it. A
        measurement has the `chief`'s state, the craft's `positions` less its, and whether those are
        `fresh`. `key` draws the air's density for the whole flight.
        """
        return self._loop(), self._true_start(key)

    def _chief_state(self) -> Float[Array, "6"]:
        if isinstance(self.chief, Elements):
            return elements_to_state(self.chief, self.forces.body.mu)
        return self.chief

    @program
    def _keeping(self) -> Keeping:
        chief, gravity, body = self._chief_state(), self.forces.gravity, self.forces.body
        if isinstance(gravity, ZonalGravity) and gravity.degree == 0:
            body = dataclasses.replace(body, j2=0 * body.j2)
        a = 1 / (2 / jnp.linalg.norm(chief[:3]) - chief[3:] @ chief[3:] / body.mu)
        return Keeping(
            self.relative_elements,
            self.window,
            self.duration,
            self._step,
            2 * np.pi * jnp.sqrt(a**3 / body.mu),
            self.limits,
            body,
            fit_out(self.actuator, len(self.names), self.forces, chief),
            *reference_frame(chief),
            _counts=self._counts,
        )

    @program
    def _transfer(self) -> Transfer:
        """The flight as the shared verification and exports read it."""
        keeping, chief, count = self._keeping(), self._chief_state(), len(self.names)
        forces, forms = self.forces._for_planning(), np.array(self._forms)[:, None]
        given = self.relative_elements if self.start is None else self.start
        metres = jnp.where(forms == Form.elements, given, self.relative_elements)
        start = chief[None] + dataclasses.replace(keeping, nominal=metres)._nominal_offsets(chief)
        if (stated := (forms == Form.rtn) | (forms == Form.inertial)).any():
            ends = Ends(given, tuple(x if x == Form.inertial else Form.rtn for x in self._forms))
            pull = row_of(forces, 0)(jnp.zeros(()), chief)
            start = jnp.where(stated, ends.states(chief, pull, keeping.body), start)
        return Transfer(
            chief=chief,
            start=start,
            duration_range=jnp.full(2, self.duration),
            no_control=jnp.zeros((0, 2)),
            limits=self.limits,
            body=keeping.body,
            tolerance=_TOLERANCE * jnp.min(self.window[:, 1]),
            assign=False,
            _objective=as_objective("objective", "fuel"),
            _free=False,
            _target=Ends(self.relative_elements, (Form.elements,) * count),
            _forces=forces,
            _fittings=keeping._fittings,
            _members=jnp.arange(count),
            _cells=self._cells,
        )

    def _unsteered(self) -> FlightPlan:
        transfer = self._transfer()
        start = jnp.vstack([transfer.chief, transfer.start])
        return FlightPlan(
            self.forces, start, transfer.duration_range, transfer.tolerance, Origin.chief
        )

    def _loop(self, lasting: Disturbance | None = None) -> ClosedLoop:
        """`lasting` are errors that hold for the whole flight, beside the problem's own."""
        keeping, errors, forces = self._keeping(), self.errors, self.forces._for_planning()
        if lasting is not None:
            lasting = self._unsteered().errors_by_row(lasting)
            forces = self._unsteered().forces_under(lasting)
        stepping = stepping_for(
            self.forces, keeping.actuators(0), near_circular=self._near_circular
        )
        return ClosedLoop(
            Truth(keeping, forces, lasting, stepping),
            Briefed(self.controller, keeping),
            self.sensor or PositionSensor(errors.position, self._counts.per_measurement),
            self.filter or navigator(keeping, errors, self.forces, self._chief_state()),
            Execution(keeping, errors),
        )

    def _true_start(self, key: PRNGKeyArray, lasting: Disturbance | None = None) -> TrueState:
        plan, levels = self._unsteered(), None
        start = plan.start if lasting is None else plan.start_under(plan.errors_by_row(lasting))
        if self.forces.atmosphere is not None:
            # No step of a loop has this number, so its draws are apart from theirs.
            own = jax.random.fold_in(key, np.uint32(2**32 - 1))
            levels = self.errors.density * density_levels(own, self._levels)
        spent = jnp.zeros((len(self._keeping()._fittings), len(self.names)))
        return TrueState(start[0], start[1:] - start[:1], spent, levels)

    def _is_valid(self) -> Bool[Array, ""]:
        """The constructor's checks, for values that were traced or replaced since."""
        own = (self.chief, self.relative_elements, self.window, self.start, self.actuator)
        valid = all_finite((own, self.limits, self.errors)) & jnp.all(self.window > 0)
        valid &= jnp.isclose(
            as_floats(self.errors.interval), self._step * self._counts.per_measurement
        )
        return (
            valid & (self.duration > 0) & (self.duration / self._step < self._counts.steps + 0.01)
        )


def _as_window(given: Any, count: int) -> Float[Array, "craft 3"]:
    window = as_floats(given)
    with about("window"):
        if window.shape not in ((), (3,), (count, 3)):
            raise InputError(
                f"window must have shape (), (3,) or ({count}, 3), not {window.shape}."
            )
        require("window", window, lambda x: x > 0, "positive")
    return as_floats((np if concrete(window) else jnp).broadcast_to(window, (count, 3)))


def _read_starts(given: Any, count: int, motion: float) -> tuple[Array | None, tuple[Any, ...]]:
    """A form of `None` marks a craft that starts on its nominal motion."""
    absent = [x is None for x in given] if isinstance(given, Sequence) else [given is None]
    if all(absent):
        return None, (None,) * count
    if any(absent):
        given = [RelativeElements(np.zeros(6)) if x is None else x for x in given]  # type: ignore[arg-type]
    rows, forms = read_ends("start", given, as_floats(motion))
    require("start", rows, shape=(count, 6))
    return rows, tuple(None if any(absent) and absent[k] else x for k, x in enumerate(forms))
