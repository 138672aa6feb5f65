"""The output folder. Its files are replaced whole or not at all.

A file that didspec did not write is left alone. New files are first written to a staging folder.
A journal there marks the swap as under way, so that it can be undone: at once after an error, or
by the next run after a crash. Only the holder of the folder's lock reads or changes any of this.
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from didspec.errors import OutputError
from didspec.report.storage import store
from didspec.report.storage.lock import locked

MANIFEST = ".didspec-files"
_STAGING = ".didspec-staging-"
_JOURNAL = "journal.json"
_OUR_FOLDERS = (".", "figures", "tables", "maps")


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Raises now whatever would stop these files from being written. Creates nothing."""
    with _plain_errors(folder):
        _try_writing(folder)
        if folder.exists():
            with held(folder):
                _check_names(folder, names)


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Makes the folder, keeps other runs out of it, and undoes what a killed one left."""
    with _plain_errors(folder):
        _try_writing(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            _recover(folder)
            yield


def _check_names(folder: Path, names: Iterable[str]) -> None:
    ours = _ours(folder)
    for name in names:
        _check_free(folder / name, is_ours=name in ours)
    stored_file = folder / store.FILE_NAME
    if stored_file.exists():
        store.read_stored(stored_file)


def _try_writing(folder: Path) -> None:
    """Writes a passing file in the folder, or in its nearest parent that exists."""
    candidates = (folder, *folder.absolute().parents)
    nearest = next(path for path in candidates if os.path.lexists(path))
    with tempfile.TemporaryFile(dir=nearest):
        pass


def _check_free(path: Path, is_ours: bool) -> None:
    if os.path.lexists(path.parent) and not path.parent.is_dir():
        cause = f"{path.parent} is a file, where a folder is needed"
        raise OutputError(cause, hint="move it, or use --out")
    if os.path.lexists(path) and (not is_ours or path.is_dir()):
        cause = f"{path} exists, and didspec did not write it"
        raise OutputError(cause, hint="move it, or choose another folder with --out")


def replace_files(folder: Path, files: Mapping[str, bytes]) -> None:
    with held(folder):
        _check_names(folder, files)
        _replace(folder, files)


def _replace(folder: Path, files: Mapping[str, bytes]) -> None:
    no_longer_written = _ours(folder) - set(files)
    stale = sorted(name for name in no_longer_written if (folder / name).is_file())
    manifest = "".join(f"{name}\n" for name in sorted(files))
    files = {**files, MANIFEST: manifest.encode()}
    staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
    try:
        _swap(folder, staging, files, stale)
    finally:
        _undo(folder, staging)
    stale_parents = {(folder / name).parent for name in stale}
    for parent in stale_parents - {folder}:
        with suppress(OSError):  # it is not empty
            parent.rmdir()


def _swap(folder: Path, staging: Path, files: Mapping[str, bytes], stale: list[str]) -> None:
    names = [*stale, *files]
    for index, name in enumerate(names):
        if name in files:
            _write(staging / f"{index}.new", files[name])
    journal = [[name, os.path.lexists(folder / name)] for name in names]
    _write(staging / "journal.new", json.dumps(journal).encode())
    os.replace(staging / "journal.new", staging / _JOURNAL)
    for index, name in enumerate(names):
        target = folder / name
        target.parent.mkdir(exist_ok=True)
        if os.path.lexists(target):
            os.replace(target, staging / f"{index}.old")
        if name in files:
            os.replace(staging / f"{index}.new", target)
    (staging / _JOURNAL).unlink()


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _undo(folder: Path, staging: Path) -> None:
    """Puts the earlier files back if the swap did not finish, and removes the staging folder."""
    journal_file = staging / _JOURNAL
    if journal_file.exists():
        journal = json.loads(journal_file.read_bytes())
        for index, (name, existed) in enumerate(journal):
            if not _is_inside(name):
                continue
            earlier = staging / f"{index}.old"
            staged = staging / f"{index}.new"
            if os.path.lexists(earlier):
                os.replace(earlier, folder / name)
            elif not existed and not staged.exists():
                (folder / name).unlink(missing_ok=True)
        journal_file.unlink()
    shutil.rmtree(staging, ignore_errors=True)


def _recover(folder: Path) -> None:
    for staging in folder.glob(f"{_STAGING}*"):
        _undo(folder, staging)


def _ours(folder: Path) -> set[str]:
    """The last run's files. results.json lists them too, for a copy without the hidden file."""
    manifest = folder / MANIFEST
    stored_file = folder / store.FILE_NAME
    names = []
    if manifest.is_file():
        names = manifest.read_text("utf-8", "replace").splitlines()
    elif stored_file.is_file():
        names = store.read_stored(stored_file).get("files", [])
    if not isinstance(names, list):
        return set()
    return set(filter(_is_inside, names))


def _is_inside(name: object) -> bool:
    """Whether a listed name could be one of ours. Anyone may have edited the lists."""
    if not isinstance(name, str) or not name:
        return False
    if any(character in name for character in "\\:\0"):
        return False
    path = PurePosixPath(name)
    return str(path.parent) in _OUR_FOLDERS and path.name not in ("", "..")


@contextmanager
def _plain_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        hint = (
            "earlier results are unchanged; "
            "free some space, close the files, or choose another folder with --out"
        )
        cause = f"cannot write to {folder}: {error.strerror or error}"
        raise OutputError(cause, hint=hint) from None
