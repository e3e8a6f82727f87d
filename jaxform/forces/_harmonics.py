"""Gravity from spherical harmonics, regular at the poles.

Cunningham ("On the computation of the spherical harmonic terms needed during the numerical
integration of the orbital motion of an artificial satellite") writes each component of the
acceleration as a sum of solid harmonics one degree higher. Here each such harmonic is a polynomial
in z and 1/r times a power of x + iy. One recurrence raises the polynomials' degree for all orders
side by side, and nothing divides by the distance from the axis.
"""

import functools
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from .._core import InputError
from ..environment import GravityField, Sky
from ..environment._gravity import MAX_DEGREE
from ..numerics._trees import add_up, computed_once
from ..numerics._vectors import apply, dot
from ._base import AbstractForce, Scalar, Vector

_MAX_UNROLLED = 10
# Powers and orders in each turn of the loop. With fewer orders, LLVM writes it out in scalars.
_ROWS, _LANES = 6, 12


class _Series(eqx.Module):
    """Coefficients by power and order, in the patches that hold any: they fill a triangle."""

    patches: Float[Array, "patch row component 2 lane"]
    corners: tuple[tuple[int, int], ...] = eqx.field(
        static=True
    )  # each one's first power and order

    def __init__(self, terms: Float[Array, "power component 2 order"]) -> None:
        powers, orders = len(terms), terms.shape[-1]
        self.corners = tuple(
            (k, m) for m in range(0, orders, _LANES) for k in range(0, powers - m, _ROWS)
        )
        terms = jnp.pad(terms, ((0, -powers % _ROWS), (0, 0), (0, 0), (0, -orders % _LANES)))
        grid = terms.reshape(-1, _ROWS, *terms.shape[1:3], terms.shape[-1] // _LANES, _LANES)
        k, m = np.transpose(self.corners)
        self.patches = grid[k // _ROWS, :, :, :, m // _LANES]


class SphericalHarmonics(AbstractForce):
    """The Earth's whole gravity, the central term included, turning with the Earth.

    **Arguments:**

    - `field`: such as `environment.GravityField.egm2008(20)`.
    - `sky`: for the Earth's rotation.
    - `unrolled`: write a field of up to degree 10 out term by term. A fleet then flies several
        times faster, but compiling takes longer, above all for derivatives.

    A flight ends where it meets the sphere of the field's radius.
    """

    sky: Sky
    mu: Scalar
    radius: Scalar
    _series: _Series
    _gradient_series: _Series
    _unrolled: tuple[int, ...] | None = eqx.field(static=True)

    def __init__(self, field: GravityField, sky: Sky, *, unrolled: bool = False) -> None:
        if not isinstance(field, GravityField) or not isinstance(sky, Sky):
            raise InputError("SphericalHarmonics takes an environment.GravityField and then a Sky.")
        if len(field.cosines) - 1 > MAX_DEGREE:
            raise InputError(f"The degree may be at most {MAX_DEGREE}. Load the field with fewer.")
        self.sky, self.mu, self.radius = sky, field.mu, field.radius
        self._series, self._gradient_series = _series(field.cosines, field.sines)
        small = len(field.cosines) - 1 <= _MAX_UNROLLED
        self._unrolled = field.cosines.shape if unrolled and small else None

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Vector:
        to_earth = self.sky.gcrf_to_itrf(t)
        place = apply(to_earth, position) / self.radius
        if (shape := self._unrolled) is None:
            uneven = _uneven_pull(self._series, self._gradient_series, place)
        else:
            scale, *image = _inverted(place)
            terms = computed_once(lambda: _sum_terms(self._series.patches, shape, *image), t)
            uneven = scale * jnp.stack(terms)
        inverse_square = 1 / dot(position, position)
        central = jnp.sqrt(inverse_square) * inverse_square * position
        return self.mu * (apply(to_earth.T, uneven) / self.radius**2 - central)

    @property
    def _is_large(self) -> bool:
        """From degree 11, the sum is the largest part of the time of a step."""
        return len(self._series.corners) > 3

    def smooth(self) -> bool:
        return True

    def span(self) -> Float[Array, "2"]:
        return self.sky.span

    def ground_radius(self) -> Scalar:
        return self.radius


@jax.custom_jvp
def _uneven_pull(series: _Series, gradient_series: _Series, place: Vector) -> Vector:
    """All but the central term at an Earth-fixed `place`, in units of mu and the radius."""
    return _sum_series(series, place)


@functools.partial(_uneven_pull.defjvp, symbolic_zeros=True)
def _uneven_pull_jvp(primals: tuple, tangents: tuple) -> tuple[Vector, Vector]:
    # The gravity gradient is a series too, and far cheaper than autodiff of the recurrence.
    (_, gradient_series, place), (d_series, _, d_place) = primals, tangents
    change = jnp.zeros(3)
    if not isinstance(d_place, SymbolicZero):
        xx, xy, xz, yy, yz = _sum_series(gradient_series, place)
        change += apply(jnp.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]]), d_place)
    if not isinstance(d_series.patches, SymbolicZero):
        change += _sum_series(d_series, place)
    return _uneven_pull(*primals), change


