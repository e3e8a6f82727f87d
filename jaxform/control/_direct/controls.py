"""The variables that stand for a control, and the ways out of what traps a local solver.

A mass that falls with the length of the thrust has no slope at zero thrust, but is smooth in the
length and the direction. A steering angle may end up whole turns apart at neighbouring points. A
sail that is edge-on has no slope to turn back by.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .._candidate import Candidate
from .._free import Range
from .._model import Model, Vector
from .._roots import takes_length
from .._scaling import Scales
from .._sets import AbstractControlSet, Ball, Product

_TRIALS, _WORTH = 32, 1e-5  # controls, and the share of the Hamiltonian's range that one must gain


class Plain:
    """The control itself, over its scale."""

    def __init__(self, control_set: AbstractControlSet, scale: Vector) -> None:
        self.set, self.scale, self.size = control_set, scale, len(scale)

    def control(self, variables: Vector) -> Vector:
        return variables * self.scale

    def variables(self, control: Vector) -> Vector:
        return control / self.scale

    def bounds(self) -> Range:
        return Range(*map(self.variables, self.set.bounds()))

    def equalities(self, variables: Vector) -> Vector:
        return self.set.equalities(self.control(variables))

    def inequalities(self, variables: Vector) -> Vector:
        return self.set.inequalities(self.control(variables))


class Polar:
    """The control's length over its scale, and then its unit vector."""

    def __init__(self, control_set: AbstractControlSet, scale: Vector) -> None:
        self.set, self.scale, self.size = control_set, jnp.max(scale), len(scale) + 1

    def control(self, variables: Vector) -> Vector:
        # Divided by its length, the direction gets the sphere's curvature without a multiplier.
        return self.scale * variables[0] * variables[1:] / jnp.linalg.norm(variables[1:])

    def variables(self, control: Vector) -> Vector:
        control += 1e-100 * self.scale
        length = jnp.linalg.norm(control)
        return jnp.append(length / self.scale, control / length)

    def bounds(self) -> Range:
        longest = self.set.radius / self.scale if isinstance(self.set, Ball) else jnp.inf
        return Range.joined([Range(jnp.zeros(1), jnp.full(1, longest)), Range.open(self.size - 1)])

    def equalities(self, variables: Vector) -> Vector:
        # That length changes nothing, so its error should hardly count against a step.
        unit = (variables[1:] @ variables[1:] - 1) / 200
        return jnp.append(unit, self.set.equalities(self.control(variables)))

    def inequalities(self, variables: Vector) -> Vector:
        if isinstance(self.set, Ball):
            return jnp.zeros(0)
        control, limits = self.control(variables), jnp.stack(self.set.bounds())
        finite = jnp.isfinite(limits)
        beyond = np.array([[-1], [1]]) * (control[None] - jnp.where(finite, limits, 0)) / self.scale
        return jnp.append(jnp.where(finite, beyond, -1), self.set.inequalities(control))


class Variables:
    """Those of each phase's control, end to end."""

    def __init__(self, parts: Sequence[Plain | Polar]) -> None:
        self.parts, self.size = parts, sum(part.size for part in parts)

    def _each(self, name: str, vector: Vector, sizes: Sequence[int] | None = None) -> Vector:
        pieces = jnp.split(vector, np.cumsum(sizes or [part.size for part in self.parts])[:-1])
        pairs = zip(self.parts, pieces, strict=True)
        return jnp.concatenate([getattr(part, name)(piece) for part, piece in pairs])

    def control(self, variables: Vector) -> Vector:
        return self._each("control", variables)

    def variables(self, control: Vector) -> Vector:
        return self._each("variables", control, [x.size - isinstance(x, Polar) for x in self.parts])

    def bounds(self) -> Range:
        return Range.joined([part.bounds() for part in self.parts])

    def equalities(self, variables: Vector) -> Vector:
        return self._each("equalities", variables)

    def inequalities(self, variables: Vector) -> Vector:
        return self._each("inequalities", variables)


def control_variables(model: Model, scales: Scales) -> Variables:
    """Polar ones, where the dynamics or the cost take the length of a control."""

    def functions(control: Vector) -> tuple[Array, ...]:
        point = scales.duration, scales.state, control, scales.parameters
        return model.rates(*point), model.smooth_cost(*point), model.absolute_terms(*point)

    whole = model.control_set
    if not isinstance(whole, Product):
        whole = Product((whole,), (takes_length(functions, len(scales.control)),))
    parts = zip(whole.split(scales.control), whole.polar, strict=True)
    return Variables([(Polar if polar else Plain)(*part) for part, polar in parts])


