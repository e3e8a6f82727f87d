"""Cubic Hermite curves."""

from jaxtyping import Array


def hermite(first: Array, first_rate: Array, last: Array, last_rate: Array, s: Array) -> Array:
    """The cubic with these ends, at the share `s` of its interval. Rates are per unit of `s`."""
    chord = last - first
    square, cube = 3 * chord - 2 * first_rate - last_rate, first_rate + last_rate - 2 * chord
    return first + s * (first_rate + s * (square + s * cube))
