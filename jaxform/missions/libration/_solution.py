"""The least-energy deployment, and its second flight."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import RESULTS, Disturbance, Record, Reflight, Verification, sentence_of
from ..._solve import AbstractSolution
from ...control._method import Candidate
from ...dynamics import Hill
from ...numerics import nan_unless
from ...propagation import propagate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._problem import LibrationDeploymentProblem

MISS_LIMIT = 1e-6  # Hill units: 2 km for Sun and Earth.
_SAMPLES = 201
_GROWTH_RATE = (1 + 2 * 7**0.5) ** 0.5  # The unstable eigenvalue at L2.
_RESOLUTION = 1e-12  # Hill units: about the least error that a plan starts with.
AT_L2 = np.array([Hill.L2, 0, 0, 0])


class LibrationDeploymentSolution(AbstractSolution):
    """A locally optimal transfer for each craft, in Hill units.

    **Attributes:**

    - `cost`: the sum of `cost_per_craft`.
    - `angles`: where the craft end, rad. For a ring, the first is its best rotation.
    - `times`: evenly spaced.
    - `states`: as in `dynamics.Hill`, shape `(time, craft, 4)`.
    - `costates`: the derivative of the cost to go by `states`, in the same shape.
    - `controls`: the thrust acceleration, shape `(time, craft, 2)`.
    """

    problem: "LibrationDeploymentProblem"
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    cost_per_craft: Float[Array, " craft"]
    angles: Float[Array, " craft"]
    times: Float[Array, " time"]
    states: Float[Array, "time craft 4"]
    costates: Float[Array, "time craft 4"]
    controls: Float[Array, "time craft 2"]
    _plans: Candidate = eqx.field(repr=False)
    cost_unit: str = eqx.field(default="Hill units", static=True, kw_only=True)

    @classmethod
    def _of(
        cls,
        problem: "LibrationDeploymentProblem",
        result: RESULTS,
        angles: Float[Array, " craft"],
        plans: Candidate,
    ) -> "LibrationDeploymentSolution":
        def sample(share: Array, plan: Candidate) -> tuple[Array, Array, Array]:
            place = plan.locate(share)
            costate = jnp.where(share == 0, plan.initial_costate, plan.costate_at(*place))
            return plan.state_at(*place) + AT_L2, costate, plan.control_at(*place)

        shares = jnp.linspace(0, 1, _SAMPLES)
        histories = jax.vmap(jax.vmap(sample, (None, 0)), (0, None))(shares, plans)
        cost = nan_unless(result == RESULTS.successful, jnp.sum(plans.cost), problem)
        times = problem.duration * shares
        return cls(
            problem,
            result,
            cost,
            problem.duration,
            nan_unless(plans.result == RESULTS.successful, plans.cost, problem),
            angles,
            times,
            *histories,
            plans,
        )

    @property
    def targets(self) -> Float[Array, "craft 4"]:
        ends = jnp.stack([jnp.cos(self.angles), jnp.sin(self.angles)], axis=-1)
        return AT_L2[None] + self.problem.radius * jnp.pad(ends, ((0, 0), (0, 2)))

    @property
    def message(self) -> str:
        if self.result == RESULTS.successful or self.result == RESULTS.invalid_input:
            return sentence_of(self.result)
        if self.problem.method == "generating-function":
            return (
                "The series is too far off for so long or wide a transfer. The method "
                '"collocation" needs no series.'
            )
        return (
            "No optimum was found by following it outwards from L2. That search is local, and a "
            "transfer exists, since the thrust has no bound."
        )

    def _craft_count(self) -> int:
        return len(self.angles)

    def _refly(self, disturbance: Disturbance) -> Reflight:
        """Errors of state are in Hill units, and those out of the plane do nothing."""
        starts = disturbance.state[:, np.array([0, 1, 3, 4])]
        fly = jax.vmap(_fly, (0, None, 0, 0), 1)
        offsets = (
            fly(self._plans, self.times, starts, disturbance.attitude[:, 2]) - AT_L2[None, None]
        )
        return Reflight(self.times, offsets @ np.eye(6)[[0, 1, 3, 4]])

    def _verify(self) -> Verification:
        if self.result != RESULTS.successful:
            return Verification(False, "There is no plan to fly.")
        plans = [
            jax.tree.map(lambda x, k=k: x[k], jax.device_get(self._plans))
            for k in range(len(self.angles))
        ]
        states = np.stack(
            [_fly(plan, self.times, np.zeros(4), np.zeros(())) for plan in plans], axis=1
        )
        miss = float(np.linalg.norm(states[-1] - np.asarray(self.targets), axis=1).max())
        message = f"The second flight misses the target state by {miss:.2g} Hill units."
        if not miss < MISS_LIMIT:
            message += f" The limit is {MISS_LIMIT:g}."
            if (growth := np.exp(_GROWTH_RATE * float(self.duration))) > MISS_LIMIT / _RESOLUTION:
                message += (
                    f" L2 magnifies an error {growth:.0e} times in this duration, so a plan this "
                    "long needs feedback."
                )
        flown = jnp.asarray(states)
        return Verification(miss < MISS_LIMIT, message, {"miss": miss}, self.times, flown)

    def _record(self, verification: Verification) -> Record:
        from ._record import record

        return record(self)

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        from ._figures import figures

        return figures(self)


@eqx.filter_jit
def _fly(plan: Candidate, times: Array, start: Any, turn: Any) -> Float[Array, "time 4"]:
    """The thrust, open loop, by adaptive Dopri8. Its errors grow as the plan's do, so it must be
    far more accurate than the miss that it is to measure."""

    def rates(t: Array, offset: Array) -> Array:
        thrust = plan.control_at(*plan.locate(t / plan.duration))
        thrust = jnp.cos(turn) * thrust + jnp.sin(turn) * jnp.stack([-thrust[1], thrust[0]])
        return Hill()(t, offset + AT_L2) + jnp.concatenate([jnp.zeros(2), thrust])

    edges = plan.duration * plan.mesh[1:-1]
    flown = propagate(rates, start, times, accuracy=1e-11, switch_times=edges, throw=False)
    return flown.states + AT_L2[None]
