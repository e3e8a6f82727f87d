"""From a primer to the control that minimises the Hamiltonian, with its switch times.

At each instant the craft is in one mode: off, or on one lobe of the control set. The mode of
highest merit, primer · control less running cost, is flown. Merits are sampled at the ends and
middle of each cell, and switches fall where their parabolas cross.

Three kinds of smoothing lead the solver to that law, and all can be flown as they are. Softness
rounds the throttle. Dither adds a small wave to each mode's merit, so that modes which are nearly
tied take turns within a cell, as in pulse-width modulation. A strength below 1 stretches burns
that are nearly impulses.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...numerics import envelope_weights, parabola, upper_envelope
from .sets import AbstractSteering

_NEVER = -1e30  # The merit of switching off, where the throttle does that smoothly.


class ThrottleLaw(NamedTuple):
    """The best throttle for a given support, which is primer · control at full throttle.

    The running cost is `price * throttle`, or `throttle² / 2` if `quadratic`.
    """

    price: Float[Array, ""]
    quadratic: Bool[Array, ""]
    softness: Float[Array, ""]
    dither: Float[Array, ""]
    strength: Float[Array, ""]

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

    Mode 0 is off, and mode `k` is the set's lobe `k - 1`. `edges` run from -1 to 1 in each cell.
    """

    mesh: Float[Array, " cells+1"]
    primer: Float[Array, "size samples"]
    edges: Float[Array, "pieces+1 cells"]
    modes: Int[Array, "pieces cells"]
    law: ThrottleLaw
    gain: Float[Array, ""]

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
        return jnp.where(mode == 0, 0, self.gain * throttle), extreme


def sample_times(mesh: Float[Array, " cells+1"]) -> Float[Array, " samples"]:
    """The ends and middles of the cells, in order."""
    pairs = jnp.stack([mesh[:-1], (mesh[:-1] + mesh[1:]) / 2], axis=1)
    return jnp.append(pairs.ravel(), mesh[-1])


def follow_primer(
    steering: AbstractSteering,
    law: ThrottleLaw,
    mesh: Float[Array, " cells+1"],
    primer: Float[Array, "size samples"],
) -> tuple[Plan, Float[Array, ""], Float[Array, "size samples"]]:
    """The plan for a primer, its mean merit, and that mean's derivative by the primer.

    The derivative is the control at each sample times its quadrature weight, before the gain.
    """
    extremes = jax.vmap(steering.extremes, in_axes=1, out_axes=2)(primer)
    throttles, merits = law.respond(sum(extremes[:, k] * primer[k] for k in range(len(primer))))

    can_idle = (law.price > 0) & (law.softness == 0)
    idle = jnp.broadcast_to(jnp.where(can_idle, 0, _NEVER), merits[:1].shape)
    merits = jnp.concatenate([idle, merits])
    by_cell = jnp.stack([merits[:, :-1:2], merits[:, 1::2], merits[:, 2::2]], axis=1)
    by_cell += law.dither * _carriers(len(extremes), len(mesh) - 1)
    edges, modes = upper_envelope(by_cell)
    weights = envelope_weights(edges, modes, len(merits)) * jnp.diff(mesh) / mesh[-1]
    mean_merit = jnp.sum(weights * by_cell)

    by_sample = sum(jax.lax.pad(weights[1:, k], 0.0, [(0, 0, 0), (k, 2 - k, 1)]) for k in range(3))
    effort = sum((by_sample * throttles)[lobe] * extremes[lobe] for lobe in range(len(extremes)))
    gain = jnp.where(law.free_of_cost, jnp.maximum(mean_merit, 0), law.strength)
    return Plan(mesh, primer, edges, modes, law, gain), mean_merit, effort


def _carriers(lobes: int, cells: int) -> np.ndarray:
    """Each mode's dither: an arch for off and ramps for the lobes, mirrored from cell to cell."""
    ramp = np.array([-1.0, 0.0, 1.0])[:, None] * (-1.0) ** np.arange(cells)
    slopes = np.linspace(-1, 1, lobes)
    return np.stack([1 - 2 * ramp**2, *(k * ramp + (1 - k**2) / 2 for k in slopes)])
