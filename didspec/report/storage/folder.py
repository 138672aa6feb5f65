"""The output folder. Its files are replaced whole or not at all, and a file that didspec did not write is left alone.

New files are first written to a staging folder. A journal there marks the swap as under way, so that it can be
undone: at once after an error, or by the next run after a crash.
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

from didspec.errors import OutputError
from didspec.report.storage import store

MANIFEST = ".didspec-files"
_STAGING = ".didspec-staging-"
_JOURNAL = "journal.json"
_ABANDONED_SECONDS = 3_600


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Raises now whatever would stop these files from being written. Creates nothing."""
    try:
        nearest = next(
            path for path in (folder, *folder.absolute().parents) if os.path.lexists(path)
        )
        with tempfile.TemporaryFile(dir=nearest):
            pass
        _recover(folder)
        ours = _ours(folder)
        for name in names:
            path = folder / name
            if os.path.lexists(path.parent) and not path.parent.is_dir():
                raise OutputError(
                    f"{path.parent} is a file, where a folder is needed",
                    hint="move it, or use --out",
                )
            if os.path.lexists(path) and (name not in ours or path.is_dir()):
                raise OutputError(
                    f"{path} exists, and didspec did not write it",
                    hint="move it, or choose another folder with --out",
                )
    except OSError as error:
        raise _unwritable(folder, error) from None
    if (folder / store.FILE_NAME).exists():
        store.read_stored(folder / store.FILE_NAME)


def replace_files(folder: Path, files: Mapping[str, bytes]) -> None:
    check_folder(folder, files)
    stale = sorted(name for name in _ours(folder) - set(files) if (folder / name).is_file())
    files = {**files, MANIFEST: "".join(f"{name}\n" for name in sorted(files)).encode()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
        try:
            _swap(folder, staging, files, stale)
        finally:
            _undo(folder, staging)
    except OSError as error:
        raise _unwritable(folder, error) from None
    for parent in {(folder / name).parent for name in stale} - {folder}:
        with suppress(OSError):
            parent.rmdir()


def _swap(folder: Path, staging: Path, files: Mapping[str, bytes], stale: list[str]) -> None:
    names = [*stale, *files]
    for index, name in enumerate(names):
        if name in files:
            _write(staging / f"{index}.new", files[name])
    _write(
        staging / "journal.new",
        json.dumps([[name, os.path.lexists(folder / name)] for name in names]).encode(),
    )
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
    if (staging / _JOURNAL).exists():
        for index, (name, existed) in enumerate(json.loads((staging / _JOURNAL).read_bytes())):
            if not _is_inside(name):
                continue
            if os.path.lexists(staging / f"{index}.old"):
                os.replace(staging / f"{index}.old", folder / name)
            elif not existed and not (staging / f"{index}.new").exists():
                (folder / name).unlink(missing_ok=True)
        (staging / _JOURNAL).unlink()
    shutil.rmtree(staging, ignore_errors=True)


def _recover(folder: Path) -> None:
    for staging in folder.glob(f"{_STAGING}*"):
        if (
            staging / _JOURNAL
        ).exists() or time.time() - staging.stat().st_mtime > _ABANDONED_SECONDS:
            _undo(folder, staging)


def _ours(folder: Path) -> set[str]:
    """The files of the last run. results.json lists them too, for a folder copied without its hidden file."""
    names = []
    if (folder / MANIFEST).is_file():
        names = (folder / MANIFEST).read_text("utf-8", "replace").splitlines()
    elif (folder / store.FILE_NAME).is_file():
        names = store.read_stored(folder / store.FILE_NAME).get("files", [])
    return set(filter(_is_inside, names if isinstance(names, list) else ()))


def _is_inside(name: object) -> bool:
    """Whether a listed name could be one of ours. The lists are files that anyone may have edited."""
    if not isinstance(name, str) or not name or "\\" in name or ":" in name or "\0" in name:
        return False
    path = PurePosixPath(name)
    return str(path.parent) in (".", "figures", "tables", "maps") and path.name not in ("", "..")


def _unwritable(folder: Path, error: OSError) -> OutputError:
    hint = "earlier results are unchanged; free some space, close the files, or choose another folder with --out"
    return OutputError(f"cannot write to {folder}: {error.strerror or error}", hint=hint)
