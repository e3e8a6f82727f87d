"""The problem of joining a leader-follower pair by electric thrust."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...._core import InputError, as_floats, require
from ....orbits import Elements, elements_to_state, state_to_elements
from ....sails import Deployment, Steering, hybrid_budget
from ....sails._averaging import period
from ....scenario import ForceModel
from ..._mission import AbstractMission, as_separation
from .. import _checks
from .._flight import to_gcrf

APSES = {"perigee": 0.0, "apogee": 0.5}  # In revolutions.


class HybridEstablishmentProblem(AbstractMission):
    """Bring a deployed sail with a small thruster onto its chief's orbit, by one or two burns.

    One burn nulls the differences in a, i and argp. Two null that in e too, with the least velocity
    change. The elements are osculating and equatorial, at the chief's first apogee after the burns.
    Each burn keeps its direction in the VNB frame, and none thrusts towards the sail's dark side.

    **Arguments:**

    - `chief`: the stage's orbit as the chief leaves it, in the ecliptic frame.
    - `deployment`: a `sails.Deployment`. The burns start at their apses after its coast.
    - `burns`: one or two of `"perigee"` and `"apogee"`, in order.
    - `thrust`, `specific_impulse`, `mass`: the deputy's, N, s and kg. The mass is by default that
        of `sails.hybrid_budget`.
    - `hold`: for how long the second flight goes on once the pair is formed, s.
    - `pointing`, `cosine_law`, `sun_longitude`: as for `sails.Steering`.
    - `characteristic_acceleration`: of both sails, m/s²; by default the Sun-synchronous one of the
        deployed chief.
    - `forces`: a `jf.ForceModel`, whose sky also places the Sun. By default a point mass.
    - `names`: a list with the deputy's.
    - `min_separation`: what the two must keep at every instant, m, from the deputy's release to the
        end of the hold. Two burns steer for it, and any may be put off by up to two orbits.
    """

    kind: ClassVar[str] = "hybrid-establishment"

    chief: Elements
    deployment: Deployment
    thrust: Float[Array, ""]
    specific_impulse: Float[Array, ""]
    mass: Float[Array, ""]
    hold: Float[Array, ""]
    steering: Steering
    characteristic_acceleration: Float[Array, ""] | None
    forces: ForceModel
    min_separation: Float[Array, ""] | None
    burns: tuple[str, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        *,
        chief: Elements,
        deployment: Deployment,
        thrust: ArrayLike,
        specific_impulse: ArrayLike,
        mass: ArrayLike | None = None,
        burns: Sequence[str] = ("perigee",),
        hold: ArrayLike = 60 * 86400.0,
        pointing: str = "apse-line",
        cosine_law: bool = False,
        sun_longitude: ArrayLike | None = None,
        characteristic_acceleration: ArrayLike | None = None,
        forces: ForceModel | None = None,
        names: Sequence[str] | None = None,
        min_separation: ArrayLike | None = None,
    ) -> None:
        if len(burns) not in (1, 2) or any(burn not in APSES for burn in burns):
            raise InputError(
                f'burns must list one or two of "perigee" and "apogee", not {burns!r}.'
            )
        self.steering = _checks.steering_for(chief, pointing, cosine_law, sun_longitude)
        if isinstance(deployment, Deployment) and deployment.sails_open is None:
            deployment = dataclasses.replace(deployment, sails_open=jnp.asarray(False))
        self.chief, self.deployment, self.burns = chief, deployment, tuple(burns)
        self.thrust, self.specific_impulse = as_floats(thrust), as_floats(specific_impulse)
        self.mass = as_floats(
            hybrid_budget(thrust, specific_impulse).mass if mass is None else mass
        )
        self.hold, self.forces = as_floats(hold), _checks.force_model(forces)
        self.characteristic_acceleration = _checks.strength_or_none(characteristic_acceleration)
        self.names, self.min_separation = (
            _checks.deputy_names(names, 1),
            as_separation(min_separation),
        )

    def _solves_briefly(self) -> bool:
        return self.min_separation is None and self.forces._relative_cost() <= 4

    def __check_init__(self) -> None:
        body = self.forces.body
        for name in ("thrust", "specific_impulse", "mass"):
            require(name, getattr(self, name), lambda x: x > 0, "positive", shape=())
        require("hold", self.hold, lambda x: x >= 0, "at least zero", shape=())
        if self.characteristic_acceleration is not None:
            require("characteristic_acceleration", self.characteristic_acceleration, shape=())
        _checks.require_clear(self.chief, body)
        _checks.require_deployment(self.deployment, self.chief, 1, body)
        require_inclined(self.chief, body.mu)
        _checks.require_span(
            self.forces, horizon_of(self.chief, self.deployment, body.mu) + self.hold
        )


def horizon_of(stage: Elements, deployment: Deployment, mu: Array) -> Float[Array, ""]:
    """A time by which any burns are over and checked, s."""
    release = deployment.release(stage, 1, mu)
    deployed = period(state_to_elements(release.states[0], mu), mu)
    return release.time + 1.15 * (deployment.coast_orbits + 3) * deployed


def require_inclined(chief: Elements, mu: Array) -> None:
    i = state_to_elements(to_gcrf(elements_to_state(chief, mu)), mu).i
    reason = "1 to 179 degrees, for its argp to mean anything"
    require(
        "The chief's angle to the equator", jnp.degrees(i), lambda x: np.abs(x - 90) <= 89, reason
    )
