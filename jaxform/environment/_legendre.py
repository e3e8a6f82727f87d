"""Spherical harmonics of low degree, written out in scalars and regular at the poles.

With P the Legendre polynomials, Pₙᵐ(sin φ) exp(i m λ) = P⁽ᵐ⁾ₙ(z) (x + iy)ᵐ on the unit sphere.
"""

from collections.abc import Sequence
from typing import Any

from numpy.polynomial import legendre

Complex = tuple[Any, Any]  # the real and the imaginary part


def legendre_derivative(n: int, m: int, z: Any) -> Any:
    """P⁽ᵐ⁾ₙ(z), which has only even or only odd powers."""
    powers = legendre.leg2poly(legendre.legder([0] * n + [1], m)).tolist()
    value = polynomial(powers[(n - m) % 2 :: 2], z * z)
    return value * z if (n - m) % 2 else value


def polynomial(coefficients: Sequence[float], x: Any) -> Any:
    """The constant term comes first."""
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def product(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]
