"""The electrochromic manoeuvre as a problem."""

from collections.abc import Sequence
from typing import Any, ClassVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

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
from .._mission import AbstractMission, as_separation, require_apart
from ._light import AbstractLight, Sunlight, TurningLight
from ._system import CoatedCraft

OBJECTIVES = {"fuel": Objective.fuel, "energy": Objective.energy, "time": Objective.time}
COMPONENTS = ("x", "y", "z", "vx", "vy", "vz")
MAX_ORBITS = 100
MAX_CRAFT, MAX_ASSIGNED, MAX_SEPARATED = 10_000, 100, 40

_LEAST_CELLS, _MOST_CELLS = 128, 2**14
_CELLS_PER_ORBIT = 40
_SHORTEST_SHARE = 1e-3  # A window that starts at zero is searched from this share of its end.


class ElectrochromicProblem(AbstractMission):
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

    chief: Elements
    start: Float[Array, "craft 6"]
    target: Float[Array, "craft 6"]
    duration: Float[Array, ""] | Float[Array, "2"]
    max_acceleration: Float[Array, ""]
    sun_in_plane: Float[Array, ""] | None
    sun_out_of_plane: Float[Array, ""] | None
    sky: Sky | None
    objective: Objective
    steering: AbstractSteering
    free: Bool[Array, "craft 6"]
    body: Body
    min_separation: Float[Array, ""] | None
    _timed: bool = eqx.field(static=True, repr=False)  # whether the duration is searched for
    names: tuple[str, ...] = eqx.field(static=True)
    assign: bool = eqx.field(static=True)
    cells: int = eqx.field(static=True)

    def __init__(
        self,
        *,
        chief: Elements,
        start: ArrayLike | Sequence[Any],
        target: ArrayLike | Sequence[Any],
        duration: ArrayLike | Sequence[ArrayLike],
        max_acceleration: ArrayLike,
        sun_in_plane: ArrayLike | None = None,
        sun_out_of_plane: ArrayLike | None = None,
        sky: Sky | None = None,
        objective: str = "fuel",
        steering: str | AbstractSteering = "full",
        free: ArrayLike | Sequence[Any] = (),
        assign: bool = False,
        body: Body | None = None,
        names: Sequence[str] | None = None,
        cells: int | None = None,
        min_separation: ArrayLike | None = None,
    ) -> None:
        if not isinstance(chief, Elements):
            raise InputError(f"chief must be a jf.orbits.Elements, not {type(chief).__name__}.")
        self.chief = chief
        self.start = _as_states("start", start)
        self.target = _as_states("target", target)
        self.duration = as_floats(duration)
        self.max_acceleration = as_floats(max_acceleration)
        self.sun_in_plane = None if sun_in_plane is None else as_floats(sun_in_plane)
        self.sun_out_of_plane = None if sun_out_of_plane is None else as_floats(sun_out_of_plane)
        self.sky = sky
        self.objective = jax.tree.map(placed, _choose("objective", objective, OBJECTIVES))
        if not isinstance(steering, AbstractSteering):
            steering = _choose("steering", steering, STEERING)
        self.steering = cast(AbstractSteering, steering)
        self.free = _as_mask(free, self.start.shape)
        self.assign = bool(assign)
        self.body = Body() if body is None else body
        self.names = craft_names(names, len(self.start))
        self.cells = self._default_cells() if cells is None else cells
        self.min_separation = as_separation(min_separation)
        # Only the planner's shape depends on it, so that other problems stack whatever their aim.
        self._timed = min_separation is not None and (objective == "time" or self.duration.ndim > 0)

    def __check_init__(self) -> None:
        require("target", self.target, shape=self.start.shape)
        require("max_acceleration", self.max_acceleration, lambda a: a > 0, "positive", shape=())
        for name in ("sun_in_plane", "sun_out_of_plane"):
            if (getattr(self, name) is None) == (self.sky is None):
                raise InputError("Give either sun_in_plane and sun_out_of_plane, or a sky.")
            if self.sky is None:
                require(name, getattr(self, name), shape=())
        if self.assign and len(self.start) > MAX_ASSIGNED:
            raise InputError(
                f"Targets are assigned for up to {MAX_ASSIGNED} craft. Split the fleet."
            )
        if self.duration.shape not in ((), (2,)):
            raise InputError("duration must be one number of seconds, or (shortest, longest).")
        require(
            "duration",
            self.duration,
            lambda d: 0 <= d.flat[0] <= d.flat[-1] > 0,
            "positive, or a pair in rising order",
        )
        if self.sky is not None:
            require_within(self.sky.span, [0.0, self.duration.max()])
        if not isinstance(self.cells, int) or not 4 <= self.cells <= _MOST_CELLS:
            raise InputError(f"cells must be a whole number from 4 to 16384, not {self.cells!r}.")
        if concrete(self.chief, self.body):
            depth = float(self.body.radius) - float(self.chief.a) * (1 - float(self.chief.e))
            if depth >= 0:
                raise InputError(
                    f"The chief's perigee is {depth / 1e3:.1f} km below ground. Raise a or lower e."
                )
        if self.min_separation is not None:
            require_room(self.names, self.start, self.target, self.free, self.min_separation)

    def _default_cells(self) -> int:
        if not concrete(self.chief, self.body.mu, self.duration):
            return _LEAST_CELLS
        require("duration", self.duration)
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
        """The constructor's checks, for values that were traced or replaced since."""
        numbers = jax.tree.leaves(eqx.filter(self, eqx.is_inexact_array))
        shortest, longest = jnp.broadcast_to(self.duration, (2,))
        chief = self.chief
        return jnp.all(
            jnp.stack(
                [
                    *(jnp.all(jnp.isfinite(leaf)) for leaf in numbers),
                    (chief.e >= 0) & (chief.e < 1) & (chief.a * (1 - chief.e) > self.body.radius),
                    (shortest >= 0) & (shortest <= longest) & (longest > 0),
                    (self.max_acceleration > 0) & (self.body.mu > 0),
                ]
            )
        )

    def _window(self) -> Float[Array, "2"]:
        """The shortest and the longest duration that is searched, s."""
        shortest, longest = jnp.broadcast_to(self.duration, (2,))
        from_zero = (shortest == 0) | (
            (self.objective == Objective.time) & (self.duration.ndim == 0)
        )
        return jnp.stack([jnp.where(from_zero, _SHORTEST_SHARE * longest, shortest), longest])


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


