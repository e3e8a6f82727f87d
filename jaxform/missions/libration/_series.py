"""The paper's way: one generating function of the state and costate serves every transfer."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import RESULTS
from ...control._candidate import Candidate
from ...dynamics import Hamiltonian
from ...numerics import held, radau, run_search
from ...propagation import GeneratingFunction, exact_arcs, generating_function, propagate
from ._transfer import DEGREE, SEGMENTS, coasting

_ORDER, _TOLERANCE = 4, 1e-10


def _hamiltonian(t: Array, offset: Array, costate: Array) -> Array:
    """With the best thrust, which is minus the velocity's costate."""
    return costate @ coasting(t, offset) - costate[2:] @ costate[2:] / 2


_EXTREMALS = Hamiltonian(_hamiltonian)


def about_l2(duration: Array) -> GeneratingFunction:
    times = jnp.append(0.0, duration)
    found = run_search(
        lambda: (
            generating_function(
                _EXTREMALS, np.zeros(8), times, order=_ORDER, throw=False
            ).coefficients
        )
    )
    return GeneratingFunction(
        _EXTREMALS, times, jnp.zeros((2, 8)), found, RESULTS.successful, _ORDER
    )


def transfer_by_series(function: GeneratingFunction, target: Float[Array, "4"]) -> Candidate:
    """The series' costate, corrected on the true flow."""
    # Where the series diverges, Newton's method may well land on a far dearer extremal.
    trusted = jnp.isfinite(
        held(function).momenta(jnp.zeros(4), held(target), throw=False).start
    ).all()
    target = jnp.where(trusted, target, 1e-3 * target)
    arc = exact_arcs(function, jnp.zeros(4), target, tolerance=_TOLERANCE, throw=False)
    duration, rule, mesh = function.times[1], radau.rule(DEGREE), np.linspace(0, 1, SEGMENTS + 1)
    times = duration * (mesh[:-1, None] + rule.points / SEGMENTS).ravel()
    start = jnp.concatenate([jnp.zeros(4), arc.start])
    flown = propagate(_EXTREMALS, start, times, accuracy=1e-11, throw=False)
    states, costates = jnp.split(flown.states.reshape(SEGMENTS, DEGREE, 8), 2, axis=-1)
    energy = jnp.sum(costates[..., 2:] ** 2, axis=-1) / 2
    solved, miss = trusted & jnp.isfinite(energy).all(), jax.lax.stop_gradient(arc.miss)
    return Candidate(
        result=RESULTS.where(solved, RESULTS.successful, RESULTS.singular),
        cost=jnp.where(solved, duration * jnp.mean(energy @ rule.weights), jnp.nan),
        duration=duration,
        parameters=jnp.zeros(0),
        mesh=jnp.asarray(mesh),
        initial_state=jnp.zeros(4),
        states=states,
        controls=-costates[..., 2:],
        initial_costate=arc.start,
        costates=costates,
        multipliers=jnp.zeros((SEGMENTS, DEGREE, 0)),
        stationarity=jnp.zeros(()),
        complementarity=jnp.zeros(()),
        violation=miss,
        iterations=jnp.array(0),
    )
