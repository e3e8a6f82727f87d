"""The problem: which orbits and coefficients best meet the measured positions?"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._core import InputError, as_floats, concrete, require, require_within
from ...environment import Epoch
from ...estimation import Observations
from ...estimation._batch import FEWEST_POINTS, Task
from ...estimation._observations import stacked
from ...estimation._variational import COEFFICIENTS, SAMPLES_PER_STEP, coefficient_names
from ...formation._names import craft_names
from ...propagation._tiles import split_by_craft
from ...scenario import ForceModel
from .._arguments import as_count, as_epoch, as_instance
from .._mission import AbstractMission

MAX_CRAFT, _MOST_STATES, _MOST_POINTS = 200, 1_000_000, 1_000_000
_SAMPLE_STEP = 60.0  # s: under 0.1 rad of any orbit about the Earth
_DAILY_ACCURACY, _DAY = 2e-3, 86400.0


class OrbitFitProblem(AbstractMission):
    """Fit each craft's orbit to its measured positions by batch least squares, and predict it.

    It needs no first guess. The orbits must be ellipses.

    **Arguments:**

    - `observations`: an `estimation.Observations`, or a list with one for each craft. They are
        kept as one, with a first axis of craft.
    - `forces`: a `jf.ForceModel`; by default the Earth's gravity with J2.
    - `fit`: the points from the epoch to this many seconds are fitted; by default all from there.
    - `predict`: seconds more to fly. Points within them are compared, and not fitted.
    - `estimate`: any of `"cd"` and `"cr"`, beside the state. The forces hold the first values.
    - `accuracy`: the integration error allowed, m. The default is 2 mm times the square of the
        days flown, and at least 2 mm.
    - `epoch`: the UTC date of time zero. With a sky in `forces` it is that sky's.
    - `names`: one for each craft.

    `fit` and `predict` set shapes, so give them outside `jit`.
    """

    kind: ClassVar[str] = "orbit-fit"

    observations: Observations
    forces: ForceModel
    fit: Float[Array, ""]
    predict: Float[Array, ""]
    accuracy: Float[Array, ""]
    epoch: Epoch | None
    estimate: tuple[str, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    _intervals: tuple[int, ...] = eqx.field(
        static=True, repr=False
    )  # of the fit and the prediction
    _sources: tuple | None = eqx.field(static=True, repr=False)  # each craft's keys, for the record

    def __init__(
        self,
        observations: Observations | Sequence[Observations],
        *,
        forces: ForceModel | None = None,
        fit: ArrayLike | None = None,
        predict: ArrayLike = 0.0,
        estimate: Sequence[str] = (),
        accuracy: ArrayLike | None = None,
        epoch: Any = None,
        names: Sequence[str] | None = None,
        _sources: tuple | None = None,
    ) -> None:
        listed = observations if isinstance(observations, Sequence) else [observations]
        each = [as_instance("Each of the observations", x, Observations) for x in listed]
        count = as_count("The number of craft", len(each), 1, MAX_CRAFT)
        self.names, self._sources = craft_names(names, count), _sources
        require_few_points([len(x.times) for x in each])
        self.observations = seen = stacked(each)
        self.forces = as_instance("forces", forces, ForceModel, ForceModel)
        self.epoch = as_epoch(epoch, self.forces.sky)
        self.estimate = (estimate,) if isinstance(estimate, str) else tuple(estimate)
        if not concrete(seen.times if fit is None else fit, predict):
            raise InputError("fit and predict set shapes. Give both as numbers, outside jit.")
        self.fit = as_floats(np.max(np.asarray(seen.times), initial=0) if fit is None else fit)
        self.predict = as_floats(predict)
        for name in ("fit", "predict"):
            require(name, getattr(self, name), lambda x: x >= 0, "at least zero", shape=())
        spans = float(self.fit), float(self.predict)
        if concrete(seen):
            self._check_data()
        self._intervals = intervals(spans, count)
        default = _DAILY_ACCURACY * max(sum(spans) / _DAY, 1) ** 2
        self.accuracy = as_floats(default if accuracy is None else accuracy)

    def _check_data(self) -> None:
        seen, fit = self.observations, float(self.fit)
        rows = np.asarray(seen.times), np.asarray(seen.positions), seen._within(fit)
        for name, times, positions, within in zip(self.names, *rows, strict=True):
            if (count := len(np.unique(times[within]))) < FEWEST_POINTS:
                raise InputError(
                    f"There is too little data for the fit: {name} has {count} of the "
                    f"{FEWEST_POINTS} positions that it needs, from the epoch to {fit:g} s. Fit a "
                    "longer span, or give more data."
                )
            radius = np.median(np.linalg.norm(positions[within], axis=1))
            if concrete(self.forces) and radius < float(self.forces.body.radius):
                raise InputError(
                    f"{name} is below ground, {radius:.6g} m from the centre. Give its positions "
                    "in metres."
                )

    def __check_init__(self) -> None:
        require("fit", self.fit, lambda x: x > 0, "positive")
        require("accuracy", self.accuracy, lambda x: x > 0, "positive", shape=())
        require_estimable(self.estimate, self.forces)
        for path, leaf in jax.tree.leaves_with_path(split_by_craft(self.forces)[0]):
            if len(leaf) != len(self.names):
                raise InputError(
                    f"forces{jax.tree_util.keystr(path)} has values for {len(leaf)} craft. "
                    f"Give one value, or one for each of the {len(self.names)}."
                )
        if self.forces.sky is not None:
            require_within(self.forces.sky.span, [0.0, float(self.fit) + float(self.predict)])

    @property
    def times(self) -> Float[Array, " time"]:
        """Of the solution's states: seconds from the epoch, at most a minute apart."""
        fitted, predicted = (np.linspace(0, 1, count + 1) for count in self._intervals)
        numpy = np if concrete(self.fit, self.predict) else jnp
        fit, predict = numpy.asarray(self.fit), numpy.asarray(self.predict)
        return as_floats(numpy.append(fit * fitted, fit + predict * predicted[1:]))

    def _is_valid(self) -> Bool[Array, ""]:
        """The checks that traced values escape. A longer span would thin the samples."""
        spans, room = jnp.stack([self.fit, self.predict]), np.array(self._intervals)
        fitting = jnp.where(room > 0, (spans > 0) & (spans <= 2 * _SAMPLE_STEP * room), spans == 0)
        ordered = jnp.diff(self.observations.times) >= 0
        return fitting.all() & ordered.all() & (self.accuracy > 0)

    def _task(self) -> Task:
        wanted = jnp.array([name in self.estimate for name in COEFFICIENTS])
        given = self.forces, self.observations, self.times, wanted, self.accuracy
        return Task(*given, self._intervals[1])