def _inverted(place: Vector) -> tuple[Scalar, ...]:
    """One over the distance, the point's image in the unit sphere, and that one's square."""
    square = 1 / dot(place, place)
    return jnp.sqrt(square), *(place * square), square


def _sum_series(series: _Series, place: Vector) -> Float[Array, " component"]:
    """The sum of the coefficients of power k and order m, times (x + iy)^m times that order's monic
    polynomial of degree k. Unrolled whole, XLA would fuse it all and lose the vector lanes."""
    scale, x, y, z, square = _inverted(place)
    first_power, first_order = np.transpose(series.corners)
    k = first_power[:, None, None] + np.arange(_ROWS)[:, None]
    m = first_order[:, None, None] + np.arange(_LANES)
    steps = k * (k + 2 * m) / (4 * (k + m) ** 2 - 1)
    powers = _powers(x, y, int(m.max()) + 1)

    def climb(carry: tuple[Array, Array, Array], patch: tuple) -> tuple[tuple, None]:
        (total, polynomials, lower), (rows, steps, fresh, order) = carry, patch
        # New orders start from one. Their first step is zero, which forgets `lower`.
        polynomials, terms = fresh + (1 - fresh) * polynomials, []
        for coefficients, step in zip(rows, steps, strict=True):
            terms.append(coefficients * polynomials[None, None])
            polynomials, lower = z * polynomials - square * step * lower, polynomials
        own = jax.lax.dynamic_slice_in_dim(powers, order, _LANES, 1, allow_negative_indices=False)
        return (total + own[None] * add_up(terms), polynomials, lower), None

    patches = series.patches, steps, 1.0 * (first_power == 0), first_order
    start = jnp.zeros(series.patches.shape[2:]), jnp.zeros(_LANES), jnp.zeros(_LANES)
    return scale * jnp.sum(jax.lax.scan(climb, start, patches)[0][0], axis=(1, 2))


def _sum_terms(
    patches: Array, shape: tuple[int, ...], x: Scalar, y: Scalar, z: Scalar, square: Scalar
) -> list[Scalar]:
    """`_sum_series` in scalars, which leaves the vector lanes to the craft."""
    series = patches.reshape(-1, *patches.shape[2:])  # Up to degree 10, all orders are in one.
    total, real, imaginary = [jnp.zeros(())] * 3, jnp.ones(()), jnp.zeros(())
    for m in range(shape[1] + 1):
        polynomials = [jnp.zeros(()), jnp.ones(())]
        for k in range(shape[0] - m):
            step = k * (k + 2 * m) / (4 * (k + m) ** 2 - 1)
            polynomials.append(z * polynomials[-1] - square * step * polynomials[-2])
        for axis in range(3):
            for part, power in enumerate((real, imaginary)):
                terms = (series[k, axis, part, m] * p for k, p in enumerate(polynomials[1:]))
                total[axis] += power * add_up(terms)
        real, imaginary = real * x - imaginary * y, real * y + imaginary * x
    return total


