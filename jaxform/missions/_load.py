"""From a scenario file to a problem."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ._registry import KINDS, examples, schema_of

# JAX is imported within the functions, so that listing the examples does not wait for it.
if TYPE_CHECKING:
    from .._solve import AbstractProblem


def load(
    source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> "AbstractProblem":
    """Read a scenario as a problem for `jf.solve`.

    **Arguments:**

    - `source`: a TOML file, or the name of a built-in example.
    - `overrides`: values by dotted key, as in `{"chief.a_km": 7200, "craft.0.name": "lead"}`.
        A key replaces the same quantity in any other unit, and `None` removes it.

    **Raises:** `jf.InputError`, naming the file, the key and the remedy.
    """
    from .._core.configuration import keeping_small_programs
    from .._core.program_files import prefetch

    scenario = open_scenario(source)
    prefetch(scenario.name)
    with keeping_small_programs():
        return scenario.problem(overrides or {})


class ScenarioFile(NamedTuple):
    """A parsed file, which gives a problem for any overrides."""

    name: str
    folder: Path
    document: dict[str, Any]

    def changed(self, overrides: Mapping[str, Any]) -> "ScenarioFile":
        from ..scenario import override

        with _naming(self.name):
            return self._replace(document=override(self.document, overrides))

    def problem(self, overrides: Mapping[str, Any], memo: dict | None = None) -> "AbstractProblem":
        """Calls that share a `memo` read only the tables that their overrides change."""
        from .._core import InputError
        from ..scenario import match_choice, suggestion, validate

        document = self.changed(overrides).document
        with _naming(self.name):
            kind = match_choice(str(document.get("kind")), KINDS)
            if kind not in KINDS:
                fault = f'Unknown kind "{kind}".' if "kind" in document else "Missing at the top."
                raise InputError(f"kind: {fault}{suggestion(kind, KINDS)} Use: {', '.join(KINDS)}.")
            return validate(schema_of(kind), document, self.folder, memo).problem()


def open_scenario(source: str | os.PathLike[str]) -> ScenarioFile:
    from .._core import InputError, require_float64
    from ..scenario import read_document, suggestion

    require_float64()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A scenario is a path or an example's name, not {type(source).__name__}.")
    name = os.fspath(source)
    # A folder of results may well have the example's name, so only a file hides an example.
    path = Path(name) if os.path.isfile(name) else examples().get(name.lower(), Path(name))
    with _naming(name):
        if not os.path.exists(path):
            raise InputError(
                f"There is no such file or built-in example.{suggestion(path.stem, examples())} "
                "`jaxform examples` lists the examples."
            )
        return ScenarioFile(name, path.parent, read_document(path))


@contextmanager
def _naming(name: str) -> Iterator[None]:
    from .._core import InputError

    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
