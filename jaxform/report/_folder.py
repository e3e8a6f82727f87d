"""Putting a result into a folder: all of it or none, and never over the user's own files."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from .._core import InputError
from ._netcdf import NAME, listed_files

SUMMARY, PAGE, STUDY = "summary.json", "report.html", "study.json"
_MARKERS = (SUMMARY, NAME)


def check_folder(folder: Path, *, force: bool = False) -> None:
    """Raise `InputError` if it is already clear that no result can be saved into `folder`."""
    check_writable(folder)
    if os.path.lexists(folder / STUDY):
        raise InputError(f"{folder} holds a sweep. Choose another folder.")
    _superseded(folder, (*_MARKERS, PAGE), force)


def check_writable(folder: Path) -> None:
    nearest = _nearest_existing(folder)
    if not os.path.isdir(nearest):
        raise InputError(f"Cannot write into {folder}: {nearest} is not a folder. Choose another.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {folder}: permission denied. Choose another folder.")


def write_folder(folder: Path, files: Iterable[tuple[str, bytes]], *, force: bool) -> None:
    """Write `files` aside, on the same file system, and then move them into `folder`."""
    try:
        with tempfile.TemporaryDirectory(prefix=".jaxform-", dir=_nearest_existing(folder)) as work:
            new, old = Path(work, "new"), Path(work, "old")
            new.mkdir()
            for name, content in files:
                _write(new / name, content)
            if not folder.exists():
                folder.parent.mkdir(parents=True, exist_ok=True)
                new.rename(folder)
                return
            old.mkdir()
            # The summary leaves first and arrives last, so it only ever marks a whole result.
            arriving = sorted(os.listdir(new), key=lambda name: name == SUMMARY)
            leaving = sorted(_superseded(folder, arriving, force), key=lambda name: name != SUMMARY)
            _move_all(
                [(folder / name, old / name) for name in leaving]
                + [(new / name, folder / name) for name in arriving]
            )
    except OSError as error:
        raise InputError(
            f"Cannot write into {folder}: {error.strerror or error}. Nothing was changed; "
            "make room or choose another folder."
        ) from None


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))


def _superseded(folder: Path, names: Iterable[str], force: bool) -> set[str]:
    """The files of an earlier result, which make way for `names`. Any other clash is refused."""
    clashes = {name for name in names if os.path.lexists(folder / name)}
    own: set[str] = set()
    if any(os.path.lexists(folder / name) for name in _MARKERS):
        if not force:
            raise InputError(
                f"{folder} already holds a result. Choose another folder, or replace it with "
                "--force (force=True in Python)."
            )
        own = listed_files(folder) or clashes
    for name in sorted(clashes):
        if name not in own or (folder / name).is_dir():
            raise InputError(
                f"{folder / name} is in the way, and is no file of an earlier result. Move it, "
                "or choose another folder."
            )
    return {name for name in own if (folder / name).is_file() or name in clashes}


def _write(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_atomically(path: Path, content: bytes) -> None:
    with tempfile.TemporaryDirectory(prefix=".jaxform-", dir=path.parent) as work:
        _write(Path(work, path.name), content)
        os.replace(Path(work, path.name), path)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise
