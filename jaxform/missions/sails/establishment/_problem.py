"""The problem of reaching a formation by tilting the deputies' sails."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...._core import InputError, as_floats, concrete, require
from ....orbits import Body, Elements
from ....sails import Deployment, Steering
from ....sails._averaging import period, require_apse_line
from ..._mission import AbstractMission, as_separation
from .. import _checks
from ..design._problem import SailDesignProblem
from ._objectives import OBJECTIVES
from ._plane import in_plane

MAX_DEPUTIES, MAX_ORBITS, MAX_SEGMENTS = 64, 40, 2560
_SEGMENTS, _ORBITS_COVERED = 40, 3.2


class SailEstablishmentProblem(AbstractMission):
    """Bring deputies to given offsets from a chief by tilting their sails within the ecliptic.

    The chief does not steer. The Earth is a point mass, and all orbits lie in the ecliptic plane.

    ```python
    problem = jf.SailEstablishmentProblem(
        chief=jf.orbits.Elements(a=130751808.5, e=0.4634),
        deployment=jf.sails.Deployment(spring=5, deputy_angle=0.0175, delay=1500),
        target=[[0, 0, 0, 3e-4]],
        orbits=1.5,
        max_tilt=0.1,
    )
    ```

    **Arguments:**

    - `chief`: osculating at the start or, with a deployment, the stage's orbit.
    - `start`: each deputy's osculating `orbits.Elements`. Or else:
    - `deployment`: a `sails.Deployment`. The plan, and its time, begin when its coast ends.
    - `target`: each deputy's final osculating a, e, argp and mean anomaly less the chief's, m and
        rad, shape (deputy, 4). A design's `differences` will do. Or else:
    - `design`: a `SailDesignProblem` for a pair or a triangle. It is solved for the chief as that
        arrives, under this problem's law, and gives the targets and the deputies' sails.
    - `duration`: s. Or else `orbits`: the chief's revolutions, so 0.5 goes from perigee to apogee.
    - `max_tilt`: from the law's pointing, rad.
    - `objective`: the integral of `"tilt-squared"`, `"tilt"`, `"rate-squared"` or `"rate"`. With
        the last two, the sails start and end untilted.
    - `characteristic_accelerations`: m/s²; one for all, or one for each craft with the chief first.
        By default all have the chief's Sun-synchronous one.
    - `pointing`, `cosine_law`, `sun_longitude`: as for `sails.Steering`. By default the Sun starts
        on the side of the chief's perigee.
    - `segments`: of the mesh. By default 40 for up to 3.2 orbits, and doubled as often as needed.
    - `body`: the Earth's constants.
    - `names`: of the deputies.
    - `min_separation`: between any two craft at every instant, m. Each deputy gives way to the
        chief and to the deputies before it in the list. Any that cannot are then planned first.
    """

    kind: ClassVar[str] = "sail-establishment"

    chief: Elements
    start: Float[Array, "deputy 4"] | None
    deployment: Deployment | None
    target: Float[Array, "deputy 4"] | None
    design: SailDesignProblem | None
    duration: Float[Array, ""] | None
    orbits: Float[Array, ""] | None
    max_tilt: Float[Array, ""]
    characteristic_accelerations: Float[Array, "*craft"] | None
    steering: Steering
    body: Body
    min_separation: Float[Array, ""] | None
    objective: str = eqx.field(static=True)
    segments: int = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        *,
        chief: Elements,
        max_tilt: ArrayLike,
        start: Sequence[Elements] | None = None,
        deployment: Deployment | None = None,
        target: ArrayLike | Sequence[Any] | None = None,
        design: SailDesignProblem | None = None,
        duration: ArrayLike | None = None,
        orbits: ArrayLike | None = None,
        objective: str = "tilt-squared",
        characteristic_accelerations: ArrayLike | Sequence[float] | None = None,
        pointing: str = "apse-line",
        cosine_law: bool = False,
        sun_longitude: ArrayLike | None = None,
        segments: int | None = None,
        body: Body | None = None,
        names: Sequence[str] | None = None,
        min_separation: ArrayLike | None = None,
    ) -> None:
        _one_of(start=start, deployment=deployment)
        _one_of(target=target, design=design)
        _one_of(duration=duration, orbits=orbits)
        if objective not in OBJECTIVES:
            raise InputError(
                f"objective must be one of {', '.join(OBJECTIVES)}, not {objective!r}."
            )
        self.steering = _checks.steering_for(chief, pointing, cosine_law, sun_longitude)
        self.chief, self.deployment, self.design = chief, deployment, design
        self.body, self.objective = Body() if body is None else body, objective
        self.max_tilt, self.min_separation = as_floats(max_tilt), as_separation(min_separation)
        self.target, self.duration, self.orbits, self.characteristic_accelerations = (
            None if value is None else as_floats(value)
            for value in (target, duration, orbits, characteristic_accelerations)
        )
        count = _deputy_count(self.target, design)
        self.names = _checks.deputy_names(names, count)
        require_planar(chief, self.body, _checks.CHIEF)
        if start is not None and (isinstance(start, Elements) or len(start) != count):
            raise InputError(f"start must be a list with the Elements of each of {count} deputies.")
        for orbit in start or []:
            require_planar(orbit, self.body, "deputy")
        self.start = None if start is None else jnp.stack([in_plane(orbit) for orbit in start])
        turns = (
            self.orbits if duration is None else as_floats(duration) / period(chief, self.body.mu)
        )
        self.segments = _segments_for(turns, "orbits" if duration is None else "duration", segments)

    def _solves_briefly(self) -> bool:
        few = len(self.names) * self.segments <= 160 and self.min_separation is None
        return few and (self.design is None or self.design._solves_briefly())

    def __check_init__(self) -> None:
        count, strengths = len(self.names), self.characteristic_accelerations
        below = "above 0 and below 90 degrees"
        require("max_tilt", self.max_tilt, lambda x: (x > 0) & (x < np.pi / 2), below, shape=())
        if self.deployment is not None:
            _checks.require_deployment(self.deployment, self.chief, count, self.body)
        if self.target is not None:
            require("target", self.target)
            final = self.chief.e + self.target[:, 1]
            require("The chief's e plus the target's", final, lambda e: (e > 0) & (e < 1), "0 to 1")
        if strengths is None:
            return
        require("characteristic_accelerations", strengths, lambda k: k > 0, "positive")
        if strengths.ndim and self.design is not None:
            raise InputError(
                "The design sizes the deputies' sails. Give only the chief's strength."
            )
        if strengths.shape not in ((), (count + 1,)):
            raise InputError(
                f"characteristic_accelerations must be one number or {count + 1}, chief first."
            )


def require_planar(orbit: Elements, body: Body, name: str) -> None:
    require_apse_line(orbit, name)
    _checks.require_clear(orbit, body, name)
    reason = "zero, because a tilt within the ecliptic cannot steer out of it"
    require(f"The {name}'s inclination i", orbit.i, lambda i: np.abs(i) < 1e-12, reason)


def _one_of(**options: Any) -> None:
    if sum(value is not None for value in options.values()) != 1:
        raise InputError(f"Give exactly one of {' and '.join(options)}.")


def _deputy_count(target: Array | None, design: Any) -> int:
    if target is not None:
        if target.ndim != 2 or target.shape[1] != 4 or not 1 <= len(target) <= MAX_DEPUTIES:
            raise InputError(
                f"target must have a row of 4 for each of 1 to {MAX_DEPUTIES} deputies, not the "
                f"shape {target.shape}."
            )
        return len(target)
    if not isinstance(design, SailDesignProblem):
        raise InputError("design must be a jf.SailDesignProblem. For a solved one, give target.")
    if design.shape == "tetrahedron" or design.forces.sky is not None:
        raise InputError(
            "The design must be a pair or a triangle about a point mass, as the plan is."
        )
    return len(design.names)


def _segments_for(orbits: Any, name: str, segments: int | None) -> int:
    within = f"positive and at most {MAX_ORBITS} orbits"
    require(f"{name}, in orbits,", orbits, lambda x: (x > 0) & (x <= MAX_ORBITS), within, shape=())
    if segments is None:
        doublings = math.ceil(math.log2(float(orbits) / _ORBITS_COVERED)) if concrete(orbits) else 0
        return _SEGMENTS * 2 ** max(doublings, 0)
    if not isinstance(segments, int) or not 4 <= segments <= MAX_SEGMENTS:
        raise InputError(
            f"segments must be a whole number from 4 to {MAX_SEGMENTS}, not {segments!r}."
        )
    return segments
