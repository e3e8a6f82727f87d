"""A plan: each craft's commands in time."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core import float_field
from ..control._steering import IdealSteering
from ..numerics import add_up
from ._actuator import AbstractActuator, Impulsive


class Plan(eqx.Module):
    """One actuator's rows for each craft.

    A row holds its command from its start for its duration, and between rows the actuator is idle.
    For `Impulsive` the duration is zero, and the command is the change of velocity. Rows of one
    craft do not overlap. One with a size of zero is empty.

    **Attributes:**

    - `starts`, `durations`: s, shape (craft, row).
    - `commands`: shape (craft, row, size).
    - `sizes`: of the commands, as `AbstractActuator.limit` bounds them; for a ball, their lengths.
    """

    starts: Float[Array, "*rows"] = float_field()
    durations: Float[Array, "*rows"] = float_field()
    commands: Float[Array, "*rows size"] = float_field()
    sizes: Float[Array, "*rows"] = float_field()

    def spent(self, actuator: AbstractActuator) -> Float[Array, "*rows"]:
        """What each row uses up: for impulses and thrusters, its delta-v."""
        return self.sizes if isinstance(actuator, Impulsive) else self.sizes * self.durations


class Effort(NamedTuple):
    """One actuator's plan as the planner holds it, by the cells of a mesh.

    `amounts` are what each lobe of the steering set spends. `times` are those of impulses.
    """

    amounts: Float[Array, "lobes craft cell"]
    directions: Float[Array, "lobes size craft cell"]
    times: Float[Array, "craft cell"]

    def total(self) -> Float[Array, "size craft cell"]:
        """The command's integral over each cell."""
        return add_up(x[None] * e for x, e in zip(self.amounts, self.directions, strict=True))


def rows_of(
    actuator: AbstractActuator, effort: Effort, mesh: Float[Array, " node"], limits: Array
) -> Plan:
    """The rows that make up an effort, of shape (craft, cell, row)."""
    lobes, size = effort.directions.shape[:2]
    # Where the primer is faint, the planner's directions stop short of the steering set's boundary.
    reach = jnp.minimum(actuator._throttle_of(effort.directions.swapaxes(0, 1)), 1)
    directions = effort.directions / jnp.where(reach > 0, reach, 1)[:, None]
    effort = effort._replace(amounts=effort.amounts * reach, directions=directions)
    spent, total = add_up(effort.amounts), jnp.moveaxis(effort.total(), 0, -1)
    if isinstance(actuator, Impulsive):
        sizes = _length(total)[..., None]
        return Plan(effort.times[..., None], jnp.zeros_like(sizes), total[:, :, None], sizes)
    starts, lengths = (jnp.broadcast_to(x, spent.shape) for x in (mesh[:-1], jnp.diff(mesh)))
    per_second = 1 / jnp.where(lengths > 0, lengths, 1)
    if actuator.throttles and (lobes == 1 or size == 1):
        ball = isinstance(actuator.steering, IdealSteering)
        sizes = (_length(total) if ball else spent) * per_second
        commands = total * per_second[..., None]
        return Plan(starts[..., None], lengths[..., None], commands[:, :, None], sizes[..., None])
    # What lies between two lobes, or inside one that cannot be throttled, is flown in turns.
    sizes = spent * per_second if actuator.throttles else jnp.maximum(spent * per_second, limits)
    amounts = jnp.moveaxis(effort.amounts, 0, -1)
    durations = amounts / jnp.where(sizes > 0, sizes, 1)[..., None]
    idle = jnp.maximum(lengths - durations.sum(-1), 0)
    before = jnp.pad(jnp.cumsum(durations, -1)[..., :-1], ((0, 0), (0, 0), (1, 0)))
    starts = (starts + idle / 2)[..., None] + before
    sizes = jnp.where(amounts > 0, sizes[..., None], 0)
    return Plan(
        starts, durations, sizes[..., None] * effort.directions.transpose(2, 3, 0, 1), sizes
    )


def _length(vectors: Float[Array, "... size"]) -> Float[Array, "..."]:
    square = jnp.sum(vectors**2, axis=-1)
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
