"""A functional `reset` and `step` on the closed loop of formation keeping."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from .._core import InputError, as_floats, program
from ..control import AbstractController, ClosedLoop, LoopState, Tick
from ..missions.formation_keeping import FormationKeepingProblem
from ..planning import Impulsive, Keeping, Navigation
from ..planning._keeping.flight import (
    nominal_positions,
    plans_of,
    position_errors,
    rows_of,
    spending,
)
from ..planning._keeping.task import Commands

_ACTIONS_PER_ORBIT = 12
# The side of the window on which each relative element shows.
_SIDES = np.array([0, 1, 0, 0, 2, 2])


class EnvironmentState(NamedTuple):
    """The `loop`'s state, truth included; the `index` of its next step; and the episode's `key`."""

    loop: LoopState
    index: Int[Array, ""]  # type: ignore[assignment]
    key: PRNGKeyArray


class Transition(NamedTuple):
    """What one action led to.

    **Attributes:**

    - `observation`, `reward`: see `KeepingEnvironment`.
    - `terminated`, `truncated`: whether a window was left in this step, and whether time is up.
    - `cost`: what was spent, in the problem's unit.
    - `position_errors`: the true positions less the nominal at its end, RTN, m, shape (craft, 3).
    """

    observation: Float[Array, " observed"]
    reward: Float[Array, ""]
    terminated: Bool[Array, ""]
    truncated: Bool[Array, ""]
    cost: Float[Array, ""]
    position_errors: Float[Array, "craft 3"]


class _Holding(AbstractController):
    """One action: an impulse in the `first` step, and any other command in every step."""

    commands: Commands
    first: Int[Array, ""]
    sudden: tuple[bool, ...] = eqx.field(static=True)

    def __call__(self, tick: Tick, estimate: Navigation, memory: None) -> tuple[Commands, None]:
        pairs = zip(self.commands, self.sudden, strict=True)
        return tuple(x * (tick.index == self.first) if once else x for x, once in pairs), None


class KeepingEnvironment(eqx.Module):
    """The loop of a `jf.FormationKeepingProblem`, with you as its controller.

    `reset` and `step` are pure, and work under `jit`, `vmap` and `grad`. Where the forces have a
    shadow's edge, derivatives are forward only. An episode with the key `jax.random.key(seed)` has
    the draws of `jf.solve` with that seed.

    - An **observation** has the filter's six errors of the relative elements for each craft, over
        the side of the window on which each shows. Then come the cosine and sine of the chief's
        argument of latitude, and the share of the duration that is left.
    - An **action** has each craft's command for each kind of actuator, from -1 to 1 times
        `action_scales`. The actuator cuts it to its limits, and drops a burn under its least.
    - The **reward** is minus the cost over `cost_scale`, less the mean square of the true errors
        over the window times the step's share of an orbit, less `penalty` if a window is left.

    **Arguments:**

    - `problem`: its controller is not used.
    - `steps`: of the loop for each action. By default there are about 12 actions to an orbit.
    - `penalty`: for leaving a window, which ends an episode.

    **Attributes:**

    - `action_scales`: for each kind of actuator, each craft's limit. For impulses it is at most the
        burn that moves δe by the window's least side.
    - `cost_scale`: that of one such action by the dearest actuator.
    """

    problem: FormationKeepingProblem
    steps: int = eqx.field(static=True)
    penalty: Float[Array, ""]
    action_scales: tuple[Float[Array, " craft"], ...]
    cost_scale: Float[Array, ""]
    _keeping: Keeping = eqx.field(repr=False)
    _loop: ClosedLoop = eqx.field(repr=False)

    def __init__(
        self, problem: FormationKeepingProblem, steps: int | None = None, penalty: ArrayLike = 100.0
    ) -> None:
        if not isinstance(problem, FormationKeepingProblem):
            raise InputError(
                f"problem must be of the kind formation-keeping, not {type(problem).__name__}."
            )
        counts = problem._counts
        if steps is None:
            steps = max(counts.per_cell * counts.cells_per_orbit // _ACTIONS_PER_ORBIT, 1)
        if not isinstance(steps, int) or steps < 1:
            raise InputError(f"steps must be a whole number from 1, not {steps!r}.")
        self.problem, self.steps, self.penalty = problem, steps, as_floats(penalty)
        self._keeping, self._loop, self.action_scales, self.cost_scale = _parts(problem, steps)

    @property
    def observation_size(self) -> int:
        return 6 * len(self.problem.names) + 3

    @property
    def action_size(self) -> int:
        return len(self.problem.names) * sum(x.steering.size for x in self._keeping.actuators(0))

    @property
    def episode_length(self) -> int:
        """The actions in an episode that leaves no window."""
        return -(-self.problem._counts.steps // self.steps)

    def reset(self, key: PRNGKeyArray) -> tuple[EnvironmentState, Float[Array, " observed"]]:
        """The first state and observation."""
        loop = self._with(self._keeping.idle(), jnp.array(0))
        now = loop.reset(self.problem._true_start(key), 0.0, key)
        return EnvironmentState(now, jnp.zeros((), int), key), self._observe(now, jnp.zeros(()))

    def step(
        self, state: EnvironmentState, action: ArrayLike
    ) -> tuple[EnvironmentState, Transition]:
        """Fly one `action`, of shape (`action_size`,). It does not reset by itself."""
        keeping, action = self._keeping, as_floats(action)
        if action.shape != (self.action_size,):
            raise InputError(f"action must have shape ({self.action_size},), not {action.shape}.")
        rows = jnp.clip(action, -1, 1).reshape(len(self.problem.names), -1)
        parts = jnp.split(rows, np.cumsum([x.shape[1] for x in keeping.idle()])[:-1], axis=1)
        commands = tuple(x * y[:, None] for x, y in zip(parts, self.action_scales, strict=True))
        times = keeping.step * (state.index + np.arange(self.steps + 1))
        times = jnp.minimum(times, keeping.duration)
        now, (truth, applied) = self._with(commands, state.index).run(
            state.loop,
            times,
            state.key,
            first=state.index,
            keep=lambda now, applied: (now.state._replace(levels=None), applied),
        )
        states = jax.vmap(rows_of)(truth)
        errors = position_errors(states, nominal_positions(keeping, truth.chief))
        cost = jnp.sum(spending(keeping, plans_of(keeping, times, applied))[0])
        shares = errors / keeping.window[None]
        left = ~jnp.all(jnp.abs(shares) <= 1)
        straying = jnp.mean(jnp.sum(shares**2, axis=2), axis=1) @ jnp.diff(times) / keeping.period
        # A flight that fails has left its window, and its reward is that penalty.
        reward = -jnp.nan_to_num(cost / self.cost_scale + straying) - self.penalty * left
        over, seen = times[-1] >= keeping.duration, self._observe(now, times[-1])
        later = EnvironmentState(now, state.index + self.steps, state.key)
        return later, Transition(seen, reward, left, over, cost, errors[-1])

    def _with(self, commands: Commands, first: Array) -> ClosedLoop:
        sudden = tuple(isinstance(x, Impulsive) for x in self._keeping.actuators(0))
        return dataclasses.replace(self._loop, controller=_Holding(commands, first, sudden))

    def _observe(self, now: LoopState, t: Array) -> Float[Array, " observed"]:
        latitude, errors = self._keeping.element_errors(now.estimate)
        clock = jnp.stack([jnp.cos(latitude), jnp.sin(latitude), 1 - t / self._keeping.duration])
        return jnp.append(errors / self._keeping.window[:, _SIDES], clock)


@program
def _parts(
    problem: FormationKeepingProblem, steps: int
) -> tuple[Keeping, ClosedLoop, tuple[Array, ...], Array]:
    keeping = problem._keeping()

    def scales(craft: Array) -> tuple[tuple[Array, ...], Array]:
        sizes, costs = [], []
        for actuator in keeping.actuators(craft):
            size, span = actuator.limit(jnp.zeros(())), steps * keeping.step
            if isinstance(actuator, Impulsive):
                burn = np.pi / keeping.period * jnp.min(keeping.window[craft])
                size, span = (
                    jnp.minimum(size, jnp.maximum(burn, 2 * actuator.min_delta_v)),
                    jnp.ones(()),
                )
            sizes.append(size)
            costs.append(actuator.price() * size * span)
        return tuple(sizes), jnp.stack(costs)

    sizes, costs = jax.vmap(scales)(jnp.arange(len(problem.names)))
    return keeping, problem._loop(), sizes, jnp.max(costs)
