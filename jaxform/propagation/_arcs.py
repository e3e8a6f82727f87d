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
from ._tiles import tile_indices

_MAX_FLIGHTS = 20
_AIM = 0.05  # Newton's method goes on to this share of the tolerance, if rounding lets it.
_LEAST_SPREAD = 1e-4  # Closer arcs than this, as a share of the state, fly no more coarsely.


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
    dynamics: Any,
    state: Array,
    start_time: Array,
    deviations: Array,
    elapsed: Array,
    error: Array | None = None,
) -> Float[Array, "... arc state"]:
    """The deviations after the `elapsed` times. Shared steps cancel the reference's error.

    On an orbit, `error` is what they may err by, m. By default each craft has the usual accuracy.
    """
    if isinstance(dynamics, Inertial):
        later = Inertial(_Trial(dynamics.force, start_time))
        return _fly_on_orbit(later, state, deviations, elapsed, error)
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


def _fly_on_orbit(
    dynamics: Inertial, state: Array, deviations: Array, elapsed: Array, error: Array | None
) -> Float[Array, "... arc 6"]:
    count, accuracy = len(deviations), None
    if error is not None and dynamics.force.smooth():
        # On shared steps, two orbits' errors differ by no larger a share than their states do.
        shares = jnp.linalg.norm(deviations.reshape(-1, 2, 3), axis=2)
        shares /= jnp.linalg.norm(state.reshape(1, 2, 3), axis=2)
        accuracy = error / jnp.clip(jnp.max(jnp.sum(shares, axis=1)), _LEAST_SPREAD, 1)

    def beside_reference(group: Array) -> Array:
        lanes = state[None] + jnp.pad(group, ((1, 0), (0, 0)))
        flown = propagate(dynamics, lanes, elapsed, accuracy=accuracy, throw=False).states
        return flown[..., 1:, :] - flown[..., :1, :]

    tiles, width = tile_indices(count + 1, dynamics).shape
    if tiles == 1:
        return beside_reference(deviations)
    # Only a tile shares its steps, so each takes the reference along.
    groups = jnp.pad(deviations, ((0, -count % (width - 1)), (0, 0))).reshape(-1, width - 1, 6)
    flown = jnp.moveaxis(jax.lax.map(beside_reference, groups), 0, -3)
    return flown.reshape(*jnp.shape(elapsed), -1, 6)[..., :count, :]


def _arrivals(ends: _Ends, momenta: Array, error: Array | None = None) -> Float[Array, "arc state"]:
    deviations = jnp.hstack([ends.first, momenta])
    duration = ends.times[1] - ends.times[0]
    return fly_beside(ends.dynamics, ends.state, ends.times[0], deviations, duration, error)


def _linearised(
    ends: _Ends, momenta: Array, error: Array | None = None
) -> tuple[Float[Array, "arc state n"], Array]:
    def shifted(shift: Array) -> tuple[Array, Array]:
        return (_arrivals(ends, momenta + shift[None], error),) * 2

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


class _Drift(NamedTuple):
    """Kepler's drift along the track, which dominates an arc of many revolutions.

    An error δE in energy moves the end by -(3 a T / μ) δE v₁, with T the duration and v₁ the last
    velocity. That is thousands of times any other slope, so the small differences between the
    arcs' velocities, and the part of δE that is of second order, would stall Newton's method.
    """

    velocities: Float[Array, "2 3"]  # the reference's first and last
    lag: Float[Array, ""]  # 3 a T / μ; zero within one revolution, or on an open orbit

    @classmethod
    def of(cls, function: GeneratingFunction) -> "_Drift":
        (start, end), state = function.times, function.states[0]
        radius = jnp.linalg.norm(state[:3])
        mu = -function.dynamics(start, state)[3:] @ state[:3] * radius
        binding = 2 * mu / radius - state[3:] @ state[3:]  # μ / a
        revolves = (binding > 0) & (jnp.abs(end - start) * binding**1.5 > 2 * np.pi * mu)
        return cls(function.states[:, 3:], jnp.where(revolves, 3 * (end - start) / binding, 0))

    def slopes(self, first: Array, last: Array) -> Float[Array, "arc 3 3"]:
        """Its part in the end's derivative by the first velocity, from the arcs' deviations."""
        first, last = first + self.velocities[:1], last + self.velocities[1:]
        return -self.lag * last[:, :, None] * first[:, None]

    def less_energy(self, first: Array, energy: Float[Array, " arc"]) -> Float[Array, "arc 3"]:
        """The first velocities' deviations, with each speed cut to take away so much energy."""
        velocity = first + self.velocities[:1]
        share = jnp.where(self.lag != 0, 2 * energy / jnp.sum(velocity**2, axis=1), 0)
        return first - velocity * (share / (1 + jnp.sqrt(1 - share)))[:, None]


