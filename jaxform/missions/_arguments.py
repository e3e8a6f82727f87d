"""A problem's arguments, each declared once with how it is converted and checked."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import MISSING
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._core import InputError, as_floats, concrete, require
from .._core.checks import placed
from ..control._steering import Objective
from ..environment import Epoch, Sky
from ..orbits import Body, Elements
from ._mission import AbstractMission

OBJECTIVES = {"fuel": Objective.fuel, "energy": Objective.energy, "time": Objective.time}
_SHORTEST_SHARE = 1e-3  # A window that starts at zero is searched from this share of its end.
_Stored = TypeVar("_Stored")

if TYPE_CHECKING:

    class Converted(Generic[_Stored]):
        """Tells a type checker that the constructor takes more than the field stores."""

        def __get__(self, problem: Any, owner: Any = None) -> _Stored: ...
        def __set__(self, problem: Any, value: Any) -> None: ...

else:
    Converted = Annotated[_Stored, "converted"]


class ArgumentError(InputError):
    """A fault in one `argument`, so that a scenario can name its own key for it."""

    def __init__(self, argument: str, text: str, craft: int | None = None) -> None:
        super().__init__(text)
        self.argument, self.craft = argument, craft


@contextmanager
def about(argument: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ArgumentError(argument, str(error)) from None


class AbstractDeclaredMission(AbstractMission):
    """A problem whose constructor follows from its fields.

    Rules that span fields go in `__check_init__`, and defaults that depend on other fields in an
    extension of `__post_init__`.
    """

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if read := field.metadata.get("read"):
                value = getattr(self, field.name)
                if value is not None or field.default is not None:
                    setattr(self, field.name, read(field.name, value))

    def _is_valid(self) -> Bool[Array, ""]:
        """The fields' checks, for values that were traced or replaced since."""
        rules = [
            jnp.all(holds(value))
            for field in dataclasses.fields(self)
            if (holds := field.metadata.get("holds"))
            and (value := getattr(self, field.name)) is not None
        ]
        return jnp.all(jnp.stack([all_finite(self), *rules]))


def argument(
    read: Callable[[str, Any], Any], default: Any = MISSING, *, static: bool = False, **notes: Any
) -> Any:
    """A field that stores `read(name, value)`. Where its default is `None`, it may be `None`."""
    return eqx.field(default=default, static=static, metadata={"read": read, **notes})


def number(
    holds: Callable[[Any], Any] | None = None,
    expected: str = "finite",
    *,
    shape: tuple[int, ...] | None = (),
    default: Any = MISSING,
) -> Any:
    """A field of floats, checked as by `require`. `holds` must also take traced values."""

    def read(name: str, value: Any) -> Array:
        require(name, numbers := as_floats(value), holds, expected, shape=shape)
        return numbers

    return argument(read, default, holds=holds)


positive = functools.partial(number, lambda x: x > 0, "positive")


def whole_number(least: int, most: int, default: Any = MISSING) -> Any:
    return argument(lambda name, x: as_count(name, x, least, most), default, static=True)


def choice(options: Collection[str], default: Any = MISSING) -> Any:
    return argument(lambda name, x: as_choice(name, x, options), default, static=True)


def as_count(name: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, int) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}.")
    return value


def as_choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def as_instance(name: str, value: Any, kind: type, default: Callable[[], Any] | None = None) -> Any:
    if value is None and default is not None:
        return default()
    if not isinstance(value, kind):
        raise InputError(
            f"{name} must be of the class {kind.__name__}, not {type(value).__name__}."
        )
    return value


def as_states(name: str, value: Any) -> Float[Array, "craft 6"]:
    states = as_floats(value)
    if states.ndim not in (1, 2) or states.shape[-1] != 6 or states.size == 0:
        raise InputError(f"{name} must have shape (6,) or (craft, 6), not {states.shape}.")
    require(name, states)
    return states.reshape(-1, 6)


def as_objective(name: str, value: Any) -> Objective:
    return jax.tree.map(placed, OBJECTIVES[as_choice(name, value, OBJECTIVES)])


def objective_name(objective: Objective) -> str:
    return next(name for name, member in OBJECTIVES.items() if objective == member)


def as_duration(name: str, value: Any) -> Float[Array, ""] | Float[Array, "2"]:
    if (duration := as_floats(value)).shape not in ((), (2,)):
        raise InputError(f"{name} must be one number of seconds, or (shortest, longest).")
    require(name, duration, is_duration, "positive, or a pair in rising order")
    return duration


def is_duration(duration: Any) -> Any:
    shortest, longest = duration.ravel()[0], duration.ravel()[-1]
    return (shortest >= 0) & (shortest <= longest) & (longest > 0)


def search_window(duration: Array, least_time: Any) -> Float[Array, "2"]:
    """The shortest and longest duration to search. For least time, one number is the longest."""
    shortest, longest = jnp.broadcast_to(duration, (2,))
    from_zero = (shortest == 0) | (least_time & (duration.ndim == 0))
    return jnp.stack([jnp.where(from_zero, _SHORTEST_SHARE * longest, shortest), longest])


def as_epoch(given: Any, sky: Sky | None) -> Epoch | None:
    """The date of time zero. With a sky it is the sky's."""
    if given is None:
        return None if sky is None else sky.epoch
    epoch = given if isinstance(given, Epoch) else Epoch(given)
    if sky is not None and concrete(epoch, sky) and abs(epoch.seconds_after(sky.epoch)) > 1e-6:
        raise InputError(f"The sky's epoch is {sky.epoch.isoformat()}. Give that epoch, or none.")
    return epoch


def require_above_ground(whose: str, orbit: Elements, body: Body) -> None:
    if concrete(orbit, body.radius):
        depth = float(body.radius) - float(orbit.a) * (1 - float(orbit.e))
        if depth >= 0:
            raise InputError(
                f"The {whose}'s perigee is {depth / 1e3:.1f} km below ground. Raise a or lower e."
            )


def all_finite(tree: Any) -> Bool[Array, ""]:
    numbers = jax.tree.leaves(eqx.filter(tree, eqx.is_inexact_array))
    return jnp.all(jnp.stack([jnp.all(jnp.isfinite(x)) for x in numbers]))
