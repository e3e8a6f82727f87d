"""The fitted orbits, their check and their files."""

import dataclasses
import warnings
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core import RESULTS, InputError, Record, Variable, Verification, concrete, sentence_of
from ...environment._epoch import DateLike
from ...estimation import Estimate
from ...estimation._batch import FEWEST_POINTS, Fit, fit_orbits
from ...estimation._estimate import Prediction
from ...estimation._variational import COEFFICIENTS, with_coefficients
from ...io import oem_files
from ...numerics import held, nan_unless, without_derivative
from ...planning._flight_plan import FlightPlan, Origin
from ...planning._verification import Flight
from ...report._layout import split, state_variables, trajectory_table
from .._mission import AbstractPlanSolution, solver
from .._reporting import largest_misses, length_text
from ._measures import errors
from ._problem import OrbitFitProblem
from ._warnings import manoeuvre_text, warnings_of, when

_ABREAST = 16
_CHECK_SHARE = 0.1  # of the accuracy: what the second flight may err by
# The two flights may differ by this many times the accuracy, or this share of the fit's RMS.
_OF_ACCURACY, _OF_RESIDUALS = 3.0, 0.1
_AXES = ("radial_m", "transverse_m", "normal_m")


class OrbitFitSolution(AbstractPlanSolution):
    """The fitted and predicted orbits. A craft whose fit failed has NaN.

    `cost` is the RMS distance of all the points that were fitted, m, and has derivatives. All other
    derivatives are NaN.

    **Attributes:**

    - `states`: GCRF, m and m/s, at `times`; shape (time, craft, 6).
    - `cd`, `cr`: fitted, or as given; shape (craft,).
    - `covariance`: of the state at the end of the fit, `cd` and `cr`; shape (craft, 8, 8).
    - `residuals`: observed less computed, along the craft's own RTN axes, m; shape
        (craft, point, 3).
    - `outliers`: the points that were set aside; shape (craft, point).
    - `fit_rms`, `prediction_rms`: 3-D, m; shape (craft,).
    - `manoeuvre_times`: of the manoeuvre after which each craft's fit begins, s, or NaN. Before
        it, `states` are those of the new orbit, flown backwards.
    """

    problem: OrbitFitProblem
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    states: Float[Array, "time craft 6"]
    cd: Float[Array, " craft"]
    cr: Float[Array, " craft"]
    covariance: Float[Array, "craft 8 8"]
    residuals: Float[Array, "craft point 3"]
    outliers: Bool[Array, "craft point"]
    fit_rms: Float[Array, " craft"]
    prediction_rms: Float[Array, " craft"]
    manoeuvre_times: Float[Array, " craft"]
    _relative_rms: Float[Array, "2"] = eqx.field(repr=False)  # of the fit and of the prediction
    _fits: Fit = eqx.field(repr=False)
    cost_unit: str = eqx.field(default="m", static=True, kw_only=True)
    _frame: ClassVar[None] = None

    @property
    def times(self) -> Float[Array, " time"]:
        """Seconds from the epoch."""
        return self.problem.times

    @property
    def warnings(self) -> list[str]:
        """Of manoeuvres, outliers and doubtful coefficients, as sentences. Not traceable."""
        return [x for k, fit in enumerate(self._each()) for x in warnings_of(self.problem, k, fit)]

    @property
    def message(self) -> str:
        if self.result == RESULTS.successful:
            predicted, fits = np.asarray(self.prediction_rms), self._each()
            message = f"Fitted {len(fits)} craft to {length_text(float(self.cost))} RMS."
            if np.isfinite(predicted).any():
                worst = length_text(np.nanmax(predicted))
                message += f" The prediction is off by {'up to ' * (len(fits) > 1)}{worst} RMS."
            if count := int(np.sum(np.asarray(self.outliers))):
                message += f" It set aside {count} outlier{'s' * (count > 1)}."
            if np.isfinite([[x.manoeuvre.time, x.unfitted.time] for x in fits]).any():
                message += " The data hold a manoeuvre: see the warnings."
            return message
        for name, fit in zip(self.problem.names, self._each(), strict=True):
            if fit.result == self.result:
                return self._failure(name, fit)
        return sentence_of(self.result)

    def _failure(self, name: str, fit: Fit) -> str:
        problem, manoeuvred = self.problem, np.isfinite(fit.manoeuvre.time)
        before = f"{manoeuvre_text(problem, name, fit.manoeuvre)} " if manoeuvred else ""
        if fit.result == RESULTS.infeasible:
            return (
                f"{before}There is too little data for the fit: {name} needs {FEWEST_POINTS} "
                f"positions{' after that' * int(manoeuvred)}. Fit a longer span, or give more data."
            )
        if fit.result == RESULTS.not_converged:
            return (
                f"{before}The fit of {name} did not converge to an orbit near its data. They may "
                "be too sparse to find the orbit by, or not those of one craft that coasts on an "
                "ellipse. Check their frame and the forces, or fit another span."
            )
        if fit.result == RESULTS.hit_ground:
            time = when(problem, float(fit.stop_time))
            return f"The fit converged, but {name} then re-enters at {time}. Predict for less long."
        return f"In the flight of {name}: {sentence_of(self.result)}"

    def estimate(self, epoch: DateLike | None = None) -> Estimate:
        """The craft at the end of the fit, or at an `epoch` of the prediction. Not traceable."""
        if not concrete(self) or jnp.ndim(self.cost) != 0:
            raise InputError("An estimate is taken from one solution, outside jit and vmap.")
        if not self.has_plan:
            raise InputError(f"There is no fit to start from. {self.message}")
        return self._prediction().at(epoch)

    def _each(self) -> list[Fit]:
        fits = jax.device_get(self._fits)
        return [jax.tree.map(lambda x, k=k: x[k], fits) for k in range(len(self.problem.names))]

    def _prediction(self) -> Prediction:
        fits, first = jax.device_get(self._fits), self.problem._intervals[0]
        return Prediction(
            self.problem.names,
            self.problem.epoch,
            np.asarray(self.times)[first:],
            np.asarray(self.states)[first:],
            np.asarray(fits.parameters)[:, 6:],
            np.asarray(fits.covariance),
            np.swapaxes(fits.transitions, 0, 1),
        )

    def _scalars(self) -> dict[str, Array]:
        if len(self.problem.names) == 1:
            return {}
        numpy = np if concrete(self._relative_rms) else jnp
        fit, prediction = numpy.asarray(self._relative_rms)
        return {"relative_fit_rms_m": fit, "relative_prediction_rms_m": prediction}

    def _flight_plan(self) -> FlightPlan:
        forces = with_coefficients(self.problem.forces, self._fits.parameters[:, 6:])
        flown = forces, self.states[0], self.times, _CHECK_SHARE * self.problem.accuracy
        return FlightPlan(*flown, Origin.mesocentre, abreast=_ABREAST)

    def _measure(self, flight: Flight) -> Verification:
        miss, miss_speed = largest_misses(flight.states - np.asarray(self.states))
        limit = max(_OF_ACCURACY * float(self.problem.accuracy), _OF_RESIDUALS * float(self.cost))
        message = (
            f"A second integrator agrees within {miss:.2g} m."
            if miss <= limit
            else f"A second integrator differs by {miss:.2g} m from the fitted orbits, and the "
            f"limit is {limit:.2g} m. Give a smaller accuracy_m, or predict for less long."
        )
        measures = {"miss_m": miss, "miss_m_s": miss_speed}
        return Verification(
            miss <= limit, message, measures, self.times, jnp.asarray(flight.states)
        )

    def _verify(self) -> Verification:
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=3)
        found = super()._verify()
        return found if self.has_plan else dataclasses.replace(found, message="There is no fit.")

    def _summary(self) -> dict[str, Any]:
        problem, fits = self.problem, self._each()
        epoch, cautions = problem.epoch, self.warnings

        def estimates(fit: Fit) -> dict[str, Any]:
            state, variances = fit.states[problem._intervals[0]], np.diag(fit.covariance)
            table: dict[str, Any] = {"position_m": state[:3], "velocity_m_s": state[3:]}
            table["position_sigma_m"] = np.sqrt(variances[:3].sum())
            table["velocity_sigma_m_s"] = np.sqrt(variances[3:6].sum())
            for k, name in enumerate(COEFFICIENTS):
                if name in problem.estimate:
                    sigma: Any = np.sqrt(variances[6 + k]) if fit.fitted[k] else None
                    table |= {name: fit.parameters[6 + k], f"{name}_sigma": sigma}
            return table

        manoeuvres = [
            {"craft": name, "time_s": found.time, "delta_v_m_s": found.delta_v}
            for name, fit in zip(problem.names, fits, strict=True)
            for found in (fit.manoeuvre, fit.unfitted)
            if np.isfinite(found.time)
        ]
        return {
            "names": problem.names,
            "epoch": epoch and epoch.isoformat(),
            "estimate_epoch": epoch and epoch.shifted(float(problem.fit)).isoformat(),
            "estimates": dict(zip(problem.names, map(estimates, fits), strict=True)),
            "fit_rms_m": self.fit_rms,
            "prediction_rms_m": self.prediction_rms,
            **self._scalars(),
            "outliers": [fit.outliers.sum() if fit.converged else None for fit in fits],
            "manoeuvres": manoeuvres,
            **({"warnings": cautions} if cautions else {}),
        }

    def _residual_table(self) -> dict[str, np.ndarray]:
        fits, residuals = jax.device_get(self._fits), np.asarray(self.residuals)
        uses = [fits.used, fits.compared, fits.outliers]
        use = np.select(uses, ["fit", "prediction", "outlier"], "unused")
        craft, point = np.nonzero(np.isfinite(residuals).all(axis=2))
        return {
            "time_s": np.asarray(self.problem.observations.times)[craft, point],
            "craft": np.array(self.problem.names)[craft],
            "use": use[craft, point],
            **split(_AXES, residuals[craft, point]),
        }

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        """The result is the first flight, from each craft's last manoeuvre on."""
        names, epoch, times = self.problem.names, self.problem.epoch, np.asarray(self.times)
        begins = np.minimum(np.asarray(self.manoeuvre_times), float(self.problem.fit))
        states = np.where((times[:, None] < begins[None])[..., None], np.nan, self.states)
        variables = state_variables(times, names, states, "GCRF") | self._prediction().variables()
        rows = ("craft", "point")
        variables |= {
            "axis": Variable(("axis",), _AXES, "", "component in the craft's own RTN frame"),
            "point_time": Variable(rows, self.problem.observations.times, "s", "time measured"),
            "residuals": Variable((*rows, "axis"), self.residuals, "m", "observed less computed"),
            "outlier": Variable(rows, self.outliers, "", "whether it was set aside"),
        }
        tables = {"trajectory": trajectory_table(times, names, states)}
        tables["residuals"] = self._residual_table()
        texts = {} if epoch is None else oem_files(names, epoch, times, states)
        return Record(self._summary(), variables, tables, texts)


