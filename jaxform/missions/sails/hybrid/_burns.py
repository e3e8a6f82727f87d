"""The burns, by shooting on their velocity changes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._core import RESULTS
from ....forces import AbstractForce, Thrust
from ....forces._shifted import Shifted
from ....forces._thrust import STANDARD_GRAVITY
from ....numerics import held, select, without_derivative, zeros_like_result
from ....numerics._successive import minimise_successively, with_envelope
from ....orbits import rotation_inertial_to_vnb, state_to_elements
from ....orbits._arrays import wrap
from ....sails import Sail, synchronous_acceleration
from ....sails._averaging import period
from ....sails._deployment import Release
from .._flight import CLEARANCE, States, closest_in_pair, fly, fly_on_grid, mean_anomalies, to_gcrf
from ._problem import APSES, HybridEstablishmentProblem, horizon_of

_COAST_SAMPLES = 2048
_CHECKS = np.linspace(0, 1, 5)  # Where in a burn its angle to the sail is constrained.
_SAIL_ANGLE = 1e-4  # The sine of the least angle that is kept from the sail's plane.
SAMPLES, _HOLD_SAMPLES = 801, 2000  # Of a flight until the pair is formed, and from then on.
_WINDOW = 100  # Intervals between samples that share one constraint on their closest approach.
_AIM = 1.001  # Burns that steer for a separation aim at this multiple of it.
_WEIGHT = 0.1  # Of those constraints, so that the flight's noise is within the solver's tolerance.
_WAITS = np.arange(3)  # Whole orbits by which the burns may be put off, within the horizon.


class Burns(NamedTuple):
    """Times count from the chief's release, and directions are unit vectors in VNB."""

    starts: Float[Array, " burn"]
    durations: Float[Array, " burn"]
    directions: Float[Array, "burn 3"]


class Plan(NamedTuple):
    result: RESULTS
    cost: Float[Array, ""]
    burns: Burns
    end: Float[Array, ""]
    differences: Float[Array, "5"]
    strength: Float[Array, ""]
    approach: Float[Array, "2"] | None  # With a separation: the least distance, m, and its time.
    wait: Float[Array, ""]  # orbits
    x: Float[Array, " 3*burn"]  # the solver's variables: the velocity changes, scaled


class _Unfurled(AbstractForce):
    """A sail that acts from a given time on."""

    sail: Sail
    time: Float[Array, ""]

    def __call__(self, t: Array, position: Array, velocity: Array) -> Array:
        return jnp.where(t > self.time, self.sail(t, position, velocity), 0)

    def switch_times(self) -> Array:
        return self.time[None]


def _coast_end(problem: HybridEstablishmentProblem, release: Release) -> Float[Array, ""]:
    mu = problem.forces.body.mu
    deployed = period(state_to_elements(release.states[0], mu), mu)
    return jnp.maximum(problem.deployment.coast_orbits * deployed, release.time)


def unfurling_time(problem: HybridEstablishmentProblem, release: Release) -> Float[Array, ""]:
    """Before the start, for sails that are open throughout."""
    assert problem.deployment.sails_open is not None
    furled = (problem.deployment.coast_orbits > 0) & ~problem.deployment.sails_open
    return jnp.where(furled, _coast_end(problem, release), -1)


def _unsteered(problem: HybridEstablishmentProblem, release: Release, sail: Sail) -> AbstractForce:
    """Every force but the thrust."""
    return problem.forces.force() + _Unfurled(sail, unfurling_time(problem, release))


def release_of(problem: HybridEstablishmentProblem) -> tuple[Release, Sail]:
    mu, strength = problem.forces.body.mu, problem.characteristic_acceleration
    release = problem.deployment.release(problem.chief, 1, mu)
    if strength is None:
        chief = state_to_elements(release.states[0], mu)
        strength = synchronous_acceleration(chief.a, chief.e, mu)
    return release, Sail(strength, problem.steering, sky=problem.forces.sky, mu=mu)


def thrust_of(problem: HybridEstablishmentProblem, burns: Burns) -> Thrust:
    """The chief has none."""
    return Thrust(problem.mass, problem.thrust * np.arange(2.0), problem.specific_impulse, *burns)


def _fly_burns(
    problem: HybridEstablishmentProblem, burns: Burns, times: Array
) -> tuple[States, RESULTS]:
    """The chief and the deputy, at times from the chief's release but after the deputy's."""
    release, sail = release_of(problem)
    force = Shifted(
        _unsteered(problem, release, sail) + thrust_of(problem, burns), release.time, is_smooth=True
    )
    accuracy = jax.lax.stop_gradient(
        1e-10 * problem.chief.a * (problem.deployment.coast_orbits + 3)
    )
    flight = force, release.states, times - release.time
    return fly(problem.forces, *flight, accuracy=accuracy, max_steps=200_000)


