"""The guesses from which the direct method starts: straight lines, and flights of the dynamics."""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core import RESULTS
from ...numerics import select
from ...propagation._march import march
from .._candidate import Candidate
from .._model import Model, Scalar, Vector
from .._scaling import duration_range, first_guess

_Path = Float[Array, "point+1 n"]
_CLEARLY = 3.0  # A flight is taken before the line if its defects are so many times smaller.


class _Shape(enum.IntEnum):
    likelier = 0  # of the line and the blend
    other = 1
    line = 2
    forward = 3  # a flight from the start, whose end is then drawn to the target


# The shape, the variant of `first_guess`, the barrier, and how many times its true authority the
# control has at first. A strong barrier puts feasibility first.
_STARTS = np.array(
    [
        (_Shape.likelier, 0, 1e-2, 1),
        (_Shape.forward, 0, 1e-2, 1),
        (_Shape.likelier, 1, 1e-2, 1),
        (_Shape.other, 0, 1e-1, 1),
        (_Shape.line, 2, 0.3, 1),
        (_Shape.likelier, 0, 1e-2, 4),
    ]
)
_LINE_BARRIERS = np.array([1e-2, 1e-2, 0.3])
COUNT, LINES = len(_STARTS), len(_LINE_BARRIERS)


class Start(NamedTuple):
    """`flown` says that its states come from the dynamics, and `loose` that it misses the end."""

    guess: Candidate
    barrier: Scalar
    flown: Bool[Array, ""]
    loose: Bool[Array, ""]
    authority: Scalar


def line_number(model: Model, segments: int, degree: int, number: Int[Array, ""]) -> Start:
    """One of `LINES` straight lines."""
    barrier, no = jnp.asarray(_LINE_BARRIERS)[number], jnp.array(False)
    return Start(first_guess(model, segments, degree, number), barrier, no, no, jnp.ones(()))


def start_number(model: Model, segments: int, degree: int, number: Int[Array, ""]) -> Start:
    """A user's guess is number 0, and `COUNT` of our own follow it.

    A blend fades from a flight that leaves the start into one that reaches the target. On an
    orbit it goes round the body, where a straight line would pass through it.
    """
    shape, variant, barrier, authority = jnp.asarray(_STARTS)[
        jnp.maximum(number - (model.guess is not None), 0)
    ]
    guess = first_guess(model, segments, degree, variant.astype(int))
    given = _given(model, guess, number == 0)
    known = jax.tree.map(
        lambda ours, theirs: jnp.where(jnp.isnan(theirs), ours, theirs), guess, given
    )
    shares = jnp.append(0, known.shares())[:, None]
    forward, backward = _flights(model, known, given.path())
    line, blend = guess.path(), (1 - shares) * forward + shares * backward
    if model.phases:  # Their joints are known only from a flight.
        line = forward + shares * (backward[-1:] - forward[-1:])
    sizes = jnp.nanmax(jnp.abs(jnp.stack([line, blend])), axis=(0, 1))
    of_line, of_blend = jax.vmap(lambda path: _defect(model, known, path, sizes))(
        jnp.stack([line, blend])
    )
    prefers_blend = jnp.isfinite(of_blend) & ~(of_line < _CLEARLY * of_blend)
    blended = jnp.isfinite(of_blend) & (
        shape == jnp.where(prefers_blend, _Shape.likelier, _Shape.other)
    )
    loose = (shape == _Shape.forward) & jnp.isfinite(forward).all()
    path = jnp.where(loose, forward, jnp.where(blended, blend, line))

    # A guess that was made for other ends is bent to meet these.
    theirs = given.path()
    first, last = (
        jnp.clip(x, *end) - x for x, end in ((theirs[0], model.start), (theirs[-1], model.target))
    )
    theirs += (1 - shares) * first[None] + shares * last[None]
    path = jnp.where(jnp.isnan(theirs), path, theirs)
    solved = (number == 0) & (given.result == RESULTS.successful)
    guess = known._replace(
        result=RESULTS.where(solved, RESULTS.successful, RESULTS.not_converged),
        initial_state=path[0],
        states=path[1:].reshape(guess.states.shape),
    )
    flown = blended | loose | (model.phases > 0) | jnp.isfinite(theirs).any()
    return Start(guess, jnp.where(solved, 1e-4, barrier), flown, loose, authority)


def _given(model: Model, like: Candidate, wanted: Bool[Array, ""]) -> Candidate:
    """The user's guess in the shape of ours, with NaN for all that it does not say."""
    names = ("duration", "parameters", "initial_state", "states", "controls")
    nothing = like._replace(**{name: jnp.nan * getattr(like, name) for name in names})
    if (theirs := model.guess) is None:
        return nothing
    (segments, degree), used = (
        like.states.shape[:2],
        theirs.points_in_use() // len(theirs.rule.points),
    )
    places = jnp.linspace(0, 1, segments + 1) * used
    mesh = jnp.interp(places, np.arange(len(theirs.mesh), dtype=float), theirs.mesh)
    theirs = theirs.resampled(mesh.at[-1].set(1), degree)
    found = like._replace(
        result=theirs.result,
        cost=theirs.cost,
        duration=jnp.clip(theirs.duration, *duration_range(model.duration)),
        parameters=jnp.clip(theirs.parameters, *model.parameters),
        mesh=theirs.mesh,
        initial_state=theirs.initial_state,
        states=theirs.states,
        controls=theirs.controls,
        costates=jnp.nan_to_num(theirs.costates),
    )
    return select(wanted, found, nothing)


def _flights(model: Model, guess: Candidate, given: _Path) -> tuple[_Path, _Path]:
    """Under the guess's controls: on from the start, and back from the target nearest its end."""
    times, p = guess.duration * jnp.append(0, guess.shares()), guess.parameters
    controls = guess.controls.reshape(len(times) - 1, -1)
    controls = jnp.vstack([controls[:1], controls])

    def bounded(state: Array) -> Array:
        return state if model.states is None else jnp.clip(state, *model.states)

    def fly(last: _Path, turn: Int[Array, ""]) -> tuple[_Path, _Path]:
        """Each pass joins one more phase to the one before it. The last runs backwards."""
        back = turn == passes - 1
        linked = jnp.where(turn > 0, model.relinked(last[0], last[-1], p), last[0])
        start = jnp.where(jnp.isnan(given[0]), linked, given[0])
        start = jnp.where(back, jnp.clip(last[-1], *model.target), jnp.clip(start, *model.start))
        nodes, inputs = (jnp.where(back, x[::-1], x) for x in (times, controls))
        path = march(lambda t, x, u: model.rates(t, bounded(x), u, p), nodes, start, inputs)
        path = jax.vmap(bounded)(jnp.where(back, path[::-1], path))
        return path, path

    passes = max(model.phases, 1) + 1
    forward, backward = jax.lax.scan(fly, guess.path(), jnp.arange(passes))[1][-2:]
    return forward, backward


def _defect(model: Model, guess: Candidate, path: _Path, sizes: Vector) -> Scalar:
    """How far a path is from the dynamics, by the midpoint rule."""
    times = guess.duration * jnp.append(0, guess.shares())
    t, x = ((x[1:] + x[:-1]) / 2 for x in (times, path))
    controls = guess.controls.reshape(len(times) - 1, -1)
    rates = jax.vmap(model.rates, (0, 0, 0, None))(t, x, controls, guess.parameters)
    defects = jnp.diff(path, axis=0) - jnp.diff(times)[:, None] * rates
    return jnp.sum(jnp.abs(defects) / (sizes[None] + 1e-300))
