"""Estimated orbits at one instant, and a prediction from which they can be taken."""

import os
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from .._core import InputError, Variable, as_floats
from ..environment import Epoch
from ..environment._epoch import DateLike, as_epoch
from ..report import load_result
from ._observations import SAME_TIME
from ._variational import COEFFICIENTS, PARAMETERS

_NEAREST = 10  # samples through which an instant is interpolated
_NAMES = ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s", *COEFFICIENTS)


class Estimate(eqx.Module):
    """Craft at one instant as a fit gives them, with their uncertainty.

    **Attributes:**

    - `names`: one for each craft.
    - `epoch`: the instant, or `None` if the fit has no date.
    - `states`: GCRF, m and m/s, shape (craft, 6).
    - `cd`, `cr`: shape (craft,). One that was not fitted is as it was given, or else zero.
    - `covariance`: of each craft's state, `cd` and `cr`, shape (craft, 8, 8). A coefficient that
        was not fitted has zeros.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    epoch: Epoch | None
    states: Float[Array, "craft 6"]
    cd: Float[Array, " craft"]
    cr: Float[Array, " craft"]
    covariance: Float[Array, "craft 8 8"]

    @classmethod
    def load(cls, source: str | os.PathLike[str], epoch: DateLike | None = None) -> "Estimate":
        """From the saved result of an `orbit-fit`: its folder, or its `result.nc`.

        The `epoch` is by default the end of the fit, and may be any instant of the prediction.
        """
        return Prediction.load(source).at(epoch)


class Prediction(NamedTuple):
    """The orbits from the end of a fit on, on the host. `times` are seconds from the `epoch`.

    `covariance` is that at the first time, and `transitions` carry it to the others.
    """

    names: tuple[str, ...]
    epoch: Epoch | None
    times: Float[np.ndarray, " time"]
    states: Float[np.ndarray, "time craft 6"]
    coefficients: Float[np.ndarray, "craft 2"]
    covariance: Float[np.ndarray, "craft 8 8"]
    transitions: Float[np.ndarray, "time craft 6 8"]

    @property
    def start(self) -> Epoch | None:
        return None if self.epoch is None else self.epoch.shifted(float(self.times[0]))

    def at(self, epoch: DateLike | None = None) -> Estimate:
        """By default at its first time."""
        if epoch is None:
            return self._estimate(self.start, self.states[0], self.transitions[0])
        if self.epoch is None:
            raise InputError("The fit has no date. Give it an epoch, or ask for none.")
        epoch = as_epoch(epoch)
        offsets = self.times - epoch.seconds_after(self.epoch)
        if offsets[0] > SAME_TIME or offsets[-1] < -SAME_TIME:
            first, last = (self.epoch.shifted(float(t)).isoformat() for t in self.times[[0, -1]])
            span = f"at {first}" if first == last else f"from {first} to {last}"
            remedy = "end the fit sooner" if offsets[0] > 0 else "predict for longer"
            raise InputError(
                f"The fit gives states {span}, and none at {epoch.isoformat()}. Start from one of "
                f"them, or {remedy}."
            )
        near = np.argsort(np.abs(offsets))[:_NEAREST]
        gaps = offsets[near, None] - offsets[None, near] + np.diag(np.full(len(near), np.nan))
        weights = np.nanprod(-offsets[None, near] / gaps, axis=1)  # Lagrange's
        rows = (np.tensordot(weights, x[near], 1) for x in (self.states, self.transitions))
        return self._estimate(epoch, *rows)

    def _estimate(self, epoch: Epoch | None, states: np.ndarray, partials: np.ndarray) -> Estimate:
        matrices = np.tile(np.eye(PARAMETERS), (len(states), 1, 1))
        matrices[:, :6] = partials
        numbers = states, *self.coefficients.T, matrices @ self.covariance @ matrices.mT
        return Estimate(self.names, epoch, *map(as_floats, numbers))

    def fitted_coefficients(self, craft: int) -> dict[str, float]:
        rows = zip(
            COEFFICIENTS, self.coefficients[craft], np.diag(self.covariance[craft])[6:], strict=True
        )
        return {name: float(value) for name, value, variance in rows if variance > 0}

    def variables(self) -> dict[str, Variable]:
        """For `result.nc`, beside its `states`, of which this prediction's are the last."""
        rows, square = ("prediction_time", "craft"), ("craft", "parameter", "parameter_2")
        return {
            "prediction_time": Variable(rows[:1], self.times, "s", "time from the start"),
            **{x: Variable((x,), _NAMES, "", "state in GCRF, or coefficient") for x in square[1:]},
            **{
                name: Variable(("craft",), values, "1", f"{name}, fitted or as given")
                for name, values in zip(COEFFICIENTS, self.coefficients.T, strict=True)
            },
            "covariance": Variable(square, self.covariance, "SI", "covariance at the fit's end"),
            "transitions": Variable(
                (*rows, "component", "parameter"),
                self.transitions,
                "SI",
                "partial of the state by the parameters at the fit's end",
            ),
        }

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Prediction":
        stored = load_result(source)
        if stored.attrs.get("kind") != "orbit-fit":
            raise InputError(
                f"{source} is a result of kind {stored.attrs.get('kind')}. Give that of an "
                "orbit-fit."
            )
        if stored.attrs.get("status") != "solved" or "transitions" not in stored:
            raise InputError(f"{source} holds no fit to start from. {stored.attrs.get('message')}")
        times, date = stored.prediction_time.values, stored.attrs.get("epoch")
        return cls(
            tuple(map(str, stored.craft.values)),
            Epoch(date) if isinstance(date, str) else None,
            times,
            stored.states.values[-len(times) :],
            np.column_stack([stored[name].values for name in COEFFICIENTS]),
            stored.covariance.values,
            stored.transitions.values,
        )
