"""Dimensions, and the unit suffixes that keys may end in.

A field such as `a: Length` is written `a_km` or `a_m` in a file, and holds SI units once read.
The same goes for `Length | None`, `list[Length]`, `Vector[Length]` and deeper nestings.
"""

import functools
import math
from typing import Annotated, TypeVar

from pydantic import Field

from ..orbits._constants import AU

_T = TypeVar("_T")


class Dimension:
    """Unit suffixes with their sizes in SI units. Messages suggest them in the order given."""

    def __init__(self, **units: float) -> None:
        self.units = units
        _BY_SUFFIX.update(dict.fromkeys(units, self))


_BY_SUFFIX: dict[str, Dimension] = {}


@functools.lru_cache(maxsize=1024)
def quantity_of(key: str) -> tuple[str, Dimension | None]:
    """A key without its unit, and the unit's dimension: the same for `a_km` and `a_m`."""
    suffix = max((unit for unit in _BY_SUFFIX if key.endswith(f"_{unit}")), key=len, default=None)
    return (key, None) if suffix is None else (key.removesuffix(f"_{suffix}"), _BY_SUFFIX[suffix])


Length = Annotated[float, Dimension(km=1e3, m=1, cm=1e-2, mm=1e-3, au=AU)]
Time = Annotated[float, Dimension(s=1, min=60, h=3600, days=86400)]
Angle = Annotated[float, Dimension(deg=math.pi / 180, rad=1)]
Speed = Annotated[float, Dimension(m_s=1, km_s=1e3, cm_s=1e-2, mm_s=1e-3)]
Acceleration = Annotated[float, Dimension(m_s2=1, mm_s2=1e-3, um_s2=1e-6, km_s2=1e3)]
Mass = Annotated[float, Dimension(kg=1, g=1e-3)]
Area = Annotated[float, Dimension(m2=1, cm2=1e-4, mm2=1e-6, km2=1e6)]
AreaToMass = Annotated[float, Dimension(m2_kg=1, cm2_g=0.1)]
Density = Annotated[float, Dimension(kg_m3=1, g_cm3=1e3, kg_km3=1e-9)]
Force = Annotated[float, Dimension(n=1, mn=1e-3, un=1e-6)]
Torque = Annotated[float, Dimension(n_m=1, mn_m=1e-3)]
Inertia = Annotated[float, Dimension(kg_m2=1, g_cm2=1e-7)]
Flux = Annotated[float, Dimension(w_m2=1, kw_m2=1e3)]
GravitationalParameter = Annotated[float, Dimension(m3_s2=1, km3_s2=1e9)]

Positive = Annotated[_T, Field(gt=0)]
NonNegative = Annotated[_T, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Vector = tuple[_T, _T, _T]
