"""A first guess, and the sizes of everything in a problem, so that users need give neither."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._core import RESULTS
from ..numerics import radau
from ._candidate import Candidate
from ._free import Range
from ._model import Model, Scalar, Vector

_PROBES = 7  # Points along a candidate at which slopes are sampled.
_LEAST_SHARE = 1e-6  # of the longest duration
_GOLDEN_ANGLE = 2.399963  # Multiples of it make phases that never line up.


class Scales(NamedTuple):
    """Typical magnitudes, all positive, in the user's units."""

    duration: Scalar
    state: Vector
    control: Vector
    parameters: Vector
    cost: Scalar
    absolute: Vector
    path: Vector
    boundary: Vector


def duration_range(window: Range) -> Range:
    """The final times to search. None is quite zero, as time is the unit of the mesh."""
    return Range(
        jnp.where(window.lower > 0, window.lower, _LEAST_SHARE * window.upper), window.upper
    )


def _guessed_duration(window: Range, attempt: Int[Array, ""] | int) -> Array:
    shortest = jnp.where(
        window.lower > _LEAST_SHARE * window.upper, window.lower, window.upper / 16
    )
    return shortest * (window.upper / shortest) ** jnp.array([0.5, 1.0, 0.75])[attempt % 3]


def first_guess(
    model: Model, segments: int = 20, degree: int = 4, attempt: Int[Array, ""] | int = 0
) -> Candidate:
    """A straight line between the ends, with the control near the middle of its set.

    Both are bent a little, because a symmetric guess can sit on a saddle. A later `attempt` bends
    them more and in other ways.
    """
    duration = _guessed_duration(model.duration, attempt)
    mesh, rule = np.linspace(0, 1, segments + 1), radau.rule(degree)
    shares = (mesh[:-1, None] + rule.points / segments).reshape(-1, 1)
    usual = 0.0 if model.states is None else model.states.inside(0.0)
    start = model.start.inside(model.target.inside(usual))
    line = start[None] + shares * (model.target.inside(start) - start)[None]
    middle, zero = model.controls.inside(0.0), jnp.zeros(())

    def by_segment(values: Array) -> Array:
        return values.reshape(segments, degree, values.shape[-1])

    parameters = model.parameters.inside(jnp.where(model.parameters.size() > 0, 0.0, 1.0))
    if model.phases:
        windows = Range(*(side[-model.phases :] for side in model.parameters))
        parameters = jnp.append(parameters[: -model.phases], _guessed_duration(windows, attempt))
    paths = jax.eval_shape(model.path, zero, start, middle, parameters).size
    straight = Candidate(
        result=RESULTS.not_converged,
        cost=zero,
        duration=duration,
        parameters=parameters,
        mesh=jnp.asarray(mesh),
        initial_state=start,
        states=by_segment(line),
        controls=by_segment(jnp.tile(middle, (len(shares), 1))),
        initial_costate=jnp.zeros_like(start),
        costates=jnp.zeros((segments, degree, len(start))),
        multipliers=jnp.zeros((segments, degree, paths)),
        stationarity=zero,
        complementarity=zero,
        violation=zero,
        iterations=jnp.array(0),
    )

    def waves(count: int) -> Array:
        phases = _GOLDEN_ANGLE * (1 + np.arange(count)[None] + 4 * attempt)
        return jnp.sin(phases + 2 * shares)

    state_scale, control_scale = _variable_scales(model, straight)
    bend = jnp.where(attempt == 0, 0.05, 0.5)
    controls = middle[None] + bend * control_scale[None] * waves(len(middle))
    controls = jax.vmap(model.control_set.project)(controls)
    # A component with no target follows its own rate, as an angle or a mass would.
    rates = jax.vmap(model.rates, (0, 0, 0, None))(
        duration * shares[:, 0], line, controls, parameters
    )
    drift = duration * jnp.cumsum(jnp.diff(shares, axis=0, prepend=0) * rates, axis=0)
    open_end = ~jnp.isfinite(model.target.lower) & ~jnp.isfinite(model.target.upper)
    bow = bend / 2 * state_scale[None] * np.sin(np.pi * shares) * waves(len(start))
    states = line + jnp.where(open_end[None], jnp.nan_to_num(drift), bow)
    return straight._replace(states=by_segment(states), controls=by_segment(controls))


def _probes(candidate: Candidate) -> tuple[Array, Array, Array]:
    """Times, states and controls at a few points."""
    times = candidate.duration * candidate.shares().ravel()
    picks = np.arange(_PROBES) * (candidate.points_in_use() - 1) // (_PROBES - 1)
    states, controls = (x.reshape(len(times), -1) for x in (candidate.states, candidate.controls))
    return times[picks], states[picks], controls[picks]


def _peak(values: Array) -> Array:
    """The largest finite magnitude along the first axis."""
    return jnp.max(jnp.where(jnp.isfinite(values), jnp.abs(values), 0), axis=0)


def _or_one(size: Array) -> Array:
    return jnp.where((size > 0) & jnp.isfinite(size), size, 1)


