"""The least-time phasing problem."""

from dataclasses import KW_ONLY
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import InputError, concrete, program
from ...orbits._constants import AU, MU_SUN
from .._arguments import AbstractDeclaredMission, Converted, choice, number, positive, whole_number
from . import _linear, _two_body

MODELS = {"linear": _linear, "two-body": _two_body}
MAX_REVOLUTIONS = 1024
_LEAST_REVOLUTIONS = 32


class DustPhasingProblem(AbstractDeclaredMission):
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

    _: KW_ONLY
    lightness: Converted[Float[Array, "2"]] = number(
        lambda x: (x[0] >= 0) & (x[0] < x[1]) & (x[1] < 0.5),
        "[off, on], with 0 <= off < on < 0.5, as dust at 0.5 escapes",
        shape=(2,),
    )
    phase: Converted[Float[Array, ""]] = number(
        lambda x: (x != 0) & (x < 2 * np.pi), "below a full turn ahead, and not zero"
    )
    model: str = choice(MODELS, "linear")
    orbit_radius: Converted[Float[Array, ""]] = positive(default=AU)
    mu: Converted[Float[Array, ""]] = positive(default=MU_SUN)
    revolutions: Converted[int] = whole_number(1, MAX_REVOLUTIONS, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.revolutions = self.revolutions or self._default_revolutions()

    def _solves_briefly(self) -> bool:
        return self.revolutions <= 16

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


@program
def _reaches(problem: DustPhasingProblem) -> Float[Array, "revolutions 2"]:
    reach, capacity = MODELS[problem.model].reach, problem.revolutions
    turns = np.arange(1.0, capacity + 1)
    return jax.lax.map(lambda k: reach(problem.lightness, k, capacity), turns)
