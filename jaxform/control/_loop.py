"""The one closed loop: truth, sensor, filter, controller and actuator."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree

from .._core import InputError, as_floats


class Tick(NamedTuple):
    """One step of a closed loop, as one of its parts sees it.

    **Attributes:**

    - `index`: from 0. The first measurement is at the end of a step -1, which takes no time.
    - `start`, `end`: its times.
    - `key`: for this part's draws in this step. No other part has it.
    """

    index: Int[Array, ""]  # type: ignore[assignment]
    start: Float[Array, ""]
    end: Float[Array, ""]
    key: PRNGKeyArray


class AbstractFilter(eqx.Module):
    """From measurements to an estimate, which may be any pytree of arrays."""

    @abc.abstractmethod
    def start(self, tick: Tick, measurement: PyTree) -> PyTree:
        """The first estimate."""

    @abc.abstractmethod
    def __call__(
        self, tick: Tick, estimate: PyTree, command: PyTree, measurement: PyTree
    ) -> PyTree:
        """The estimate at the step's end, from that at its start and the command in between."""


class AbstractController(eqx.Module):
    """From an estimate to a command. Its memory may be any pytree of arrays."""

    def start(self, estimate: PyTree) -> PyTree:
        """Its first memory."""
        return None

    @abc.abstractmethod
    def __call__(self, tick: Tick, estimate: PyTree, memory: PyTree) -> tuple[PyTree, PyTree]:
        """The command for this step, and its new memory."""


class AbstractExecution(eqx.Module):
    """What an actuator makes of a command."""

    def start(self) -> PyTree:
        """Its first memory."""
        return None

    @abc.abstractmethod
    def __call__(
        self, tick: Tick, command: PyTree, memory: PyTree
    ) -> tuple[PyTree, PyTree, PyTree]:
        """The command as accepted, for the filter; as applied, for the truth; and its memory."""


class LoopState(NamedTuple):
    """All that a closed loop carries from one step to the next.

    **Attributes:**

    - `state`, `estimate`: the truth's, and the filter's.
    - `controller`, `execution`: their memories.
    """

    state: PyTree
    estimate: PyTree
    controller: PyTree
    execution: PyTree


class ClosedLoop(eqx.Module):
    """A sampled feedback loop, as one `scan`. It works under `jit`, `vmap` and `grad`.

    In each step the controller reads the estimate, the actuator carries out its command, the truth
    moves on, the sensor measures it, and the filter takes that in. So the controller never sees the
    true state or a draw. Replace a part with `dataclasses.replace`.

    **Attributes:**

    - `truth`: `truth(tick, state, applied)` gives the state at the step's end.
    - `controller`: an `AbstractController`, or a plain `policy(t, estimate)`.
    - `sensor`: `sensor(tick, state)` measures at the step's end. By default it gives the state.
    - `filter`: an `AbstractFilter`. By default the estimate is the last measurement.
    - `execution`: an `AbstractExecution`. By default a command is applied as it is.
    """

    truth: Callable[[Tick, PyTree, PyTree], PyTree]
    controller: AbstractController | Callable[[Array, PyTree], PyTree]
    sensor: Callable[[Tick, PyTree], PyTree] | None = None
    filter: AbstractFilter | None = None
    execution: AbstractExecution | None = None

    def __check_init__(self) -> None:
        if not (callable(self.truth) and callable(self.controller)):
            raise InputError("A closed loop's truth and controller must be callable.")
        for name, kind in (("filter", AbstractFilter), ("execution", AbstractExecution)):
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(f"{name} must be a jf.control.{kind.__name__}, or None.")

    def reset(self, state: PyTree, t: ArrayLike, key: PRNGKeyArray) -> LoopState:
        """The loop at the time `t`, after its first measurement of the true `state`."""
        t, index = as_floats(t), jnp.array(-1)
        *_, sensing, filtering = (Tick(index, t, t, x) for x in _keys(key, index))
        estimate = state if self.sensor is None else self.sensor(sensing, state)
        if self.filter is not None:
            estimate = self.filter.start(filtering, estimate)
        controller = self.controller
        memory = controller.start(estimate) if isinstance(controller, AbstractController) else None
        return LoopState(state, estimate, memory, self.execution and self.execution.start())

    def run(
        self,
        now: LoopState,
        times: ArrayLike,
        key: PRNGKeyArray,
        *,
        first: ArrayLike = 0,
        keep: Callable[[LoopState, PyTree], PyTree] = lambda now, applied: (now.state, applied),
    ) -> tuple[LoopState, PyTree]:
        """Step from each of the `times` to the next.

        The draws depend on `key` and a step's index alone, so a flight may be run in pieces, each
        with the index of its `first` step.

        **Returns:** the last `LoopState`, and for each step `keep(now, applied)` at its end.
        """
        times = as_floats(times)
        indices = jnp.add(first, jnp.arange(len(times) - 1))

        @jax.checkpoint
        def step(now: LoopState, given: tuple[Array, ...]) -> tuple[LoopState, PyTree]:
            index, start, end, keys = given
            now, applied = self._step(now, *(Tick(index, start, end, x) for x in keys))
            return now, keep(now, applied)

        keys = jax.vmap(_keys, (None, 0))(key, indices)
        return jax.lax.scan(step, now, (indices, times[:-1], times[1:], keys))

    def _step(self, now: LoopState, *ticks: Tick) -> tuple[LoopState, PyTree]:
        deciding, acting, moving, sensing, filtering = ticks
        state, estimate, memory, used = now
        if isinstance(self.controller, AbstractController):
            command, memory = self.controller(deciding, estimate, memory)
        else:
            command = self.controller(deciding.start, estimate)
        applied = command
        if self.execution is not None:
            command, applied, used = self.execution(acting, command, used)
        state = self.truth(moving, state, applied)
        found = state if self.sensor is None else self.sensor(sensing, state)
        if self.filter is not None:
            found = self.filter(filtering, estimate, command, found)
        return LoopState(state, found, memory, used), applied


def _keys(key: PRNGKeyArray, index: Array) -> tuple[Any, ...]:
    """One for each part. Those that no part uses are never computed."""
    own = jax.random.fold_in(key, index + 1)
    return tuple(jax.random.fold_in(own, part) for part in range(5))
