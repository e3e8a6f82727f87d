"""The burns that were found, and their second flight."""

from typing import TYPE_CHECKING

import diffrax
import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._core import RESULTS, Disturbance, Record, Reflight, Verification, sentence_of
from ...._solve import AbstractSolution
from ....forces._thrust import STANDARD_GRAVITY
from ....formation import least_separation
from ....numerics import nan_unless
from ..._reporting import first_that_solves, rounded_up
from .._flight import States, reflectivity_shifts, reflight
from ._burns import Burns, Plan, check_times, differences_of, fly_burns, into_sail

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._problem import HybridEstablishmentProblem

MISS_LIMIT = 1.0  # m
_SAMPLES, _HOLD_SAMPLES = 801, 2000
_LONG_BURN = 0.1  # Of the time up to the next apse.
_CHECKS = np.linspace(0, 1, 33)


class HybridEstablishmentSolution(AbstractSolution):
    """One or two burns. The derivatives of their lengths, directions and differences are NaN.

    **Attributes:**

    - `cost`: the velocity change, m/s.
    - `duration`: from the chief's release to the apogee at which the pair is formed, s.
    - `burn_starts`, `burn_durations`: s. The starts count from the chief's release.
    - `burn_directions`: unit vectors along the velocity, the normal and outwards, shape (burn, 3).
    - `propellant`: kg.
    - `final_differences`: the deputy's equatorial a (m), e, i and argp (rad) less the chief's.
    - `characteristic_acceleration`: of both sails, m/s².

    `jf.verify(solution).states` is the flight, hold included, in the ecliptic frame.
    """

    problem: "HybridEstablishmentProblem"
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    burn_starts: Float[Array, " burn"]
    burn_durations: Float[Array, " burn"]
    burn_directions: Float[Array, "burn 3"]
    propellant: Float[Array, ""]
    final_differences: Float[Array, "4"]
    characteristic_acceleration: Float[Array, ""]
    cost_unit: str = eqx.field(default="m/s", static=True, kw_only=True)

    @classmethod
    def _of(
        cls, problem: "HybridEstablishmentProblem", plan: Plan
    ) -> "HybridEstablishmentSolution":
        cost = nan_unless(plan.result == RESULTS.successful, plan.cost, problem)
        propellant = -problem.mass * jnp.expm1(
            -cost / (STANDARD_GRAVITY * problem.specific_impulse)
        )
        rest = (propellant, plan.differences[:4], plan.strength)
        return cls(problem, plan.result, cost, plan.end, *plan.burns, *rest)

    @property
    def _burns(self) -> Burns:
        return Burns(self.burn_starts, self.burn_durations, self.burn_directions)

    @property
    def message(self) -> str:
        if self.result == RESULTS.successful:
            return f"Solved: {float(self.cost):.4g} m/s, on {1e3 * float(self.propellant):.3g} g."
        if self.result == RESULTS.infeasible:
            return (
                "A local search found no burns that end before the next apse and keep out of the "
                f"sail, which is no proof.{self._thrust_offer()}"
            )
        if self.result == RESULTS.not_converged:
            return (
                "The shooting did not converge, so it is unknown whether such burns exist."
                f"{self._thrust_offer()}"
            )
        return sentence_of(self.result)

    def _thrust_offer(self) -> str:
        """Only long burns gain by more thrust."""
        room = np.diff(np.append(self.burn_starts, self.duration))
        if not np.any(self.burn_durations > _LONG_BURN * room):
            return ""
        thrusts = [rounded_up(gain * float(self.problem.thrust)) for gain in (10, 100, 1000)]
        enough = first_that_solves(self.problem, lambda p: p.thrust, thrusts)
        mass = float(self.problem.mass)
        return "" if enough is None else f" A thrust of {enough:g} N is enough for {mass:.4g} kg."

    def _times(self) -> Float[Array, " time"]:
        return jnp.linspace(jnp.max(self.problem.deployment.delay), self.duration, _SAMPLES)

    def _verify(self) -> Verification:
        if self.result != RESULTS.successful:
            return Verification(False, "There is no plan to fly.")
        exact = Disturbance.none(2)
        times, states, gaps, found, result = second_flight(self, exact)
        if result != RESULTS.successful:
            return Verification(False, f"The second flight failed. {sentence_of(result)}")
        misses = np.abs(gaps[:4]) * np.append(1, np.full(3, self.problem.chief.a))
        miss = float(np.max(misses if len(self.burn_starts) == 2 else misses[[0, 2, 3]]))
        measures = {"miss_m": miss} | {key: float(value) for key, value in found.items()}
        message = f"The second flight leaves {miss:.2g} m in the differences that are nulled."
        if not miss <= MISS_LIMIT:
            message += f" The limit is {MISS_LIMIT:g} m."
        if measures["sail_margin_rad"] < 0:
            message += " Between the points checked it thrusts into the sail."
        passed = miss <= MISS_LIMIT and measures["sail_margin_rad"] >= 0
        kept = slice(None if self.problem.hold > 0 else _SAMPLES)
        shifts, effect = reflectivity_shifts(
            states[-1], lambda x: second_flight(self, exact._replace(reflectivity=x))[1][-1]
        )
        message = f"{message} {effect}"
        return Verification(passed, message, measures | shifts, times[kept], states[kept])

    def _scalars(self) -> dict[str, Array]:
        return {"propellant_kg": self.propellant}

    def _craft_count(self) -> int:
        return 2

    def _refly(self, disturbance: Disturbance) -> Reflight:
        times = self._times()[::4]
        return reflight(times, fly_burns(self.problem, self._burns, times, disturbance))

    def _record(self, verification: Verification) -> Record:
        from ._report import record

        return record(self, verification)

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        from .._report import flight_figures

        return (
            {} if verification.states is None else flight_figures(verification, self.problem.names)
        )


@eqx.filter_jit
def second_flight(
    solution: HybridEstablishmentSolution, errors: Disturbance
) -> tuple[Array, States, Array, dict[str, Array], RESULTS]:
    """The times and states, the differences once the pair is formed, and further measures."""
    problem, burns = solution.problem, solution._burns
    held = solution.duration + problem.hold * np.arange(1.0, _HOLD_SAMPLES + 1) / _HOLD_SAMPLES
    times, checks = jnp.append(solution._times(), held), check_times(burns, _CHECKS)
    flown, result = fly_burns(
        problem,
        burns,
        jnp.append(times, checks),
        errors,
        solver=diffrax.Dopri8(),
        accuracy=1e-10 * problem.chief.a * (1 + times[-1] / 1e6),
    )
    states, burning = flown[: len(times)], flown[len(times) :, 1]
    gaps = differences_of(states[_SAMPLES - 1], problem.forces.body.mu)
    ranges = jnp.linalg.norm(jnp.diff(states[_SAMPLES - 1 :, :, :3], axis=1), axis=-1)
    measures = {
        "sail_margin_rad": -jnp.arcsin(jnp.max(into_sail(problem, burns, checks, burning))),
        "min_separation_m": least_separation(times, states),
        "raan_difference_rad": gaps[4],
        "least_held_range_m": jnp.min(ranges),
        "greatest_held_range_m": jnp.max(ranges),
    }
    return times, states, gaps, measures, result
