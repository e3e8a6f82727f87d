"""The problem: where are the craft after a while?"""

import copy
import dataclasses
import math
from dataclasses import KW_ONLY
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._core import InputError, as_floats, concrete
from ...environment import Epoch, Sky
from ...formation._names import craft_names
from ...scenario import ForceModel
from ...scenario._fleet import MAX_CRAFT
from .._arguments import (
    AbstractDeclaredMission,
    Converted,
    argument,
    as_count,
    as_epoch,
    as_states,
    number,
    positive,
)

MAX_SAVED_STATES = 2_000_000
DEFAULT_ACCURACY = 0.01
MAX_YEARS, _YEAR = 100, 365.25 * 86400
MAX_REVOLUTIONS = 26_000  # The integrator's 2,000,000 steps cannot cover more.
_BRIEF_DAYS = 40  # of one craft under J2
_MOST_PADDED = 50_000  # saved states; more are not worth saving four times over
_USUAL_STEP, _MOST_USUAL_STEPS = 60.0, 10_000


class PropagateProblem(AbstractDeclaredMission):
    """Coast, saving states at even steps. For other forces and any times, use `jf.propagate`.

    **Arguments:**

    - `states`: inertial (GCRF), m and m/s, shape (6,) or (craft, 6).
    - `duration`: seconds; negative runs backwards.
    - `step`: seconds between saved states, the last step being shorter if need be. The default
        is a minute, or as many as keep a long or crowded flight's result small.
    - `accuracy`: the integration error allowed in position, m.
    - `forces`: a `jf.ForceModel`; by default the Earth's gravity with J2.
    - `epoch`: the UTC date of `states`, as ISO 8601 text or a `datetime`; needed for OEM files.
        With a sky in `forces` it is that sky's.
    - `names`: one for each craft.
    - `samples`: the number of saved times. It sets a shape, so give it when `duration` or `step`
        is traced, or to stack problems that would differ in it.
    """

    kind: ClassVar[str] = "propagate"

    states: Converted[Float[Array, "craft 6"]] = argument(as_states)
    duration: Converted[Float[Array, ""]] = number()
    _: KW_ONLY
    step: Converted[Float[Array, ""]] = positive(default=None)
    accuracy: Converted[Float[Array, ""]] = positive(default=DEFAULT_ACCURACY)
    forces: Converted[ForceModel] = eqx.field(default=None)
    epoch: Converted[Epoch | None] = eqx.field(default=None)
    names: Converted[tuple[str, ...]] = eqx.field(default=None, static=True)
    samples: Converted[int] = eqx.field(default=None, static=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        count = as_count("The number of craft", len(self.states), 1, MAX_CRAFT)
        self.names = craft_names(self.names, count)
        self.step, self.samples = _grid(self.duration, self.step, self.samples, count)
        self.forces = ForceModel() if self.forces is None else self.forces
        if not isinstance(self.forces, ForceModel):
            raise InputError(
                "forces must be a jf.ForceModel. For any other force, call jf.propagate."
            )
        self.epoch = as_epoch(self.epoch, self.forces.sky)

    def __check_init__(self) -> None:
        if concrete(self.states, self.forces):
            radii = np.linalg.norm(np.asarray(self.states)[:, :3], axis=1)
            if radii.min() < float(self.forces.body.radius):
                raise InputError(
                    f"{self.names[radii.argmin()]} starts below ground, {radii.min():.6g} m from "
                    "the centre. Give its state in metres."
                )
            if concrete(self.duration):
                require_short_enough(float(self.duration), np.asarray(self.states), self.forces)
        if self.epoch is not None and concrete(self.epoch, self.duration):
            self.epoch.utc(self.duration)  # Refuses an end that has no date.
            if self.forces.sky is not None and concrete(self.forces.sky):
                _require_covered(self.forces.sky, float(self.duration))

    @property
    def times(self) -> Float[Array, " time"]:
        """The times of the saved states, in seconds from the start."""
        elapsed = jnp.minimum(jnp.arange(self.samples) * self.step, jnp.abs(self.duration))
        return jnp.where(self.duration < 0, 0 - elapsed, elapsed).at[-1].set(self.duration)

    def _solves_briefly(self) -> bool:
        days = len(self.states) * abs(float(self.duration)) / 86400
        return days * self.forces._relative_cost() <= _BRIEF_DAYS

    def _stand_in(self) -> "PropagateProblem":
        """The last time is saved again and again."""
        padded = copy.copy(self)
        small = self.samples * len(self.states) <= _MOST_PADDED
        room = 4 ** math.ceil(math.log(max(self.samples, 128) / 2, 4)) * 2
        object.__setattr__(padded, "samples", room if small else self.samples)
        return padded

    def _from_stand_in(self, solution: Any) -> Any:
        rows, flown = np.append(np.arange(self.samples - 1), -1), solution.trajectory
        times, states = (as_floats(np.asarray(x)[rows]) for x in (flown.times, flown.states))
        flown = dataclasses.replace(flown, times=times, states=states)
        return dataclasses.replace(solution, problem=self, trajectory=flown)


def require_short_enough(
    duration: float, states: np.ndarray | None = None, forces: ForceModel | None = None
) -> None:
    """Refuse too many years or, of craft that stay in orbit, too many revolutions."""
    if abs(duration) > MAX_YEARS * _YEAR:
        raise InputError(
            f"The duration is {abs(duration) / _YEAR:.4g} years, and the limit is {MAX_YEARS}. "
            "Check its unit, or fly in parts."
        )
    if states is None or forces is None or forces.atmosphere is not None:
        return
    mu, (position, velocity) = float(forces.body.mu), np.split(states, 2, axis=1)
    inverse_a = 2 / np.linalg.norm(position, axis=1) - np.sum(velocity**2, axis=1) / mu
    rate = np.sqrt(mu * max(inverse_a.max(), 0) ** 3) / (2 * np.pi)
    if abs(duration) * rate > MAX_REVOLUTIONS:
        raise InputError(
            f"The duration is {abs(duration) * rate:,.0f} revolutions, and the limit is "
            f"{MAX_REVOLUTIONS:,}. Check its unit, or fly in parts."
        )


def _require_covered(sky: Sky, duration: float) -> None:
    first, last = np.asarray(sky.span)
    if min(duration, 0) < first or max(duration, 0) > last:
        raise InputError(
            f"The sky is tabulated from t = {first:g} s to {last:g} s, but the flight runs from 0 "
            f"to {duration:g} s. Give the sky a span that holds it."
        )


def _grid(
    duration: Array, step: ArrayLike | None, samples: int | None, craft: int
) -> tuple[Float[Array, ""], int]:
    """The step and the number of saved times, from whichever of them is given."""
    most = MAX_SAVED_STATES // craft
    if samples is not None:
        as_count("samples", samples, 1, most)
        even = jnp.where(duration == 0, _USUAL_STEP, jnp.abs(duration) / max(samples - 1, 1))
        return as_floats(even if step is None else step), samples
    if not concrete(duration, step):
        raise InputError("With a traced duration or step, give samples: the count of saved times.")
    span = abs(float(duration))
    if step is None:
        step = _USUAL_STEP * max(
            math.ceil(span / _USUAL_STEP / min(most - 1, _MOST_USUAL_STEPS)), 1
        )
    return as_floats(step), count_samples(span, np.asarray(step).item(), craft)


def count_samples(duration: float, step: float, craft: int) -> int:
    """How many times are saved, both ends included. Too many are refused."""
    steps = abs(duration) / step * (1 - 1e-12)  # Rounding must not add a sliver of a step.
    most = MAX_SAVED_STATES // craft - 1
    if steps > most:
        raise InputError(
            f"This step would save {(steps + 1) * craft:.3g} states, and the limit is "
            f"{MAX_SAVED_STATES:,}. Make it longer than {abs(duration) / most:.4g} s."
        )
    return math.ceil(steps) + 1
