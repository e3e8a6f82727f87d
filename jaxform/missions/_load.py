"""From a scenario file to a problem."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._registry import KINDS, examples, schema_of

if TYPE_CHECKING:
    from .._core import AbstractProblem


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
    # Imported here so that listing the examples does not wait for JAX.
    from .._core import InputError, require_float64
    from ..scenario import match_choice, override, read_document, suggestion, validate

    require_float64()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"jf.load takes a path or an example's name, not {type(source).__name__}.")
    name = os.fspath(source)
    # A folder of results may well have the example's name, so only a file hides an example.
    path = Path(name) if os.path.isfile(name) else examples().get(name.lower(), Path(name))
    try:
        if not os.path.exists(path):
            raise InputError(
                f"There is no such file or built-in example.{suggestion(path.stem, examples())} "
                "`jaxform examples` lists the examples."
            )
        document = override(read_document(path), overrides or {})
        kind = match_choice(str(document.get("kind")), KINDS)
        if kind not in KINDS:
            fault = f'Unknown kind "{kind}".' if "kind" in document else "Missing at the top."
            raise InputError(f"kind: {fault}{suggestion(kind, KINDS)} Use: {', '.join(KINDS)}.")
        return validate(schema_of(kind), document, path.parent).problem()
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
