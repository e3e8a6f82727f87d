"""Why there is no plan. Each cause is found, and each remedy tried, by solving a changed case."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._core import RESULTS, sentence_of
from ..._solve import solve
from ...planning import AbstractActuator, DragArea, Impulsive, Proposal, Thruster
from ...planning._fleet import SPEED_PER_METRE
from ...planning._planner import Evidence
from .._reporting import first_that_solves, rounded_up, solves
from .._steered import actuators_in
from ._request import AbstractReconfiguration

_SPARES = (1.005, 1.02, 1.1)  # over the authority needed, each tried in turn
_WIDER = (2.5, 10)  # tolerances over a miss that stays, each tried in turn


def diagnosis(problem: AbstractReconfiguration, found: Proposal) -> str:
    evidence = found.evidence
    if found.result == RESULTS.invalid_input or not isinstance(evidence, Evidence):
        return sentence_of(found.result)
    if evidence.doom[0] > 0:
        return _doom(problem, *np.asarray(evidence.doom).tolist())
    if evidence.grounded:
        return "The chief meets the ground, or re-enters, before the end. Raise it or end sooner."
    if text := _across_the_plane(problem):
        return text
    if found.result != RESULTS.infeasible:
        return _unconverged(problem, evidence)
    needed = float(found.authority_needed)
    return (
        _lacking(problem, needed, evidence)
        if math.isfinite(needed)
        else _stranded(problem, evidence)
    )


def _doom(problem: AbstractReconfiguration, row: int, other: int, arrived: int) -> str:
    names, end = ("the chief", *problem.names), "target" if arrived else "start"
    passive = any(limit.passive_time() is not None for limit in problem.limits)
    where = f"coasting from its {end}" if passive else f"at its {end}"
    return (
        f"No plan can keep the limit: {where}, {names[row]} breaks it against {names[other]}. "
        f"Choose another {end}, or ease the limit."
    )


def _across_the_plane(problem: AbstractReconfiguration) -> str | None:
    """If drag can do all but the part across the orbit plane, how large that part is."""
    fittings = jax.device_get(problem._transfer()._fittings)
    others = [x.fitted for x in fittings if not isinstance(x.shared, DragArea)]
    by_drag = ~np.any([np.zeros(len(problem.names), bool), *others], axis=0)
    if not by_drag.any():
        return None
    level: Any = solve(eqx.tree_at(lambda p: p._in_plane, problem, jnp.array(True)), throw=False)
    if level.result != RESULTS.successful:
        return None
    across = np.abs(level._evidence.misses)[:, [2, 5]]
    sizes = by_drag * np.max(across / [1, SPEED_PER_METRE], axis=1)
    craft = int(sizes.argmax())
    if sizes[craft] < float(problem.tolerance) / 2:
        return None
    text = (
        f"Drag has almost no part across the orbit plane. It takes {problem.names[craft]} to the "
        f"target within the plane, but leaves it {across[craft, 0]:.3g} m and "
        f"{across[craft, 1]:.3g} m/s off across it. Move the target's cross-track part, or add a "
        "thruster."
    )
    wider = (rounded_up(factor * sizes[craft], 2) for factor in _WIDER)
    tolerance = first_that_solves(problem, lambda p: p.tolerance, wider)
    return text if tolerance is None else f"{text} With tolerance_m = {tolerance:g} it solves."


def _unconverged(problem: AbstractReconfiguration, evidence: Evidence) -> str:
    if evidence.free_plan:
        return (
            "There is a plan without the limits, but the search found none that keeps them. It is "
            "a local search, so that is no proof that none exists."
        )
    return sentence_of(RESULTS.not_converged)


def _with_actuators(problem: AbstractReconfiguration, change: Callable[[Any], Any]) -> Any:
    changed = jax.tree.map(
        change, problem.actuator, is_leaf=lambda x: isinstance(x, AbstractActuator)
    )
    return eqx.tree_at(lambda p: p.actuator, problem, changed)


def _reaches(problem: AbstractReconfiguration) -> bool:
    """Whether some authority would do."""
    found: Any = solve(problem, throw=False)
    return found.result == RESULTS.successful or math.isfinite(found.authority_needed)


def _stranded(problem: AbstractReconfiguration, evidence: Evidence) -> str:
    def every_axis(actuator: Any) -> Any:
        if not isinstance(actuator, Impulsive | Thruster):
            return actuator
        return eqx.tree_at(lambda x: x.axes, actuator, jnp.ones_like(actuator.axes))

    stuck = [problem.names[craft] for craft in np.flatnonzero(evidence.stranded)]
    who = "the craft" if problem.limits and len(stuck) > 1 else ", ".join(stuck[:3]) or "the craft"
    pauses = np.asarray(problem.no_control)
    unpaused = eqx.tree_at(
        lambda p: p.no_control, problem, 0 * problem.no_control - np.array([[2, 1]])
    )
    if _covered(pauses, float(np.max(np.asarray(problem.duration)))):
        return (
            f"The spans without control (no_control) cover the whole duration, and {who} cannot "
            "coast to the target. Shorten a pause, or lengthen the duration."
        )
    barred = any(
        np.any(np.asarray(x.axes) == 0)
        for x in actuators_in(problem.actuator)
        if isinstance(x, Impulsive | Thruster)
    )
    if barred and _reaches(_with_actuators(problem, every_axis)):
        return (
            f"The allowed axes cannot take {who} to the target, with any authority. With "
            'axes = "rtn" it can be reached.'
        )
    if len(pauses) and _reaches(unpaused):
        return (
            f"The spans without control (no_control) leave too little time to take {who} to the "
            "target, with any authority. Without them it can be reached."
        )
    return (
        f"The actuator cannot take {who} to the target in this duration: some part of the way is "
        "beyond it, or would need over a hundredth of the orbital speed."
    )


def _covered(pauses: np.ndarray, duration: float) -> bool:
    reached = 0.0
    for first, last in sorted(pauses.tolist()):
        reached = max(reached, last) if first <= reached else reached
    return reached >= duration


def _strength(actuator: AbstractActuator) -> str | None:
    """The field to which its limit is proportional."""
    fields = (field for field in dataclasses.fields(actuator) if "authority" in field.metadata)
    return next((x.name for x in fields if getattr(actuator, x.name) is not None), None)


def _lacking(problem: AbstractReconfiguration, needed: float, evidence: Evidence) -> str:
    proven = evidence.least_authority > 1
    text = (
        f"The targets are out of reach: they need {needed:.4g} times the actuators' authority."
        if proven
        else f"The best plan found needs {needed:.4g} times the actuators' authority. The search "
        "is local, so that is no proof that less cannot do."
    )
    if any(isinstance(x, DragArea) for x in actuators_in(problem.actuator)):
        # No range can be offered: a wider one moves the idle area too, or passes zero.
        return f"{text} Drag gains it from a longer duration, a lower orbit or a wider area range."
    for spare in _SPARES:
        factor, offers = rounded_up(spare * needed, 4), dict[str, None]()

        def stronger(
            actuator: AbstractActuator, factor: float = factor, offers: dict = offers
        ) -> Any:
            if (name := _strength(actuator)) is None:
                return actuator
            values = factor * np.asarray(getattr(actuator, name))
            values = np.reshape([rounded_up(x, 4) for x in values.flat], values.shape)
            key = next(
                x.metadata["authority"] for x in dataclasses.fields(actuator) if x.name == name
            )
            offers.update({f"{key} = {value:g}": None for value in values.flat})
            return eqx.tree_at(lambda x: getattr(x, name), actuator, jnp.asarray(values))

        changed = _with_actuators(problem, stronger)
        if offers and solves(changed):
            offer = next(iter(offers)) if len(offers) == 1 else f"{factor:g} times each one's limit"
            return f"{text} With {offer} it solves."
    return text
