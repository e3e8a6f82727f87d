"""The tilts that establish a formation, and their second flight."""

import dataclasses
from typing import TYPE_CHECKING, Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._core import RESULTS, Disturbance, Record, Reflight, Verification, craft_field, sentence_of
from ...._solve import AbstractSolution
from ....forces import AbstractForce, ZonalGravity
from ....formation import least_separation
from ....numerics import nan_unless, without_derivative
from ....orbits import state_to_elements
from ....sails import Sail
from ....scenario import ForceModel
from ....scenario._disturbed import shifted
from ..._reporting import first_that_solves, rounded_up
from .._flight import States, fly, misjudged, reflectivity_shifts, reflight
from ..design._solution import SailDesignSolution
from ._outset import Outset, in_plane
from ._plan import Plan
from ._plane import Plane, with_mean
from ._transfer import OBJECTIVES, STEEPEST

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._problem import SailEstablishmentProblem

MISS_LIMIT = 1.0  # m, for the position and for the velocity over the mean motion
# Near the least bound, the shooting may have no room to correct the table.
_SPARE_TILTS = (1.02, 1.1, 1.5)


class _Steered(AbstractForce):
    """A sail whose tilt follows a table, linearly."""

    sail: Sail
    times: Float[Array, " node"] = craft_field(ndim=1)
    tilts: Float[Array, " node"] = craft_field(ndim=1)

    def __call__(self, t: Array, position: Array, velocity: Array) -> Array:
        tilt = self.sail.tilt + jnp.interp(t, self.times, self.tilts)
        return dataclasses.replace(self.sail, tilt=tilt)(t, position, velocity)

    def switch_times(self) -> Array:
        return self.times[1:, 1:-1]

    def smooth(self) -> bool:
        return True


