"""Arcs between given positions, corrected on the true flow."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._core import RESULTS, as_floats, checked, program, require
from ..dynamics import AbstractDynamics, Inertial
from ..forces import AbstractForce
from ..numerics import run_search, select, solve_linear
from ._generating import GeneratingFunction
from ._propagate import propagate

_MAX_FLIGHTS = 20
_AIM = 0.05  # Newton's method goes on to this share of the tolerance, if rounding lets it.


class Arcs(NamedTuple):
    """Deviations of the momentum at both ends of each arc; NaN where none was found.

    `miss` is how far from its end each arc came when flown.
    """

    start: Float[Array, "... n"]
    end: Float[Array, "... n"]
    miss: Float[Array, "..."]


class _Ends(NamedTuple):
    dynamics: Any
    state: Float[Array, " state"]
    times: Float[Array, "2"]
    first: Float[Array, "arc n"]
    last: Float[Array, "arc n"]


class _Beside(AbstractDynamics):
    """A deviation followed by the reference, from a later start. The deviation sets the steps."""

    dynamics: Any
    delay: Float[Array, ""]

    def __call__(self, t: Array, state: Array) -> Array:
        (deviation, reference), t = jnp.split(state, 2), t + self.delay
        rate = self.dynamics(t, reference)
        return jnp.concatenate([self.dynamics(t, reference + deviation) - rate, rate])


class _Trial(AbstractForce):
    """A later force with a lower ground, so that one stray trial does not end the flight of all."""

    force: AbstractForce
    delay: Float[Array, ""]

    def __call__(self, t: Array, position: Array, velocity: Array) -> Array:
        return self.force(t + self.delay, position, velocity)

    def smooth(self) -> bool:
        return self.force.smooth()

    def ground_radius(self) -> Float[Array, ""]:
        return self.force.ground_radius() / 2


def exact_arcs(
    function: GeneratingFunction,
    start: ArrayLike,
    end: ArrayLike,
    *,
    tolerance: ArrayLike,
    throw: bool = True,
) -> Arcs:
    """Correct the arcs of a generating function by Newton's method, all in one batch.

    Their derivatives by the ends, the reference and the dynamics are exact, in either mode.

    **Arguments:**

    - `start`, `end`: deviations of position from the reference, whose leading axes broadcast.
    - `tolerance`: the largest miss that counts as a hit. On an orbit, rounding alone leaves about
        0.1 mm after a week.
    - `throw`: whether an arc that is not found raises `SolveError`.
    """
    tolerance = as_floats(tolerance)
    require("tolerance", tolerance, lambda x: x > 0, "positive", shape=())
    arcs = _exact_arcs(function, as_floats(start), as_floats(end), tolerance)
    found = jnp.all(arcs.miss <= tolerance)
    return checked(arcs, RESULTS.where(found, RESULTS.successful, RESULTS.not_converged), throw)


def fly_beside(
    dynamics: Any, state: Array, start_time: Array, deviations: Array, elapsed: Array
) -> Float[Array, "... arc state"]:
    """The deviations after the `elapsed` times. Shared steps cancel the reference's error."""
    if isinstance(dynamics, Inertial):
        lanes = state[None] + jnp.pad(deviations, ((1, 0), (0, 0)))
        later = Inertial(_Trial(dynamics.force, start_time))
        flown = propagate(later, lanes, elapsed, throw=False).states
        return flown[..., 1:, :] - flown[..., :1, :]
    lanes = jnp.hstack([deviations, jnp.broadcast_to(state, deviations.shape)])
    size = jnp.max(jnp.abs(jax.lax.stop_gradient(deviations)))
    options: dict[str, Any] = {
        "accuracy": 1e-10 * jnp.where(size > 0, size, 1),
        "max_steps": 200_000,
        "throw": False,
    }
    return propagate(_Beside(dynamics, start_time), lanes, elapsed, **options).states[
        ..., : len(state)
    ]


def _arrivals(ends: _Ends, momenta: Array) -> Float[Array, "arc state"]:
    deviations = jnp.hstack([ends.first, momenta])
    duration = ends.times[1] - ends.times[0]
    return fly_beside(ends.dynamics, ends.state, ends.times[0], deviations, duration)


def _linearised(ends: _Ends, momenta: Array) -> tuple[Float[Array, "arc state n"], Array]:
    def shifted(shift: Array) -> tuple[Array, Array]:
        return (_arrivals(ends, momenta + shift[None]),) * 2

    return jax.jacfwd(shifted, has_aux=True)(jnp.zeros(momenta.shape[1]))


