"""The figures of a reconfiguration."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from matplotlib.figure import Figure

from ..._core import Verification, program
from ...orbits import (
    Body,
    Elements,
    elements_to_relative,
    elements_to_state,
    osculating_to_mean,
    state_to_elements,
)
from ...planning import (
    AbstractActuator,
    Coating,
    DragArea,
    Impulsive,
    Proposal,
    Separation,
    SolarSail,
    Thruster,
)
from ...planning._planner import Evidence
from ...planning._transfer_check import tables_flown, targets_of
from ...planning._verification import Flight
from ...report.figures import new_figure, paths_3d, paths_projected, separations
from ...report.figures._elements import element_planes
from ...report.figures._style import (
    SOFT,
    add_key,
    colours,
    drawn,
    line_width,
    time_unit,
)
from ._record import primers_of
from ._request import AbstractReconfiguration
from ._solution import ReconfigurationSolution

_ELEMENT_SAMPLES = 256
_NEARLY_EQUATORIAL = 0.02  # rad: nearer the equator, the node moves too much to measure from
_AXIS_NAMES = ("Radial", "Along-track", "Cross-track")
_SUN_AXES = ("Sun x", "Sun y", "Sun z")


def draw(solution: ReconfigurationSolution, verification: Verification) -> dict[str, Figure]:
    if (flight := verification._flight) is None:
        return {}
    problem, found, measures = solution.problem, solution._proposal(), verification.measures
    names, states = problem.names, flight.relative[:, 1:]
    targets = targets_of(problem._transfer(), found, flight)
    limits = [float(x.distance) for x in problem.limits if isinstance(x, Separation)]
    marks = {"limit": max(limits, default=np.nan)}
    marks["least after a loss of control"] = measures["passive_separation_m"]
    return {
        "relative_orbit": paths_3d(states, names, targets=targets),
        "projections": paths_projected(states, names, targets=targets),
        "manoeuvres": _timeline(problem, found, flight),
        "relative_vectors": _vectors(problem, flight),
        "separations": separations(
            flight.times,
            flight.relative,
            ("chief", *names),
            least=measures["min_separation_m"],
            marks=marks,
        ),
    }


def _timeline(problem: AbstractReconfiguration, found: Proposal, flight: Flight) -> Figure:
    """A panel for each component of each actuator's commands, and the primer below."""
    actuators, names = problem._transfer().actuators(0), problem.names
    primer = isinstance(found.evidence, Evidence)
    rows = sum(actuator.steering.size for actuator in actuators) + primer
    figure, panels = new_figure("Manoeuvres", rows, height=1.4 + 1.35 * rows, sharex=True)
    (scale, unit), tints = time_unit(flight.times), colours(len(names))
    shown, width, remaining = (
        drawn(len(names), len(flight.times)),
        line_width(len(names)),
        iter(panels),
    )
    for actuator, table in zip(actuators, tables_flown(flight), strict=True):
        for component, label in enumerate(_labels(actuator)):
            axes, factor = next(remaining), 1e3 if actuator.cost_unit == "m/s" else 1
            axes.set_ylabel(label)
            axes.axhline(0, color=SOFT, lw=0.8, zorder=1)
            reach = 1.15 * factor * np.max(np.abs(table.commands), initial=0) or 1
            axes.set_ylim(-reach, reach)
            for craft in shown:
                own = table.of(craft)
                starts, values = own.starts / scale, factor * own.commands[:, component]
                if isinstance(actuator, Impulsive):
                    axes.vlines(starts, 0, values, color=tints[craft], lw=width, clip_on=False)
                    axes.plot(starts, values, "o", ms=3 * width, color=tints[craft], clip_on=False)
                    continue
                idle = np.append(own.starts[1:], np.inf) - own.ends > 1e-6
                edges = np.column_stack(
                    [
                        starts,
                        *[own.ends / scale] * 2,
                        np.append(starts[1:], flight.times[-1] / scale)[: len(starts)],
                    ]
                )
                levels = values[:, None] * np.column_stack([np.ones((len(idle), 2)), ~idle, ~idle])
                path = np.append(edges[:1, 0], edges), np.append(0 * edges[:1, 0], levels)
                axes.plot(*path, color=tints[craft], lw=width)
    if primer:
        times, primers = primers_of(found.evidence)
        if not all(isinstance(actuator, Impulsive) for actuator in actuators):
            times, primers = (times[:-1] + times[1:]) / 2, primers[:-1]
        for craft in shown:
            panels[-1].plot(times / scale, primers[:, craft], color=tints[craft], lw=width)
        panels[-1].axhline(1, color=SOFT, ls="--", lw=0.9)
        panels[-1].set(ylabel="Primer vector\n(length)", ylim=(0, None))
    bands = [
        axes.axvspan(*pause / scale, color=SOFT, alpha=0.12, lw=0, label="no control")
        for axes in panels
        for pause in np.asarray(problem.no_control)
    ]
    panels[-1].set(xlabel=f"Time ({unit})", xlim=(0, flight.times[-1] / scale))
    figure.align_ylabels(panels)
    add_key(figure, panels, names, len(shown), bands[:1])
    return figure


def _labels(actuator: AbstractActuator) -> list[str]:
    if isinstance(actuator, Impulsive | Thruster):
        unit = "Δv (mm/s)" if isinstance(actuator, Impulsive) else "(mm/s²)"
        return [f"{name}\n{unit}" for name in _AXIS_NAMES]
    if isinstance(actuator, Coating | SolarSail):
        kind = "Coating" if isinstance(actuator, Coating) else "Sail"
        return [f"{kind}, {name}\n(share of most)" for name in _SUN_AXES[: actuator.steering.size]]
    if isinstance(actuator, DragArea):
        return ["Drag area\n(-1 low, 1 high)"]
    return [name.replace("$", r"\$") for name in actuator._column_names()]


def _vectors(problem: AbstractReconfiguration, flight: Flight) -> Figure:
    """The mean relative elements, as the three plane vectors that analysts draw."""
    samples = (
        np.searchsorted(flight.times, np.linspace(0, flight.times[-1], _ELEMENT_SAMPLES), "right")
        - 1
    )
    elements = np.asarray(
        _relative_elements(jnp.asarray(flight.states[samples]), problem.forces.body)
    )
    return element_planes(elements, problem.names)


@program
def _relative_elements(
    states: Float[Array, "time rows 6"], body: Body
) -> Float[Array, "time craft 6"]:
    """Times the chief's a. About an equatorial chief, the plane is first turned to a polar one."""

    def mean(state: Array) -> Elements:
        return osculating_to_mean(state_to_elements(state, body.mu), body)

    normal = jnp.cross(states[0, 0, :3], states[0, 0, 3:])
    flat = jnp.abs(normal[2]) > np.cos(_NEARLY_EQUATORIAL) * jnp.linalg.norm(normal)

    def turned(elements: Elements) -> Elements:
        state = elements_to_state(elements, body.mu).reshape(2, 3)
        polar = jnp.stack([state[:, 0], -state[:, 2], state[:, 1]], axis=1)
        return state_to_elements(jnp.where(flat, polar, state).ravel(), body.mu)

    def relative(chief: Elements, craft: Elements) -> Array:
        return chief.a * elements_to_relative(chief, craft)

    means = jax.vmap(jax.vmap(lambda state: turned(mean(state))))(states)
    chief = jax.tree.map(lambda x: x[:, 0], means)
    return jax.vmap(jax.vmap(relative, (None, 0)))(chief, means)[:, 1:]