class SailEstablishmentSolution(AbstractSolution):
    """A locally optimal tilt for each deputy. Arrays over craft begin with the chief.

    The costs, `duration`, `targets` and `characteristic_accelerations` have derivatives, unless
    they act through a `design`. All others are NaN, because the mesh moves with the problem.

    **Attributes:**

    - `cost`: the sum of `cost_per_craft`, which has a number for each deputy.
    - `tilt_times`, `tilts`: the plan, s and rad, shape (node, deputy). It is linear in between.
    - `tilt_needed`: when infeasible, the least bound that would do, rad; else NaN.
    - `times`: s from the start of the steering. They crowd towards perigee.
    - `states`: ecliptic inertial, m and m/s, shape (time, craft, 6).
    - `differences`: in a, e, argp and mean anomaly, m and rad, shape (time, deputy, 4).
    - `costates`: the derivative of a deputy's cost to go by its `differences`.
    - `switching`: the derivative of the Hamiltonian, less its running cost, by the tilt or its
        rate, shape (time, deputy). For a squared cost it is -2 times the control, within bounds.
    - `optimality`: how far the control is on average from the one that minimises the Hamiltonian,
        as a share of its peak; the worst of any deputy.
    - `targets`, `characteristic_accelerations`: as given, or as designed.
    - `design`: the solution of the problem's design, if it has one.
    """

    problem: "SailEstablishmentProblem"
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    cost_per_craft: Float[Array, " deputy"]
    tilt_times: Float[Array, "node deputy"]
    tilts: Float[Array, "node deputy"]
    tilt_needed: Float[Array, ""]
    times: Float[Array, " time"]
    states: Float[Array, "time craft 6"]
    differences: Float[Array, "time deputy 4"]
    costates: Float[Array, "time deputy 4"]
    switching: Float[Array, "time deputy"]
    optimality: Float[Array, ""]
    targets: Float[Array, "deputy 4"]
    characteristic_accelerations: Float[Array, " craft"]
    design: SailDesignSolution | None
    _plane: Plane = eqx.field(repr=False)
    cost_unit: str = eqx.field(static=True)

    @classmethod
    def _of(
        cls, problem: "SailEstablishmentProblem", outset: Outset, plans: Plan
    ) -> "SailEstablishmentSolution":
        posed, refused = outset.result == RESULTS.successful, plans.result == RESULTS.infeasible
        solved = posed & (plans.result == RESULTS.successful)
        result = RESULTS.where(jnp.all(solved), RESULTS.successful, RESULTS.not_converged)
        result = RESULTS.where(jnp.any(refused), RESULTS.infeasible, result)
        costs, differences = (
            nan_unless(solved, plans.cost, problem),
            plans.differences.swapaxes(0, 1),
        )
        orbits = jax.vmap(with_mean)(outset.track)[:, None] + jnp.pad(
            differences, ((0, 0), (1, 0), (0, 0))
        )
        needed = jnp.max(jnp.where(refused, plans.tilt_needed, 0))
        on_mesh: dict[str, Any] = {
            "tilt_times": plans.times.T,
            "tilts": jnp.where(solved[None], plans.tilts.T, jnp.nan),
            "tilt_needed": jnp.where(posed & jnp.any(refused), needed, jnp.nan),
            "times": outset.clock.time(outset.shares),
            "states": outset.plane.states(orbits),
            "differences": differences,
            "costates": plans.costates.swapaxes(0, 1),
            "switching": plans.switching.T,
            "optimality": jnp.max(plans.optimality),
        }
        return cls(
            **without_derivative(on_mesh, problem),
            problem=problem,
            result=RESULTS.where(posed, result, outset.result),
            cost=jnp.sum(costs),
            duration=outset.clock.duration,
            cost_per_craft=costs,
            targets=outset.targets,
            characteristic_accelerations=outset.strengths,
            design=outset.design,
            _plane=outset.plane,
            cost_unit=OBJECTIVES[problem.objective].unit,
        )

    @property
    def peak_tilt(self) -> Float[Array, ""]:
        """The largest of any deputy, rad."""
        return jnp.max(jnp.abs(self.tilts))

    @property
    def message(self) -> str:
        if self.result == RESULTS.successful:
            return f"Solved, with a tilt of at most {np.degrees(self.peak_tilt):.3g} deg."
        if self.result == RESULTS.invalid_input and self.duration <= 0:
            return "The orbits are over before the last deputy is released."
        if self.design is not None and self.design.result != RESULTS.successful:
            return f"The design failed. {self.design.message}"
        if self.result == RESULTS.infeasible and np.isnan(self.tilt_needed):
            steepest = np.degrees(max(STEEPEST, self.problem.max_tilt))
            return (
                f"A local search found no tilt of up to {steepest:.3g} deg that reaches the target "
                "in time, which is no proof."
            )
        if self.result == RESULTS.infeasible:
            allowed, needed = np.degrees([self.problem.max_tilt, self.tilt_needed])
            bounds = np.radians([rounded_up(spare * needed) for spare in _SPARE_TILTS])
            enough = first_that_solves(self.problem, lambda p: p.max_tilt, bounds)
            offer = (
                "" if enough is None else f" A max_tilt of {np.degrees(enough):g} deg is enough."
            )
            return (
                f"A tilt of {allowed:.4g} deg does not reach the target in time: the least that a "
                f"local search found is {needed:.4g} deg, which is no proof.{offer}"
            )
        if self.result == RESULTS.not_converged:
            return "The search for the tilts did not converge, so it is unknown whether any exist."
        return sentence_of(self.result)

    def _fly(self, times: Array, errors: Disturbance, **options: Any) -> tuple[States, RESULTS]:
        sail = Sail(self.characteristic_accelerations, self._plane.steering, mu=self._plane.mu)
        nodes = jnp.vstack([self.tilt_times[:, 0], self.tilt_times.T])
        steered = _Steered(misjudged(sail, errors), nodes, jnp.pad(self.tilts.T, ((1, 0), (0, 0))))
        gravity = ZonalGravity(self.problem.body, degree=0)
        start = shifted(self.states[0], errors.state)
        # The table has a kink at each node, where a multistep method would have to start again.
        return fly(
            ForceModel(gravity), gravity + steered, start, times, solver=diffrax.Dopri8(), **options
        )

    def _verify(self) -> Verification:
        if self.result != RESULTS.successful:
            return Verification(False, "There is no plan to fly.")
        exact = Disturbance.none(self._craft_count())
        states, found, result = _second_flight(self, exact)
        if result != RESULTS.successful:
            return Verification(False, f"The second flight failed. {sentence_of(result)}")
        measures = {key: float(value) for key, value in found.items()}
        motion = float(self.problem.body.mu / self.problem.chief.a**3) ** 0.5
        passed = measures["miss_m"] <= MISS_LIMIT and measures["miss_m_s"] <= MISS_LIMIT * motion
        message = f"The second flight misses the target by {measures['miss_m']:.2g} m."
        if not passed:
            message += f" With its velocity, that is beyond {MISS_LIMIT:g} m."
        shifts, effect = reflectivity_shifts(
            states[-1],
            lambda errors: _second_flight(self, exact._replace(reflectivity=errors))[0][-1],
        )
        return Verification(passed, f"{message} {effect}", measures | shifts, self.times, states)

    def _scalars(self) -> dict[str, Array]:
        return {
            "peak_tilt_rad": self.peak_tilt,
            "tilt_needed_rad": self.tilt_needed,
            "optimality": self.optimality,
        }

    def _craft_count(self) -> int:
        return len(self.problem.names) + 1

    def _refly(self, disturbance: Disturbance) -> Reflight:
        return reflight(self.times[::2], self._fly(self.times[::2], disturbance))

    def _record(self, verification: Verification) -> Record:
        from ._report import record

        return record(self, verification)

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        from ._report import figures

        return {} if verification.states is None else figures(self, verification)


@eqx.filter_jit
def _second_flight(
    solution: SailEstablishmentSolution, errors: Disturbance
) -> tuple[States, dict[str, Array], RESULTS]:
    """In Cartesian coordinates, which the solver never used."""
    plane, accuracy = (
        solution._plane,
        1e-10 * solution.problem.chief.a * (1 + solution.duration / 1e6),
    )
    states, result = solution._fly(solution.times, errors, accuracy=accuracy)
    goals = plane.states(
        in_plane(state_to_elements(states[-1, 0], plane.mu))[None] + solution.targets
    )
    miss, miss_speed = jnp.linalg.norm((states[-1, 1:] - goals).reshape(-1, 2, 3), axis=2).max(
        axis=0
    )
    separation = least_separation(solution.times, states)
    return states, {"miss_m": miss, "miss_m_s": miss_speed, "min_separation_m": separation}, result
