"""One craft's orbit against its observations: the residuals, and their partial derivatives."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._core import RESULTS
from ..dynamics import Inertial
from ..forces._shifted import Shifted
from ..numerics._hermite import hermite
from ..orbits import rotation_inertial_to_rtn
from ..propagation import Trajectory, propagate
from ._observations import Observations
from ._regression import Partials, Residuals
from ._variational import AdjustableForces, rebased, transitions

# A poor first orbit must not fly for minutes. This leaves room to follow a re-entry down.
_SPARE_STEPS, _STEPS_PER_SAMPLE = 400_000, 50


class Linearisation(NamedTuple):
    """An orbit at the samples and at the points, with its partials by the parameters.

    `axes` are the rows R, T and N at each point, along which the `partials` are taken. `result`
    and `stop_time` are the flight's.
    """

    states: Float[Array, "time 6"]
    transitions: Float[Array, "time 6 8"]
    positions: Float[Array, "point 3"]
    axes: Float[Array, "point 3 3"]
    partials: Partials
    result: RESULTS
    stop_time: Float[Array, ""]


class Arc(NamedTuple):
    """The parameters of its orbit are the state at the sample `anchor`, `cd` and `cr`."""

    forces: AdjustableForces
    seen: Observations
    samples: Float[Array, " time"]
    accuracy: Float[Array, ""]
    anchor: Int[Array, ""]

    def fly(self, parameters: Float[Array, "8"], times: Float[Array, " n"]) -> Trajectory:
        start, force = self.samples[self.anchor], self.forces.force(parameters[6:])
        return propagate(
            Inertial(Shifted(force, start, force.smooth())),
            parameters[:6],
            jnp.clip(times, 0, self.samples[-1]) - start,
            accuracy=self.accuracy,
            max_steps=_SPARE_STEPS + _STEPS_PER_SAMPLE * len(self.samples),
            throw=False,
        )


@eqx.filter_jit
def linearise(
    arc: Arc, parameters: Float[Array, "8"], horizon: Float[Array, ""]
) -> tuple[Residuals, Linearisation]:
    """Observed less computed, in curvilinear RTN. Beyond the `horizon` it is NaN."""
    samples, times = arc.samples, arc.seen.times
    # The samples go on past the horizon, to the end of the step of the variational equations.
    reach = horizon + 7 * jnp.max(jnp.diff(samples))
    wanted = jnp.concatenate([samples, times])
    flown = arc.fly(parameters, jnp.minimum(wanted, reach))
    states = jnp.where((wanted <= reach)[:, None], flown.states, jnp.nan)
    states, computed = jnp.split(states, [len(samples)])
    matrices = transitions(arc.forces, parameters[6:], samples, states)
    matrices = rebased(matrices, matrices[arc.anchor])

    before = jnp.clip(jnp.searchsorted(samples, times) - 1, 0, len(samples) - 2)
    span = (samples[before + 1] - samples[before])[:, None, None]
    first, last = matrices[before], matrices[before + 1]
    share = (times - samples[before])[:, None, None] / span
    partials = hermite(first[:, :3], span * first[:, 3:], last[:, :3], span * last[:, 3:], share)
    axes, positions = jax.vmap(rotation_inertial_to_rtn)(computed), computed[:, :3]
    stop_time = samples[arc.anchor] + flown.stop_time
    found = Linearisation(
        states, matrices, positions, axes, axes @ partials, flown.result, stop_time
    )
    residuals = jax.vmap(_curvilinear)(arc.seen.positions, positions, axes)
    return jnp.where((times <= horizon)[:, None], residuals, jnp.nan), found


def _curvilinear(observed: Array, computed: Array, axes: Array) -> Float[Array, "3"]:
    """The difference in radius, and the arcs along and across the track.

    To first order they are RTN components, but they stay linear in an orbit that is far behind.
    """
    (x, y, z), radius = axes @ observed, jnp.linalg.norm(computed)
    angles = jnp.arctan2(y, x), jnp.arctan2(z, jnp.hypot(x, y))
    return jnp.stack([jnp.linalg.norm(observed) - radius, *(radius * angle for angle in angles)])