def has_convex_cost(model: Model, candidate: Candidate) -> Bool[Array, ""]:
    """Whether the running cost curves up in every control, so that none is idle or singular."""
    middle = len(candidate.controls) // 2
    t, x = candidate.duration * candidate.shares()[middle, 0], candidate.states[middle, 0]
    curvature = jax.hessian(model.smooth_cost, 2)(
        t, x, candidate.controls[middle, 0], candidate.parameters
    )
    return jnp.all(1.99 * jnp.diag(curvature) > jnp.sum(jnp.abs(curvature), axis=1))  # Gershgorin


def unwrapped(model: Model, candidate: Candidate) -> Candidate:
    """With each unbounded angle continuous, and within half a turn of zero at the start."""
    held, controls = jax.lax.stop_gradient(candidate), candidate.controls
    middle, count = len(controls) // 2, controls.shape[-1]

    def values(shift: Vector) -> Vector:
        t, x = held.duration * held.mesh[middle], held.states[middle, 0]
        point = t, x, held.controls[middle, 0] + shift, held.parameters
        return jnp.hstack([model.rates(*point), model.running_cost(*point), model.path(*point)])

    shifts = jnp.vstack([np.zeros(count), 2 * np.pi * np.eye(count), np.eye(count)])
    found = jax.lax.stop_gradient(jax.vmap(values)(shifts))
    by_turn, by_radian = jnp.split(jnp.abs(found[1:] - found[:1]), 2)
    periodic = jnp.all(by_turn <= 1e-9 * (by_radian + jnp.abs(found[:1])), axis=1)
    periodic &= jnp.any(by_radian > 0, axis=1)
    periodic &= jnp.isinf(model.controls.lower) & jnp.isinf(model.controls.upper)
    steps = jnp.diff(held.controls.reshape(-1, count), axis=0, prepend=0)
    turns = jnp.cumsum(jnp.round(steps / (2 * np.pi)), axis=0).reshape(controls.shape)
    return candidate._replace(controls=controls - 2 * np.pi * periodic[None, None] * turns)


def by_minimum_principle(
    model: Model, scales: Scales, candidate: Candidate
) -> tuple[Candidate, Bool[Array, ""]]:
    """With each control replaced where another gives a lower Hamiltonian; and if any is.

    The solver makes each control only a local minimum. Pontryagin's principle asks for the least.
    """
    count, p = len(scales.control), candidate.parameters
    # The R-sequence of Roberts, "The Unreasonable Effectiveness of Quasirandom Sequences".
    root = max(np.roots([1, *[0] * (count - 1), -1, -1]).real)
    shares = (0.5 + np.arange(_TRIALS)[:, None] / root ** np.arange(1, count + 1)) % 1
    lower, upper = model.controls
    lower = jnp.where(jnp.isinf(lower), jnp.minimum(upper, 0) - np.pi * scales.control, lower)
    upper = jnp.where(jnp.isinf(upper), jnp.maximum(lower, 0) + np.pi * scales.control, upper)
    trials = jax.vmap(model.control_set.project)(lower[None] + shares * (upper - lower)[None])

    def at(t: Array, x: Vector, u: Vector, costate: Vector) -> tuple[Array, ...]:
        def value(u: Vector) -> tuple[Array, Vector]:
            return model.hamiltonian(t, x, u, costate, p), model.path(t, x, u, p)

        values, paths = jax.vmap(value)(jnp.vstack([u, trials]))
        allowed = jnp.all(paths[1:] <= jnp.maximum(paths[:1], 0), axis=1) & jnp.isfinite(values[1:])
        gains = jnp.where(allowed, values[0] - values[1:], 0)
        best = trials[jnp.argmax(gains)]
        # With no ridge on the way the solver would have gone there: the gain is then mere error,
        # as at a switch or on a singular arc.
        ridge = value((u + best) / 2)[0] - values[0]
        return best, jnp.minimum(jnp.max(gains), ridge), jnp.max(gains) - jnp.min(gains)

    times = candidate.duration * candidate.shares()
    histories = candidate.states, candidate.controls, candidate.costates
    best, gains, ranges = jax.vmap(jax.vmap(at))(times, *histories)
    better = gains > _WORTH * jnp.mean(ranges)
    controls = jnp.where(better[:, :, None], best, candidate.controls)
    return candidate._replace(controls=controls), jnp.any(better)
