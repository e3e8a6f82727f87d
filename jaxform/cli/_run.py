"""What `jaxform run` and `jaxform sweep` do, once JAX is loaded."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import typer

from .. import missions, report
from .._core import InputError, setup, stage
from .._core.configuration import keeping_small_programs
from .._solve import compile_solver, verify
from ..scenario import parse_setting


def run_scenario(
    scenario: str, settings: Sequence[str], out: Path | None, force: bool
) -> dict[str, Any]:
    """The summary of a scenario. Bad input and a folder in use are refused before solving."""
    setup()
    problem = missions.load(scenario, dict(map(parse_setting, settings)))
    if out is not None:
        report.check_folder(out, force=force)
    with stage("Compiling", always=True):
        solver = compile_solver(problem)
    with stage("Solving", always=True):
        solution = jax.block_until_ready(solver(problem))
    with stage("Verifying", always=True):
        verification = verify(solution)
    if out is None:
        with keeping_small_programs():
            return report.summarise(solution, verification)
    with stage("Writing", always=True):
        report.save(solution, verification, out, force=force)
    return _saved_summary(out)


def run_sweep(
    scenario: str, vary: Sequence[str], settings: Sequence[str], out: Path, **options: Any
) -> dict[str, Any]:
    from ..studies import sweep
    from ..studies._design import parse_variation

    setup()
    varied = dict(map(parse_variation, vary))
    if len(varied) < len(vary):
        raise InputError("A key is varied twice. Keep one --vary for it.")
    sweep(scenario, varied, overrides=dict(map(parse_setting, settings)), out=out, **options)
    return _saved_summary(out)


def _saved_summary(out: Path) -> dict[str, Any]:
    typer.echo(f"Report: {out / 'report.html'}", err=True)
    return json.loads((out / "summary.json").read_text(encoding="utf-8"))


def print_summary(summary: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        typer.echo(json.dumps(summary, indent=2, allow_nan=False))
        return
    colour = "green" if summary["status"] in ("solved", "finished") else "red"
    rows = [
        ("kind", summary["kind"]),
        ("status", typer.style(summary["status"], fg=colour, bold=True)),
        *report.summary_rows(summary),
    ]
    width = max(len(key) for key, _ in rows) + 2
    for key, text in rows:
        typer.echo(key.ljust(width) + text.replace("\n", "\n" + " " * width))
    typer.echo(f"\n{summary['message']}")