def differences_of(states: Float[Array, "2 6"], mu: Array) -> Float[Array, "5"]:
    """The deputy's equatorial a, e, i, argp and raan less the chief's."""
    both = jax.vmap(state_to_elements, (0, None))(to_gcrf(states), mu)
    gaps = jnp.diff(jnp.stack([both.a, both.e, both.i, both.argp, both.raan]))[:, 0]
    return gaps.at[2:].set(wrap(gaps[2:]))


def check_times(burns: Burns, shares: np.ndarray) -> Float[Array, " time"]:
    return (burns.starts[:, None] + burns.durations[:, None] * shares[None]).ravel()


def sample_times(problem: HybridEstablishmentProblem, end: Array) -> Float[Array, " time"]:
    """From the deputy's release to `end`, and on through the hold."""
    hold = end + problem.hold * np.arange(1.0, _HOLD_SAMPLES + 1) / _HOLD_SAMPLES
    return jnp.append(jnp.linspace(jnp.max(problem.deployment.delay), end, SAMPLES), hold)


def _approaches(
    problem: HybridEstablishmentProblem, burns: Burns, end: Array
) -> Float[Array, "window 2"]:
    """The least distance in each window of the flight, and its time."""
    times = sample_times(problem, end)
    states = _fly_burns(problem, burns, times)[0]
    windows = np.arange(0, len(times) - 1, _WINDOW)[:, None] + np.arange(_WINDOW + 1)
    return jax.lax.map(lambda k: jnp.stack(closest_in_pair(times[k], states[k])), windows)


def into_sail(
    problem: HybridEstablishmentProblem,
    burns: Burns,
    times: Array,
    deputy: Float[Array, "time 6"],
) -> Float[Array, "burn check"]:
    """The cosine from the thrust to the sail's dark side at `check_times`. It must be negative."""
    sail = release_of(problem)[1]

    def normal(t: Array, state: Array) -> Array:
        return rotation_inertial_to_vnb(state) @ sail.normal(t, state[:3], state[3:])

    normals = jax.vmap(normal)(times, deputy if sail.sky is None else to_gcrf(deputy))
    return jnp.einsum("bci,bi->bc", normals.reshape(len(burns.starts), -1, 3), burns.directions)


def _schedule(problem: HybridEstablishmentProblem) -> tuple[Array, Array]:
    """When the coasting deputy passes each burn's apse, and the chief its apogee after the last.

    There is a row for each wait. An end beyond the horizon is NaN.
    """
    mu, deployment = problem.forces.body.mu, problem.deployment
    release, sail = release_of(problem)
    (opening, start), unfurling = release, _coast_end(problem, release)
    ends = jnp.stack([opening, unfurling, horizon_of(problem.chief, deployment, mu)])
    times = jnp.interp(np.arange(_COAST_SAMPLES + 1), np.array([0, 0.75, 1]) * _COAST_SAMPLES, ends)
    force = Shifted(_unsteered(problem, release, sail), opening, is_smooth=True)
    states = fly_on_grid(problem.forces, force, start, times - opening)
    turns = jax.vmap(mean_anomalies, (1, None))(states, mu) / (2 * np.pi)
    stage = problem.chief.mean_anomaly / (2 * np.pi)
    turns += jnp.round(stage + opening / period(problem.chief, mu) - turns[:, :1])
    # A coast of whole orbits from an apse ends on that apse, whatever the rounding.
    earliest, places = jnp.maximum(stage + deployment.coast_orbits - 1e-6, turns[1, 0]), []
    for apse in (*problem.burns, "apogee"):
        places.append(jnp.ceil(earliest - APSES[apse]) + APSES[apse])
        earliest = places[-1] + 0.25
    starts = jnp.interp(jnp.stack(places[:-1])[None] + _WAITS[:, None], turns[1], times)
    return starts, jnp.interp(places[-1] + _WAITS, turns[0], times, right=jnp.nan)


def plan_burns(problem: HybridEstablishmentProblem) -> Plan:
    """The earliest burns that keep any separation, or else those that come nearest to it.

    Two burns have freedom left to steer by. One has none, so it can only come an orbit later.
    """
    (starts, ends), limit = _schedule(problem), problem.min_separation
    no_guess = jnp.zeros(3 * len(problem.burns))
    if limit is None:
        return _shoot(problem, starts[0], ends[0], jnp.array(False), no_guess)

    @jax.jit
    def shoot(wait: Array, steering: Array, guess: Array) -> Plan:
        return _shoot(problem, starts[wait], ends[wait], steering, guess)._replace(wait=1.0 * wait)

    def attempt(best: Plan, aims: tuple[Array, Array]) -> tuple[Plan, None]:
        first, (distance, time) = (aims[0] == 0) & ~aims[1], jnp.asarray(best.approach)
        mendable = (best.result == RESULTS.successful) & (time > starts[0, 0])
        wanted = first | (mendable & (distance < CLEARANCE * limit) & jnp.isfinite(ends[aims[0]]))
        new = jax.lax.cond(wanted, shoot, lambda *_: best, *aims, best.x)
        wider = (new.result == RESULTS.successful) & (jnp.asarray(new.approach)[0] > distance)
        return select(first | wider, new, best), None

    waits, steered = np.divmod(np.arange(len(_WAITS) * len(problem.burns)), len(problem.burns))
    blank = zeros_like_result(shoot, waits[0], np.False_, no_guess)
    best = jax.lax.scan(attempt, blank, (jnp.asarray(waits), jnp.asarray(steered > 0)))[0]
    near = (best.result == RESULTS.successful) & ~(best.approach[0] >= CLEARANCE * limit)
    return best._replace(
        result=RESULTS.where(near, RESULTS.infeasible, best.result),
        approach=jnp.where(best.result == RESULTS.successful, best.approach, jnp.nan),
    )


