"""Where the steps go: short where the path is rough, and with an edge at every switch."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...numerics import radau
from .._candidate import Candidate
from .._model import Scalar, Vector
from .law import Law, minimise
from .steps import Stages, Steps
from .system import Point, System

_SHARP = 1e-10  # A barrier this low shows which constraints hold.
_EVEN_SHARE = 0.3  # Of the steps, spread evenly whatever the errors say.


class Path(NamedTuple):
    """A scaled guess or solution. `errors` estimates each step's, and `multipliers` belong to the
    boundary function."""

    mesh: Float[Array, " steps+1"]
    starts: Float[Array, "steps y"]
    stages: Stages
    controls: Float[Array, "steps points m"]
    duration: Scalar
    multipliers: Vector
    errors: Float[Array, " steps"]


class Switches(NamedTuple):
    """The arcs of an exact law. Each `used` switch is at an `edge` of the mesh, where the margin of
    one `constraint` of the step before it must vanish."""

    active: Bool[Array, "steps constraints"]
    used: Bool[Array, " switches"]
    edge: Int[Array, " switches"]
    constraint: Int[Array, " switches"]

    def stretch(self, mesh: Float[Array, " steps+1"]) -> Float[Array, "steps+1 switches"]:
        """How the mesh's edges follow when each switch moves."""
        corners = jnp.hstack([0, jnp.where(self.used, mesh[self.edge], 1), 1])

        def hat(before: Scalar, at: Scalar, after: Scalar) -> Array:
            rise, fall = (mesh - before) / (at - before), (after - mesh) / (after - at)
            return jnp.maximum(jnp.minimum(rise, fall), 0)

        hats = jax.vmap(hat, out_axes=1)(corners[:-2], corners[1:-1], corners[2:])
        return jnp.where(self.used[None], hats, 0)


def shares_of(mesh: Array, points: int) -> Float[Array, "steps points"]:
    return mesh[:-1, None] + jnp.diff(mesh)[:, None] * radau.rule(points).points[None]


def path_of(system: System, found: Candidate, steps: int, points: int) -> Path:
    """Another method's candidate, on an even mesh."""
    scales, mesh = system.scales, jnp.linspace(0, 1, steps + 1)
    duration, parameters = found.duration / scales.duration, found.parameters / scales.parameters

    def sample(share: Scalar) -> tuple[Vector, Vector]:
        place = found.locate(share)
        state = found.state_at(*place) / scales.state
        costate = found.costate_at(*place) * scales.state / scales.cost
        point = Point(state, costate, parameters, 0 * parameters, (duration * share)[None])
        return point.packed(), found.control_at(*place) / scales.control

    shares = jnp.hstack([mesh[:-1, None], shares_of(mesh, points)])
    values, controls = jax.vmap(jax.vmap(sample))(shares)
    multipliers, errors = jnp.zeros_like(scales.boundary), jnp.zeros(steps)
    return Path(mesh, values[:, 0], values[:, 1:], controls[:, 1:], duration, multipliers, errors)


def errors_of(steps: Steps) -> Float[Array, " steps"]:
    """What the highest term of the rates' and the controls' polynomials adds over each step."""
    points = radau.rule(steps.stages.shape[1]).points
    leading = 1 / np.prod(points[:, None] - points + np.eye(len(points)), axis=1)
    chebyshev = leading * 2 / 4 ** (len(points) - 1)
    sizes = 1 + jnp.max(jnp.abs(steps.stages), axis=(0, 1), keepdims=True)
    values = jnp.concatenate([steps.response.rates / sizes, steps.response.control], axis=-1)
    highest = jnp.max(jnp.abs(jnp.einsum("p,spy->sy", chebyshev, values)), axis=1)
    return jnp.abs(steps.lengths) * highest / len(points)


