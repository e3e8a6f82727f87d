"""Truncated polynomials in several variables, with one coefficient for each distinct monomial."""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Coefficients = Float[Array, "*rows monomial"]


class Monomials:
    """All monomials up to a degree, in order of degree: 1, then each variable, and so on."""

    def __init__(self, variables: int, degree: int) -> None:
        factors = [
            choice
            for size in range(degree + 1)
            for choice in itertools.combinations_with_replacement(range(variables), size)
        ]
        place = {choice: index for index, choice in enumerate(factors)}
        self.variables, self.degree, self.size = variables, degree, len(factors)
        self.degrees = np.array([len(choice) for choice in factors])
        self.exponents = np.array([[f.count(k) for k in range(variables)] for f in factors])
        # Every monomial but the first is an earlier one times a variable.
        self._steps = [
            np.array([(place[f[:-1]], f[-1]) for f in factors if len(f) == size]).T
            for size in range(1, degree + 1)
        ]
        ends = np.cumsum(np.bincount(self.degrees))
        self._products = np.array(
            [
                (left, right, place[tuple(sorted(a + b))])
                for left, a in enumerate(factors)
                for right, b in enumerate(factors[: ends[degree - len(a)]])
            ]
        ).T
        # Where each monomial goes when multiplied by each variable; past the end if too high.
        self._raised = np.array(
            [
                [place.get(tuple(sorted((*f, k))), self.size) for f in factors]
                for k in range(variables)
            ]
        )

    def at(self, point: Float[Array, " variable"]) -> Float[Array, " monomial"]:
        """The value of each monomial."""
        values = jnp.ones(1)
        for earlier, variable in self._steps:
            values = jnp.concatenate([values, values[earlier] * point[variable]])
        return values

    def identity(self) -> Float[np.ndarray, "variable monomial"]:
        """Each variable as a polynomial."""
        return np.eye(self.variables, self.size, 1)

    def multiply(self, a: Coefficients, b: Coefficients) -> Coefficients:
        left, right, product = self._products
        return jnp.zeros_like(a).at[..., product].add(a[..., left] * b[..., right])

    def compose(
        self, outer: Coefficients, inner: Float[Array, "variable monomial"]
    ) -> Coefficients:
        """`outer` with the polynomials `inner`, which have no constant term, for its variables."""
        powers = jnp.eye(1, self.size)
        for earlier, variable in self._steps:
            powers = jnp.vstack([powers, self.multiply(powers[earlier], inner[variable])])
        return outer @ powers

    def gradient(self, polynomial: Float[Array, " monomial"]) -> Float[Array, "variable monomial"]:
        return jnp.append(polynomial, 0)[self._raised] * (self.exponents.T + 1)

    def potential(self, gradient: Float[Array, "variable lower"]) -> Float[Array, " monomial"]:
        """The polynomial with this gradient and no constant term, by Euler's theorem.

        `gradient` may end after any monomial.
        """
        total = jnp.zeros(self.size + 1).at[self._raised[:, : gradient.shape[1]]].add(gradient)
        return total[:-1] / np.maximum(self.degrees, 1)

    @functools.cached_property
    def directions(self) -> Float[np.ndarray, "variable direction"]:
        """As few directions as fix every coefficient by the derivatives along them.

        They are those of Griewank, Utke and Walther, "Evaluating higher derivative tensors by
        forward propagation of univariate Taylor series".
        """
        return self.exponents[self.degrees == self.degree].T / self.degree

    def from_directions(self, derivatives: Float[Array, "degree row direction"]) -> Coefficients:
        """Taylor polynomials, from their first and higher derivatives along `directions`."""
        values = np.prod(self.directions[None] ** self.exponents[:, :, None], axis=1)
        parts = [jnp.zeros((derivatives.shape[1], 1))]
        for degree, factorial in enumerate(np.cumprod(np.arange(1, self.degree + 1)), start=1):
            fit = np.linalg.pinv(values[self.degrees == degree]) / factorial
            parts.append(derivatives[degree - 1] @ fit)
        return jnp.hstack(parts)


monomials = functools.cache(Monomials)
