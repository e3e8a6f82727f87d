"""Newton's method on one mesh, and the derivatives of its root.

The unknowns are the variables at each segment's start, the switches' shifts, the duration and the
boundary function's multipliers.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core import program
from ...numerics import Root, find_root, held, solve_linear
from .._model import Scalar, Vector
from .law import Law, Response
from .mesh import Path, Switches, errors_of, remesh
from .steps import Stages, Steps, moved, shifted, take_steps, under
from .system import System

_SMALL_COSTATE = 1e-3  # In a well scaled problem, some costate is larger.


class Setting(NamedTuple):
    """One problem on the way from an easy one to the true one, for which all three are zero.

    **Attributes:**

    - `softness`: the barrier's weight.
    - `tether`: how firmly the duration and the parameters are tied to their first guesses.
    - `remaining`: the share of the guess's residual that may stay.
    """

    softness: Scalar
    tether: Scalar
    remaining: Scalar


class Extremal(NamedTuple):
    """A root of the conditions, on a `mesh` before the switches' shifts. Its `aux` is `Steps`."""

    root: Root
    mesh: Float[Array, " steps+1"]
    switches: Switches

    def shortfall(self, system: System) -> Scalar:
        """How far the controls are from minimising the Hamiltonian over their set."""
        steps = self.root.aux
        # If the cost's scale is far too large, a multiplier of the wrong sign is tiny too.
        costates = jnp.max(jnp.abs(system.unpack(steps.stages).costate))
        unit = jnp.clip(costates / _SMALL_COSTATE, 1e-30, 1)
        margins = steps.response.margins / jnp.where(self.switches.active, unit, 1)[:, None]
        return jnp.maximum(0, -jnp.minimum(margins.min(), steps.minimum.curvature.min()))


class _Unknowns(NamedTuple):
    nodes: Float[Array, "segments y"]
    shifts: Vector
    duration: Scalar
    multipliers: Vector
    mesh: Float[Array, " steps+1"]

    @property
    def lengths(self) -> Float[Array, " steps"]:
        return self.duration * jnp.diff(self.mesh)


def _unpack(system: System, vector: Vector, mesh: Array, switches: Switches) -> _Unknowns:
    counts = np.cumsum([1, len(system.scales.boundary), len(switches.used)])
    duration, multipliers, shifts, nodes = jnp.split(vector, counts)
    size = 2 * (len(system.scales.state) + len(system.scales.parameters)) + 1
    mesh += switches.stretch(mesh) @ shifts
    return _Unknowns(nodes.reshape(-1, size), shifts, duration[0], multipliers, mesh)


def _laws(softness: Scalar, switches: Switches) -> Law:
    return Law(jnp.full(len(switches.active), softness), switches.active)


def _conditions(
    system: System,
    unknowns: _Unknowns,
    switches: Switches,
    steps: Steps,
    tether: Scalar,
    perturbations: Stages,
) -> Vector:
    """The residual, which has its true value and first derivatives where `steps` were taken."""
    last = jax.tree.map(lambda x: x[:, -1:], steps._replace(starts=None, lengths=None))  # type: ignore[arg-type]
    last = last._replace(starts=steps.starts, lengths=steps.lengths)
    ends = moved(last, unknowns.nodes, unknowns.lengths, perturbations[:, -1:])
    response = shifted(last.response, last.slopes, ends - last.stages)

    arrivals = ends.reshape(len(unknowns.nodes), -1, ends.shape[-1])[:, -1]
    margins = response.margins[switches.edge - 1, 0, switches.constraint]
    at_ends = system.end_conditions(
        system.unpack(unknowns.nodes[0]),
        system.unpack(arrivals[-1]),
        unknowns.duration,
        response.hamiltonian[-1, 0],
        unknowns.multipliers,
        tether,
    )
    defects = arrivals[:-1] - unknowns.nodes[1:]
    return jnp.hstack(
        [at_ends, jnp.where(switches.used, margins, unknowns.shifts), defects.ravel()]
    )


@program
def find_extremal(
    system: System, guess: Path, setting: Setting, segments: int
) -> tuple[Extremal, Path, Bool[Array, ""]]:
    """Fit the mesh to `guess` and solve on it. Also returns the path, and whether it converged."""
    exact = setting.softness == 0
    guess, switches = remesh(system, guess, exact)
    laws, rises = _laws(setting.softness, switches), guess.stages - guess.starts[:, None]

    def unpack(vector: Vector) -> _Unknowns:
        return _unpack(system, vector, guess.mesh, switches)

    def linearise(vector: Vector) -> tuple[Vector, tuple[Array, Steps]]:
        at = unpack(vector)
        steps = take_steps(system, laws, at.nodes, at.lengths, rises, guess.controls)

        def twice(vector: Vector) -> tuple[Vector, Vector]:
            still = jnp.zeros_like(rises)
            return (
                _conditions(system, unpack(vector), switches, steps, setting.tether, still),
            ) * 2

        jacobian, residual = jax.jacfwd(twice, has_aux=True)(vector)
        return residual, (jacobian, steps)

    nodes = guess.starts[:: len(guess.starts) // segments].ravel()
    first = jnp.hstack([guess.duration, guess.multipliers, jnp.zeros(len(switches.used)), nodes])
    tolerance = jnp.where(exact, 1e-12, 1e-6)
    root = find_root(
        linearise, first, tolerance=tolerance, remaining=setting.remaining, max_steps=20
    )

    steps, found = root.aux, unpack(root.value)
    # While defects remain, a new mesh would smear them.
    errors = jnp.where(setting.remaining > 0, 0, errors_of(steps))
    controls = steps.response.control
    path = Path(
        found.mesh, steps.starts, steps.stages, controls, found.duration, found.multipliers, errors
    )
    # Rounding, which single shooting magnifies, may keep the residual above the tolerance.
    converged = (root.error <= jnp.maximum(tolerance, 1e-8)) & jnp.all(steps.lengths > 0)
    return Extremal(root, guess.mesh, switches), path, converged


def with_derivatives(system: System, extremal: Extremal) -> tuple[Path, Response]:
    """An exact extremal as a function of `system`, to first order, by the implicit function
    theorem: one more Newton step, of length zero."""
    root, mesh, switches = extremal
    response, perturbations = under(system, _laws(jnp.zeros(()), switches), root.aux)
    steps = root.aux._replace(response=response)
    at_root = _unpack(system, root.value, mesh, switches)
    residual = _conditions(system, at_root, switches, steps, jnp.zeros(()), perturbations)
    vector = root.value - solve_linear(root.jacobian, residual - held(residual))

    found = _unpack(system, vector, mesh, switches)
    stages = moved(steps, found.nodes, found.lengths, perturbations)
    response = shifted(response, steps.slopes, stages - steps.stages)
    starts = jnp.vstack([found.nodes[0], stages[:-1, -1]])
    rest = (response.control, found.duration, found.multipliers, errors_of(root.aux))
    return Path(found.mesh, starts, stages, *rest), response