def _variable_scales(
    model: Model, candidate: Candidate, flown: Bool[Array, ""] | bool = False
) -> tuple[Vector, Vector]:
    """A state that the candidate leaves at zero, as a velocity between two rests, gets the size it
    needs to move the states that it drives, or that which its own rate can give it."""
    size, duration = len(candidate.initial_state), candidate.duration

    def slopes(t: Scalar, x: Vector, u: Vector) -> tuple[Vector, Array, Array]:
        rates = lambda x, u: model.rates(t, x, u, candidate.parameters)  # noqa: E731
        by_state, by_control = jax.jacfwd(rates, argnums=(0, 1))(x, u)
        return rates(x, u), by_state, by_control

    rates, coupling, inputs = (duration * _peak(x) for x in jax.vmap(slopes)(*_probes(candidate)))
    coupling *= 1 - np.eye(size)
    # Between its ends a guess is bent at will, which says nothing of the true sizes.
    solved = candidate.result == RESULTS.successful
    inner = jnp.where(solved | flown, _peak(candidate.states.reshape(-1, size)), 0)
    seen = _peak(jnp.stack([candidate.initial_state, candidate.states[-1, -1], inner]))
    seen = jnp.where(seen > 1e-13 * jnp.max(seen), seen, 0)  # Less is rounding, as in cos(π/2).
    limits = model.controls.size()
    unlimited = inputs @ jnp.isinf(model.controls.upper - model.controls.lower) > 0

    def needed(scales: Vector, slopes: Array) -> Vector:
        counts = (scales[:, None] > 0) & (slopes > 0)
        return jnp.min(jnp.where(counts, scales[:, None] / slopes, jnp.inf), axis=0)

    def spread(count: int, scales: Vector) -> Vector:
        possible = jnp.where(unlimited, jnp.inf, rates + coupling @ scales + inputs @ limits)
        # At first a state waits for those that drive it: a faint slope alone would make it huge.
        possible = jnp.where((possible > 0) | (count < size), possible, jnp.inf)
        estimate = jnp.minimum(needed(scales, coupling), possible)
        return jnp.where(jnp.isfinite(estimate) & (scales <= 1e-6 * estimate), estimate, scales)

    states = _or_one(jax.lax.fori_loop(0, 2 * size, spread, seen))
    enough = needed(jnp.maximum(states, rates), inputs)
    controls = jnp.where(limits > 0, jnp.minimum(limits, 100 * enough), enough)
    used = _peak(candidate.controls.reshape(-1, len(limits)))
    return states, _or_one(jnp.where(solved, jnp.maximum(used, 0.03 * _or_one(controls)), controls))


def scales_of(model: Model, candidate: Candidate, flown: Bool[Array, ""] | bool = False) -> Scales:
    """The sizes of the variables near a candidate, and how much they can change each function.

    The states of a solution, or of a guess that was `flown`, count between its ends too.
    """
    state, control = _variable_scales(model, candidate, flown)
    duration, p = candidate.duration, candidate.parameters
    parameters = _or_one(jnp.maximum(jnp.abs(p), model.parameters.size() / 100))

    def reach(function: Callable, point: tuple, sizes: tuple) -> Float[Array, " rows"]:
        """The function's change when every variable changes by its own size, to first order."""
        slopes = jax.jacfwd(function, argnums=tuple(range(len(point))))(*point)
        parts = (jnp.abs(jnp.nan_to_num(x)) @ size for x, size in zip(slopes, sizes, strict=True))
        return jnp.sum(jnp.stack(list(parts)), axis=0)

    def along(t: Scalar, x: Vector, u: Vector) -> Vector:
        def stacked(x: Vector, u: Vector, p: Vector) -> Vector:
            parts = (model.smooth_cost, model.absolute_terms, model.path)
            return jnp.hstack([part(t, x, u, p) for part in parts])

        # A cost that is quadratic in the control has no slope at zero.
        nonzero = jnp.where(jnp.abs(u) < control / 2, model.control_set.project(control / 2), u)
        return reach(stacked, (x, nonzero, p), (state, control, parameters))

    def at_ends(start: Vector, duration: Vector, end: Vector, p: Vector) -> Vector:
        return jnp.hstack(
            [model.terminal_cost(duration[0], end, p), model.boundary(start, duration[0], end, p)]
        )

    paths = candidate.multipliers.shape[-1]
    running = _peak(jax.vmap(along)(*_probes(candidate)))
    free_time = jnp.where(model.duration.fixed, 0, duration)
    ends = reach(
        at_ends,
        (candidate.initial_state, duration[None], candidate.states[-1, -1], p),
        (state, free_time[None], state, parameters),
    )
    absolute, path = jnp.split(running[1:], [len(running) - 1 - paths])
    cost = (
        duration * (running[0] + jnp.sum(absolute)) + ends[0] + jnp.abs(model.time_cost) * free_time
    )
    sizes = (duration, state, control, parameters, cost, absolute, path, ends[1:])
    return jax.lax.stop_gradient(Scales(*map(_or_one, sizes)))
