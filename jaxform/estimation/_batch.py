"""Batch least squares: the orbit of each craft that best meets its observations."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array, Bool, Float, Int

from .._core import RESULTS
from ..forces._model import ForceModel
from ..numerics import run_search, select, without_derivative, zeros_like_result
from ..orbits import rotation_inertial_to_rtn
from ..propagation._tiles import split_by_craft
from ._arc import Arc, Linearisation, linearise
from ._initial_orbit import initial_orbit
from ._manoeuvres import Manoeuvre, find_manoeuvre
from ._observations import SAME_TIME, Observations, nth
from ._regression import Correction, Mask, Residuals, correction, stray
from ._variational import PARAMETERS, AdjustableForces, rebased, squared

FEWEST_POINTS = 6  # Two numbers for each parameter, and a few more.
_MOST_ITERATIONS, _MOST_MANOEUVRES = 40, 20
_GROWTH, _LEAST_ADDED = 4.0, 12  # of the span that is fitted: a factor, and a count of points
_LINEAR = 3e-3  # of the radius: after a correction smaller than this, the span grows
_FARTHEST = 1e-2  # of the radius: an orbit whose residuals are larger is no fit
# The last correction is applied through the partials. It moves no sample by more than this share
# of the residuals, or this many times the error of integration.
_LAST_OF_RESIDUALS, _LAST_OF_ACCURACY = 0.3, 20.0


class Task(NamedTuple):
    """What to fit. `seen` has a first axis of craft, and so may the forces' `craft_field`s.

    Of the `samples`, the last `predicted` ones come after the end of the fit.
    """

    forces: ForceModel
    seen: Observations
    samples: Float[Array, " time"]
    wanted: Bool[Array, "2"]
    accuracy: Float[Array, ""]
    predicted: int

    @property
    def end(self) -> Float[Array, ""]:
        return self.samples[-1 - self.predicted]

    def for_each_craft(self, function: Callable[..., Any], *rows: Any) -> Any:
        """`function(forces, seen, *rows)`, one craft after another, with steps of its own."""
        own, shared = split_by_craft(AdjustableForces.of(self.forces))
        return jax.lax.map(
            lambda x: function(eqx.combine(x[0], shared), *x[1:]), (own, self.seen, *rows)
        )


class Fit(NamedTuple):
    """One craft's orbit. For several, each array has a first axis of craft.

    **Attributes:**

    - `result`, `converged`: a prediction may fail although the fit has converged.
    - `parameters`, `anchor`: the state at that sample, `cd` and `cr`.
    - `covariance`: of the state at the end of the fit, `cd` and `cr`.
    - `transitions`: from there to each sample of the prediction.
    - `residuals`, `axes`: observed less computed, inertial; and the RTN axes there.
    - `used`, `compared`, `outliers`: the points of the fit, of the prediction, and those set aside.
    - `manoeuvre`, `unfitted`: the last one, after which the fit begins; and one that it does not
        allow for. Their `delta_v` is in RTN.
    """

    result: RESULTS
    converged: Bool[Array, ""]
    stop_time: Float[Array, ""]
    parameters: Float[Array, "8"]
    anchor: Int[Array, ""]
    fitted: Bool[Array, "2"]
    states: Float[Array, "time 6"]
    covariance: Float[Array, "8 8"]
    transitions: Float[Array, "predicted+1 6 8"]
    residuals: Residuals
    axes: Float[Array, "point 3 3"]
    used: Mask
    compared: Mask
    outliers: Mask
    manoeuvre: Manoeuvre
    unfitted: Manoeuvre


class _Iterate(NamedTuple):
    parameters: Float[Array, "8"]
    horizon: Float[Array, ""]


class _Progress(NamedTuple):
    """The last linearisation, and its correction."""

    residuals: Residuals
    orbit: Linearisation
    correction: Correction
    converged: Bool[Array, ""]
    lost: Bool[Array, ""]


def _rms(residuals: Residuals, mask: Mask) -> Float[Array, ""]:
    return jnp.sqrt(jnp.sum(jnp.where(mask[..., None], residuals, 0) ** 2) / mask.sum())


class _DifferentialCorrection(optx.AbstractLeastSquaresSolver):
    """Gauss-Newton steps that edit the data, over a span that grows from the first points.

    `optx.GaussNewton` would differentiate the integrator, and has one set of residuals throughout.
    """

    rtol: float
    atol: Any
    norm: Callable
    arc: Arc
    usable: Mask
    wanted: Bool[Array, "2"]

    def init(self, fn: Any, y: _Iterate, args: Any, options: Any, *shapes: Any) -> _Progress:  # type: ignore[override]
        residuals, orbit = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes[:2])
        zeros = jnp.zeros(PARAMETERS), jnp.zeros((PARAMETERS, PARAMETERS))
        none = Correction(*zeros, residuals, self.usable, self.wanted)
        return _Progress(residuals, orbit, none, jnp.array(False), jnp.array(False))

    def step(
        self, fn: Any, y: _Iterate, args: Any, options: Any, state: _Progress, tags: Any
    ) -> tuple[_Iterate, _Progress, Any]:
        arc, times, (residuals, orbit) = self.arc, self.arc.seen.times, fn(y, args)
        reached = self.usable & jnp.isfinite(residuals).all(axis=1)
        coefficients = y.parameters[6:], arc.forces.given(), self.wanted
        found = correction(residuals, orbit.partials, reached, *coefficients, arc.accuracy)

        # A flight that fails in the prediction, as at a re-entry, never goes back from its start.
        start, last = arc.samples[arc.anchor], times[nth(self.usable, len(times))]
        flew = orbit.result == RESULTS.successful
        needed = self.usable & (flew | (times >= start))
        whole = (y.horizon > arc.samples[-1]) & jnp.all(reached | ~needed)
        counted = jnp.isfinite(orbit.states[:, 0]) & (flew | (arc.samples <= last))
        moves = jnp.linalg.norm(orbit.transitions[:, :3] @ found.step, axis=1)
        largest = jnp.max(jnp.where(counted, moves, 0))
        allowed = jnp.maximum(self.rtol * _rms(found.residuals, found.used), self.atol)
        lost = (found.used.sum() < FEWEST_POINTS) | ~jnp.isfinite(found.step).all()
        state = _Progress(residuals, orbit, found, whole & (largest <= allowed) & ~lost, lost)

        radius = jnp.linalg.norm(y.parameters[:3])
        linear = _rms(orbit.partials @ found.step, found.used) < _LINEAR * radius
        horizon = self.horizon(start + _GROWTH * (y.horizon - start), jnp.sum(reached))
        grown = jnp.where(linear & (y.horizon < last), horizon, 0)
        return _Iterate(y.parameters + found.step, jnp.maximum(y.horizon, grown)), state, orbit

    def horizon(self, least: Float[Array, ""], count: Int[Array, ""] | int) -> Float[Array, ""]:
        """One that takes in more than `count` points. With all of them, the prediction too."""
        times = self.arc.seen.times
        horizon = jnp.maximum(least, times[nth(self.usable, count + _LEAST_ADDED - 1)])
        whole = horizon >= times[nth(self.usable, len(times))]
        return jnp.where(whole, self.arc.samples[-1] + SAME_TIME, horizon)

    def terminate(
        self, fn: Any, y: _Iterate, args: Any, options: Any, state: _Progress, tags: Any
    ) -> tuple[Bool[Array, ""], Any]:
        return state.converged | state.lost, optx.RESULTS.successful

    def postprocess(self, fn: Any, y: _Iterate, aux: Any, *rest: Any) -> tuple[_Iterate, Any, dict]:  # type: ignore[override]
        return y, aux, {}


@eqx.filter_jit
def _fit_after(task: Task, forces: AdjustableForces, seen: Observations, last: Manoeuvre) -> Any:
    """The fit of the points after a manoeuvre, if there was one; and any that they still hold."""
    samples, mu = task.samples, forces.model.body.mu
    later = seen._within(samples[-1]) & ~(seen.times <= last.over)
    usable = later & seen._within(task.end)
    anchor, state, needed = initial_orbit(seen, usable, samples, mu)
    arc = Arc(forces, seen, samples, task.accuracy, anchor)
    tolerances = _LAST_OF_RESIDUALS, _LAST_OF_ACCURACY * task.accuracy, optx.max_norm
    solver = _DifferentialCorrection(*tolerances, arc, usable, task.wanted)
    revolution = 2 * jnp.pi * jnp.sqrt(jnp.linalg.norm(state[:3]) ** 3 / mu)
    horizon = solver.horizon(jnp.maximum(needed, samples[anchor] + revolution), 0)
    solution: optx.Solution = optx.least_squares(
        lambda y, _: cast(Any, linearise(arc, *y)),
        solver,
        _Iterate(jnp.concatenate([state, forces.given()]), horizon),
        has_aux=True,
        max_steps=_MOST_ITERATIONS,
        throw=False,
    )
    residuals, orbit, found, converged, _ = solution.state
    change = orbit.partials @ found.step
    left, reached = residuals - change, later & jnp.isfinite(residuals).all(axis=1)
    bad = stray(left, reached & usable, found.used, reached & ~usable, task.accuracy)
    states = orbit.states + orbit.transitions @ found.step

    def manoeuvre(among: Mask) -> Manoeuvre:
        evidence = seen.times, left, orbit.partials, among & ~bad, task.accuracy
        time, delta_v, over = find_manoeuvre(*evidence, samples, orbit.transitions)
        there = states[jnp.argmin(jnp.abs(samples - time))]
        return Manoeuvre(time, rotation_inertial_to_rtn(there) @ delta_v, over)

    both = jax.lax.map(manoeuvre, jnp.stack([reached & usable, reached]))
    within, unfitted = (jax.tree.map(lambda x, k=k: x[k], both) for k in range(2))
    ahead = orbit.transitions[-1 - task.predicted :]
    to_end = squared(ahead[0])
    near = _rms(left, found.used) < _FARTHEST * jnp.linalg.norm(state[:3])
    sound = converged & near & jnp.isnan(within.time)
    result = RESULTS.where(sound, orbit.result, RESULTS.not_converged)
    compared = reached & ~usable & ~bad
    fit = Fit(
        result=RESULTS.where(usable.sum() < FEWEST_POINTS, RESULTS.infeasible, result),
        converged=sound,
        stop_time=orbit.stop_time,
        parameters=solution.value.parameters,
        anchor=anchor,
        fitted=found.fitted,
        states=states,
        covariance=to_end @ found.covariance @ to_end.T,
        transitions=rebased(ahead, ahead[0]),
        residuals=seen.positions - orbit.positions - jnp.einsum("nai,na->ni", orbit.axes, change),
        axes=orbit.axes,
        used=found.used,
        compared=compared,
        outliers=reached & ~found.used & ~compared,
        manoeuvre=last,
        unfitted=unfitted,
    )
    return fit, within


def _fit_craft(task: Task, forces: AdjustableForces, seen: Observations) -> Fit:
    """No orbit fits both sides of a manoeuvre, so it starts again after each that it finds."""

    def again(carry: tuple[Fit, Manoeuvre, Array]) -> tuple[Fit, Manoeuvre, Array]:
        fit, manoeuvre = _fit_after(task, forces, seen, carry[1])
        return fit, manoeuvre, carry[2] + 1

    def unsettled(carry: tuple[Fit, Manoeuvre, Array]) -> Bool[Array, ""]:
        return (carry[2] == 0) | (jnp.isfinite(carry[1].time) & (carry[2] <= _MOST_MANOEUVRES))

    none = Manoeuvre.none()
    blank = zeros_like_result(lambda: _fit_after(task, forces, seen, none)[0])
    fit = jax.lax.while_loop(unsettled, again, (blank, none, jnp.zeros((), int)))[0]
    numbers = {x: getattr(fit, x) for x in ("parameters", "states", "covariance", "residuals")}
    return fit._replace(
        **select(fit.converged, numbers, jax.tree.map(lambda x: x * jnp.nan, numbers))
    )


def fit_orbits(task: Task) -> tuple[Fit, Float[Array, ""]]:
    """Each craft's fit, and the RMS distance of all the points used, m.

    The RMS has a derivative by all of the `task`. Those of the fits are NaN.
    """
    fits = run_search(lambda: task.for_each_craft(lambda *own: _fit_craft(task, *own)))
    rms = _with_derivative(_rms(fits.residuals, fits.used), task, fits)
    return without_derivative(fits, task), rms


@eqx.filter_custom_jvp
def _with_derivative(rms: Float[Array, ""], task: Task, fits: Fit) -> Float[Array, ""]:
    return rms


@_with_derivative.def_jvp
def _envelope(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """At the least squares, a change of what is estimated does nothing to first order."""
    rms, task, fits = primals

    def pull(task: Task) -> Float[Array, ""]:
        def of_craft(forces: AdjustableForces, seen: Observations, fit: Fit) -> Array:
            arc = Arc(forces, seen, jax.lax.stop_gradient(task.samples), task.accuracy, fit.anchor)
            coefficients = jnp.where(fit.fitted, fit.parameters[6:], forces.given())
            times = jnp.where(fit.used, seen.times, arc.samples[fit.anchor])
            flown = arc.fly(fit.parameters.at[6:].set(coefficients), times).states[:, :3]
            used = fit.used[:, None]
            return jnp.vdot(
                jnp.where(used, fit.residuals, 0), jnp.where(used, seen.positions - flown, 0)
            )

        return task.for_each_craft(of_craft, fits).sum()

    return rms, eqx.filter_jvp(pull, (task,), tangents[1:2])[1] / (fits.used.sum() * rms)
