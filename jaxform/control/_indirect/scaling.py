"""Scales for the minimum principle, which must also suit what the guess leaves idle.

An idle state or control is zero, or another solver's noise. Neither that nor a distant bound says
what size it could have, and either makes the Hamiltonian's Hessian singular to rounding. So an
idle control gets the size that the cost can afford, and an idle state the size that the controls
can give it.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._candidate import Candidate
from .._model import Model, Scalar, Vector
from .._scaling import Scales, first_guess, scales_of
from .._sets import Box

_PROBES = 16  # Points of the guess at which slopes are sampled.
_IDLE_CONTROL, _IDLE_STATE = 1e-2, 1e-3  # Of the size that each could have.
_COST_MARGIN = 30.0  # How far the cost's scale may exceed what the busy variables spend.
_LOPSIDED = 10.0  # A bound this many times further from zero than its opposite is a distant one.


def cold_guess(model: Model) -> Candidate:
    """The first guess, which a distant bound must not draw away from zero."""
    lower, upper = model.controls
    nearer = jnp.minimum(-lower, upper)
    room = jnp.where(
        (nearer > 0) & (jnp.maximum(-lower, upper) > _LOPSIDED * nearer), nearer, jnp.inf
    )
    box = Box(jnp.maximum(lower, -room), jnp.minimum(upper, room))
    guess = first_guess(dataclasses.replace(model, control_set=box))
    return guess._replace(controls=jax.vmap(jax.vmap(model.control_set.project))(guess.controls))


def scales_for(model: Model, guess: Candidate, *, warm: bool) -> Scales:
    """The scales near `guess`. Unless that is `warm`, only its ends mean anything."""
    scales = scales_of(model, guess if warm else _stirred(model, guess))
    duration, p = guess.duration, guess.parameters
    shares = (jnp.arange(_PROBES, dtype=float) + 0.5) / _PROBES
    times, places = duration * shares, jax.vmap(guess.locate)(shares)
    states, costates = jax.vmap(guess.state_at)(*places), jax.vmap(guess.costate_at)(*places)
    controls = jax.vmap(model.control_set.project)(jax.vmap(guess.control_at)(*places))
    flown = _peak(jnp.vstack([guess.initial_state, guess.states.reshape(-1, len(scales.state))]))
    used = _peak(guess.controls.reshape(-1, len(scales.control)))

    def slopes(state_offset: Vector, control_offset: Vector) -> tuple[Array, Array]:
        points = (times, states + state_offset[None], controls + control_offset[None], p)
        both = jax.vmap(jax.jacfwd(model.rates, (1, 2)), (0, 0, 0, None))(*points)
        return duration * _peak(both[0]), duration * _peak(both[1])

    if not warm:
        coupling, inputs = slopes(0 * flown, 0 * used)
        moving = _moving(model, guess, coupling, inputs)
        flown = jnp.where(moving, scales.state, 0)
        used = jnp.where(jnp.any(moving[:, None] & (inputs > 0), axis=0), scales.control, 0)
        controls = jnp.tile(model.control_set.project(used / 2), (_PROBES, 1))

    def at_ends(start: Vector, duration: Vector, end: Vector, p: Vector) -> Vector:
        last = (duration[0], end, p)
        return jnp.hstack([model.terminal_cost(*last), model.boundary(start, *last)])

    ends = (guess.initial_state, duration[None], guess.states[-1, -1], p)
    by_ends = jnp.abs(jnp.nan_to_num(jnp.hstack(jax.jacfwd(at_ends, (0, 1, 2, 3))(*ends))))

    def reach_at_ends(state: Vector) -> Vector:
        free_time = jnp.where(model.duration.fixed, 0, duration)
        return by_ends @ jnp.hstack([state, free_time, state, scales.parameters])

    running = jax.vmap(model.running_cost, (0, 0, 0, None))(times, states, controls, p)
    spent = duration * _peak(running) + reach_at_ends(flown)[0]
    cost = jnp.where(spent > 0, jnp.minimum(scales.cost, _COST_MARGIN * spent), scales.cost)

    def affordable(t: Scalar, x: Vector, u: Vector, costate: Vector) -> Vector:
        """The inverse of the change in each control that costs as much as the whole plan."""
        smooth = lambda u: model.smooth_cost(t, x, u, p) + costate @ model.rates(t, x, u, p)  # noqa: E731
        curvature = jnp.abs(jnp.diag(jax.jacfwd(jax.jacfwd(smooth))(u)))
        price = jnp.sum(jnp.abs(jax.jacfwd(model.absolute_terms, 2)(t, x, u, p)), axis=0)
        return jnp.sqrt(curvature * duration / cost) + price * duration / cost

    # The median, because a steering law's curvature may be huge at a few points.
    stiffness = jnp.nanmedian(jax.vmap(affordable)(times, states, controls, costates), axis=0)
    widths = (model.controls.upper - model.controls.lower) / 2
    possible = jnp.fmin(1 / stiffness, widths)
    priced = jnp.isfinite(possible) & (possible > 0)
    control = jnp.where(priced & (used < _IDLE_CONTROL * possible), possible, scales.control)

    def spread(_: Array, reach: Vector) -> Vector:
        # Off the guess, so that what an idle variable drives only to second order counts too.
        coupling, inputs = slopes(_IDLE_STATE * reach, _IDLE_CONTROL * control)
        pushed = (inputs @ control + coupling @ reach) / _turns(coupling)
        return jnp.where(reach > 0, reach, pushed)

    reach = jax.lax.fori_loop(0, len(flown), spread, jnp.zeros_like(flown))
    state = jnp.where(flown < _IDLE_STATE * reach, reach, scales.state)
    boundary = reach_at_ends(state)[1:]
    boundary = jnp.where(boundary > 0, boundary, scales.boundary)
    scales = scales._replace(state=state, control=control, cost=cost, boundary=boundary)
    return jax.lax.stop_gradient(scales)


def _peak(values: Array) -> Array:
    """The largest finite magnitude along the first axis."""
    return jnp.max(jnp.abs(jnp.nan_to_num(values, posinf=0, neginf=0)), axis=0)


def _turns(coupling: Float[Array, "n n"]) -> Scalar:
    """The duration over the time for which states drive each other before the motion turns."""
    return 2 * jnp.maximum(jnp.trace(jnp.linalg.matrix_power(coupling, 12)) ** (1 / 12), 2)


def _moving(
    model: Model, guess: Candidate, coupling: Float[Array, "n n"], inputs: Float[Array, "n m"]
) -> Bool[Array, " n"]:
    """The states that are not zero at both ends, and all those joined to them by the dynamics."""
    start = guess.initial_state
    end = model.target.inside(start)
    rest = model.control_set.project(jnp.zeros_like(model.controls.lower))
    drift = model.rates(jnp.zeros(()), start, rest, guess.parameters)
    moving = (start != 0) | (end != 0) | (drift != 0)
    moving |= jax.grad(model.terminal_cost, 1)(guess.duration, end, guess.parameters) != 0
    links = (coupling + coupling.T + inputs @ inputs.T) > 0
    moving = jax.lax.fori_loop(0, len(start), lambda _, x: x | jnp.any(links & x[None], 1), moving)
    return moving | ~jnp.any(moving)


def _stirred(model: Model, guess: Candidate) -> Candidate:
    """`guess` with its start as far out as the states can drive each other, for its scales.

    A straight line leaves a state that starts and ends near zero there, which no flight does.
    """
    start, end = guess.initial_state[None, None], guess.states[-1:, -1:]
    line = start + guess.shares()[..., None] * (end - start)
    sizes = scales_of(model, guess._replace(states=line)).state
    middle = guess.states.shape[0] // 2
    point = (guess.states[middle, 0], guess.controls[middle, 0], guess.parameters)
    slopes = jax.jacfwd(model.rates, 1)(guess.duration / 2, *point)
    coupling = guess.duration * _peak(slopes[None])
    gains = coupling / _turns(coupling)
    sizes = jax.lax.fori_loop(0, len(sizes), lambda _, x: jnp.maximum(x, gains @ x), sizes)
    return guess._replace(initial_state=sizes)