def remesh(system: System, path: Path, exact: Bool[Array, ""]) -> tuple[Path, Switches]:
    """`path` on a mesh that evens out its errors and, for an `exact` law, fits its switches."""
    steps, points = path.stages.shape[:2]
    samples = shares_of(path.mesh, points).ravel()
    between = (samples[:-1] + samples[1:]) / 2
    active, changed, controls = _arcs(system, path)
    controls = jnp.where(exact, controls, path.controls.reshape(controls.shape))

    most, switching = steps // 2, exact & jnp.any(changed, axis=1)
    (after,), order = jnp.nonzero(switching, size=most), jnp.arange(most)
    count = jnp.minimum(jnp.sum(switching), most)
    used = order < count
    # A constraint that lets go has its multiplier to vanish; one that takes hold, its own value.
    constraint = jnp.argmax(changed[after] * (1 + active[after]), axis=1)

    # In units of work, in which every step is as long as any other, move the nearest edge to each.
    need = (path.errors + 1e-12) ** (1 / points)
    need = (1 - _EVEN_SHARE) * need / jnp.sum(need) + _EVEN_SHARE * jnp.diff(path.mesh)
    work = steps * jnp.append(0, jnp.cumsum(need))
    due = jnp.interp(between[after], path.mesh, work)
    edge = jax.lax.cummax(jnp.round(due).astype(int) - order).clip(1, steps - count) + order
    edge, due = (jnp.where(used, x, steps) for x in (edge, due))
    knots = (jnp.hstack([0.0, x, steps]) for x in (edge, due))
    inner = jnp.interp(jnp.interp(np.arange(1.0, steps), *knots), work, path.mesh)
    mesh = jnp.hstack([0.0, inner, 1.0])

    shares = shares_of(mesh, points)
    # A step's last point is on its edge, and takes the control from this side of it.
    nearest = jnp.searchsorted(between, shares - 1e-12, method="compare_all")
    starts = jax.vmap(lambda share: _value_at(path, share, 1e-12))(mesh[:-1])
    stages = jax.vmap(jax.vmap(lambda share: _value_at(path, share, -1e-12)))(shares)
    fitted = path._replace(mesh=mesh, starts=starts, stages=stages, controls=controls[nearest])
    return fitted, Switches(exact & active[nearest[:, points // 2]], used, edge, constraint)


def _value_at(path: Path, share: Scalar, side: float) -> Vector:
    step = jnp.sum(path.mesh[1:-1] < share + side)
    place = (share - path.mesh[step]) / (path.mesh[step + 1] - path.mesh[step])
    basis = radau.rule(path.stages.shape[1]).basis_with_start(place)
    return basis @ jnp.vstack([path.starts[step], path.stages[step]])


def _arcs(system: System, path: Path) -> tuple[Array, Array, Array]:
    """The constraints that hold at each point, those that change before the next, and the best
    controls."""
    stages, guesses = (x.reshape(-1, x.shape[-1]) for x in (path.stages, path.controls))
    law = Law(jnp.full((), _SHARP, float), jnp.zeros((), bool))
    best = jax.vmap(lambda y, control: minimise(system, law, y, control))(stages, guesses)
    controls = best.choice[:, : system.controls]
    active = best.multipliers > best.gaps

    def differ(active: Array, gap: int) -> Array:
        return jnp.any(active[gap:] != active[:-gap], axis=1)

    # A point right on a switch belongs to neither arc, and joins the one before it.
    steps_apart = differ(active, 1)
    astride = jnp.pad(steps_apart[:-1] & steps_apart[1:] & differ(active, 2), 1)
    source = np.arange(len(active)) - astride
    active, normals = active[source], best.normals[source]
    # A control may also jump across a ball, with the one constraint holding on both sides.
    flipped = active[:-1] & (jnp.sum(normals[:-1] * normals[1:], axis=-1) < -_cosine_bar(normals))
    controls = jnp.where(jnp.isfinite(controls), controls, guesses)[source]
    return active, (active[:-1] != active[1:]) | flipped, controls


def _cosine_bar(normals: Array) -> Array:
    """The product of neighbouring normals at which they are opposite, to within a milliradian."""
    lengths = jnp.linalg.norm(normals, axis=-1)
    return np.cos(1e-3) * lengths[:-1] * lengths[1:]