def _choose(name: str, choice: Any, options: dict[str, Any]) -> Any:
    if not isinstance(choice, str) or choice not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {choice!r}.")
    return options[choice]


def _as_states(name: str, value: Any) -> Float[Array, "craft 6"]:
    states = as_floats(value)
    if states.ndim not in (1, 2) or states.shape[-1] != 6 or states.size == 0:
        raise InputError(
            f"{name} must have shape (6,) or (craft, 6), but has shape {states.shape}."
        )
    require(name, states)
    return states.reshape(-1, 6)


def _as_mask(free: Any, shape: tuple[int, ...]) -> Bool[Array, "craft 6"]:
    if isinstance(free, str):
        free = [free]
    if isinstance(free, list | tuple | set) and all(isinstance(name, str) for name in free):
        for name in free:
            _choose("Each free component", name, dict.fromkeys(COMPONENTS))
        free = [name in free for name in COMPONENTS]
    xp = np if concrete(free) else jnp
    mask = xp.asarray(free)
    if mask.dtype != bool or mask.shape not in (shape, shape[1:]):
        raise InputError(
            f"free must be component names, or a boolean mask of shape (6,) or {shape}."
        )
    mask = xp.array(xp.broadcast_to(mask, shape))
    return placed(mask) if xp is np else mask
