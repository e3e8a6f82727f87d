"""Cubic Hermite curves.

The cubic that runs from p₀ with the rate m₀ to p₁ with the rate m₁, as s goes from 0 to 1, is

    p(s) = p₀ + m₀ s + (3 d - 2 m₀ - m₁) s² + (m₀ + m₁ - 2 d) s³,    d = p₁ - p₀.
"""

from collections.abc import Sequence

from jaxtyping import Array


def hermite_coefficients(
    first: Array, first_rate: Array, last: Array, last_rate: Array
) -> tuple[Array, Array, Array, Array]:
    """The cubic with these ends, by rising powers of s. Rates are per unit of s."""
    chord = last - first
    square, cube = 3 * chord - 2 * first_rate - last_rate, first_rate + last_rate - 2 * chord
    return first, first_rate, square, cube


def cubic_at(coefficients: Array | Sequence[Array], s: Array) -> Array:
    return coefficients[0] + s * (coefficients[1] + s * (coefficients[2] + s * coefficients[3]))


def hermite(first: Array, first_rate: Array, last: Array, last_rate: Array, s: Array) -> Array:
    """The cubic with these ends, at the share `s` of its interval."""
    return cubic_at(hermite_coefficients(first, first_rate, last, last_rate), s)
