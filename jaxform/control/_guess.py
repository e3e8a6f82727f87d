"""A guess of the user's own."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import RESULTS, InputError, as_floats, concrete, require
from ..numerics import radau
from ._candidate import Candidate

_SEGMENTS, _DEGREE = 256, 2  # It is sampled on these before any method's own mesh.


class Guess(eqx.Module):
    """A rough history to start from, linear between its rows. NaN leaves a column to the solver.

    **Arguments:**

    - `times`: increasing, shape (time,). From the first to the last is the guess of the duration.
    - `states`: shape (time, states). Without them, the controls are flown.
    - `controls`: shape (time, controls).
    - `parameters`: a number for each `Free` in `args`, in the order of `jax.tree.leaves`.
    """

    times: Float[Array, " time"]
    states: Float[Array, "time n"] | None
    controls: Float[Array, "time m"] | None
    parameters: Float[Array, " parameters"] | None

    def __init__(
        self,
        times: ArrayLike | Sequence[Any],
        states: ArrayLike | Sequence[Any] | None = None,
        controls: ArrayLike | Sequence[Any] | None = None,
        parameters: ArrayLike | Sequence[Any] | None = None,
    ) -> None:
        self.times = as_floats(times)
        self.states, self.controls, self.parameters = (
            None if x is None else as_floats(x) for x in (states, controls, parameters)
        )

    def __check_init__(self) -> None:
        require("The guess's times", self.times)
        listed = self.times.ndim == 1 and self.times.size > 1
        if not listed or (concrete(self.times) and np.any(np.diff(self.times) <= 0)):
            raise InputError("The guess's times must be a list of two or more that increase.")
        for name in ("states", "controls", "parameters"):
            values = getattr(self, name)
            if values is not None and concrete(values) and np.isinf(values).any():
                raise InputError(f"The guess's {name} must be finite, or NaN where unknown.")

    def _check(self, name: str, states: int, controls: int, parameters: int) -> None:
        rows = len(self.times)
        shapes = {
            "states": (rows, states),
            "controls": (rows, controls),
            "parameters": (parameters,),
        }
        for part, shape in shapes.items():
            if (values := getattr(self, part)) is not None and values.shape != shape:
                each = "a row for each time" if len(shape) > 1 else "one for each Free in args"
                raise InputError(
                    f"{name}.{part} must have shape {shape}, {each}, but has shape {values.shape}."
                )


def as_candidate(
    guesses: Sequence[Guess | None], sizes: Sequence[tuple[int, int]], parameters: int
) -> tuple[Candidate, Float[Array, " guess"]]:
    """Guesses side by side, for these counts of states and controls; and their durations."""
    mesh = np.linspace(0, 1, _SEGMENTS + 1)
    shares = np.append(0, mesh[:-1, None] + radau.rule(_DEGREE).points / _SEGMENTS)

    def sampled(guess: Guess | None, name: str, size: int) -> Array:
        if guess is None or (rows := getattr(guess, name)) is None:
            return jnp.full((len(shares), size), jnp.nan)
        times = guess.times[0] + shares * (guess.times[-1] - guess.times[0])
        return jax.vmap(jnp.interp, (None, None, 1), 1)(times, guess.times, rows)

    states, controls = (
        jnp.hstack([sampled(x, name, size[k]) for x, size in zip(guesses, sizes, strict=True)])
        for k, name in enumerate(("states", "controls"))
    )
    durations = jnp.array([jnp.nan if x is None else x.times[-1] - x.times[0] for x in guesses])
    given = [x.parameters for x in guesses if x is not None and x.parameters is not None]
    points, zero = (_SEGMENTS, _DEGREE), jnp.zeros(())
    found = Candidate(
        result=RESULTS.not_converged,
        cost=zero,
        duration=durations[0],
        parameters=given[0] if given else jnp.full(parameters, jnp.nan),
        mesh=jnp.asarray(mesh),
        initial_state=states[0],
        states=states[1:].reshape(*points, states.shape[1]),
        controls=controls[1:].reshape(*points, controls.shape[1]),
        initial_costate=jnp.zeros(states.shape[1]),
        costates=jnp.zeros((*points, states.shape[1])),
        multipliers=jnp.zeros((*points, 0)),
        stationarity=zero,
        complementarity=zero,
        violation=zero,
        iterations=jnp.array(0),
    )
    return found, durations


def check_earlier(name: str, earlier: Candidate, *counts: int) -> None:
    """That it is one solution, with the problem's counts of states, controls and parameters."""
    if earlier.states.ndim != 3:
        raise InputError(
            f"{name} is a batch of solutions. Pick one with "
            "jax.tree.map(lambda x: x[i], solutions), or state the problem inside jax.vmap."
        )
    parts = earlier.states, earlier.controls, earlier.parameters
    for what, part, count in zip(("states", "controls", "parameters"), parts, counts, strict=True):
        if part.shape[-1] != count:
            raise InputError(
                f"{name} is a solution with {part.shape[-1]} {what}, but the problem has {count}. "
                "Use one of the same sizes, or give the problem a jf.control.Guess."
            )


def with_integrals(guess: Candidate, size: int) -> Candidate:
    """With exactly `size` states: the integrals at their end may be fewer or more."""

    def fitted(values: Array) -> Array:
        unknown = jnp.full((*values.shape[:-1], size), jnp.nan)
        return jnp.concatenate([values, unknown], axis=-1)[..., :size]

    names = ("initial_state", "states", "initial_costate", "costates")
    histories: dict[str, Any] = {name: fitted(getattr(guess, name)) for name in names}
    return guess._replace(**histories)