def _shoot(
    problem: HybridEstablishmentProblem, starts: Array, end: Array, steering: Array, guess: Array
) -> Plan:
    """The least burns at these times. With `steering`, the separation is a constraint.

    The search then starts from `guess`, to stay near the optimum that is known.
    """
    mu, count, a = problem.forces.body.mu, len(problem.burns), problem.chief.a
    limit = problem.min_separation
    exhaust = STANDARD_GRAVITY * problem.specific_impulse
    nulled = np.array([0, 2, 3] if count == 1 else [0, 1, 2, 3])
    # The burns undo the difference between the two springs, so this is their size.
    deployment, orbital = problem.deployment, jnp.sqrt(mu / a)
    spread = jnp.abs(deployment.deputy_angle) + 6 * deployment.delay * orbital / a
    unit = jax.lax.stop_gradient(deployment.spring * jnp.clip(jnp.sum(spread), 1e-3, 2))

    def speeds(x: Array) -> Array:
        return jnp.sqrt(jnp.sum(x.reshape(count, 3) ** 2, axis=1) + 1e-14)

    def burns_of(x: Array) -> Burns:
        burnt = -problem.mass * jnp.expm1(-jnp.cumsum(speeds(x)) * unit / exhaust)
        durations = jnp.diff(burnt, prepend=0) * exhaust / problem.thrust
        return Burns(starts, durations, x.reshape(count, 3) / speeds(x)[:, None])

    def flown(x: Array) -> tuple[Array, tuple[Array, Array, RESULTS]]:
        """The scaled differences and thrust into the sail, which are nearly linear in `x`."""
        burns = burns_of(x)
        times = jnp.minimum(check_times(burns, _CHECKS), end)
        states, result = _fly_burns(problem, burns, jnp.append(times, end))
        gaps = differences_of(states[-1], mu)
        facing = (into_sail(problem, burns, times, states[:-1, 1]) + _SAIL_ANGLE) * speeds(x)[
            :, None
        ]
        rows = jnp.append(gaps.at[0].divide(a)[nulled] * orbital / unit, facing)
        if limit is not None and count > 1:
            idle = -jnp.ones((SAMPLES + _HOLD_SAMPLES) // _WINDOW)
            intrusions = jax.lax.cond(
                steering,
                lambda: _AIM - _approaches(problem, burns, end)[:, 0] / limit,
                lambda: idle,
            )
            rows = jnp.append(rows, _WEIGHT * intrusions)
        return rows, (rows, gaps, result)

    def linearise(x: Array) -> tuple[Array, Array, Array, RESULTS]:
        slopes, (rows, *rest) = jax.jacfwd(flown, has_aux=True)(x)
        return rows - slopes @ x, slopes, *rest

    def overrun(x: Array) -> Array:
        return burns_of(x).durations / jnp.diff(jnp.append(starts, end)) - 1

    def modelled(x: Array, model: tuple) -> Array:
        return model[0] + model[1] @ x

    sunward = np.ravel([[0, 0, 1 - 4 * APSES[apse]] for apse in problem.burns])
    # The first model is built on burns that are short, however weak the thruster.
    brief = jnp.minimum(0.1, 0.01 * a / orbital * problem.thrust / problem.mass / unit)
    found = minimise_successively(
        linearise,
        lambda x, model: jnp.sum(speeds(x)),
        jnp.where(steering, guess, brief * sunward),
        lambda model: jnp.where(steering, guess, sunward / count)[None],
        equalities=lambda x, model: modelled(x, model)[: len(nulled)],
        inequalities=lambda x, model: jnp.append(modelled(x, model)[len(nulled) :], overrun(x)),
        gain=1e-7,
        violation=1e-7,
        max_rounds=80,
    )
    rows, (*_, gaps, result) = flown(found.x)[0], found.model
    cost = unit * with_envelope(jnp.sum(speeds(found.x)), jnp.append(rows, overrun(found.x)), found)
    result = RESULTS.where(result == RESULTS.successful, found.result, result)
    burns, gaps = without_derivative((burns_of(found.x), gaps), problem)
    strength = release_of(problem)[1].characteristic_acceleration
    burns, approach = burns._replace(starts=starts), None
    if limit is not None:
        approaches = _approaches(*held((problem, burns, end)))
        approach = approaches[jnp.argmin(approaches[:, 0])]
    return Plan(result, cost, burns, end, gaps, strength, approach, jnp.zeros(()), found.x)
