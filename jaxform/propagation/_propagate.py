"""`jf.propagate`: its checks on input, and its errors."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax._src.core import trace_state_clean
from jaxtyping import Array, ArrayLike

from .._core import (
    RESULTS,
    InputError,
    SolveError,
    as_floats,
    concrete,
    require,
    require_float64,
    require_within,
)
from .._core.configuration import EMITTER_OPTION
from ..dynamics import AbstractChiefDynamics, AbstractDynamics, Inertial
from ..forces import AbstractForce, ZonalGravity
from ._diffeqsolve import takes_an_ode
from ._flight import Request, run
from ._stepper import squares
from ._tiles import split_by_craft
from ._trajectory import Impulses, Trajectory

_Numbers = ArrayLike | Sequence[Any]


def propagate(
    dynamics: AbstractDynamics | Callable[[Array, Array], Array],
    states: _Numbers,
    times: _Numbers,
    *,
    accuracy: ArrayLike | None = None,
    impulses: Impulses | None = None,
    switch_times: _Numbers | None = None,
    transitions: bool = False,
    solver: diffrax.AbstractSolver | None = None,
    max_steps: int = 2_000_000,
    throw: bool = True,
    stepsize_controller: diffrax.AbstractStepSizeController | None = None,
    dt0: ArrayLike | None = None,
) -> Trajectory:
    """Fly craft from the epoch to any times. Works under `jit`, `vmap`, `grad` and `jacfwd`.

    ```python
    dynamics = jf.dynamics.Inertial(jf.forces.ZonalGravity())
    jf.propagate(dynamics, [7e6, 0, 0, 0, 7546, 0], [600, 86400]).states
    ```

    **Arguments:**

    - `dynamics`: a model from `jf.dynamics`, or any function `f(t, state)` for one craft.
    - `states`: at t = 0, shape (state,) or (craft, state).
    - `times`: seconds from the epoch, in any order and of either sign; or one number.
    - `accuracy`: the integration error allowed in position (the first three variables), m. One
        that float64 cannot give is a failure. The default is 1 mm per day, and at least 1 mm.
    - `impulses`: sudden changes of velocity.
    - `switch_times`: times at which the rates jump, besides those that `dynamics` declares.
    - `transitions`: whether to return the transition matrices from the epoch too.
    - `solver`: any ODE solver of diffrax, implicit ones too. By default `Inertial` dynamics take
        the multistep fast path, and all others `diffrax.Dopri8()`.
    - `max_steps`: the most steps to try, rejected ones included. A new value recompiles.
    - `throw`: whether a failure raises `SolveError` (under `jit`, JAX's runtime error). With
        `False` it shows in `result` alone, and the program holds no callback.
    - `stepsize_controller`: any of diffrax's, in place of `accuracy`.
    - `dt0`: the first step, s, without sign. With no controller, the steps are constant.

    The first craft to fail or to meet the ground ends the flight of all. To keep them apart, map
    `propagate` over them with `jax.vmap` and `throw=False`.
    """
    require_float64()
    states, times = _numbers(states), _numbers(times)
    accuracy = None if accuracy is None else _numbers(accuracy)
    switch_times = None if switch_times is None else as_floats(switch_times)
    _check_flight(dynamics, states, times)
    if isinstance(dynamics, Inertial):
        _check_above_ground(dynamics, states)
        if (span := dynamics.force.span()) is not None:
            require_within(span, times)
    _check_jumps(impulses, switch_times, states)
    dt0 = None if dt0 is None else as_floats(dt0)
    _check_method(accuracy, solver, max_steps)
    _check_steps(accuracy, solver, stepsize_controller, dt0)
    if isinstance(stepsize_controller, diffrax.StepTo):
        # Its times become stops, with one step from each to the next.
        grid = as_floats(stepsize_controller.ts)
        switch_times = grid if switch_times is None else jnp.append(switch_times, grid)
        stepsize_controller, dt0 = None, 1 + jnp.max(jnp.abs(times))
    if stepsize_controller is None and dt0 is not None:
        stepsize_controller = diffrax.ConstantStepSize()
    if stepsize_controller is not None and solver is None:
        solver = diffrax.Dopri8()
    method = (solver, stepsize_controller, dt0)
    request = Request(
        dynamics, states, times, accuracy, impulses, switch_times, *method, transitions, max_steps
    )
    trajectory, failed = (_compiled_wide if _may_go_wide(dynamics) else _compiled)(request)
    if not throw:
        return trajectory
    if not concrete(failed):
        return trajectory.result.error_if(trajectory, failed)
    if np.asarray(failed):
        raise SolveError(trajectory.message, trajectory)
    return trajectory


def _numbers(value: Any) -> Any:
    """`as_floats`, but host values stay on the host: `jit` moves them several times faster."""
    if isinstance(value, float | int) or (isinstance(value, np.ndarray) and value.dtype == float):
        return np.asarray(value, dtype=float)
    return as_floats(value)


def _fly(request: Request) -> tuple[Trajectory, Array]:
    """Add the optional axes, fly, and take them off again. Also say whether the flight failed."""
    states, times = request.states, request.times
    request = dataclasses.replace(request, states=jnp.atleast_2d(states), times=jnp.ravel(times))
    trajectory = run(_with_explicit_inputs(request))
    shape, matrices = times.shape + states.shape, trajectory.transitions
    trajectory = dataclasses.replace(
        trajectory,
        times=times,
        states=trajectory.states.reshape(shape),
        transitions=None if matrices is None else matrices.reshape(*shape, -1),
    )
    return trajectory, trajectory.result != RESULTS.successful


_compiled = eqx.filter_jit(_fly)
_WIDE: dict[str, Any] = {"compiler_options": {"xla_cpu_prefer_vector_width": 512}}
if jax.__version_info__[:2] == (0, 10):  # Here the newer code generator is a tenth faster.
    _WIDE["compiler_options"][EMITTER_OPTION] = True
_compiled_wide = eqx.filter_jit(_fly, **_WIDE)


def _may_go_wide(dynamics: Any) -> bool:
    """Whether to use AVX-512 in full, where the processor has it.

    XLA then miscompiles `arctan` (seen in JAX 0.10.2), so only a force known to be free of it
    qualifies. And only the outermost `jit` can take the option.
    """
    plain = type(dynamics) is Inertial and type(dynamics.force) is ZonalGravity
    return plain and trace_state_clean()


def _with_explicit_inputs(request: Request) -> Request:
    """Check the shapes of the dynamics, and expose to autodiff what a function closes over."""
    dynamics, size = request.dynamics, request.states.shape[1]
    if isinstance(dynamics, AbstractChiefDynamics):
        size += dynamics.chief_variables().size
    own, shared = split_by_craft(dynamics)
    for path, leaf in jax.tree.leaves_with_path(own):
        if len(leaf) != len(request.states):
            raise InputError(
                f"dynamics{jax.tree_util.keystr(path)} has values for {len(leaf)} craft, but there "
                f"are states for {len(request.states)}. Give one value, or one for each craft."
            )
    first = eqx.combine(jax.tree.map(lambda leaf: leaf[0], own), shared)
    example = jnp.zeros(()), jnp.zeros(size)
    try:
        rates = jax.eval_shape(lambda t, state: jnp.asarray(first(t, state)), *example)
    except ValueError as error:
        raise InputError(
            f"The dynamics cannot take a state of {request.states.shape[1]} variables: {error}. "
            "Check the shape of the states, whose craft axis comes first."
        ) from error
    if rates.shape != (size,):
        raise InputError(
            f"The dynamics must return one rate per variable, shape {(size,)}, but return shape "
            f"{rates.shape}. Write them for one craft, and check the size of the states."
        )
    if isinstance(dynamics, AbstractDynamics) or jax.tree.leaves(own):
        return request
    explicit = eqx.filter_closure_convert(lambda t, y: as_floats(dynamics(t, y)), *example)
    return dataclasses.replace(request, dynamics=explicit)


def _check_flight(dynamics: Any, states: Array, times: Array) -> None:
    if not callable(dynamics) or isinstance(dynamics, type | AbstractForce):
        raise InputError(
            f"dynamics must be a model or a function f(t, state), not {type(dynamics).__name__}. "
            "To fly under a force, pass jf.dynamics.Inertial(force)."
        )
    inertial = isinstance(dynamics, Inertial)
    if states.ndim not in (1, 2) or states.size == 0 or (inertial and states.shape[-1] != 6):
        size = "6" if inertial else "state"
        raise InputError(
            f"states must have shape ({size},) or (craft, {size}), but have shape {states.shape}."
        )
    if times.ndim > 1 or times.size == 0:
        raise InputError(f"times must be one number or a list of them, not shape {times.shape}.")
    require("states", states)
    require("times", times)


def _check_above_ground(dynamics: Inertial, states: Array) -> None:
    ground = dynamics.force.ground_radius()
    if not concrete(states, ground):
        return
    radii = np.sqrt(squares(np.atleast_2d(np.asarray(states)).T[:3]))  # type: ignore[arg-type]
    if radii.min() < np.asarray(ground):
        raise InputError(
            f"Craft {radii.argmin()} starts {radii.min():.6g} m from the centre, inside the body "
            f"of radius {float(ground):.0f} m. Give inertial states in metres and m/s."
        )


def _check_jumps(impulses: Any, switch_times: Array | None, states: Array) -> None:
    if switch_times is not None:
        require("switch_times", switch_times)
    if impulses is None:
        return
    if not isinstance(impulses, Impulses):
        raise InputError(
            f"impulses must be jf.propagation.Impulses(times, delta_v), not "
            f"{type(impulses).__name__}."
        )
    if states.shape[-1] < 6:
        raise InputError("Impulses need states that begin with three positions and velocities.")
    craft = impulses.delta_v.shape[impulses.times.ndim : -1]
    if craft not in ((), (1,), states.shape[:-1]):
        raise InputError(
            f"delta_v has values for {craft[0]} craft, but states have shape {states.shape}. "
            "Give one vector per impulse, or one for each craft."
        )


def _check_method(accuracy: Array | None, solver: Any, max_steps: Any) -> None:
    if accuracy is not None:
        require("accuracy", accuracy, lambda metres: metres > 0, "positive", shape=())
    if solver is not None and not takes_an_ode(solver):
        raise InputError(
            f"solver must be a solver of diffrax for ordinary differential equations, not "
            f"{solver!r}. Pass diffrax.Dopri8(), or leave it out."
        )
    if not isinstance(max_steps, int | np.integer) or max_steps < 1:
        raise InputError(f"max_steps must be a positive integer, but is {max_steps!r}.")


def _check_steps(accuracy: Array | None, solver: Any, controller: Any, dt0: Array | None) -> None:
    if controller is not None and not isinstance(controller, diffrax.AbstractStepSizeController):
        raise InputError(
            f"stepsize_controller must be one of diffrax's, not {controller!r}. "
            "Pass diffrax.PIDController(rtol, atol), or leave it out."
        )
    if dt0 is not None:
        require("dt0", dt0, lambda seconds: seconds > 0, "positive", shape=())
    if accuracy is not None and (controller is not None or dt0 is not None):
        raise InputError("Give accuracy, or else stepsize_controller and dt0: each sets the steps.")
    if isinstance(controller, diffrax.ConstantStepSize) and dt0 is None:
        raise InputError("ConstantStepSize needs the length of its steps. Give dt0, in seconds.")
    if isinstance(controller, diffrax.StepTo) and dt0 is not None:
        raise InputError("StepTo sets every step. Leave dt0 out.")
    adaptive = isinstance(controller, diffrax.AbstractAdaptiveStepSizeController)
    adaptive |= controller is None and dt0 is None
    if adaptive and not isinstance(solver, diffrax.AbstractAdaptiveSolver | None):
        raise InputError(
            f"{type(solver).__name__} has no error estimate to choose its steps by. Give dt0 and "
            "no controller, or wrap it in diffrax.HalfSolver."
        )
