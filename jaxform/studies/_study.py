"""A sweep as plain data, and the solving of a run of its points wherever that is sent."""

import functools
import hashlib
import json
import os
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core import InputError, setup, stage
from .._core.checks import kept_on_host
from .._solve import AbstractProblem, solve, verify
from .._version import __version__
from ..missions._load import ScenarioFile
from ..report import summarise
from ._batches import STATUSES, Columns, lanes_for, shape_of, solve_stacked
from ._design import Design

_PROBES = 16
_loading = threading.Lock()

_Row = dict[str, float]
_Members = dict[int, list[np.ndarray]]  # each problem's arrays, by its place in the chunk


@dataclass(frozen=True)
class Study:
    scenario: ScenarioFile
    design: Design
    verify: bool

    def identity(self) -> dict[str, Any]:
        """Equal for two studies only if they give the same results."""
        axes = self.design.grid | self.design.drawn
        return {
            "format": 1,
            "scenario": json.loads(json.dumps(self.scenario.document, default=_plain)),
            "files": _digests(self.scenario),
            "vary": [
                [key, len(x), hashlib.sha256(x.tobytes()).hexdigest()] for key, x in axes.items()
            ],
            "verify": self.verify,
        }

    def task(self, start: int, stop: int) -> "Task":
        """It holds only its own values, so that it is small to send."""
        values = self.design.columns(np.arange(start, stop))
        return Task(self.scenario, values, self.verify, __version__, _digests(self.scenario))

    def probe(self) -> AbstractProblem:
        """Some point's problem. If none of a spread of them loads, the fault is the study's."""
        points = np.unique(np.linspace(0, self.design.count - 1, _PROBES).astype(int))
        errors = []
        for overrides in _rows(self.design.columns(points)):
            try:
                return self.scenario.problem(overrides)
            except InputError as error:
                errors.append(error)
        raise errors[0]


class Task(NamedTuple):
    scenario: ScenarioFile
    values: dict[str, np.ndarray]
    verify: bool
    version: str
    digests: dict[str, str]


class Chunk(NamedTuple):
    """The outcomes at a run of points, and why the first of them that is bad input is so."""

    columns: Columns
    refusal: str
    seconds: float


def run_on_worker(task: Task) -> Chunk:
    setup()
    if task.version != __version__:
        raise InputError(f"A worker has jaxform {__version__}, not {task.version}. Install that.")
    own = _digests(task.scenario)
    for name, digest in task.digests.items():
        if own.get(name) != digest:
            fault = "has other contents in" if name in own else "lacks"
            raise InputError(
                f"A worker {fault} {task.scenario.folder / name}. Put the same file there on "
                "every machine."
            )
    return run(task)


def run(task: Task) -> Chunk:
    started, rows = time.perf_counter(), list(_rows(task.values))
    columns: Columns = {"status": np.full(len(rows), STATUSES.index("invalid_input"), np.int8)}
    refusals: list[str] = []
    outcomes = _verified_singly if task.verify else _solved_in_batches
    for places, found in outcomes(task.scenario, rows, refusals):
        for name, values in found.items():
            columns.setdefault(name, np.full(len(rows), np.nan))[places] = values
    return Chunk(columns, next(iter(refusals), ""), time.perf_counter() - started)


def _solved_in_batches(
    scenario: ScenarioFile, rows: list[_Row], refusals: list[str]
) -> Iterator[tuple[list[int], Columns]]:
    batches = _batches(scenario, rows, refusals)
    while True:
        # Threads that shared the interpreter would all load together, and all be late to solve.
        with _loading, kept_on_host():
            shape, members = next(batches, (None, {}))
        if not members:
            return
        yield list(members), solve_stacked(shape, list(members.values()))


def _batches(
    scenario: ScenarioFile, rows: list[_Row], refusals: list[str]
) -> Iterator[tuple[Any, _Members]]:
    """The problems, in groups of one shape that fill the devices."""
    waiting: dict[Any, _Members] = {}
    memo: dict[str, Any] = {}
    for place, overrides in enumerate(rows):
        try:
            shape, arrays = shape_of(scenario.problem(overrides, memo))
        except InputError as error:
            refusals.append(str(error))
            continue
        members = waiting.setdefault(shape, {})
        members[place] = arrays
        if len(members) == lanes_for(arrays) * jax.local_device_count():
            yield shape, waiting.pop(shape)
    yield from waiting.items()


def _verified_singly(
    scenario: ScenarioFile, rows: list[_Row], refusals: list[str]
) -> Iterator[tuple[list[int], Columns]]:
    for place, overrides in enumerate(rows):
        try:
            yield [place], _verified(scenario.problem(overrides))
        except InputError as error:
            refusals.append(str(error))


def _verified(problem: AbstractProblem) -> Columns:
    with stage("Sweeping", quiet=True):  # A sweep shows its own progress.
        solution = solve(problem, throw=False)
        summary = summarise(solution, verify(solution))
    numbers = {name: float(value) for name, value in solution._scalars().items()}
    numbers |= {name: value for name, value in summary.items() if isinstance(value, float)}
    cost = numbers["cost"] if summary["status"] == "solved" else np.nan
    return numbers | {"status": STATUSES.index(summary["status"]), "cost": cost}


def _rows(columns: dict[str, np.ndarray]) -> Iterator[_Row]:
    for values in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield dict(zip(columns, values, strict=True))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _files(scenario: ScenarioFile) -> list[str]:
    """The texts in a scenario that name a file."""

    def texts(value: Any) -> Iterator[str]:
        if isinstance(value, dict | list):
            for item in value.values() if isinstance(value, dict) else value:
                yield from texts(item)
        elif isinstance(value, str):
            yield value.replace("\\", "/")

    keys = {key: value for key, value in scenario.document.items() if key != "kind"}
    return sorted({text for text in texts(keys) if os.path.isfile(scenario.folder / text)})


def _digests(scenario: ScenarioFile) -> dict[str, str]:
    """The SHA-256 of each file that a scenario names."""
    digests = {}
    for name in _files(scenario):
        path = (scenario.folder / name).absolute()
        status = path.stat()
        digests[name] = _digest(path, (status.st_mtime_ns, status.st_ctime_ns, status.st_size))
    return digests


@functools.lru_cache(maxsize=64)
def _digest(path: os.PathLike[str], version: tuple[int, ...]) -> str:
    """Read once for each `version`, since every chunk asks and an ephemeris has 100 MB."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
