"""The problems that the steering solver takes: control-affine dynamics and a cost on throttle."""

import abc
from typing import NamedTuple

import equinox as eqx
from jaxtyping import Array, Bool, Float

from .sets import AbstractSteering


class Objective(eqx.Enumeration):
    """What is minimised. It is an array leaf, so one compiled solver serves all three."""

    fuel = "the integral of the throttle"
    energy = "the integral of half the throttle squared"
    time = "the final time"


class AbstractSteeredSystem(eqx.Module):
    """Dynamics that are affine in a bounded control.

    The state starts with the components that the control reaches. Any others, such as a chief's
    orbit, must not depend on those.
    """

    steering: eqx.AbstractVar[AbstractSteering]

    @abc.abstractmethod
    def __call__(
        self, t: Float[Array, ""], state: Float[Array, " n"], control: Float[Array, " size"]
    ) -> Float[Array, " n"]:
        """The rate of `state`."""

    @abc.abstractmethod
    def mesh(self, duration: Float[Array, ""]) -> Float[Array, " cells+1"]:
        """Times from 0 to `duration`, close enough for a parabola to follow the primer."""

    def daylight(self, t: Float[Array, ""], state: Float[Array, " n"]) -> Float[Array, ""] | None:
        """A smooth function, of time and of the components that the control does not reach, that
        is negative where there is no control; `None` if there always is."""
        return None


class Transfer(NamedTuple):
    """One craft's ends: where it starts, and what its first `m` components must come to."""

    start: Float[Array, " n"]
    target: Float[Array, " m"]
    free: Bool[Array, " m"]
    tolerance: Float[Array, " m"]
