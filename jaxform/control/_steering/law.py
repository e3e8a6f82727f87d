"""From a primer to the control that minimises the Hamiltonian, with its switch times.

At each instant the craft is in one mode: off, or on one lobe of the control set. The mode of
highest merit, primer · control less running cost, is flown. Merits are sampled at the ends and
middle of each cell, and switches fall where their parabolas cross.

Two kinds of smoothing lead the solver to that law, and both can be flown as they are. Softness
rounds the throttle. Dither adds a small wave to each mode's merit, so that modes which are nearly
tied take turns within a cell, as in pulse-width modulation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...numerics import add_up, envelope_weights, parabola, upper_envelope
from .sets import AbstractSteering

_NEVER = -1e30  # The merit of switching off, where the throttle does that smoothly.
CELL_SAMPLES = np.s_[:-1:2, 1::2, 2::2]  # the cells' starts, middles and ends


class ThrottleLaw(NamedTuple):
    """The best throttle for a given support, which is primer · control at full throttle.

    The running cost is `price * throttle`, or `throttle² / 2` if `quadratic`.
    """

    price: Float[Array, ""]
    quadratic: Bool[Array, ""]
    softness: Float[Array, ""]
    dither: Float[Array, ""]

    @property
    def free_of_cost(self) -> Bool[Array, ""]:
        """Whether only the peak throttle counts, as it does for least authority and least time."""
        return (self.price == 0) & ~self.quadratic

    def respond(self, support: Float[Array, "*shape"]) -> tuple[Array, Array]:
        """The throttle, and the merit, of which it is the derivative."""
        clipped = jnp.clip(support, -1, 1)
        soft = self.softness > 0
        blur = jnp.where(soft, self.softness, 1) ** 2
        above, below = support - self.price, support + self.price
        high, low = jnp.sqrt(above**2 + blur), jnp.sqrt(below**2 + blur)
        throttle = jnp.where(soft, (above / high + below / low) / 2, 1)
        merit = jnp.where(soft, (high + low) / 2 - self.price, above)
        return (
            jnp.where(self.quadratic, clipped, throttle),
            jnp.where(self.quadratic, clipped * (support - clipped / 2), merit),
        )

    def running_cost(self, throttle: Float[Array, ""]) -> Float[Array, ""]:
        return jnp.where(self.quadratic, throttle**2 / 2, self.price * jnp.abs(throttle))


class Plan(NamedTuple):
    """A control history that lies in the control set at every instant.

    Mode `k` is the set's lobe `k - 1`, 0 is off, and -1 is off because of an eclipse.
    `edges` run from -1 to 1 in each cell.
    """

    mesh: Float[Array, " cells+1"]
    primer: Float[Array, "size samples"]
    edges: Float[Array, "pieces+1 cells"]
    modes: Int[Array, "pieces cells"]
    law: ThrottleLaw
    gain: Float[Array, ""]

    @property
    def costate_scale(self) -> Float[Array, ""]:
        """The costate over the derivative of what is minimised, be that the cost or the gain."""
        return jnp.where(self.law.free_of_cost & (self.gain > 0), self.mesh[-1] * self.gain, 1)

    def edge_times(self, cell: Int[Array, ""]) -> Float[Array, " pieces+1"]:
        share = (self.edges[:, cell] + 1) / 2
        return self.mesh[cell] * (1 - share) + self.mesh[cell + 1] * share

    def locate(self, t: Float[Array, ""]) -> tuple[Int[Array, ""], Int[Array, ""]]:
        """The cell and the mode at `t`; at a switch, those that lead up to it."""
        cell = jnp.clip(jnp.searchsorted(self.mesh, t) - 1, 0, len(self.mesh) - 2)
        inner = self.edge_times(cell)[1:-1]
        return cell, self.modes[jnp.sum((inner < t) | (inner <= 0)), cell]

    def primer_at(self, t: Float[Array, ""], cell: Int[Array, ""]) -> Float[Array, " size"]:
        start, end = self.mesh[cell], self.mesh[cell + 1]
        samples = jax.lax.dynamic_slice_in_dim(self.primer, 2 * cell, 3, axis=1)
        return parabola(samples.T, 2 * (t - start) / (end - start) - 1)

    def command(
        self,
        steering: AbstractSteering,
        t: Float[Array, ""],
        cell: Int[Array, ""],
        mode: Int[Array, ""],
    ) -> tuple[Float[Array, ""], Float[Array, " size"]]:
        """The throttle at `t`, and the control that it scales."""
        primer = self.primer_at(t, cell)
        extreme = steering.extremes(primer)[jnp.maximum(mode - 1, 0)]
        throttle, _ = self.law.respond(jnp.sum(primer * extreme))
        return jnp.where(mode <= 0, 0, self.gain * throttle), extreme


def sample_times(mesh: Float[Array, " cells+1"]) -> Float[Array, " samples"]:
    """The ends and middles of the cells, in order."""
    pairs = jnp.stack([mesh[:-1], (mesh[:-1] + mesh[1:]) / 2], axis=1)
    return jnp.append(pairs.ravel(), mesh[-1])


class Response(NamedTuple):
    """A plan, with what the dual needs to know of it.

    **Attributes:**

    - `merits`: each mode's, dither included, at the ends and middle of each cell.
    - `weights`: for the mean over time of a quantity that is sampled on each lobe.
    - `controls`: each lobe's best, before the gain.
    """

    plan: Plan
    mean_merit: Float[Array, ""]
    merits: Float[Array, "modes 3 cells"]
    weights: Float[Array, "lobes samples"]
    controls: Float[Array, "lobes size samples"]

    def mean(self, values: Float[Array, "lobes *shape samples"]) -> Float[Array, "*shape samples"]:
        """Each sample's share in the mean of `values` over the lobes that are flown."""
        weights = jnp.expand_dims(self.weights, range(1, values.ndim - 1))
        return add_up(weights[k] * values[k] for k in range(len(values)))

    def effort(self) -> Float[Array, "size samples"]:
        """The control flown at each sample, times its weight in the mean."""
        return self.plan.gain * self.mean(self.controls)


