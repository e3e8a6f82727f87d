"""What a method of solution hands back."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._core import RESULTS
from ..numerics import radau


class Candidate(NamedTuple):
    """A solution in SI units, as polynomials on the segments of a mesh.

    Each segment holds its values at the Radau points, the last of which is its end. Controls may
    jump from one segment to the next, and states are continuous.

    **Attributes:**

    - `mesh`: the segments' ends as shares of the duration, from 0 to 1. Segments may be empty.
    - `initial_costate`, `costates`: the derivative of the cost to go by the state.
    - `multipliers`: of the path constraints, per unit time; at least zero.
    - `stationarity`, `complementarity`: the scaled residuals of the method's optimality conditions.
    - `violation`: the scaled amount by which the constraints are missed; large when infeasible.
    - `mesh_error`: what a flight would miss by, scaled, from a method that can add segments.
    """

    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    parameters: Float[Array, " parameters"]
    mesh: Float[Array, " segments+1"]
    initial_state: Float[Array, " n"]
    states: Float[Array, "segments points n"]
    controls: Float[Array, "segments points m"]
    initial_costate: Float[Array, " n"]
    costates: Float[Array, "segments points n"]
    multipliers: Float[Array, "segments points paths"]
    stationarity: Float[Array, ""]
    complementarity: Float[Array, ""]
    violation: Float[Array, ""]
    iterations: Int[Array, ""]
    mesh_error: Float[Array, ""] | None = None

    @property
    def rule(self) -> "radau.Rule":
        return radau.rule(self.states.shape[1])

    def shares(self) -> Float[Array, "segments points"]:
        """The points' times as shares of the duration."""
        return self.mesh[:-1, None] + jnp.diff(self.mesh)[:, None] * self.rule.points[None]

    def path(self) -> Float[Array, "point+1 n"]:
        """The states at the start and at every point."""
        return jnp.vstack([self.initial_state, self.states.reshape(-1, len(self.initial_state))])

    def locate(self, share: Float[Array, ""]) -> tuple[Int[Array, ""], Float[Array, ""]]:
        """The segment that leads up to `share` of the duration, and the place in it from 0 to 1."""
        first = jnp.searchsorted(self.mesh, 0.0, side="right") - 1
        segment = jnp.clip(jnp.searchsorted(self.mesh, share) - 1, first, len(self.mesh) - 2)
        length = self.mesh[segment + 1] - self.mesh[segment]
        return segment, (share - self.mesh[segment]) / jnp.where(length > 0, length, 1)

    def state_at(self, segment: Int[Array, ""], place: Float[Array, ""]) -> Float[Array, " n"]:
        start = jnp.where(segment == 0, self.initial_state, self.states[segment - 1, -1])
        return self.rule.basis_with_start(place) @ jnp.vstack([start, self.states[segment]])

    def control_at(self, segment: Int[Array, ""], place: Float[Array, ""]) -> Float[Array, " m"]:
        """The polynomial itself, which may stray from the control set between its points."""
        return self.rule.basis(place) @ self.controls[segment]

    def costate_at(self, segment: Int[Array, ""], place: Float[Array, ""]) -> Float[Array, " n"]:
        return self.rule.basis(place) @ self.costates[segment]

    def points_in_use(self) -> Int[Array, ""]:
        """Without the empty segments at the end."""
        return jnp.sum(self.mesh[:-1] < 1) * self.states.shape[1]

    def resampled(self, mesh: Float[Array, " edge"], degree: int) -> "Candidate":
        """The same states, controls and costates on another mesh."""
        shares = mesh[:-1, None] + jnp.diff(mesh)[:, None] * radau.rule(degree).points[None]

        def sample(share: Float[Array, ""]) -> tuple[Array, Array, Array]:
            place = self.locate(share)
            return self.state_at(*place), self.control_at(*place), self.costate_at(*place)

        # A segment's last point must not slip into the next one, where the control may differ.
        states, controls, costates = jax.vmap(jax.vmap(sample))(shares.at[:, -1].set(mesh[1:]))
        multipliers = jnp.zeros((*shares.shape, self.multipliers.shape[-1]))
        return self._replace(
            mesh=mesh, states=states, controls=controls, costates=costates, multipliers=multipliers
        )

    def padded(self, segments: int) -> "Candidate":
        """With empty segments at the end, up to this many in all."""
        more = segments - len(self.states)

        def pad(values: Array) -> Array:
            return jnp.concatenate([values, jnp.tile(values[-1:, -1:], (more, values.shape[1], 1))])

        names = ("states", "controls", "costates", "multipliers")
        histories: dict[str, Any] = {name: pad(getattr(self, name)) for name in names}
        return self._replace(mesh=jnp.append(self.mesh, jnp.ones(more)), **histories)
