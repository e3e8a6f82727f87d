"""A sequence of reconfigurations as a problem."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._core import InputError, as_floats, concrete, require
from ..._core.checks import placed
from ...dynamics import Inertial
from ...forces import ZonalGravity
from ...formation._names import craft_names
from ...formation._sequences.choice import choose_method
from ...orbits import Body, state_to_elements
from .._arguments import as_choice, require_above_ground
from .._mission import AbstractMission

MAX_CRAFT, MAX_TIMES, MAX_SAMPLED_STATES = 40, 100, 20_000_000
OBJECTIVES = {"fuel": "total", "hungriest": "hungriest", "separation": "total"}
_SAMPLE_ANGLE = 0.12  # rad: the most that the reference turns between two samples.
_Numbers = ArrayLike | Sequence[Any]


class SlotSequenceProblem(AbstractMission):
    """Fill given slots about a reference orbit at given times, with one impulse at each time.

    The craft feel a point mass, J2 and J3. Above 7 craft the choice is an integer programme, which
    runs on the host.

    **Arguments:**

    - `reference`: its inertial state at time zero, m and m/s.
    - `times`: rising, s.
    - `slots`: offsets on the reference's RTN axes, m, shape (slot, 3) or (time, slot, 3).
    - `objective`: the least `"fuel"` in all, the least of the `"hungriest"` craft, or the widest
        `"separation"` and then the least fuel.
    - `rest_frame`: where the craft rest at both ends: `"inertial"` or `"rotating"`.
    - `min_separation`: between any two craft at any time, m.
    - `time_window`: how far each time may move either way, s. One number leaves the first fixed.
    - `method`, `time_limit`: as in `formation.best_sequence`.
    - `body`: the gravity constants.
    - `names`: one for each craft.
    - `samples`: saved states in each leg. Give it if the reference or the times are traced.
    """

    kind: ClassVar[str] = "slot-sequence"

    reference: Float[Array, "6"]
    times: Float[Array, " time"]
    slots: Float[Array, "time slot 3"]
    min_separation: Float[Array, ""] | None
    time_window: Float[Array, " time"] | None
    time_limit: Float[Array, ""]
    body: Body
    _rests_rotating: Bool[Array, ""]
    objective: str = eqx.field(static=True)
    method: str = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    samples: int = eqx.field(static=True)

    def __init__(
        self,
        *,
        reference: _Numbers,
        times: _Numbers,
        slots: _Numbers,
        objective: str = "fuel",
        rest_frame: str = "inertial",
        min_separation: ArrayLike | None = None,
        time_window: _Numbers | None = None,
        method: str = "auto",
        time_limit: ArrayLike = 600.0,
        body: Body | None = None,
        names: Sequence[str] | None = None,
        samples: int | None = None,
    ) -> None:
        self.reference, self.times = as_floats(reference), as_floats(times)
        require("reference", self.reference, shape=(6,))
        require_times(self.times)
        self.slots = as_slots(slots, len(self.times))
        self.min_separation = None if min_separation is None else as_floats(min_separation)
        self.time_window = None if time_window is None else as_window(time_window, self.times)
        self.time_limit, self.body = as_floats(time_limit), Body() if body is None else body
        as_choice("rest_frame", rest_frame, ("inertial", "rotating"))
        self._rests_rotating = placed(np.array(rest_frame == "rotating"))
        self.objective, self.method = objective, method
        self.names = craft_names(names, self.slots.shape[1])
        self.samples = self._default_samples() if samples is None else samples

    def __check_init__(self) -> None:
        as_choice("objective", self.objective, OBJECTIVES)
        if self.min_separation is not None:
            require(
                "min_separation", self.min_separation, lambda x: x >= 0, "at least zero", shape=()
            )
        require("time_limit", self.time_limit, lambda x: x > 0, "positive", shape=())
        craft, legs = len(self.names), len(self.times) - 1
        choose_method(self.method, OBJECTIVES[self.objective], craft, legs)
        if not isinstance(self.samples, int) or self.samples < 2:
            raise InputError(f"samples must be a whole number from 2, not {self.samples!r}.")
        paths = craft * max(legs, craft if self._needs_gaps else 1)
        if paths * self.samples > MAX_SAMPLED_STATES:
            raise InputError(
                f"The separations need {paths * self.samples:.2g} states, and the limit is "
                f"{MAX_SAMPLED_STATES:,}. Use fewer craft or shorter legs."
            )

    def _default_samples(self) -> int:
        if not concrete(self.reference, self.times, self.time_window, self.body):
            raise InputError("With a traced reference or times, give samples: the states in a leg.")
        orbit = state_to_elements(self.reference, self.body.mu)
        require_above_ground("reference", orbit, self.body)
        perigee = float(orbit.a) * (1 - float(orbit.e))
        state, spare = (
            np.asarray(self.reference),
            0 if self.time_window is None else self.time_window,
        )
        fastest = np.linalg.norm(np.cross(state[:3], state[3:])) / perigee**2
        needed = (np.diff(self.times).max() + 2 * np.max(spare)) * fastest / _SAMPLE_ANGLE
        # In a few sizes only, so that similar missions share a compiled solver.
        return math.ceil(2 ** (math.ceil(2 * math.log2(max(needed, 64))) / 2))

    @property
    def rest_frame(self) -> str:
        """Held as a number, so that both frames share a compiled solver. Not traceable."""
        return "rotating" if self._rests_rotating else "inertial"

    @property
    def _needs_gaps(self) -> bool:
        return self.min_separation is not None or self.objective == "separation"

    def _dynamics(self) -> Inertial:
        return Inertial(ZonalGravity(self.body, 3))


def require_times(times: Array) -> None:
    if times.ndim != 1 or not 2 <= len(times) <= MAX_TIMES:
        raise InputError(f"times must be a list of 2 to {MAX_TIMES} numbers.")
    require("times", times)
    if concrete(times) and (late := np.flatnonzero(np.diff(times) <= 0)).size:
        raise InputError(
            f"The times are out of order: number {late[0] + 1}, counted from 0, is not later than "
            "the one before. Sort them."
        )


def as_slots(given: Any, times: int) -> Float[Array, "time slot 3"]:
    if isinstance(given, list | tuple) and all(np.ndim(each) == 2 for each in given):
        counts = [len(each) for each in given]
        if len(set(counts)) > 1:
            raise InputError(f"Every time needs the same number of slots, but they have {counts}.")
    slots = as_floats(given)
    if slots.ndim not in (2, 3) or slots.shape[-1] != 3 or slots.shape[:-2] not in ((), (times,)):
        raise InputError(f"slots must be a list of offsets, or one for each of the {times} times.")
    if not 1 <= slots.shape[-2] <= MAX_CRAFT:
        raise InputError(f"There must be from 1 to {MAX_CRAFT} slots, not {slots.shape[-2]}.")
    require("slots", slots)
    if not concrete(slots):
        return jnp.broadcast_to(slots, (times, *slots.shape[-2:]))
    known = np.broadcast_to(slots, (times, *slots.shape[-2:]))
    apart = np.linalg.norm(known[:, :, None] - known[:, None], axis=-1)
    for time, first, second in np.argwhere(np.triu(apart < 1e-6, 1)):
        raise InputError(f"Slots {first} and {second} coincide at time {time}. Move one of them.")
    return as_floats(known)


def as_window(given: Any, times: Array) -> Float[Array, " time"]:
    window = as_floats(given)
    window = window * (np.arange(len(times)) > 0) if window.ndim == 0 else window
    require("time_window", window, lambda x: x >= 0, "at least zero", shape=times.shape)
    if concrete(window, times) and np.any(window[1:] + window[:-1] >= np.diff(times)):
        raise InputError("The windows of two times meet. Make them narrower.")
    return window
