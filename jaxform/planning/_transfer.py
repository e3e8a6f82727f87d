"""What a planner is asked, and what it answers."""

import abc
import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from .._core import RESULTS, InputError
from ..control._steering import Objective
from ..forces._model import ForceModel, Forces
from ..orbits import Body
from ..propagation._tiles import split_by_craft
from ._actuator import AbstractActuator, Surroundings
from ._ends import Ends
from ._limits import AbstractLimit
from ._plan import Plan

Scalar = Float[Array, ""]
Vector = Float[Array, "3"]


class Fitting(NamedTuple):
    """One kind of actuator across the fleet: the leaves that have a craft axis, and the rest."""

    own: PyTree
    shared: PyTree
    fitted: Bool[Array, " craft"]
    needs: PyTree = None  # from the problem, such as its sky

    def of(self, craft: Any) -> AbstractActuator:
        actuator = eqx.combine(jax.tree.map(lambda leaf: leaf[craft], self.own), self.shared)
        return actuator._given(row_of(self.needs, craft + 1))


def fit_out(
    given: Any, count: int, forces: ForceModel, chief: Float[Array, "6"]
) -> tuple[Fitting, ...]:
    """From one actuator or a tuple of them for all craft, or a list of either, one for each.

    Each is bound to the `forces`, and to the `chief`'s state at the start.
    """
    fittings = _by_kind(given, count)
    around = Surroundings(forces, chief, any(x.shared.cost_unit != "s" for x in fittings))
    return tuple(x._replace(needs=x.of(0)._needs(around)) for x in fittings)


def _by_kind(given: Any, count: int) -> tuple[Fitting, ...]:
    def listed(entry: Any) -> tuple[AbstractActuator, ...]:
        parts = entry if isinstance(entry, tuple) else (entry,)
        if not parts or not all(isinstance(part, AbstractActuator) for part in parts):
            raise InputError(
                "actuator must be one such as jf.planning.Impulsive(), a tuple of those that act "
                f"together, or a list with an entry for each craft, not {type(entry).__name__}."
            )
        return parts

    if not isinstance(given, list):
        fittings = [Fitting(*split_by_craft(x), jnp.ones(count, bool)) for x in listed(given)]
        require_rows("actuator", [fitting.own for fitting in fittings], count, "craft")
        return tuple(fittings)
    if len(given) != count:
        raise InputError(f"The list of actuators has {len(given)} entries for {count} craft.")
    kinds: dict[Any, dict[int, AbstractActuator]] = {}
    for craft, entry in enumerate(given):
        require_rows(f"actuator[{craft}]", split_by_craft(entry)[0], 0, "")
        for place, actuator in enumerate(listed(entry)):
            leaves, structure = jax.tree.flatten(actuator)
            kinds.setdefault((place, structure, *map(np.shape, leaves)), {})[craft] = actuator

    def stacked(members: dict[int, AbstractActuator]) -> Fitting:
        model = next(iter(members.values()))
        every = [eqx.filter(members.get(k, model), eqx.is_array) for k in range(count)]
        own = jax.tree.map(lambda *leaves: jnp.stack(leaves), *every)
        fitted = jnp.array([craft in members for craft in range(count)])
        return Fitting(own, eqx.filter(model, eqx.is_array, inverse=True), fitted)

    return tuple(map(stacked, kinds.values()))


def require_rows(name: str, own: PyTree, count: int, whose: str) -> None:
    for leaf in jax.tree.leaves(own):
        if len(leaf) != count:
            wanted = f", or one for each of the {count} {whose}" if count else ""
            raise InputError(f"{name} has {len(leaf)} values of one number. Give one{wanted}.")


class Transfer(eqx.Module):
    """Craft to be taken from here to there. All states are inertial, in m and m/s.

    **Attributes:**

    - `chief`, `start`: at t = 0, shapes (6,) and (craft, 6). The chief coasts.
    - `duration_range`: the shortest and the longest duration, s.
    - `no_control`: spans in which no craft may steer, s, shape (pause, 2).
    - `limits`, `body`: what must hold on the way, and the gravity constants.
    - `tolerance`: how near its target a craft must end, m; and a thousandth of it in m/s.
    - `assign`: whether any craft may take any target.
    """

    chief: Float[Array, "6"]
    start: Float[Array, "craft 6"]
    duration_range: Float[Array, "2"]
    no_control: Float[Array, "pause 2"]
    limits: tuple[AbstractLimit, ...]
    body: Body
    tolerance: Scalar
    assign: bool = eqx.field(static=True)
    _objective: Objective
    _free: bool = eqx.field(static=True)  # whether the duration is
    _target: Ends
    _forces: Forces
    _fittings: tuple[Fitting, ...]
    _members: Int[Array, " craft"]  # the rows of `_forces` and `_fittings` that `start` is for
    _cells: tuple[int, int] = eqx.field(static=True)  # of the manoeuvre, and of a passive coast
    _in_plane: Bool[Array, ""] | bool = False  # whether a miss across the orbit plane is let go

    def actuators(self, craft: Any) -> tuple[AbstractActuator, ...]:
        """Each kind of actuator in the fleet, with one craft's values. Plans are in this order."""
        return tuple(fitting.of(self._members[craft]) for fitting in self._fittings)

    def targets(self, t: Scalar, chief: Float[Array, "6"]) -> Float[Array, "craft 6"]:
        """Every target's state, for the chief's at the final time."""
        return self._target.states(chief, self._forces_on(-1)(t, chief), self.body)

    def _forces_on(self, craft: Any) -> Forces:
        """The chief is craft -1."""
        return row_of(self._forces, jnp.append(0, self._members + 1)[craft + 1])

    def _fitted(self) -> Bool[Array, "kind craft"]:
        return jnp.stack([fitting.fitted[self._members] for fitting in self._fittings])

    def _only(self, craft: Int[Array, ""]) -> "Transfer":
        start, members = self.start[craft][None], self._members[craft][None]
        return dataclasses.replace(self, start=start, _members=members)


def row_of(forces: PyTree, row: Any) -> PyTree:
    own, shared = split_by_craft(forces)
    return eqx.combine(jax.tree.map(lambda leaf: leaf[row], own), shared)


class Proposal(NamedTuple):
    """What a planner answers. Its plans count only once they have been verified.

    **Attributes:**

    - `result`: a member of `jf.RESULTS`.
    - `plans`: one for each of `Transfer.actuators`.
    - `duration`: s.
    - `cost_per_craft`: for least time, its fuel.
    - `assignment`: the index of each craft's target, or `None` for its own.
    - `lower_bound`, `authority_needed`: NaN where there is none.
    - `evidence`: whatever else the planner keeps.
    - `cost`: the sum of `cost_per_craft`, if it has a derivative that they lack.
    """

    result: RESULTS
    plans: tuple[Plan, ...]
    duration: Scalar
    cost_per_craft: Float[Array, " craft"]
    assignment: Int[Array, " craft"] | None = None
    lower_bound: Scalar | float = np.nan
    authority_needed: Scalar | float = np.nan
    evidence: Any = None
    cost: Scalar | None = None


class AbstractPlanner(eqx.Module):
    """From a transfer to a plan. Subclass it and write `plan`."""

    @abc.abstractmethod
    def plan(self, transfer: Transfer) -> Proposal:
        """It is traced, so it must work under `jit`."""


def each(function: Any, count: int, *arguments: Any, axis: int = 0) -> Any:
    """`function(craft, *rows)` for every craft, whose axis in the results is `axis`."""
    return jax.vmap(function, out_axes=axis)(jnp.arange(count), *arguments)