def best_controls(
    steering: AbstractSteering, law: ThrottleLaw, primer: Float[Array, "size samples"]
) -> tuple[Float[Array, "lobes size samples"], Float[Array, "lobes samples"]]:
    """Each lobe's best control, and its merit."""
    extremes = jax.vmap(steering.extremes, in_axes=1, out_axes=2)(primer)
    supports = add_up(extremes[:, k] * primer[None, k] for k in range(len(primer)))
    throttles, merits = law.respond(supports)
    return throttles[:, None] * extremes, merits


def by_cell(values: Float[Array, "*shape samples"]) -> Float[Array, "*shape 3 cells"]:
    return jnp.stack([values[..., part] for part in CELL_SAMPLES], axis=-2)


def follow_primer(
    steering: AbstractSteering,
    law: ThrottleLaw,
    mesh: Float[Array, " cells+1"],
    primer: Float[Array, "size samples"],
    eclipse: Float[Array, " samples"] | None,
) -> Response:
    """The plan that a primer calls for."""
    controls, merits = best_controls(steering, law, primer)
    can_idle = (law.price > 0) & (law.softness == 0)
    idle = jnp.broadcast_to(jnp.where(can_idle, 0, _NEVER), merits[:1].shape)
    merits = by_cell(jnp.concatenate([idle, merits]))
    merits += law.dither * _carriers(len(controls), len(mesh) - 1)
    edges, modes = upper_envelope(merits, None if eclipse is None else by_cell(eclipse))
    weights = envelope_weights(edges, modes, len(merits)) * (jnp.diff(mesh) / mesh[-1])[None, None]
    mean_merit = jnp.sum(weights * merits)

    by_sample = add_up(
        jax.lax.pad(weights[1:, k], 0.0, [(0, 0, 0), (k, 2 - k, 1)]) for k in range(3)
    )
    gain = jnp.where(law.free_of_cost, jnp.maximum(mean_merit, 0), 1.0)
    plan = Plan(mesh, primer, edges, modes, law, gain)
    return Response(plan, mean_merit, merits, by_sample, controls)


def _carriers(lobes: int, cells: int) -> np.ndarray:
    """Each mode's dither: an arch for off and ramps for the lobes, mirrored from cell to cell."""
    ramp = np.array([-1.0, 0.0, 1.0])[:, None] * (-1.0) ** np.arange(cells)
    slopes = np.linspace(-1, 1, lobes)
    return np.stack([1 - 2 * ramp**2, *(k * ramp + (1 - k**2) / 2 for k in slopes)])