def _powers(x: Scalar, y: Scalar, count: int) -> Float[Array, "2 count"]:
    """The real and imaginary parts of the first powers of x + iy, by the bits of each exponent."""
    real, imaginary = jnp.ones(count), jnp.zeros(count)
    for bit in range((count - 1).bit_length()):
        has = np.arange(count) >> bit & 1
        a, b = has * x + (1 - has), has * y
        real, imaginary = real * a - imaginary * b, real * b + imaginary * a
        x, y = x * x - y * y, 2 * x * y
    return jnp.stack([real, imaginary])


@jax.jit
def _series(cosines: Array, sines: Array) -> tuple[_Series, _Series]:
    """Each component's coefficients on the real and imaginary harmonics of degree order + power,
    for the acceleration and for its gradient."""
    degree, order = np.array(cosines.shape) - 1
    n, m = np.nonzero(np.tri(degree + 1, order + 1))
    n, m = n[1:], m[1:]  # The central term is computed apart, to keep its digits.
    c, s = cosines[n, m], jnp.where(m > 0, sines[n, m], 0)
    up, level, down = np.reshape([_weights(*term) for term in zip(n, m, strict=True)], (-1, 3)).T

    series = jnp.zeros((degree + 2, 3, 2, order + 2))
    for target, component, parts in (
        (m + 1, 0, (-up * c, -up * s)),
        (m + 1, 1, (up * s, -up * c)),
        (m, 2, (-level * c, -level * s)),
        (np.maximum(m - 1, 0), 0, (down * c, down * s)),
        (np.maximum(m - 1, 0), 1, (down * s, -down * c)),
    ):
        series = series.at[n + 1 - target, component, :, target].add(jnp.stack(parts, axis=1))
    return _Series(series), _Series(_gradient(series))


def _gradient(series: Float[Array, "power 3 2 order"]) -> Float[Array, "power+1 5 2 order+1"]:
    """The series of the derivatives xx, xy, xz, yy and yz.

    A monic harmonic of degree n gives 2n + 1 times one of the next degree: with the sign changed
    and the same order under ∂z, likewise but one order up under ∂x + i∂y, and one order down
    under ∂x - i∂y. At order zero, down is the conjugate of up.
    """
    k, _, part, m = np.ogrid[: len(series), :1, :2, : series.shape[-1]]
    scaled = series * ((2 * (k + m) + 1) * ((m > 0) | (part == 0)))

    def moved(terms: Array, powers: int, orders: int) -> Array:
        ends = (powers, 1 - powers, 0), (0, 0, 0), (0, 0, 0), (orders, 1 - orders, 0)
        return jax.lax.pad(terms, 0.0, ends)

    up, down = moved(scaled * np.where(m > 0, -0.5, -1.0), 0, 1), moved(scaled / 2, 2, -1)
    by_x, by_z = up + down, moved(-scaled, 1, 0)
    by_y = (up - down)[:, :, ::-1] * np.array([-1.0, 1.0])[None, None, :, None]
    return jnp.stack([by_x[:, 0], by_x[:, 1], by_x[:, 2], by_y[:, 1], by_z[:, 1]], axis=1)


@functools.cache
def _weights(n: int, m: int) -> tuple[float, float, float]:
    """What a normalised term gives to the monic harmonics of orders m + 1, m and m - 1."""
    n, m = int(n), int(m)
    log_norm = (
        math.log((2 * n + 1) * (2 if m else 1)) + math.lgamma(n - m + 1) - math.lgamma(n + m + 1)
    ) / 2

    def scaled(order: int) -> float:
        """The normalisation, times the leading coefficient of the polynomial of degree n + 1."""
        log_leading = math.lgamma(2 * n + 3) - math.lgamma(n + 2) - math.lgamma(n + 2 - order)
        return math.exp(log_norm + log_leading - (n + 1) * math.log(2))

    down = (n - m + 2) * (n - m + 1) * scaled(m - 1) / 2 if m else 0.0
    return scaled(m + 1) / (2 if m else 1), (n - m + 1) * scaled(m), down
