"""What the models of the thermosphere share: their solar flux, or their file of space weather."""

import os
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float, ScalarLike

from .._core import InputError, as_floats, concrete, require
from ._atmosphere import AbstractAtmosphere
from ._daily import warn_of
from ._sky import Sky
from ._space_weather import LEAST_FLUX, MOST_FLUX, SpaceWeather


class AbstractThermosphere(AbstractAtmosphere):
    f107: eqx.AbstractVar[Float[Array, ""] | None]
    f107_mean: eqx.AbstractVar[Float[Array, ""] | None]
    space_weather: eqx.AbstractVar[SpaceWeather | None]

    def __check_init__(self) -> None:
        if self.space_weather is None:
            for name, flux in (("f107", self.f107), ("f107_mean", self.f107_mean)):
                within = f"{LEAST_FLUX} to {MOST_FLUX} sfu"
                require(
                    name, flux, lambda f: (f >= LEAST_FLUX) & (f <= MOST_FLUX), within, shape=()
                )

    def check_span(self, sky: Sky) -> None:
        if self.space_weather is not None and concrete(self, sky):
            self.space_weather.check_dates(*sky._days())
            warn_of(self._cautions(sky))

    def _cautions(self, sky: Sky) -> list[str]:
        if self.space_weather is None or not concrete(self, sky):
            return []
        return self.space_weather.cautions(*sky._days())


def drivers(
    path: str | os.PathLike | None, memory: int, **constants: ScalarLike | None
) -> tuple[Any, ...]:
    """The `constants` and then the file, for a model that looks `memory` days back in it."""
    if any((value is None) == (path is None) for value in constants.values()):
        names = "{}, {} and {}".format(*constants)
        raise InputError(f"Give either all of {names}, or a space_weather file.")
    if path is None:
        return *map(as_floats, constants.values()), None
    return *constants.values(), SpaceWeather(path, memory)
