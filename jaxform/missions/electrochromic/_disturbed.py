"""The plan in open loop under errors."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core import Disturbance, Reflight
from ...control._steering import AbstractSteeredSystem, AbstractSteering, Plan, Transfer
from ...control._steering.flight import fly
from ._system import CoatedCraft

if TYPE_CHECKING:
    from ._solution import ElectrochromicSolution


class _Mispointed(AbstractSteeredSystem):
    """A craft whose push is stronger than planned by `gain`, and slightly turned."""

    steering: AbstractSteering
    planned: CoatedCraft
    gain: Float[Array, ""]
    turn: Float[Array, "3"]

    def __call__(self, t: Array, state: Array, control: Array) -> Array:
        push = jnp.pad(control, (0, 3 - len(control)))
        return self.planned(t, state, self.gain * (push + jnp.cross(self.turn, push)))

    def mesh(self, duration: Array) -> Array:
        return self.planned.mesh(duration)


@eqx.filter_jit
def fly_disturbed(solution: "ElectrochromicSolution", errors: Disturbance) -> Reflight:
    """The chief has the first row."""
    problem, system = solution.problem, solution.problem._system()
    transfers = problem._transfers(system, jnp.sqrt(problem.body.mu / problem.chief.a**3))
    transfers = transfers._replace(start=transfers.start.at[:, :6].add(errors.state))

    def one(craft: tuple[Transfer, Plan, Array, Array]) -> Array:
        transfer, plan, *flaws = craft
        return fly(_Mispointed(system.steering, system, *flaws), transfer, plan).states[:, :6]

    craft = (transfers, solution._plans, 1 + errors.reflectivity, errors.attitude)
    states = jax.lax.map(one, craft).swapaxes(0, 1)
    return Reflight(solution.times, jnp.pad(states, ((0, 0), (1, 0), (0, 0))))
