"""The way from a guess to an exact extremal, as one continuation.

Its level runs from 0 to 1 while the guess's defects shrink to nothing, and from 1 to 2 while the
duration and the parameters are set free. From there each unit divides the barrier by ten. Once the
barrier is low, every level also tries the exact law, and the first that succeeds ends the search.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...numerics import Stage, Strides, continuation, select
from .extremal import Extremal, Setting, find_extremal
from .mesh import Path
from .system import System

_SMOOTHING_FROM, _EXACT_FROM, _LAST = 2.0, 4.0, 8.0
_SLIGHT = 1e-6  # A margin this far below zero is rounding.
_FINE = 1e-10  # An error this small is not worth another mesh.


class Progress(NamedTuple):
    """The latest path. If `finished`, it is that of `extremal`, which meets every condition."""

    path: Path
    extremal: Extremal
    finished: Bool[Array, ""]
    newton_steps: Int[Array, ""]


def search(system: System, guess: Path, *, warm: bool, segments: int, refinements: int) -> Progress:
    """A `warm` guess has costates, and starts at a low barrier."""
    none = jnp.zeros(())
    true_problem = Setting(none, none, none)

    def attempt(trial: Stage, strides: Strides) -> tuple[Stage, Array]:
        (before, reached), level = trial

        def solve_once(carry: tuple) -> tuple:
            count, path, best, moved_on, _ = carry
            exact = count > 0
            setting = select(exact, true_problem, _setting(level, reached))
            extremal, found, converged = find_extremal(system, path, setting, segments)
            finished = exact & converged & (extremal.shortfall(system) < _SLIGHT)
            kept = jnp.where(exact, finished, converged)
            spent = best.newton_steps + extremal.root.steps
            best = select(kept, Progress(found, extremal, finished, spent), best)
            # An exact root that breaks a margin shows where the next pass must put a switch.
            rough = jnp.where(finished, count <= refinements, count <= refinements + 2)
            again = converged & rough & ~(finished & (jnp.max(found.errors) < _FINE))
            going = jnp.where(exact, again, level >= _EXACT_FROM)
            best = best._replace(newton_steps=spent)
            return count + 1, select(converged, found, path), best, moved_on | kept, going

        start = (0, before.path, before, jnp.array(False), True)
        _, _, after, moved_on, _ = jax.lax.while_loop(lambda c: c[4], solve_once, start)
        return Stage((after, level), jnp.where(after.finished, _LAST, level)), moved_on

    shapes = eqx.filter_eval_shape(find_extremal, system, guess, true_problem, segments)[0]
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    origin, first = jnp.array([_SMOOTHING_FROM, _EXACT_FROM] if warm else [0.0, 1.0])
    point = (Progress(guess, blank, jnp.zeros((), bool), jnp.zeros((), int)), origin)
    strides = Strides(_LAST, shortest=0.01, attempts_left=40)
    return continuation(attempt, Stage(point, first), Stage(point, origin), strides).point[0]


def _setting(level: Float[Array, ""], reached: Float[Array, ""]) -> Setting:
    return Setting(
        softness=10 ** jnp.minimum(_SMOOTHING_FROM - level, 0),
        tether=jnp.clip(_SMOOTHING_FROM - level, 0, 1),
        remaining=jnp.where(level < 1, (1 - level) / (1 - reached), 0),
    )
