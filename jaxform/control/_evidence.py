"""The second flight of a control problem's plan, and the names of what went wrong."""

from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array, Float

from .._core import RESULTS, program
from ..propagation import propagate
from ._candidate import Candidate
from ._model import Model, Scalar, Vector
from ._scaling import first_guess, scales_of

_CHECKS_PER_POINT = 4
_STEP_TOLERANCE = 1e-8  # Of a step of the flight, as a share of the problem's tolerance.


class Flight(NamedTuple):
    """`errors` are shares of their scales; `shortfall` and `path_peak` are in the user's units."""

    completed: Array
    times: Float[Array, " time"]
    states: Float[Array, "time n"]
    shortfall: Vector
    path_peak: Vector
    errors: dict[str, Scalar]


@program
def fly(model: Model, candidate: Candidate) -> Flight:
    """Fly the control, kept in its set, by `diffeqsolve`, and check the path between points."""
    scales, p, duration = scales_of(model, candidate), candidate.parameters, candidate.duration

    def control(share: Scalar) -> Vector:
        return model.control_set.project(candidate.control_at(*candidate.locate(share)))

    def rates(share: Scalar, scaled: Vector) -> Vector:
        point = (duration * share, scaled[:-1] * scales.state, control(share), p)
        return duration * jnp.append(model.rates(*point), model.running_cost(*point)) / units

    units = jnp.append(scales.state, scales.cost)
    places = np.linspace(0, 1, _CHECKS_PER_POINT * len(candidate.rule.points), endpoint=False)
    shares = candidate.mesh[:-1, None] + jnp.diff(candidate.mesh)[:, None] * places[None]
    shares = jnp.append(shares.ravel(), 1.0)
    tolerance = jnp.clip(_STEP_TOLERANCE * model.tolerance, 1e-14, 1e-11)

    def one_pass(start: Vector, _: None) -> tuple[Vector, tuple[Array, Array]]:
        """Each joins one more phase to the flown end of the one before it."""
        flown = propagate(
            rates,
            jnp.append(start, 0.0) / units,
            shares,
            switch_times=candidate.mesh[1:-1],
            solver=diffrax.Dopri8(),
            stepsize_controller=diffrax.PIDController(tolerance, tolerance, norm=optx.max_norm),
            dt0=1.0,
            throw=False,
        )
        history = flown.states * units[None]
        completed = flown.result == RESULTS.successful
        return model.relinked(start, history[-1, :-1], p), (history, completed)

    passes = jax.lax.scan(one_pass, candidate.initial_state, length=max(model.phases, 1))[1]
    history, completed = (x[-1] for x in passes)
    times, states, end = duration * shares, history[:, :-1], history[-1, :-1]
    paths = jax.vmap(model.path, (0, 0, 0, None))(times, states, jax.vmap(control)(shares), p)
    shortfall, path_peak = jnp.clip(end, *model.target) - end, jnp.max(paths, axis=0)
    boundary = model.boundary(states[0], duration, end, p) / scales.boundary
    cost = history[-1, -1] + model.terminal_cost(duration, end, p)
    beyond = jnp.max(jax.vmap(model.beyond_bounds)(states), axis=0)
    crossings = jnp.append(path_peak / scales.path, beyond / scales.state[: len(beyond)])
    misses = (
        jnp.stack([shortfall, jnp.clip(states[0], *model.start) - states[0]]) / scales.state[None]
    )
    errors = {
        "miss": jnp.max(jnp.abs(jnp.append(misses, boundary))),
        "path_violation": jnp.max(crossings, initial=0.0),
        "cost_error": jnp.abs(cost - candidate.cost) / scales.cost,
    }
    return Flight(completed, times, states, shortfall, path_peak, errors)


def find_nonfinite(model: Model, candidate: Candidate) -> str | None:
    """A sentence that names the function, and the point, at which a NaN or infinity came up."""
    guesses = [] if model.phases else [first_guess(model, *candidate.states.shape[:2])]
    for place in (*guesses, candidate):
        times = (place.duration * place.shares()).ravel()
        states, controls = (x.reshape(len(times), -1) for x in (place.states, place.controls))
        arguments = {
            "terminal_cost": (times[-1:], states[-1:]),
            "boundary": (place.initial_state[None], times[-1:], states[-1:]),
        }
        for name in model.functions:
            points = arguments.get(name, (times, states, controls))

            def call(*point: Array, name: str = name, p: Array = place.parameters) -> Array:
                return jnp.ravel(model.call(name, *point, p))

            slopes = jax.jacfwd(call, argnums=tuple(range(len(points))))
            for what, function in (("", call), ("The derivative of ", slopes)):
                values = np.hstack(
                    [
                        x.reshape(len(x), -1)
                        for x in jax.tree.leaves(jax.jit(jax.vmap(function))(*points))
                    ]
                )
                for row in np.flatnonzero(~np.isfinite(values).all(axis=1)):
                    where = ", ".join(
                        np.array2string(np.asarray(x[row]), precision=4) for x in points
                    )
                    return (
                        f"{what}{name}({where}, args) is NaN or infinite. Make it smooth there, "
                        "or bound the variables so that the solver keeps away."
                    )
    return None
