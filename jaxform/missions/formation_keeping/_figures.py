"""The figures of a formation that is kept."""

import jax
import numpy as np
from jaxtyping import Array
from matplotlib.figure import Figure

from ..._core import Verification, program
from ...planning import Keeping, Separation
from ...planning._transfer_check import tables_flown
from ...planning._verification import Flight
from ...report.figures import separations, time_histories
from ...report.figures._elements import element_planes
from ...report.figures._style import SOFT, colours, drawn, time_unit
from ._solution import AXES, FormationKeepingSolution

_ELEMENT_SAMPLES = 2048
_MOST_BANDS = 3  # craft whose three sigma is drawn


def draw(solution: FormationKeepingSolution, verification: Verification) -> dict[str, Figure]:
    if (flight := verification._flight) is None:
        return {}
    problem, measures = solution.problem, verification.measures
    limits = [float(x.distance) for x in problem.limits if isinstance(x, Separation)]
    marks = {"limit": max(limits, default=np.nan)}
    marks["least after a loss of control"] = measures["passive_separation_m"]
    samples = np.searchsorted(flight.times, np.linspace(0, flight.times[-1], _ELEMENT_SAMPLES))
    elements = np.asarray(_element_errors(problem._keeping(), flight.states[samples]))
    title, rows = "Mean relative orbital elements, less the nominal", ("chief", *problem.names)
    return {
        "errors": _errors(solution, flight),
        "relative_vectors": element_planes(elements, problem.names, title, "nominal"),
        "cost": _cost(solution, flight),
        "navigation": _navigation(solution),
        "separations": separations(
            flight.times, flight.relative, rows, least=measures["min_separation_m"], marks=marks
        ),
    }


@program
def _element_errors(keeping: Keeping, states: Array) -> Array:
    return jax.vmap(lambda rows: keeping._elements(rows[0], rows[1:] - rows[:1])[1])(states)


def _by_axis(values: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{axis.capitalize()} (m)": values[..., k] for k, axis in enumerate(AXES)}


def _errors(solution: FormationKeepingSolution, flight: Flight) -> Figure:
    names, windows = solution.problem.names, np.asarray(solution.problem.window)
    panels = _by_axis(solution._measures_of(flight)[0])
    figure = time_histories(
        flight.times, panels, names, title="Errors within their windows (dashed)"
    )
    for axes, sides in zip(figure.axes, windows.T, strict=False):
        alike = np.ptp(sides) == 0
        for side, tint in zip(sides[: 1 if alike else None], colours(len(names)), strict=False):
            for level in (-side, side):
                axes.axhline(level, color=SOFT if alike else tint, ls="--", lw=0.9)
        reach = max(1.12 * sides.max(), *np.abs(axes.get_ylim()))
        axes.set_ylim(-reach, reach)
    return figure


def _cost(solution: FormationKeepingSolution, flight: Flight) -> Figure:
    """What each kind of actuator has spent so far."""
    names, panels = solution.problem.names, dict[str, np.ndarray]()
    actuators = solution.problem._transfer().actuators(0)
    for actuator, table in zip(actuators, tables_flown(flight), strict=True):
        spent = np.zeros((len(flight.times), len(names)))
        samples = np.minimum(np.searchsorted(flight.times, table.ends), len(spent) - 1)
        np.add.at(spent, (samples, table.craft), table.sizes * table.weights(actuator))
        label, factor = {
            "m/s": ("Delta-v (cm/s)", 100),
            "s": ("Time at full use (h)", 1 / 3600),
        }.get(actuator.cost_unit, (f"Spent by {type(actuator).__name__}", 1))
        panels[label] = panels.get(label, 0) + factor * np.cumsum(spent, axis=0)
    return time_histories(flight.times, panels, names, title="Cost so far", steps=True)


def _navigation(solution: FormationKeepingSolution) -> Figure:
    names, (times, errors, deviations, drag) = solution.problem.names, solution._navigation()
    panels = _by_axis(errors)
    if solution.problem.forces.atmosphere is not None:
        panels["Drag difference,\nestimated (nm/s²)"] = 1e9 * drag
    figure = time_histories(
        times, panels, names, title="The filter's error, within its three sigma"
    )
    shown, tints = drawn(len(names), len(times))[:_MOST_BANDS], colours(len(names))
    thinned = slice(None, None, max(len(times) // _ELEMENT_SAMPLES, 1))
    for k, axes in enumerate(figure.axes[:3]):
        for craft in shown:
            band, when = 3 * deviations[thinned, craft, k], times[thinned] / time_unit(times)[0]
            axes.fill_between(when, -band, band, color=tints[craft], alpha=0.18, lw=0)
        # The first fixes are far worse than the rest, and would flatten them.
        reach = 4.5 * np.quantile(deviations[..., k], 0.95)
        axes.set_ylim(-reach, reach)
    return figure
