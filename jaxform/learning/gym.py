"""Gymnasium environments around `KeepingEnvironment`. They need `pip install jaxform[gym]`.

Importing this module registers `jaxform/FormationKeeping-v0`, for `gymnasium.make` and `make_vec`.
"""

import os
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core import InputError, program
from ..missions import load
from ..missions.formation_keeping import FormationKeepingProblem
from ..numerics import select
from ._environment import EnvironmentState, KeepingEnvironment, Transition

try:
    import gymnasium
except ImportError:
    raise ImportError("jaxform.learning.gym needs Gymnasium: pip install 'jaxform[gym]'.") from None

__all__ = ["KeepingEnv", "KeepingVectorEnv"]

_Source = FormationKeepingProblem | KeepingEnvironment | str | os.PathLike[str]
_FARTHEST = 100.0  # windows: the bound of an observation


def _environment(source: _Source) -> KeepingEnvironment:
    if isinstance(source, KeepingEnvironment):
        return source
    return KeepingEnvironment(load(source) if isinstance(source, str | os.PathLike) else source)  # type: ignore[arg-type]


def _spaces(environment: KeepingEnvironment) -> tuple[gymnasium.spaces.Box, gymnasium.spaces.Box]:
    sizes = {_FARTHEST: environment.observation_size, 1.0: environment.action_size}
    seen, done = (gymnasium.spaces.Box(-x, x, (size,), np.float32) for x, size in sizes.items())
    return seen, done


def _bounded(observation: Any) -> np.ndarray:
    finite = np.nan_to_num(np.asarray(observation), nan=_FARTHEST)
    return np.clip(finite, -_FARTHEST, _FARTHEST).astype(np.float32)


def _as_action(action: Any, space: gymnasium.Space, state: Any) -> np.ndarray:
    if state is None:
        raise gymnasium.error.ResetNeeded("Call reset before step.")
    action = np.asarray(action, float)
    if action.shape != space.shape or not np.isfinite(action).all():
        raise InputError(f"An action must be finite numbers of shape {space.shape}.")
    return action


@program
def _reset(environment: KeepingEnvironment, seeds: np.ndarray) -> tuple[EnvironmentState, Array]:
    return jax.vmap(environment.reset)(jax.vmap(jax.random.key)(seeds))


@program
def _step(
    environment: KeepingEnvironment, states: EnvironmentState, actions: Array
) -> tuple[EnvironmentState, Transition]:
    return jax.lax.map(lambda x: environment.step(*x), (states, actions))


@program
def _restarted(ended: Array, fresh: Any, going: Any) -> Any:
    return jax.vmap(select)(ended, fresh, going)


def _seeds(generators: Sequence[np.random.Generator], wanted: Any = True) -> np.ndarray:
    pairs = zip(generators, np.broadcast_to(wanted, len(generators)), strict=True)
    return np.array([x.integers(2**63) if draw else 0 for x, draw in pairs], np.int64)


class KeepingEnv(gymnasium.Env):
    """One formation. `info` has the step's `cost` and the true position `errors`.

    **Arguments:**

    - `problem`: a scenario as for `jf.load`, a problem, or a `KeepingEnvironment`, which defines
        the observation, the action and the reward. Call `jf.setup()` first.
    """

    def __init__(self, problem: _Source = "formation-keeping") -> None:
        self.environment = _environment(problem)
        self.observation_space, self.action_space = _spaces(self.environment)
        self._state: Any = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self._state, observations = _reset(self.environment, _seeds([self.np_random]))
        return _bounded(observations)[0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        action = _as_action(action, self.action_space, self._state)
        self._state, found = _step(self.environment, self._state, action[None])
        seen, reward, left, over, cost, errors = (np.array(x)[0] for x in found)
        info = {"cost": float(cost), "errors": errors}
        return _bounded(seen), float(reward), bool(left), bool(over), info


class KeepingVectorEnv(gymnasium.vector.VectorEnv):
    """`num_envs` formations in one compiled call. One that ends is reset in the next step.

    With the seed s, member k has the episodes of a `KeepingEnv` with the seed s + k.
    """

    metadata: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP
    }

    def __init__(self, num_envs: int = 1, problem: _Source = "formation-keeping") -> None:
        if not isinstance(num_envs, int) or num_envs < 1:
            raise InputError(f"num_envs must be a whole number from 1, not {num_envs!r}.")
        self.environment, self.num_envs = _environment(problem), num_envs
        self.single_observation_space, self.single_action_space = spaces = _spaces(self.environment)
        self.observation_space, self.action_space = (
            gymnasium.vector.utils.batch_space(x, num_envs) for x in spaces
        )
        self._generators = [np.random.default_rng() for _ in range(num_envs)]
        self._states: Any = None
        self._ended = np.zeros(num_envs, bool)

    def reset(  # type: ignore[override]
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if seed is not None:
            seeds = np.add(seed, np.arange(self.num_envs)) if np.ndim(seed) == 0 else seed
            if np.shape(seeds) != (self.num_envs,):
                raise InputError(f"seed must be one number, or a list of {self.num_envs}.")
            self._generators = [np.random.default_rng(x) for x in np.asarray(seeds)]
        self._states, observations = _reset(self.environment, _seeds(self._generators))
        self._ended = np.zeros(self.num_envs, bool)
        return _bounded(observations), {}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict]:
        actions, going = _as_action(actions, self.action_space, self._states), ~self._ended
        states, found = _step(self.environment, self._states, actions)
        stepped = states, found.observation
        if self._ended.any():
            fresh = _reset(self.environment, _seeds(self._generators, self._ended))
            stepped = _restarted(jnp.asarray(self._ended), fresh, stepped)
        self._states, (_, reward, left, over, cost, errors) = stepped[0], map(np.array, found)
        left, over = left & going, over & going
        self._ended = left | over
        info = {
            "cost": np.where(going, cost, 0),
            "errors": errors,
            "_cost": going,
            "_errors": going,
        }
        return _bounded(stepped[1]), np.where(going, reward, 0), left, over, info


gymnasium.register(
    "jaxform/FormationKeeping-v0",
    entry_point=f"{__name__}:KeepingEnv",
    vector_entry_point=f"{__name__}:KeepingVectorEnv",
)
