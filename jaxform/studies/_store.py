"""The outcomes so far: in memory, and in a folder from which a sweep can go on."""

import io
import json
import os
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._core import InputError
from ..report._folder import PAGE, STUDY, SUMMARY, check_writable, write_atomically
from ..report._netcdf import NAME, listed_files
from ._study import Chunk, Study

_CHUNKS = "chunks"


class Store:
    def __init__(self, study: Study, folder: Path | None, force: bool) -> None:
        self.folder, self.done = folder, np.zeros(study.design.count, bool)
        self.columns = {
            "status": np.zeros(len(self.done), np.int8),
            "cost": np.full(len(self.done), np.nan),
        }
        self._refusals: dict[int, str] = {}
        if folder is not None:
            check_writable(folder)
            with self.writing():
                _claim(folder, study, force)
            for path in sorted((folder / _CHUNKS).glob("*.npz")):
                self._read(path)

    @property
    def refusal(self) -> str:
        """Why the first point that is bad input is so."""
        return self._refusals[min(self._refusals)] if self._refusals else ""

    def add(self, start: int, chunk: Chunk) -> None:
        if self.folder is not None:
            buffer = io.BytesIO()
            np.savez(buffer, _start=start, _refusal=chunk.refusal, **chunk.columns)
            with self.writing():
                write_atomically(self.folder / _CHUNKS / f"{start:07d}.npz", buffer.getvalue())
        self._take(start, chunk)

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write into {self.folder}: {error.strerror or error}. The "
                f"{self.done.sum():,} finished points are kept. Make room, and run the sweep again."
            ) from None

    def _take(self, start: int, chunk: Chunk) -> None:
        places = np.arange(start, start + len(chunk.columns["status"]))
        for name, values in chunk.columns.items():
            if name not in self.columns:
                self.columns[name] = np.full(len(self.done), np.nan)
            self.columns[name][places] = values
        self.done[places] = True
        if chunk.refusal:
            self._refusals[start] = chunk.refusal

    def _read(self, path: Path) -> None:
        """A damaged chunk is solved again."""
        try:
            with path.open("rb") as file:
                columns = dict(np.load(file))
            start, refusal = int(columns.pop("_start")), str(columns.pop("_refusal"))
            self._take(start, Chunk(columns, refusal, 0.0))
        except (OSError, EOFError, IndexError, KeyError, ValueError, zipfile.BadZipFile):
            pass


def _claim(folder: Path, study: Study, force: bool) -> None:
    identity = study.identity()
    try:
        held = json.loads((folder / STUDY).read_text(encoding="utf-8"))
    except FileNotFoundError:
        held = None
    except ValueError:
        held = {}
    if held is None:
        for name in (SUMMARY, NAME, PAGE, _CHUNKS):
            if os.path.lexists(folder / name):
                raise InputError(f"{folder} holds {name}, and is no sweep. Choose another folder.")
    elif held != identity:
        if not force:
            words = {"vary": "varied keys or values", "verify": "choice to verify"}
            differing = (
                key
                for key in identity
                if not isinstance(held, dict) or held.get(key) != identity[key]
            )
            key = next(differing, "format")
            raise InputError(
                f"{folder} holds another study, which differs in its {words.get(key, key)}. Choose "
                "another folder, or replace it with --force (force=True in Python)."
            )
        # The old identity stays until its chunks are gone, so none can pass for the new study's.
        for name in listed_files(folder) or ():
            (folder / name).unlink(missing_ok=True)
        if (folder / _CHUNKS).exists():
            shutil.rmtree(folder / _CHUNKS)
    if held != identity:
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / STUDY, json.dumps(identity, indent=2).encode())
    (folder / _CHUNKS).mkdir(exist_ok=True)
