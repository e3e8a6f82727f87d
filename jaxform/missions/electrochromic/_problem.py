"""The electrochromic manoeuvre as a problem."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core import InputError, as_floats, concrete, require, require_within
from ..._core.checks import placed
from ...control._steering import (
    AbstractSteering,
    Objective,
    Transfer,
)
from ...dynamics import J2Relative
from ...environment import ConicalShadow, Sky
from ...formation._names import craft_names
from ...orbits import Body, Elements, elements_to_state
from ...planning._surfaces import STEERING
from .._arguments import (
    AbstractDeclaredMission,
    Converted,
    argument,
    as_choice,
    as_duration,
    as_instance,
    as_objective,
    as_states,
    is_duration,
    number,
    positive,
    require_above_ground,
    search_window,
    whole_number,
)
from .._mission import require_apart
from ._light import AbstractLight, Sunlight, TurningLight
from ._system import CoatedCraft

COMPONENTS = ("x", "y", "z", "vx", "vy", "vz")
MAX_ORBITS = 100
MAX_CRAFT, MAX_ASSIGNED, MAX_SEPARATED = 10_000, 100, 40

_LEAST_CELLS, _MOST_CELLS = 128, 2**14
_CELLS_PER_ORBIT = 40


def _as_steering(name: str, value: Any) -> AbstractSteering:
    return (
        value if isinstance(value, AbstractSteering) else STEERING[as_choice(name, value, STEERING)]
    )


_BRIEF_CELLS = 2048  # over all craft, and over the eight or so durations that a window takes


class ElectrochromicProblem(AbstractDeclaredMission):
    """Move craft about a chief by changing how much sunlight they reflect.

    The craft and the chief feel a point mass and J2. The light is either the real Sun's, with no
    control in eclipse, or the paper's: turning once an orbit in the chief's RTN frame, at a
    constant angle to the orbit plane, with no eclipses.

    **Arguments:**

    - `chief`: osculating elements at the start.
    - `start`, `target`: RTN states in m and m/s, of shape `(6,)` or `(craft, 6)`.
        `dynamics.RelativeOrbit` gives those of the usual shapes.
    - `duration`: seconds, or `(shortest, longest)` to leave the final time free. For least time,
        one number is the longest.
    - `max_acceleration`: m/s², the pressure of sunlight times area over mass times the change in
        reflectivity.
    - `sun_in_plane`, `sun_out_of_plane`: the light's direction at the start, in radians. The first
        runs clockwise from the radial axis, and the second rises towards the orbit normal.
    - `sky`: instead of those two, an `environment.Sky` that spans the longest duration.
    - `objective`: `"fuel"`, `"energy"` or `"time"`.
    - `steering`: `"full"`, `"one-sided"`, `"sun-pointing"`, `"ideal"`, or a
        `control.AbstractSteering` whose first axis is the light's.
    - `free`: final components left unconstrained, as names such as `["vz"]` for all craft, or a
        boolean mask of the target's shape.
    - `assign`: whether to choose which craft takes which target. It solves every pair.
    - `body`: the gravity constants.
    - `names`: one for each craft.
    - `cells`: the size of the mesh. The default is 128 up to 3.2 round orbits. It doubles from
        there, and sooner by sqrt((1 + e) / (1 - e)).
    - `min_separation`: between any two craft, the chief included, at every instant, m. The plan
        then comes from `planning.SuccessiveConvexification`, and has no costates.
    """

    kind: ClassVar[str] = "electrochromic"

    _: KW_ONLY
    chief: Converted[Elements] = argument(lambda name, x: as_instance(name, x, Elements))
    start: Converted[Float[Array, "craft 6"]] = argument(as_states)
    target: Converted[Float[Array, "craft 6"]] = argument(as_states)
    duration: Converted[Float[Array, ""] | Float[Array, "2"]] = argument(
        as_duration, holds=is_duration
    )
    max_acceleration: Converted[Float[Array, ""]] = positive()
    sun_in_plane: Converted[Float[Array, ""] | None] = number(default=None)
    sun_out_of_plane: Converted[Float[Array, ""] | None] = number(default=None)
    sky: Sky | None = None
    objective: Converted[Objective] = argument(as_objective, "fuel")
    steering: Converted[AbstractSteering] = argument(_as_steering, "full")
    free: Converted[Bool[Array, "craft 6"]] = eqx.field(default=())
    assign: bool = eqx.field(default=False, static=True, converter=bool)
    body: Converted[Body] = eqx.field(default=None)
    names: Converted[tuple[str, ...]] = eqx.field(default=None, static=True)
    cells: Converted[int] = whole_number(4, _MOST_CELLS, None)
    min_separation: Converted[Float[Array, ""] | None] = positive(default=None)
    _timed: bool = eqx.field(init=False, static=True, repr=False)  # if the duration is searched for

    def __post_init__(self) -> None:
        objective: Any = self.objective
        super().__post_init__()
        self.free = _as_mask(self.free, self.start.shape)
        self.body = as_instance("body", self.body, Body, Body)
        self.names = craft_names(self.names, len(self.start))
        self.cells = self.cells or self._default_cells()
        # Only the planner's shape depends on it, so that other problems stack whatever their aim.
        free_time = objective == "time" or self.duration.ndim > 0
        self._timed = self.min_separation is not None and free_time

    def __check_init__(self) -> None:
        require("target", self.target, shape=self.start.shape)
        if any(
            (x is None) == (self.sky is None) for x in (self.sun_in_plane, self.sun_out_of_plane)
        ):
            raise InputError("Give either sun_in_plane and sun_out_of_plane, or a sky.")
        if self.assign and len(self.start) > MAX_ASSIGNED:
            raise InputError(
                f"Targets are assigned for up to {MAX_ASSIGNED} craft. Split the fleet."
            )
        if self.sky is not None:
            require_within(self.sky.span, [0.0, self.duration.max()])
        require_above_ground("chief", self.chief, self.body)
        if self.min_separation is not None:
            require_room(self.names, self.start, self.target, self.free, self.min_separation)

    def _solves_briefly(self) -> bool:
        solves = len(self.start) ** (1 + self.assign) * (1 + 7 * self.duration.ndim)
        return self.min_separation is None and solves * self.cells <= _BRIEF_CELLS

    def _default_cells(self) -> int:
        if not concrete(self.chief, self.body.mu, self.duration):
            return _LEAST_CELLS
        if (orbits := self._orbits()) > MAX_ORBITS:
            raise InputError(
                f"The duration is {orbits:.0f} orbits, and the limit is {MAX_ORBITS}. "
                "Split the manoeuvre into shorter ones."
            )
        return self._cells_needed()

    def _orbits(self) -> float:
        period = 2 * np.pi * np.sqrt(float(self.chief.a) ** 3 / float(self.body.mu))
        return float(np.max(np.asarray(self.duration), initial=0) / period)

    def _cells_needed(self) -> int:
        # Cells are even in eccentric anomaly, which the true one outruns by this at perigee.
        e = float(self.chief.e)
        wanted = self._orbits() * _CELLS_PER_ORBIT * np.sqrt((1 + e) / (1 - e))
        doublings = np.ceil(np.log2(max(wanted / _LEAST_CELLS, 1)))
        return min(_LEAST_CELLS * 2 ** int(doublings), _MOST_CELLS)

    def _light(self) -> AbstractLight:
        if self.sky is None:
            return TurningLight(as_floats(self.sun_in_plane), as_floats(self.sun_out_of_plane))
        return Sunlight(self.sky, ConicalShadow(self.body.radius))

    def _system(self) -> CoatedCraft:
        return CoatedCraft(
            motion=J2Relative(elements_to_state(self.chief, self.body.mu), self.body),
            orbit=self.chief,
            light=self._light(),
            max_acceleration=self.max_acceleration,
            steering=self.steering,
            cells=self.cells,
        )

    def _transfers(self, system: CoatedCraft, mean_motion: Array) -> Transfer:
        light = system.light.first_vector(system.motion.chief)
        shared = jnp.concatenate([system.motion.chief_variables(), light])
        start = jnp.concatenate([self.start, jnp.tile(shared, (len(self.start), 1))], axis=1)
        # A micrometre, or as near to it as rounding allows in a wide formation.
        units = jnp.repeat(jnp.stack([1.0, mean_motion]), 3)[None]
        size = jnp.max(jnp.maximum(jnp.abs(self.start), jnp.abs(self.target)) / units, axis=1)
        tolerance = jax.lax.stop_gradient((1e-6 + 1e-11 * size[:, None]) * units)
        return Transfer(start, self.target, self.free, tolerance)

    def _is_valid(self) -> Bool[Array, ""]:
        chief, body = self.chief, self.body
        bound = (chief.e >= 0) & (chief.e < 1) & (chief.a * (1 - chief.e) > body.radius)
        return super()._is_valid() & bound & (body.mu > 0)

    def _window(self) -> Float[Array, "2"]:
        return search_window(self.duration, self.objective == Objective.time)


def require_room(names: Sequence[str], start: Any, target: Any, free: Any, distance: Any) -> None:
    """Refuse what no plan with a separation can be found for."""
    if len(names) > MAX_SEPARATED:
        raise InputError(
            f"A separation is kept among up to {MAX_SEPARATED} craft. Split the fleet."
        )
    if not concrete(start, target, free, distance):
        return
    if np.any(free):
        raise InputError("With a separation no component can be free. Give the whole target.")
    for end, states in (("start", start), ("target", target)):
        require_apart(end, ("the chief", *names), np.pad(states, ((1, 0), (0, 0))), distance)


def _as_mask(free: Any, shape: tuple[int, ...]) -> Bool[Array, "craft 6"]:
    if isinstance(free, str):
        free = [free]
    if isinstance(free, list | tuple | set) and all(isinstance(name, str) for name in free):
        for name in free:
            as_choice("Each free component", name, COMPONENTS)
        free = [name in free for name in COMPONENTS]
    xp = np if concrete(free) else jnp
    mask = xp.asarray(free)
    if mask.dtype != bool or mask.shape not in (shape, shape[1:]):
        raise InputError(
            f"free must be component names, or a boolean mask of shape (6,) or {shape}."
        )
    mask = xp.array(xp.broadcast_to(mask, shape))
    return placed(mask) if xp is np else mask
