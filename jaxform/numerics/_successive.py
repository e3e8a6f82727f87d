"""Constrained minimisation through a costly map that is nearly linear, such as a flight."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._core import RESULTS
from ._batching import run_search
from ._constrained import minimise
from ._descent import descend
from ._trees import select, zeros_like_result

_Vector = Float[Array, " n"]
_Function = Callable[[_Vector, Any], Array]
_COLD_BARRIER, _WARM_BARRIER = 1e-4, 1e-7
# From the free minimum, a gentle penalty first lets the point slide out of the forbidden region.
_SCREENING_PENALTIES, _PENALTIES = (0.0, 0.1, 3.0), (0.0, 100.0, 100.0, 100.0)
_MOST_REFUSALS, _CLEAR_VIOLATION, _PATIENCE = 4, 2e-3, 8


class _Found(NamedTuple):
    x: _Vector
    value: Float[Array, ""]
    multipliers: Float[Array, " constraints"]
    violation: Float[Array, ""]


class _Posed(NamedTuple):
    """The problem on one model. `multipliers` are the last ones found."""

    objective: _Function
    equalities: _Function
    inequalities: _Function
    model: Any
    guess: _Vector
    multipliers: Float[Array, " constraints"]
    screening: Array
    tolerance: float


def _interior(posed: _Posed) -> _Found:
    found = minimise(
        posed.objective,
        posed.guess,
        posed.model,
        equalities=posed.equalities,
        inequalities=posed.inequalities,
        tolerance=posed.tolerance,
        barrier=jnp.where(posed.screening, _COLD_BARRIER, _WARM_BARRIER),
        max_steps=80,
    )
    return _Found(found.x, found.value, found.multipliers, found.violation)


@dataclasses.dataclass(frozen=True)
class Multipliers:
    """The method of multipliers, for inequalities alone, in place of the interior-point method.

    It suits many inequalities with kinks, such as minima over time: it ignores the idle ones, and
    needs no Hessian. It descends along the rows of `directions(model)`, which are scaled alike.
    """

    directions: Callable[[Any], Float[Array, "n n"]]
    evaluations: int

    def __call__(self, posed: _Posed) -> _Found:
        model, rows = posed.model, self.directions(posed.model)
        early, later = jnp.array(_SCREENING_PENALTIES), jnp.array(_PENALTIES)

        def update(carry: tuple[Array, _Found]) -> tuple[Array, _Found]:
            count, last = carry
            penalty = jnp.where(posed.screening, early[count], later[count])

            def pressure(x: _Vector) -> Array:
                multipliers = jnp.maximum(
                    last.multipliers + penalty * posed.inequalities(x, model), 0
                )
                return multipliers @ multipliers / (2 * penalty)

            def augmented(z: _Vector) -> Array:
                x = last.x + z @ rows
                return posed.objective(x, model) + _if(penalty > 0, pressure, x)

            x = last.x + descend(augmented, jnp.zeros(len(rows)), self.evaluations) @ rows
            misses = posed.inequalities(x, model)
            multipliers = jnp.maximum(last.multipliers + penalty * misses, 0)
            worst = jnp.max(misses, initial=0.0)
            return count + 1, _Found(x, posed.objective(x, model), multipliers, worst)

        def unfinished(carry: tuple[Array, _Found]) -> Array:
            count, last = carry
            pressed = (last.violation > 0) | jnp.any(last.multipliers > 0)
            return pressed & (count < jnp.where(posed.screening, len(early), len(later)))

        known, one = jnp.where(posed.screening, 0, posed.multipliers), jnp.ones(())
        first = jnp.any(known > 0).astype(int)
        return jax.lax.while_loop(
            unfinished, update, (first, _Found(posed.guess, one, known, one))
        )[1]


def _if(wanted: Array, function: Callable[[_Vector], Array], x: _Vector) -> Array:
    """`function(x)` or else zero, with a first derivative that costs nothing when not `wanted`."""
    fixed, nothing = jax.lax.stop_gradient(x), (jnp.zeros(()), jnp.zeros_like(x))
    value, slope = jax.lax.cond(wanted, jax.value_and_grad(function), lambda _: nothing, fixed)
    return value + slope @ (x - fixed)


class Settled(NamedTuple):
    """Where the search ended. `multipliers` are as in `minimise`; `rounds` counts the models."""

    x: _Vector
    multipliers: Float[Array, " constraints"]
    result: RESULTS
    rounds: Int[Array, ""]
    model: Any  # The last one built, which on success is that at `x`.


class _State(NamedTuple):
    best: Settled
    turn: Int[Array, ""]
    merit: Float[Array, ""]
    step: _Vector
    stiffness: Float[Array, ""]
    refusals: Int[Array, ""]
    done: Array


def minimise_successively(
    linearise: Callable[[_Vector], Any],
    objective: _Function,
    origin: _Vector,
    starts: Callable[[Any], Float[Array, "starts n"]],
    *,
    equalities: _Function = lambda x, model: jnp.zeros(0),
    inequalities: _Function = lambda x, model: jnp.zeros(0),
    solver: Callable[[_Posed], _Found] = _interior,
    preferred: Callable[[_Vector], _Vector] | None = None,
    gain: float,
    violation: float,
    max_rounds: int = 40,
) -> Settled:
    """Minimise on a cheap model, and build the model again at the minimum until that stays put.

    The result has no derivatives: take those of the cost from the Lagrangian.

    **Arguments:**

    - `linearise(x)`: a model on which the functions, each `f(x, model)`, are exact at `x` to first
        order. They are as for `minimise`, and they and `x` should be of order 1.
    - `origin`, `starts(model)`: the first model is built at `origin`, and searched from each start.
    - `solver`: for each model; `minimise` by default, or else `Multipliers`.
    - `preferred(x)`: of the minima that are as good as `x` by symmetry, the one to settle.
    - `gain`, `violation`: a point is accepted when its own model promises less than `gain`, and no
        constraint is missed by more than `violation`.
    """
    linearise, starts = jax.jit(linearise), jax.jit(starts)

    def search() -> Settled:
        blank = zeros_like_result(linearise, origin)
        screened = len(jax.eval_shape(starts, blank))

        # The screening and the rounds share one loop, so that flight and solver are compiled once.
        def advance(state: _State) -> _State:
            best, count, centre = state.best, state.turn, state.best.x
            screening = count < screened
            renew = (count == 0) | ~screening
            model = jax.lax.cond(renew, linearise, lambda _: best.model, centre)
            guess = jnp.where(screening, starts(model)[jnp.minimum(count, screened - 1)], centre)

            def tethered(x: _Vector, model: Any) -> Array:
                return objective(x, model) + state.stiffness * jnp.sum((x - guess) ** 2)

            # Kinks can keep a point circling just outside. Later rounds aim further in to end that.
            ease = 2 ** (jnp.clip(best.rounds - _PATIENCE, 0, 10) / 2)

            def tightened(x: _Vector, model: Any) -> Array:
                return inequalities(x, model) + (ease - 1) * violation

            functions, tolerance = (tethered, equalities, tightened), min(gain, violation) / 10
            found = solver(_Posed(*functions, model, guess, best.multipliers, screening, tolerance))
            misses = jnp.append(jnp.abs(equalities(guess, model)), inequalities(guess, model))
            feasible = jnp.max(misses, initial=0.0) <= violation
            settled = (
                ~screening
                & feasible
                & (abs(objective(guess, model) - found.value) < gain * ease**2)
            )
            excess = found.violation * jnp.maximum(jnp.sum(jnp.abs(found.multipliers)), 0.1)
            merit, step = found.value + excess, found.x - guess
            refusals = jnp.where(
                ~screening & (found.violation > _CLEAR_VIOLATION), state.refusals + 1, 0
            )
            result = RESULTS.where(settled, RESULTS.successful, RESULTS.not_converged)
            result = RESULTS.where(refusals >= _MOST_REFUSALS, RESULTS.infeasible, result)
            lost = ~screening & ~jnp.isfinite(merit)
            new = Settled(
                jnp.where(settled | lost, centre, found.x), found.multipliers, result, count, model
            )
            taken = ~screening | (merit < state.merit)
            # The model lacks the map's curvature. Where that makes the steps swing, shorten them.
            swings = step @ state.step < -0.3 * state.step @ state.step
            kept = select(taken, new, best)
            if preferred is not None:
                other = kept._replace(x=preferred(kept.x), multipliers=0 * kept.multipliers)
                kept = select(count == screened - 1, other, kept)
            return _State(
                best=kept._replace(rounds=best.rounds + renew, model=model),
                turn=count + 1,
                merit=jnp.where(taken, merit, state.merit),
                step=jnp.where(screening, 0, step),
                stiffness=jnp.where(
                    swings, jnp.maximum(4 * state.stiffness, 1e-3), state.stiffness
                ),
                refusals=refusals,
                done=(result != RESULTS.not_converged) | lost | (best.rounds >= max_rounds),
            )

        rows = sum(jax.eval_shape(f, origin, blank).size for f in (equalities, inequalities))
        none, still = jnp.zeros((), int), jnp.zeros_like(origin)
        first = Settled(origin, jnp.zeros(rows), RESULTS.not_converged, none, blank)
        endless, slight = jnp.full((), jnp.inf, float), jnp.full((), 100 * gain, float)
        start = _State(first, none, endless, still, slight, none, jnp.array(False))
        return jax.lax.while_loop(lambda state: ~state.done, advance, start).best

    return run_search(search)


def with_envelope(
    cost: Float[Array, ""], constraints: Float[Array, " constraints"], found: Settled
) -> Float[Array, ""]:
    """`cost`, with the derivative of the minimum. Both arguments are evaluated at `found.x`."""
    return cost + _tangent_only(found.multipliers @ constraints)


@jax.custom_jvp
def _tangent_only(value: Array) -> Array:
    """Zero, so that what gives `value` is compiled only where it is differentiated."""
    return jnp.zeros_like(value)


_tangent_only.defjvp(lambda primals, tangents: (jnp.zeros_like(primals[0]), tangents[0]))
