"""The commands and their options. JAX loads only when one of them needs it."""

import atexit
import gc
import io
import json
import os
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from .. import missions
from .._version import __version__

BAD_INPUT, INTERNAL_ERROR = 2, 70

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"jaxform {__version__}")
        raise typer.Exit


@app.callback()
def _jaxform(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate, design and optimally control spacecraft formations."""


_Scenario = Annotated[str, typer.Argument(help="A TOML file, or a built-in example's name.")]
_Force = Annotated[bool, typer.Option("--force", help="Replace an earlier result.")]
_Json = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]
_Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in chief.e=0.1. Repeatable."),
]


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Bad input and warnings as one line each, with no traceback."""
    from .._core import InputError

    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            typer.echo(f"Warning: {message}", err=True)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(BAD_INPUT) from None


@app.command()
def run(
    scenario: _Scenario,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write result files and a report here.")
    ] = None,
    force: _Force = False,
    as_json: _Json = False,
    settings: _Settings = None,
) -> None:
    """Solve a scenario and verify the result.

    The exit code is 0 if solved and verified; 1 if infeasible, not converged or failed its check;
    and 2 for bad input or a refusal to overwrite.
    """
    from ._run import print_summary, run_scenario

    with _plain_messages():
        summary = run_scenario(scenario, settings or [], out, force)
    print_summary(summary, as_json)
    raise typer.Exit(0 if summary["status"] == "solved" else 1)


@app.command()
def sweep(
    scenario: _Scenario,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=RANGE",
            help="start:stop:count, uniform:low:high or normal:mean:deviation. Repeatable.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Keep the chunks and the result here.")],
    samples: Annotated[int | None, typer.Option(help="How many random draws.")] = None,
    seed: Annotated[int, typer.Option(help="Fixes the random draws.")] = 0,
    verify: Annotated[bool, typer.Option("--verify", help="Fly every plan again.")] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    chunk: Annotated[int | None, typer.Option(help="Points in a chunk.")] = None,
    force: _Force = False,
    as_json: _Json = False,
    settings: _Settings = None,
) -> None:
    """Solve a scenario over a grid or a random dispersion of its numbers.

    After an interruption, the same command goes on where it stopped. The exit code is 0 once every
    point has a status, solved or not, and 2 for bad input or a folder that holds something else.
    """
    from ._run import print_summary, run_sweep

    options = {"samples": samples, "seed": seed, "verify": verify, "scheduler": scheduler}
    with _plain_messages():
        summary = run_sweep(
            scenario, vary, settings or [], out, force=force, chunk=chunk, **options
        )
    print_summary(summary, as_json)


@app.command()
def examples(
    name: Annotated[str | None, typer.Argument(help="The example to print.")] = None,
) -> None:
    """List the built-in examples, or print one to start from."""
    texts = {key: path.read_text(encoding="utf-8") for key, path in missions.examples().items()}
    if name is None:
        width = max(map(len, texts))
        for key, text in texts.items():
            headline = text.partition("\n")[0].removeprefix("#").strip()
            typer.echo(f"{key:{width}}  {headline}")
    elif name.lower() in texts:
        typer.echo(texts[name.lower()], nl=False)
    else:
        typer.echo(f"Error: There is no example {name!r}. Use: {', '.join(texts)}.", err=True)
        raise typer.Exit(BAD_INPUT)


@app.command()
def schema(
    kind: Annotated[str | None, typer.Argument(help="One kind only, for sharper messages.")] = None,
) -> None:
    """Print the JSON Schema of scenario files, for an editor to complete and check keys.

    Save it as jaxform.json, and begin a scenario with the line `#:schema ./jaxform.json`.
    """
    from .._core import InputError
    from ..missions._registry import KINDS, schema_of
    from ..scenario import match_choice, suggestion
    from ..scenario._json_schema import json_schema

    kinds = list(KINDS) if kind is None else [match_choice(kind, KINDS)]
    with _plain_messages():
        if kinds[0] not in KINDS:
            nearest = suggestion(kinds[0], KINDS)
            raise InputError(f"There is no kind {kind!r}.{nearest} Use: {', '.join(KINDS)}.")
    typer.echo(json.dumps(json_schema({name: schema_of(name) for name in kinds}), indent=1))


def main() -> None:
    # diffrax's run-time assertions are host callbacks, and JAX caches no program that holds one.
    # As NaN, a failed assertion still ends in a failure status.
    os.environ.setdefault("EQX_ON_ERROR", "nan")
    # Our factorisations are small, and LAPACK's threads would only spin and wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and tracing make many objects that stay, and the collector would go over them often.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every console can show every name.
    try:
        app(prog_name="jaxform")
    except Exception as error:
        if os.environ.get("JAXFORM_DEBUG"):
            raise
        cause = textwrap.shorten(f"{type(error).__name__}: {error}", 400)
        typer.echo(f"Internal error: {cause}\nSet JAXFORM_DEBUG=1 for the traceback.", err=True)
        sys.exit(INTERNAL_ERROR)
