"""The least-time phasing problem."""

from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._core import InputError, as_floats, concrete, program, require
from ...orbits._constants import AU, MU_SUN
from .._mission import AbstractMission
from . import _linear, _two_body

MODELS = {"linear": _linear, "two-body": _two_body}
MAX_REVOLUTIONS = 1024
_LEAST_REVOLUTIONS = 32


class DustPhasingProblem(AbstractMission):
    """Drift along a circular orbit about the Sun in the least time, by switching a coating.

    The dust leaves its mother ship at rest, points at the Sun, and ends at rest on the same orbit.

    ```python
    problem = jf.DustPhasingProblem(lightness=[0.0134, 0.0241], phase=-math.pi / 3)
    ```

    **Arguments:**

    - `lightness`: sunlight's push over the Sun's pull, with the coating off and on; below 0.5.
    - `phase`: the final angle from the ship, rad. Dust can only fall behind, so a positive angle
        means that angle less a full turn. A negative one is not wrapped.
    - `model`: `"linear"` or `"two-body"`.
    - `orbit_radius`: m; 1 au by default.
    - `mu`: m³/s²; the Sun's by default.
    - `revolutions`: the most that the arrays have room for. The default is 32, doubled until it is
        enough; under `jit` and `vmap` it stays 32.
    """

    kind: ClassVar[str] = "dust-phasing"

    lightness: Float[Array, "2"]
    phase: Float[Array, ""]
    orbit_radius: Float[Array, ""]
    mu: Float[Array, ""]
    model: str = eqx.field(static=True)
    revolutions: int = eqx.field(static=True)

    def __init__(
        self,
        *,
        lightness: ArrayLike | Sequence[ArrayLike],
        phase: ArrayLike,
        model: str = "linear",
        orbit_radius: ArrayLike = AU,
        mu: ArrayLike = MU_SUN,
        revolutions: int | None = None,
    ) -> None:
        self.lightness, self.phase, self.model = as_floats(lightness), as_floats(phase), model
        self.orbit_radius, self.mu = as_floats(orbit_radius), as_floats(mu)
        expected = "[off, on], with 0 <= off < on < 0.5, as dust at 0.5 escapes"
        require("lightness", self.lightness, _is_lightness, expected, shape=(2,))
        require("phase", self.phase, _is_phase, "below a full turn ahead, and not zero", shape=())
        self.revolutions = self._default_revolutions() if revolutions is None else revolutions

    def __check_init__(self) -> None:
        require("orbit_radius", self.orbit_radius, lambda x: x > 0, "positive", shape=())
        require("mu", self.mu, lambda x: x > 0, "positive", shape=())
        if not isinstance(self.model, str) or self.model not in MODELS:
            raise InputError(f"model must be 'linear' or 'two-body', not {self.model!r}.")
        if not isinstance(self.revolutions, int) or not 1 <= self.revolutions <= MAX_REVOLUTIONS:
            raise InputError(
                f"revolutions must be a whole number from 1 to {MAX_REVOLUTIONS}, "
                f"not {self.revolutions!r}."
            )

    def _default_revolutions(self) -> int:
        if not concrete(self.lightness, self.phase):
            return _LEAST_REVOLUTIONS
        lag = 2 * np.pi * (float(self.phase) > 0) - float(self.phase)
        turns = lag / (4 * np.pi * np.asarray(self.lightness)[1])
        if turns > MAX_REVOLUTIONS:
            raise InputError(
                f"This phase takes about {turns:.4g} revolutions, and the limit is "
                f"{MAX_REVOLUTIONS}. Raise the lightness, or ask for a smaller angle."
            )
        return 2 ** int(np.ceil(np.log2(max(turns, _LEAST_REVOLUTIONS))))

    def reachable_angles(self) -> np.ndarray:
        """Closed intervals of phase (rad), shape (interval, 2), from the ship backwards.

        The last has no lower end, unless the gaps go on beyond `revolutions`. Not traceable.
        """
        least, greatest = np.asarray(_reaches(self)).T
        apart = least[1:] > greatest[:-1]
        # Past the revolutions that were searched, only what is certain is claimed.
        end = greatest[-1] if apart[-1:].all() else np.inf
        ends = np.append(greatest[:-1][apart], end), np.append(least[0], least[1:][apart])
        return -np.stack(ends, axis=1)

    @property
    def _lag(self) -> Float[Array, ""]:
        return jnp.where(self.phase > 0, 2 * np.pi, 0) - self.phase

    def _is_valid(self) -> Bool[Array, ""]:
        """The constructor's checks, for values that were traced or replaced since."""
        sizes = jnp.stack([self.orbit_radius, self.mu, self._lag])
        return _is_lightness(self.lightness) & jnp.all(jnp.isfinite(sizes) & (sizes > 0))


def _is_lightness(pair: Array | np.ndarray) -> Array:
    return (pair[0] >= 0) & (pair[0] < pair[1]) & (pair[1] < 0.5)


def _is_phase(phase: np.ndarray) -> np.ndarray:
    return (phase != 0) & (phase < 2 * np.pi)


@program
def _reaches(problem: DustPhasingProblem) -> Float[Array, "revolutions 2"]:
    reach, capacity = MODELS[problem.model].reach, problem.revolutions
    turns = np.arange(1.0, capacity + 1)
    return jax.lax.map(lambda k: reach(problem.lightness, k, capacity), turns)
