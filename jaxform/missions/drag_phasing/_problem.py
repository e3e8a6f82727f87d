"""The problem: when should each craft fly high drag, so that the fleet ends evenly spaced?"""

import math
import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._core import InputError, as_floats, concrete, require
from ...environment import AbstractAtmosphere, Sky
from ...formation._names import craft_names
from ...scenario import ForceModel
from ...spacecraft import Sphere
from .._mission import AbstractMission, as_separation, require_apart
from ._fleet import cautions, require_low_orbits

COAST = 86164.0  # s: one turn of the Earth, over which its uneven gravity averages out
MAX_CRAFT = 500
_SAMPLE_STEP = 450.0  # s: a cubic through samples this far apart errs by 2e-4 of a relative orbit
_MOST_WATCHED = 10_000_000  # states of all craft, for a separation
GAP_TOLERANCE, DRIFT_TOLERANCE = 1e3, 1e3 / 86400

_Numbers = ArrayLike | Sequence[Any]


class DragPhasingProblem(AbstractMission):
    """Space a fleet along its orbit, with no drift left, by switching between two drag areas.

    **Arguments:**

    - `states`: GCRF at the sky's epoch, m and m/s, shape (craft, 6).
    - `forces`: a `jf.ForceModel` with an atmosphere. Its craft is a `spacecraft.Sphere`, whose
        area is not used. Its sky must reach a day beyond `max_duration`.
    - `area_range`: the low and the high area, m², shape (2,) or (craft, 2).
    - `gap`: between neighbours, as a (du + dRAAN cos i) averaged over an orbit, m. One number,
        one for each gap from the leader back, or `"even"` for a ring (kept as `None`).
    - `max_duration`: s.
    - `objective`: `"time"`, or `"altitude"` for the least that all craft lose during the plan.
    - `order`: `"keep"`, or `"best"` for the quickest that a traceable local search finds.
    - `min_dwell`: the least length of any arc of the schedule, s.
    - `margin`: the share of the range of drag that the plan leaves for corrections.
    - `gap_tolerance`, `drift_tolerance`: what the second flight must meet, m and m/s.
    - `names`: one for each craft.
    - `orbit_dates`: when each craft's orbit was measured, s from the epoch; only for a warning.
    - `min_separation`: what any two craft must keep at every instant, m. Later starts, and
        avoidance arcs of high drag at the start, are tried until a schedule does.
    """

    kind: ClassVar[str] = "drag-phasing"

    states: Float[Array, "craft 6"]
    forces: ForceModel
    area_range: Float[Array, "*craft 2"]
    gap: Float[Array, "*gap"] | None
    max_duration: Float[Array, ""]
    min_dwell: Float[Array, ""]
    margin: Float[Array, ""]
    gap_tolerance: Float[Array, ""]
    drift_tolerance: Float[Array, ""]
    orbit_dates: Float[Array, " craft"]
    min_separation: Float[Array, ""] | None
    _steps: int = eqx.field(static=True, repr=False)  # of a flight that watches the separation
    objective: str = eqx.field(static=True)
    order: str = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        *,
        states: _Numbers,
        forces: ForceModel,
        area_range: _Numbers,
        gap: _Numbers | str,
        max_duration: ArrayLike,
        objective: str = "time",
        order: str = "keep",
        min_dwell: ArrayLike = 0.0,
        margin: ArrayLike = 0.0,
        gap_tolerance: ArrayLike = GAP_TOLERANCE,
        drift_tolerance: ArrayLike = DRIFT_TOLERANCE,
        names: Sequence[str] | None = None,
        orbit_dates: _Numbers | None = None,
        min_separation: ArrayLike | None = None,
    ) -> None:
        self.states, self.forces, self.area_range = as_floats(states), forces, as_floats(area_range)
        shape = self.states.shape
        if len(shape) != 2 or shape[1] != 6 or not 2 <= shape[0] <= MAX_CRAFT:
            raise InputError(
                f"states must have shape (craft, 6), for 2 to {MAX_CRAFT} craft, not {shape}."
            )
        if isinstance(gap, str) and gap != "even":
            raise InputError(f'gap must be in metres, or "even", not {gap!r}.')
        self.gap = None if isinstance(gap, str) else as_floats(gap)
        self.max_duration, self.min_dwell = as_floats(max_duration), as_floats(min_dwell)
        self.margin, self.objective, self.order = as_floats(margin), objective, order
        self.gap_tolerance = as_floats(gap_tolerance)
        self.drift_tolerance = as_floats(drift_tolerance)
        self.names = craft_names(names, shape[0])
        self.orbit_dates = as_floats(np.zeros(shape[0]) if orbit_dates is None else orbit_dates)
        self.min_separation, self._steps = as_separation(min_separation), 0
        if min_separation is not None:
            self._steps = watched_steps(self.names, self.states, self.max_duration, min_separation)

    def __check_init__(self) -> None:
        count = len(self.names)
        require("states", self.states)
        require("orbit_dates", self.orbit_dates, shape=(count,))
        for name in ("max_duration", "gap_tolerance", "drift_tolerance"):
            require(name, getattr(self, name), lambda x: x > 0, "positive", shape=())
        require("min_dwell", self.min_dwell, lambda x: x >= 0, "at least zero", shape=())
        require("margin", self.margin, lambda x: 0 <= x < 1, "at least 0 and below 1", shape=())
        if self.objective not in ("time", "altitude"):
            raise InputError(f'objective must be "time" or "altitude", not {self.objective!r}.')
        if self.order not in ("keep", "best"):
            raise InputError(f'order must be "keep" or "best", not {self.order!r}.')
        require_areas(self.area_range, count)
        require_gaps(self.gap, self.states)
        self._check_forces()
        if concrete(self.states, self.forces, self.orbit_dates):
            require_low_orbits(self.names, self.states, self.forces.body)
            for caution in self._cautions():
                warnings.warn(caution, stacklevel=3)

    def _check_forces(self) -> None:
        forces, count = self.forces, len(self.names)
        if not isinstance(forces, ForceModel) or forces.atmosphere is None:
            raise InputError("Drag needs air. Give forces as a jf.ForceModel with an atmosphere.")
        if not isinstance(forces.craft, Sphere):
            raise InputError("The forces' craft must be a spacecraft.Sphere, for its mass and cd.")
        for name in ("mass", "cd", "cr"):
            if getattr(forces.craft, name).shape not in ((), (count,)):
                raise InputError(f"{name} must be one number, or one for each of {count} craft.")
        require("cd", forces.craft.cd, lambda cd: cd > 0, "positive")
        if concrete(self._sky.span, self.max_duration):
            (first, last), needed = np.asarray(self._sky.span), float(self.max_duration) + COAST
            if first > 0 or last < needed:
                raise InputError(
                    f"The sky spans {first:g} to {last:g} s, but the plan and the day that follows "
                    f"it need 0 to {needed:.0f} s. Build the Sky with a longer span."
                )

    def _cautions(self) -> list[str]:
        return cautions(self.names, np.asarray(self.states), np.asarray(self.orbit_dates))

    def _valid(self) -> Bool[Array, ""]:
        """The checks that traced values escape."""
        low, high = self._ballistic.T
        limits = jnp.stack([self.max_duration, self.gap_tolerance, self.drift_tolerance])
        valid = jnp.all((low >= 0) & (high > low) & jnp.isfinite(high)) & jnp.all(limits > 0)
        valid &= (self.margin >= 0) & (self.margin < 1) & (self.min_dwell >= 0)
        valid &= jnp.isfinite(self.states).all() & (self.max_duration + COAST <= self._sky.span[1])
        return valid if self.gap is None else valid & jnp.all(self.gap > 0)

    @property
    def _sky(self) -> Sky:
        assert self.forces.sky is not None
        return self.forces.sky

    @property
    def _air(self) -> AbstractAtmosphere:
        assert self.forces.atmosphere is not None
        return self.forces.atmosphere

    @property
    def _sphere(self) -> Sphere:
        assert isinstance(self.forces.craft, Sphere)
        return self.forces.craft

    @property
    def _ballistic(self) -> Float[Array, "craft 2"]:
        """cd A / m in low and in high drag."""
        count = len(self.names)
        scale = jnp.broadcast_to(self._sphere.cd / self._sphere.mass, (count,))
        return scale[:, None] * jnp.broadcast_to(self.area_range, (count, 2))


