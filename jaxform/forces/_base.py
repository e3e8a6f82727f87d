"""What a force is, and how forces add."""

import abc
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Scalar = Float[Array, ""]
Vector = Float[Array, "3"]


class AbstractForce(eqx.Module):
    """The acceleration of one craft. Subclass it and write `__call__`; add forces with `+`.

    `jf.propagate` maps the call over craft that share one clock, so whatever is computed from `t`
    alone (the Sun, the Earth's rotation, a spline basis) is computed once for all of them.
    Declare a parameter that may differ from craft to craft with `craft_field`.
    """

    @abc.abstractmethod
    def __call__(
        self, t: Float[Array, ""], position: Float[Array, " 3"], velocity: Float[Array, " 3"]
    ) -> Float[Array, " 3"]:
        """The acceleration, m/s², at `t` seconds from the epoch. All vectors are inertial."""

    def switch_times(self) -> Float[Array, "..."]:
        """The times at which the force jumps, such as the start and end of a burn; any shape.

        The integrator stops at each, so it misses no short burn and can differentiate by them.
        """
        return jnp.zeros(0)

    def smooth(self) -> bool:
        """Whether the force has no jump or kink except at `switch_times`.

        Saying so allows longer steps. Otherwise they are kept short enough to notice an edge, such
        as a shadow's, and to close in on it.
        """
        return False

    def span(self) -> Float[Array, "2"] | None:
        """The first and last time at which the force is defined, if it has tables."""
        return None

    def ground_radius(self) -> Float[Array, ""]:
        """The distance from the origin, m, at which a flight ends; zero for none."""
        return jnp.zeros(())

    def __add__(self, other: "AbstractForce") -> "AbstractForce":
        if not isinstance(other, AbstractForce):
            return NotImplemented
        return _Sum((*_terms(self), *_terms(other)))

    def __radd__(self, other: int) -> "AbstractForce":
        # The built-in `sum` starts from the integer zero.
        return self if isinstance(other, int) and other == 0 else NotImplemented


class _Sum(AbstractForce):
    """Several forces acting together."""

    terms: tuple[AbstractForce, ...]

    def __call__(
        self, t: Float[Array, ""], position: Float[Array, " 3"], velocity: Float[Array, " 3"]
    ) -> Float[Array, " 3"]:
        return functools.reduce(jnp.add, (term(t, position, velocity) for term in self.terms))

    def switch_times(self) -> Float[Array, "..."]:
        return jnp.concatenate([jnp.ravel(term.switch_times()) for term in self.terms])

    def smooth(self) -> bool:
        return all(term.smooth() for term in self.terms)

    def span(self) -> Float[Array, "2"] | None:
        spans = [span for term in self.terms if (span := term.span()) is not None]
        return _overlap(spans) if spans else None

    def ground_radius(self) -> Float[Array, ""]:
        return functools.reduce(jnp.maximum, (term.ground_radius() for term in self.terms))


def _terms(force: AbstractForce) -> tuple[AbstractForce, ...]:
    return force.terms if isinstance(force, _Sum) else (force,)


@jax.jit
def _overlap(spans: list[Float[Array, "2"]]) -> Float[Array, "2"]:
    firsts, lasts = jnp.stack(spans, axis=1)
    return jnp.stack([firsts.max(), lasts.min()])