@program
def _exact_arcs(function: GeneratingFunction, start: Array, end: Array, tolerance: Array) -> Arcs:
    start, end = jnp.broadcast_arrays(start, end)
    n = start.shape[-1]
    ends = _Ends(
        function.dynamics,
        function.states[0],
        function.times,
        *(x.reshape(-1, n) for x in (start, end)),
    )
    *found, miss = run_search(lambda: _correct(function, ends, tolerance))
    momenta = _with_derivatives(ends, *found)
    hit = (miss <= tolerance)[:, None]
    first, last = (jnp.where(hit, x, jnp.nan).reshape(start.shape) for x in momenta)
    return Arcs(first, last, miss.reshape(start.shape[:-1]))


class _Newton(NamedTuple):
    trial: Float[Array, "arc n"]
    inverse: Float[Array, "arc n n"]
    best: Arcs
    slow: Bool[Array, ""]
    refreshed: Bool[Array, ""]
    flights_left: Int[Array, ""]


def _correct(function: GeneratingFunction, ends: _Ends, tolerance: Array) -> Arcs:
    """A flight with derivatives costs seven without, so the last ones serve while they do well."""
    count, n = ends.first.shape
    terms = function._terms(ends.first, ends.last)[..., :n]
    sizes = jnp.linalg.norm(terms, axis=-1)
    # Terms of a series are worth adding only while they shrink.
    guess = jnp.sum(jnp.where((sizes <= sizes[:, :1])[..., None], terms, 0), axis=1)
    on_orbit = isinstance(ends.dynamics, Inertial)
    largest = 0.05 * jnp.linalg.norm(ends.state[n:]) if on_orbit else jnp.inf

    def flight(last: _Newton) -> _Newton:
        tame = jnp.linalg.norm(last.trial, axis=1) < largest
        trial = jnp.where(tame[:, None], last.trial, 0)

        def with_derivatives() -> tuple[Array, Array]:
            slopes, arrivals = _linearised(ends, trial)
            return jax.vmap(solve_linear, (0, None))(slopes[:, :n], jnp.eye(n)), arrivals

        inverse, arrivals = jax.lax.cond(
            last.slow, with_derivatives, lambda: (last.inverse, _arrivals(ends, trial))
        )
        error, before = arrivals[:, :n] - ends.last, last.best.miss
        miss = jnp.where(tame, jnp.linalg.norm(error, axis=1), jnp.inf)
        best = jax.vmap(select)(miss < before, Arcs(trial, arrivals[:, n:], miss), last.best)
        settled = (best.miss < _AIM * tolerance) | ((before < tolerance) & (miss > before / 2))
        lost, refreshed = ~jnp.isfinite(miss), last.refreshed | last.slow
        trial = jnp.where(lost[:, None], jnp.nan, trial - (inverse @ error[..., None])[..., 0])
        # A step by the reference's derivatives that made things worse is taken back.
        undo = ~refreshed & ~(miss < before) & jnp.isfinite(before)
        done = (settled | lost) & ~(undo & ~settled)
        return _Newton(
            trial=jnp.where((undo | settled)[:, None], best.start, trial),
            inverse=inverse,
            best=best,
            slow=jnp.any(~done & ~(miss < before / 10)),
            refreshed=refreshed,
            flights_left=jnp.where(jnp.all(done), 0, last.flights_left - 1),
        )

    none = Arcs(jnp.zeros((count, n)), jnp.zeros((count, n)), jnp.full(count, np.inf, float))
    inverse, no = jnp.tile(function._response(), (count, 1, 1)), jnp.array(False)
    start = _Newton(guess, inverse, none, no, no, jnp.array(_MAX_FLIGHTS))
    return jax.lax.while_loop(lambda last: last.flights_left > 0, flight, start).best


@eqx.filter_custom_jvp
def _with_derivatives(ends: _Ends, first: Array, last: Array) -> tuple[Array, Array]:
    return first, last


@_with_derivatives.def_jvp
def _jvp(primals: tuple, tangents: tuple) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (ends, first, last), n = primals, primals[1].shape[1]
    slopes, _ = _linearised(ends, first)

    def misses(ends: _Ends) -> Array:
        return _arrivals(ends, first) - jnp.pad(ends.last, ((0, 0), (0, n)))

    _, change = eqx.filter_jvp(misses, (ends,), (tangents[0],))
    shift = -jax.vmap(solve_linear)(slopes[:, :n], change[:, :n, None])
    return (first, last), (shift[..., 0], change[:, n:] + (slopes[:, n:] @ shift)[..., 0])