def _first_guess(function: GeneratingFunction, ends: _Ends, drift: _Drift | None) -> Array:
    terms = function._terms(ends.first, ends.last)[..., : ends.first.shape[1]]
    sizes = jnp.linalg.norm(terms, axis=-1)
    # Terms of a series are worth adding only while they shrink.
    guess = jnp.sum(jnp.where((sizes <= sizes[:, :1])[..., None], terms, 0), axis=1)
    if drift is None or function.order > 2:
        return guess

    def rates(offset: Array) -> Array:
        return ends.dynamics(ends.times[0], ends.state.at[:3].add(offset))[3:]

    # The linear arc overlooks the energy of second order, kinetic and potential.
    tides = jax.vmap(rates)(ends.first) - rates(jnp.zeros(3))[None]
    return drift.less_energy(guess, jnp.sum(guess**2 - ends.first * tides, axis=1) / 2)


class _Newton(NamedTuple):
    trial: Float[Array, "arc n"]
    slopes: Float[Array, "arc n n"]  # of the end by the first momentum, less the drift's
    best: Arcs
    slow: Bool[Array, ""]
    refreshed: Bool[Array, ""]
    flights_left: Int[Array, ""]


def _correct(function: GeneratingFunction, ends: _Ends, tolerance: Array) -> Arcs:
    """A flight with derivatives costs five without, so the last ones serve while they do well."""
    count, n = ends.first.shape
    drift = _Drift.of(function) if isinstance(ends.dynamics, Inertial) else None
    largest = jnp.inf if drift is None else 0.05 * jnp.linalg.norm(ends.state[n:])
    aim = _AIM * tolerance

    def drifting(first: Array, last: Array) -> Array:
        return jnp.zeros((count, n, n)) if drift is None else drift.slopes(first, last)

    def flight(last: _Newton) -> _Newton:
        tame = jnp.linalg.norm(last.trial, axis=1) < largest
        trial = jnp.where(tame[:, None], last.trial, 0)

        def with_derivatives() -> tuple[Array, Array]:
            slopes, arrivals = _linearised(ends, trial, aim / 2)
            return slopes[:, :n] - drifting(trial, arrivals[:, n:]), arrivals

        slopes, arrivals = jax.lax.cond(
            last.slow, with_derivatives, lambda: (last.slopes, _arrivals(ends, trial, aim / 2))
        )
        error, before = arrivals[:, :n] - ends.last, last.best.miss
        miss = jnp.where(tame, jnp.linalg.norm(error, axis=1), jnp.inf)
        best = jax.vmap(select)(miss < before, Arcs(trial, arrivals[:, n:], miss), last.best)
        settled = (best.miss < aim) | ((before < tolerance) & (miss > before / 2))
        lost, refreshed = ~jnp.isfinite(miss), last.refreshed | last.slow
        whole = slopes + drifting(trial, arrivals[:, n:])
        step = jax.vmap(solve_linear)(whole, error[..., None])[..., 0]
        trial = jnp.where(lost[:, None], jnp.nan, trial - step)
        if drift is not None:
            trial = drift.less_energy(trial, jnp.sum(step**2, axis=1) / 2)
        # A step by the reference's derivatives that made things worse is taken back.
        undo = ~refreshed & ~(miss < before) & jnp.isfinite(before)
        done = (settled | lost) & ~(undo & ~settled)
        return _Newton(
            trial=jnp.where((undo | settled)[:, None], best.start, trial),
            slopes=slopes,
            best=best,
            slow=jnp.any(~done & ~(miss < before / 4)),
            refreshed=refreshed,
            flights_left=jnp.where(jnp.all(done), 0, last.flights_left - 1),
        )

    none = Arcs(jnp.zeros((count, n)), jnp.zeros((count, n)), jnp.full(count, np.inf, float))
    slopes = solve_linear(function._response(), jnp.eye(n))[None] - drifting(none.start, none.end)
    guess, no = _first_guess(function, ends, drift), jnp.array(False)
    start = _Newton(guess, slopes, none, no, no, jnp.array(_MAX_FLIGHTS))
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
