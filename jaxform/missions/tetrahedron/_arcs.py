"""An orbit's four arcs, and attitude plans over them.

After the region of interest a craft turns freely on its way down, holds its angles through the drag
arc at perigee, turns freely on its way up, and points at the Earth in the next region. Both free
arcs use one spline, which runs from 0 at the region to 1 at the drag arc.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import craft_field
from ...numerics._splines import CubicSpline
from ...numerics._vectors import apply
from ...spacecraft import AbstractAttitude, OrbitPointing, euler_to_rotation

Edges = Float[Array, "orbit 5"]  # region's end, drag arc's start and end, region's start and end

DENSITY = 9  # The flight is sampled so many times more densely than the linear model.
_PER_SPAN, _IN_DRAG, _IN_REGION = 4, 16, 24


class Layout:
    """All that follows from the number of control points in a free arc.

    A plan's variables are, for each axis and orbit, the inner control points of the way down, the
    angle in the drag arc, and the inner control points of the way up, in order of time.
    """

    def __init__(self, control_points: int) -> None:
        # Spans shorten towards perigee, where the light's direction and the frame turn fastest.
        self.spline = CubicSpline(1 - np.linspace(1, 0, control_points - 2) ** 1.5)
        inner = control_points - 4
        self.size = 2 * inner + 1
        down = np.eye(self.size)[[0, 0, *range(inner), inner, inner]]
        down[:2] = 0
        self.to_points = np.stack([down, down[:, ::-1]])

    def places(self, density: int) -> list[np.ndarray]:
        """The samples of each arc as shares of it, without its end."""
        breaks = self.spline.breaks
        down = np.interp(
            np.arange(0, len(breaks) - 1 + 1e-9, 1 / (_PER_SPAN * density)),
            range(len(breaks)),
            breaks,
        )
        drag, region = (np.arange(n * density) / (n * density) for n in (_IN_DRAG, _IN_REGION))
        return [down[:-1], drag, 1 - down[:0:-1], region]

    def times(self, edges: Edges, density: int) -> Float[Array, "orbit sample"]:
        """Each orbit's samples, both its ends included."""
        arcs = [
            edges[:, k, None] + (edges[:, k + 1] - edges[:, k])[:, None] * places[None]
            for k, places in enumerate(self.places(density))
        ]
        return jnp.hstack([*arcs, edges[:, 4:]])

    def region(self, density: int) -> slice:
        """The samples in the region of interest, which ends each orbit."""
        return slice(-_IN_REGION * density - 1, None)

    def arc_ends(self, density: int) -> np.ndarray:
        return np.cumsum([0, *map(len, self.places(density))])

    def basis(self, derivative: int) -> Float[np.ndarray, "variable sample"]:
        """Takes variables to angles, or to their derivatives by each arc's share, at `times(_, 1)`.

        The first sample after a free arc shows that arc's end, where the torque may peak.
        """
        down, drag, up, region = self.places(1)
        rows = np.zeros((len(down) + len(drag) + len(up) + len(region) + 1, self.size))
        if derivative == 0:
            rows[len(down) : len(down) + len(drag), self.size // 2] = 1
        rows[: len(down) + 1] = (
            self.spline.basis(np.append(down, 1), derivative) @ self.to_points[0]
        )
        rising = self.spline.basis(1 - np.append(up, 1), derivative) @ self.to_points[1]
        rows[len(down) + len(drag) :][: len(up) + 1] = (-1) ** derivative * rising
        return rows.T


layout = functools.cache(Layout)


class ArcAttitude(AbstractAttitude):
    """Roll, pitch and yaw from the local orbital frame, with continuous rates.

    **Attributes:**

    - `edges`: for each orbit, when its arcs begin, and when it ends, s.
    - `points`: control points, rad, for each craft, orbit and free arc.
    """

    edges: Edges
    points: Float[Array, "orbit 2 control 3"] = craft_field(ndim=4)

    def angles(self, t: Float[Array, ""]) -> Float[Array, "3"]:
        """For one craft."""
        orbit = jnp.sum(t >= self.edges[1:, 0])
        leaves, falls, climbs, enters, _ = self.edges[orbit]
        rising = t > (falls + climbs) / 2
        share = jnp.where(rising, (enters - t) / (enters - climbs), (t - leaves) / (falls - leaves))
        return layout(self.points.shape[-2]).spline(self.points[orbit, 1 * rising], share)

    def __call__(self, t: Array, position: Array, velocity: Array) -> Float[Array, "3 3"]:
        return apply(OrbitPointing()(t, position, velocity), euler_to_rotation(self.angles(t)))
