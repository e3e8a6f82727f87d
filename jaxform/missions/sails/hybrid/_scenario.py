"""The keys of a `hybrid-establishment` file."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ....forces._model import body_of
from ....scenario import Force, Mass, NonNegative, Positive, Table, Time
from ....scenario._safety import KeepsApart
from .._checks import deputy_names, require_deployment
from .._tables import DatedScenario, DeploymentTable, SailOrbit
from ._problem import HybridEstablishmentProblem, horizon_of, require_inclined


class _Spacecraft(Table):
    thrust: Positive[Force]
    """Of the electric thruster."""
    specific_impulse: Positive[Time]
    """Of the electric thruster."""
    mass: Positive[Mass] | None = None
    """By default from the budget."""


class HybridEstablishmentScenario(KeepsApart, DatedScenario):
    burns: Annotated[list[Literal["perigee", "apogee"]], Field(min_length=1, max_length=2)]
    """One or two. One nulls the equatorial a, i and argp. Two null e too, on the least delta-v."""
    deployment: DeploymentTable
    """How the pair leaves its stage."""
    spacecraft: _Spacecraft
    """The deputy."""
    hold: Annotated[NonNegative[Time], Field(le=2 * 366 * 86400)] = 60 * 86400.0
    """How long the second flight goes on."""
    names: list[str] | None = None
    """Of the deputy."""

    def problem(self) -> HybridEstablishmentProblem:
        gravity, deployment = self.gravity(), self.deployment.deployment()
        body = body_of(gravity)
        chief = self.chief.ecliptic(body, by_default=False)
        with self.chief.blame("i"):
            require_inclined(chief, body.mu)
        with self.blame("deployment"):
            require_deployment(deployment, chief, 1, body)
        with self.blame("names"):
            names = deputy_names(self.names, 1)
        return HybridEstablishmentProblem(
            chief=chief,
            deployment=deployment,
            burns=self.burns,
            hold=self.hold,
            characteristic_acceleration=self.chief.characteristic_acceleration,
            forces=self.force_model(gravity, horizon_of(chief, deployment, body.mu) + self.hold),
            names=names,
            min_separation=self.separation(),
            **dict(self.spacecraft),
            **self.law(),
        )

    @classmethod
    def write(cls, problem: HybridEstablishmentProblem) -> dict[str, Any]:
        return {
            **cls.keys_of(problem),
            **cls.write_safety(problem.min_separation),
            **cls.write_world(problem.steering, problem.forces),
            "chief": SailOrbit.write_with(problem.chief, problem.characteristic_acceleration),
            "deployment": DeploymentTable.keys_of(problem.deployment),
            "spacecraft": _Spacecraft.keys_of(problem),
        }
