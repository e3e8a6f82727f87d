"""The keys of an `orbit-fit` file."""

import functools
import os
from typing import Any, Literal

import numpy as np

from ...environment import Epoch
from ...estimation._observations import SAME_TIME
from ...scenario import FleetScenario, FleetTable, Length, NonNegative, Positive, Time, UtcEpoch
from ...scenario._catalogue import names_of
from ._data import AbstractSource, source_of
from ._problem import MAX_CRAFT, OrbitFitProblem, intervals, require_estimable


class OrbitFitScenario(FleetScenario):
    epoch: UtcEpoch | None = None
    """Where the fit starts; by default the first instant that all the files cover."""
    fit: Positive[Time] | None = None
    """The span that is fitted; by default all of an `oem`, `sp3`, `tle` or `omm`."""
    predict: NonNegative[Time] = 0.0
    """The span that follows. It is compared with the data where there is any."""
    estimate: tuple[Literal["cd", "cr"], ...] = ()
    """What is fitted beside the state. A box has no `cr`."""
    accuracy: Positive[Length] | None = None
    """Of the integration. By default 2 mm times the square of the days flown, and at least 2 mm."""

    @functools.cached_property
    def _data(self) -> list[tuple[FleetTable, AbstractSource]]:
        tables = self.craft or self._tables[:1]
        if len(self._tables) > MAX_CRAFT:
            raise self.error(
                self._source, f"Give up to {MAX_CRAFT} craft, not {len(self._tables)}."
            )
        data = []
        for table in tables:
            with table.blame(table._form):
                sources = [own for found in table._objects if (own := source_of(found))]
            if not sources:
                raise table.error(
                    table._form,
                    "One state is too little data for a fit. Give an ephemeris (oem or sp3), or a "
                    "history of element sets (tle or omm).",
                )
            data += [(table, source) for source in sources]
        return data

    def start_epoch(self) -> Epoch:
        """By default, the first instant that all the data cover."""
        firsts = [source.first for _, source in self._data]
        return self.epoch or max(firsts, key=lambda first: first.seconds_after(firsts[0]))

    def _fitted_span(self, epoch: Epoch) -> float:
        ends = [source.last.seconds_after(epoch) for _, source in self._data]
        for (table, source), end in zip(self._data, ends, strict=True):
            if end <= SAME_TIME:
                raise table.error(
                    table._form,
                    f"There is too little data for the fit: it ends at {source.last.isoformat()}, "
                    f"and the fit starts at {epoch.isoformat()}. Give data that go on from there, "
                    "or an earlier epoch.",
                )
        return max(ends) if self.fit is None else self.fit

    def problem(self) -> OrbitFitProblem:
        epoch, names, observations = self.start_epoch(), self._names(), []
        end = (fit := self._fitted_span(epoch)) + self.predict
        with self.blame("fit" if fit > self.predict else "predict"):
            intervals([fit, self.predict], len(names))
        for table, source in self._data:
            with table.blame(table._form):
                orientation = self.forces.earth_orientation
                observations.append(source.observations(epoch, fit, end, orientation))
        forces = self.force_model(end)
        with self.blame("estimate"):
            require_estimable(self.estimate, forces)
        given: dict[str, Any] = self.arguments(OrbitFitProblem) | {"fit": fit, "names": names}
        return OrbitFitProblem(
            observations, forces=forces, epoch=epoch, _sources=self._sources(), **given
        )

    def _sources(self) -> tuple[tuple[tuple[str, Any], ...], ...]:
        """The keys that pick each craft's data again."""
        keys = []
        for table in self.craft or self._tables[:1]:
            file: Any = table._file
            named = table._form, file if isinstance(file, tuple) else os.fspath(file)
            picks = [table.object] if len(table._objects) == 1 else names_of(table._objects)
            keys += [(named, ("object", pick)) for pick in picks]
        return tuple(keys)

    @classmethod
    def write(cls, problem: OrbitFitProblem) -> dict[str, Any]:
        """Observations from no file go by their class's name, and loading that is refused."""
        count = len(problem.names)
        shared = cls.write_fleet(problem.names, np.zeros((count, 6)), problem.epoch, problem.forces)
        sources = problem._sources or [[("observations", "Observations")]] * count
        for craft, keys in zip(shared["craft"], sources, strict=True):
            craft |= {"position_m": None, "velocity_m_s": None, **dict(keys)}
        return cls.keys_of(problem) | shared