def steps_for(duration: float) -> int:
    """Between the samples of a flight: a power of two, so that similar plans share a program."""
    return 2 ** math.ceil(math.log2(max(duration / _SAMPLE_STEP, 256)))


def watched_steps(names: Sequence[str], states: Any, longest: Any, distance: Any) -> int:
    """`steps_for` the longest plan, once it is sure that the separation can be watched."""
    if not concrete(longest):
        raise InputError("With a separation, max_duration sets a shape. Give it outside jit.")
    require("max_duration", longest)
    require_apart("start", names, states, distance)
    if (steps := steps_for(float(longest))) * len(names) > _MOST_WATCHED:
        raise InputError(
            f"A separation would take {steps * len(names):,} states to watch, and the limit is "
            f"{_MOST_WATCHED:,}. Shorten max_duration, or split the fleet."
        )
    return steps


def require_areas(areas: Any, count: int) -> None:
    if np.shape(areas) not in ((2,), (count, 2)):
        raise InputError(f"area_range must have shape (2,) or ({count}, 2), not {np.shape(areas)}.")
    rising = "a low area of at least zero and then a larger one"
    require("area_range", areas, lambda x: (x[..., 0] >= 0) & (x[..., 1] > x[..., 0]), rising)


def require_gaps(gap: Any, states: Any) -> None:
    if gap is None:
        return
    count = len(states) - 1
    if np.shape(gap) not in ((), (count,)):
        raise InputError(
            f"{count + 1} craft have {count} gaps, but {np.size(gap)} are given. "
            "Give one number, or one for each gap."
        )
    require("gap", gap, lambda metres: metres > 0, "positive")
    if concrete(gap, states):
        ring = 2 * np.pi * np.linalg.norm(np.asarray(states)[:, :3], axis=1).mean()
        if (length := np.broadcast_to(gap, count).sum()) >= ring:
            raise InputError(
                f"The gaps add up to {length / 1e3:.0f} km, and the orbit is only "
                f'{ring / 1e3:.0f} km long. Shorten them, or ask for "even".'
            )