@solver.register
def _fit(problem: OrbitFitProblem) -> OrbitFitSolution:
    fits, rms = fit_orbits(problem._task())
    first = jnp.argmax(jax.vmap(lambda result: result != RESULTS.successful)(fits.result))
    result = jax.tree.map(lambda codes: codes[first], fits.result)
    result = RESULTS.where(problem._is_valid(), result, RESULTS.invalid_input)
    seen, found, mu = held((problem.observations, fits, problem.forces.body.mu))
    fit = errors(seen, found, found.used, mu)
    prediction = errors(seen, found, found.compared, mu)
    residuals = jnp.einsum("cnai,cni->cna", found.axes, found.residuals)
    outputs = {
        "states": found.states.swapaxes(0, 1),
        "cd": found.parameters[:, 6],
        "cr": found.parameters[:, 7],
        "covariance": found.covariance,
        "residuals": jnp.where(seen._within(problem.times[-1])[..., None], residuals, jnp.nan),
        "outliers": found.outliers & found.converged[:, None],
        "fit_rms": fit.own,
        "prediction_rms": prediction.own,
        "manoeuvre_times": found.manoeuvre.time,
        "_relative_rms": jnp.stack([fit.relative, prediction.relative]),
    }
    return OrbitFitSolution(
        problem=problem,
        result=result,
        cost=nan_unless(result == RESULTS.successful, rms, problem),
        duration=problem.fit + problem.predict,
        _fits=fits,
        **without_derivative(outputs, problem),
    )