def intervals(spans: Sequence[float], craft: int) -> tuple[int, ...]:
    """Between the samples of each span. Too many are refused."""
    if sum(spans) / _SAMPLE_STEP * craft > _MOST_STATES:
        most = _MOST_STATES * _SAMPLE_STEP / craft / _DAY
        raise InputError(
            f"The fit and the prediction last {sum(spans) / _DAY:.4g} days, and the limit for "
            f"{craft} craft is {most:.4g}. Shorten them, or fit fewer craft at a time."
        )
    step = SAMPLES_PER_STEP * _SAMPLE_STEP
    return tuple(SAMPLES_PER_STEP * math.ceil(span / step * (1 - 1e-9)) for span in spans)


def require_few_points(counts: Sequence[int]) -> None:
    if max(counts) * len(counts) > _MOST_POINTS:
        raise InputError(
            f"{len(counts)} craft with up to {max(counts):,} positions each pass the limit of "
            f"{_MOST_POINTS:,} in all. Thin the data, or fit a shorter span."
        )


def require_estimable(names: Sequence[str], forces: ForceModel) -> None:
    if len(set(names) & set(COEFFICIENTS)) != len(names):
        raise InputError(f'estimate must list "cd", "cr" or both, each once, not {list(names)}.')
    if "cd" in names and forces.atmosphere is None:
        raise InputError("cd cannot be observed without drag. Add an atmosphere, or leave cd out.")
    if "cr" in names and forces.radiation is None:
        raise InputError("cr cannot be observed without radiation. Turn that on, or leave cr out.")
    for name in set(names) - set(coefficient_names(forces)):
        kind = type(forces.craft).__name__
        raise InputError(f"A craft of {kind} has no {name}. Make it a sphere, or leave {name} out.")
