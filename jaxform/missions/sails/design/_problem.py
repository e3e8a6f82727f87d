"""The design problem."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ...._core import InputError, as_floats, concrete, require
from ....formation import region_above
from ....formation._quality import require_band
from ....orbits import Elements
from ....sails import Steering, synchronous_acceleration
from ....sails._averaging import period
from ....scenario import ForceModel
from ..._mission import AbstractMission
from .. import _checks

DEPUTIES = {"pair": 1, "triangle": 2, "tetrahedron": 3}
MAX_ORBITS = 100
OFFSETS = ("a", "e", "argp", "mean_anomaly", "characteristic_acceleration")
PER_ORBIT = 400
STRIDE = 8  # Separations and drifts are followed on one sample in so many.
# Under the sail a revolution outlasts the Kepler period, and the drift needs whole ones.
_EXTRA = 13 * STRIDE
_FEWEST_STEPS = 100
_WIDEST_TURN = 0.32  # rad of true anomaly in one step


class SailDesignProblem(AbstractMission):
    """Find the deputies' orbits that keep a formation of sails in shape with no steering.

    A triangle lies in the chief's plane. It and a tetrahedron get the best mean quality in the
    region of interest, and each of their sails is sized for its own orbit. A pair gets no drift.

    ```python
    chief = jf.orbits.Elements(a=130751808.5, e=0.4634, mean_anomaly=3.14159)
    problem = jf.SailDesignProblem(
        chief=chief, shape="triangle", size_band=[4e3, 6e3, 18e3, 25e3], region_min_radius=1.34e8
    )
    ```

    **Arguments:**

    - `chief`: osculating, in the ecliptic frame.
    - `shape`: `"pair"`, `"triangle"` or `"tetrahedron"`.
    - `orbits`: how many Kepler periods of the chief the design is for.
    - `size_band`: four rising lengths, m, as for `formation.size_factor`. A pair needs none.
    - `region_min_radius`: the region of interest is where the chief is beyond it, m.
    - `min_separation`: between any two craft at any time, m.
    - `max_drift`: of a deputy's mean longitude from the chief's in each orbit, times a, m.
    - `offsets`: a pair's deputy less its chief, by name, in SI units. Any one of `"a"`, `"e"` and
        `"characteristic_acceleration"` picks a member of the drift-free family, and by default the
        sails are alike. `"argp"` is 0 by default. `"mean_anomaly"` takes the place of `mean_range`.
    - `mean_range`: of a pair in the region, m; by default the middle of the band.
    - `pointing`, `cosine_law`, `sun_longitude`: as for `sails.Steering`. By default the Sun starts
        on the side of the chief's perigee.
    - `characteristic_acceleration`: the chief's, m/s²; by default the Sun-synchronous one.
    - `forces`: a `jf.ForceModel`, whose sky also places the Sun and must span 0.26 orbits more than
        the design. By default the Earth is a point mass.
    - `names`: of the deputies.
    """

    kind: ClassVar[str] = "sail-design"

    chief: Elements
    size_band: Float[Array, "4"] | None
    region_min_radius: Float[Array, ""]
    min_separation: Float[Array, ""]
    max_drift: Float[Array, ""]
    offsets: Float[Array, "5"]
    mean_range: Float[Array, ""]
    steering: Steering
    characteristic_acceleration: Float[Array, ""] | None
    forces: ForceModel
    _given: Bool[Array, "5"] = eqx.field(repr=False)
    _steps: int = eqx.field(static=True, repr=False)
    shape: str = eqx.field(static=True)
    orbits: int = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        *,
        chief: Elements,
        shape: str,
        orbits: int = 10,
        size_band: ArrayLike | Sequence[float] | None = None,
        region_min_radius: ArrayLike = 0.0,
        min_separation: ArrayLike = 0.0,
        max_drift: ArrayLike | None = None,
        offsets: Mapping[str, ArrayLike] | None = None,
        mean_range: ArrayLike | None = None,
        pointing: str = "apse-line",
        cosine_law: bool = False,
        sun_longitude: ArrayLike | None = None,
        characteristic_acceleration: ArrayLike | None = None,
        forces: ForceModel | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        if shape not in DEPUTIES:
            raise InputError(f"shape must be one of {', '.join(DEPUTIES)}, not {shape!r}.")
        if not isinstance(orbits, int | np.integer) or not 1 <= orbits <= MAX_ORBITS:
            raise InputError(
                f"orbits must be a whole number from 1 to {MAX_ORBITS}, not {orbits!r}."
            )
        self.steering = _checks.steering_for(chief, pointing, cosine_law, sun_longitude)
        self.chief, self.shape, self.orbits = chief, shape, int(orbits)
        self.forces, self._steps = _checks.force_model(forces), steps_for(chief.e)
        self.names = _checks.deputy_names(names, DEPUTIES[shape])
        self.characteristic_acceleration = _checks.strength_or_none(characteristic_acceleration)
        self.size_band = None if size_band is None else as_floats(size_band)
        if self.size_band is not None:
            require_band(self.size_band)
        self.region_min_radius = as_floats(region_min_radius)
        self.min_separation = as_floats(min_separation)
        self.max_drift = as_floats(np.inf if max_drift is None else max_drift)
        if max_drift is not None:
            require("max_drift", self.max_drift, lambda x: x > 0, "positive", shape=())
        if shape == "pair":
            self.offsets, self._given, self.mean_range = _pair(
                offsets or {}, mean_range, self.size_band
            )
        elif offsets or mean_range is not None:
            raise InputError(f"offsets and mean_range are for a pair, not a {shape}. Remove them.")
        elif size_band is None:
            raise InputError(f"A {shape} needs a size_band of four rising lengths.")
        else:
            self.offsets, self.mean_range = as_floats(np.zeros(5)), as_floats(0)
            self._given = jnp.asarray(np.zeros(5, bool))

    def _solves_briefly(self) -> bool:
        return len(self.names) <= 3 and self.orbits * self.forces._relative_cost() <= 12

    def __check_init__(self) -> None:
        _checks.require_clear(self.chief, self.forces.body)
        for name in ("region_min_radius", "min_separation"):
            require(name, getattr(self, name), lambda x: x >= 0, "at least zero", shape=())
        if self.characteristic_acceleration is not None:
            require("characteristic_acceleration", self.characteristic_acceleration, shape=())
        require_entered(self.chief, self.region_min_radius)
        _checks.require_span(self.forces, span_of(self.chief, self.orbits, self.forces.body.mu))

    @property
    def _period(self) -> Float[Array, ""]:
        return period(self.chief, self.forces.body.mu)

    @property
    def _strength(self) -> Float[Array, ""]:
        if self.characteristic_acceleration is not None:
            return self.characteristic_acceleration
        return synchronous_acceleration(self.chief.a, self.chief.e, self.forces.body.mu)


def sample_count(orbits: int) -> int:
    return orbits * PER_ORBIT + _EXTRA + 1


def steps_for(e: Array) -> int:
    """The steps in each orbit that resolve the perigee. A traced orbit gets the fewest."""
    if not concrete(e):
        return _FEWEST_STEPS
    turn = 2 * math.pi / _FEWEST_STEPS * math.sqrt((1 + float(e)) / (1 - float(e)) ** 3)
    return _FEWEST_STEPS * 2 ** min(max(math.ceil(math.log2(turn / _WIDEST_TURN)), 0), 8)


def span_of(chief: Elements, orbits: int, mu: Array) -> Float[Array, ""]:
    """How long the solver flies, s."""
    return period(chief, mu) * (sample_count(orbits) - 1) / PER_ORBIT


def require_entered(chief: Elements, radius: Array) -> None:
    if concrete(radius) and radius > 0:
        region_above(chief, radius)


def _pair(
    offsets: Mapping[str, ArrayLike], mean_range: ArrayLike | None, band: Array | None
) -> tuple[Array, Array, Array]:
    """The offsets, which of them are given, and the mean range, which is zero if it is not."""
    for name in offsets:
        if name not in OFFSETS:
            raise InputError(f"offsets has no {name!r}. Use: {', '.join(OFFSETS)}.")
        require(f"The offset of {name}", as_floats(offsets[name]), shape=())
    family = {"a", "e", "characteristic_acceleration"} & set(offsets)
    if len(family) > 1:
        raise InputError(
            "Give the offset of at most one of a, e and characteristic_acceleration. With no "
            "drift, the other two follow from it."
        )
    if "mean_anomaly" in offsets:
        if mean_range is not None:
            raise InputError("The offset of mean_anomaly sets the range. Drop it or mean_range.")
        mean_range = 0.0
    elif mean_range is not None:
        require("mean_range", as_floats(mean_range), lambda x: x > 0, "positive", shape=())
    elif band is not None:
        mean_range = (band[1] + band[2]) / 2
    else:
        raise InputError("A pair needs a mean_range, a size_band or an offset of mean_anomaly.")
    given = {"argp", *offsets, *(family or ["characteristic_acceleration"])}
    values = as_floats([offsets.get(name, 0.0) for name in OFFSETS])
    return values, jnp.asarray([name in given for name in OFFSETS]), as_floats(mean_range)
