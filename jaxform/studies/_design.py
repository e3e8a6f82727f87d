"""Which points a sweep visits."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import InputError, require
from ..scenario._units import quantity_of

MAX_POINTS, MAX_KEYS = 1_000_000, 32
SAMPLE = "sample"


@dataclass(frozen=True)
class Uniform:
    """Random values from `low` to `high`, in the unit of the key that they are for."""

    low: float
    high: float

    def __post_init__(self) -> None:
        require("The ends of a Uniform", [self.low, self.high], lambda x: x[0] < x[1], "rising")

    def _draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        return random.uniform(self.low, self.high, count)


@dataclass(frozen=True)
class Normal:
    """Random values about `mean`, with the standard `deviation`, in the unit of their key."""

    mean: float
    deviation: float

    def __post_init__(self) -> None:
        require("mean", self.mean)
        require("deviation", self.deviation, lambda x: x > 0, "positive")

    def _draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        return random.normal(self.mean, self.deviation, count)


@dataclass(frozen=True)
class Design:
    """A grid over some keys, times random samples of the others. Points count in C order."""

    grid: dict[str, np.ndarray]
    drawn: dict[str, np.ndarray]

    @property
    def sizes(self) -> dict[str, int]:
        samples = {SAMPLE: len(next(iter(self.drawn.values())))} if self.drawn else {}
        return {key: len(values) for key, values in self.grid.items()} | samples

    @property
    def count(self) -> int:
        return math.prod(self.sizes.values())

    def columns(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each key's value at these points."""
        places = dict(
            zip(self.sizes, np.unravel_index(points, tuple(self.sizes.values())), strict=True)
        )
        gridded = {key: values[places[key]] for key, values in self.grid.items()}
        return gridded | {key: values[places[SAMPLE]] for key, values in self.drawn.items()}


def design_of(vary: Mapping[str, Any], samples: int | None, seed: int) -> Design:
    if not isinstance(vary, Mapping) or not 1 <= len(vary) <= MAX_KEYS:
        raise InputError(f"A sweep varies from 1 to {MAX_KEYS} keys, as in chief.e=0:0.1:11.")
    seen: dict[Any, str] = {}
    for key in vary:
        if (other := seen.setdefault(quantity_of(key), key)) != key:
            raise InputError(f"{key} and {other} are one quantity. Vary one of them.")
    random = {key: law for key, law in vary.items() if isinstance(law, Uniform | Normal)}
    grid = {key: _axis(key, values) for key, values in vary.items() if key not in random}
    if bool(random) != (samples is not None):
        raise InputError("Random values need a number of samples, and a grid alone takes none.")
    for name, number, least in (("samples", samples if random else 1, 1), ("seed", seed, 0)):
        if not isinstance(number, int | np.integer) or number < least:
            raise InputError(f"{name} must be a whole number from {least}, not {number!r}.")
    require_few(math.prod(map(len, grid.values())) * (samples or 1))
    # Each key has a stream of its own, so that adding a key or more samples changes no value.
    streams = {key: np.random.default_rng([seed, zlib.crc32(key.encode())]) for key in random}
    return Design(grid, {key: law._draw(streams[key], samples or 1) for key, law in random.items()})


def require_few(points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(
            f"The sweep has {points:,} points, and the limit is {MAX_POINTS:,}. Use fewer values, "
            "or random samples."
        )


def _axis(key: str, given: Any) -> np.ndarray:
    try:
        require_few(len(given))
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        values = np.zeros(())
    if values.ndim != 1:
        raise InputError(f"{key}: Give a list of numbers, a studies.Uniform or a studies.Normal.")
    if values.size == 0:
        raise InputError(f"{key}: The range is empty. Give at least one value.")
    require(key, values)
    if len(np.unique(values)) < len(values):
        raise InputError(f"{key}: A value comes twice. Give a range whose ends differ.")
    return values


def parse_variation(setting: str) -> tuple[str, Any]:
    """`key=start:stop:count`, `key=uniform:low:high` or `key=normal:mean:deviation`."""
    key, _, text = (part.strip() for part in setting.partition("="))
    laws: dict[str, Any] = {"uniform": Uniform, "normal": Normal}
    try:
        first, second, third = text.split(":")
        if law := laws.get(first.strip().lower()):
            return key, law(float(second), float(third))
        start, stop, count = float(first), float(second), int(third)
        require("The range", [start, stop])
        require_few(count)
        return key, np.linspace(start, stop, max(count, 0))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except ValueError:
        raise InputError(
            "--vary takes key=start:stop:count, key=uniform:low:high or key=normal:mean:deviation, "
            f"not {setting!r}."
        ) from None
