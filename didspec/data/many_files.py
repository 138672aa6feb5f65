"""Several files as one table: those that a pattern names, or a folder of Parquet."""

from __future__ import annotations

import glob
import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from didspec.cautions import Caution
from didspec.columns import Column, Origins
from didspec.data import codes, folders
from didspec.data.cells import MISSING, read_cells
from didspec.data.concatenation import YES_NO_AS_WORDS, concatenated, has_third_word
from didspec.data.context import ColumnContext
from didspec.data.dataset import Dataset, Log, Reading, Shapes, folded, match_header
from didspec.data.file_heads import empty_files, header_of, says_no_rows
from didspec.data.files import explained, on_disk, read_file
from didspec.data.labels import is_yes_no
from didspec.errors import DataError, Span, SpecError, listing
from didspec.stats.arrays import Array

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# Spark marks files such as _SUCCESS, and Excel the lock on a workbook that is open.
_NOT_DATA = (".", "_", "~$")


@dataclass(frozen=True)
class Member:
    path: Path
    name: str  # below the folder that all members share
    empty_others: tuple[str, ...] = ()  # the files that were named too, and have no rows
    folder_warning: Caution | None = None  # of the data files beside it that are not read

    @property
    def partition(self) -> dict[str, str]:
        """The columns that folders named key=value give."""
        cells = {}
        for folder in Path(self.name).parent.parts:
            key, equals, value = folder.partition("=")
            if equals:
                cells[unquote(key)] = "" if value == _NO_VALUE else unquote(value)
        return cells

    def reading(self, reading: Reading) -> Reading:
        """The options for a scan of this file. It is named here if it lacks a column."""
        options = self._options(reading)
        header = header_of(self.path, options)
        if header is not None:
            with _naming(self):
                match_header(header, options, Log())
        return options

    def read(self, reading: Reading, span: Span | None) -> Dataset:
        with _naming(self):
            with explained(self.name, span):
                options = self._options(reading)
            return read_file(self.path, options, span, self.name)

    def _options(self, reading: Reading) -> Reading:
        """The file need not hold the columns that its folders give."""
        keys = set(map(folded, self.partition))
        from_folders = [name for name in reading.wanted if folded(name) in keys]
        reading = replace(reading, optional={*reading.optional, *from_folders})
        if keys.isdisjoint(map(folded, [*reading.text, *reading.dates])):
            return reading
        plain = _without_options_for(keys, reading)
        header = header_of(self.path, plain) or read_file(self.path, plain).header
        return _without_options_for(keys - set(map(folded, header)), reading)


def _without_options_for(keys: set[str], reading: Reading) -> Reading:
    text = [name for name in reading.text if folded(name) not in keys]
    dates = [name for name in reading.dates if folded(name) not in keys]
    return replace(reading, text=text, dates=dates)


@contextmanager
def _naming(member: Member) -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        cause = f"cannot read {member.name}: {error.cause}"
        raise SpecError(cause, error.place, error.hint) from None


def members_of(path: Path, shown: str, span: Span | None) -> list[Member] | None:
    """None where the path names a single file."""
    path = on_disk(path)
    is_folder = os.path.isdir(path)
    if is_folder:
        root = path
        files = list(path.rglob("*"))
    elif not os.path.exists(path) and _has_wildcard(str(path)) and "://" not in shown:
        root, pattern = _split_at_wildcard(path)
        files = [root / name for name in glob.glob(pattern, root_dir=root, recursive=True)]
    else:
        return None
    paths = {}
    for file in files:
        name = file.relative_to(root).as_posix()
        if not file.is_dir() and not any(part.startswith(_NOT_DATA) for part in name.split("/")):
            paths[name] = file
    hint = "a path in a spec is relative to the spec"
    warning = None
    if is_folder:
        warning = folders.unread_warning(shown, paths)
        if warning:
            hint = f"to read its other files, {folders.how_to_read_all(shown, paths)}"
        paths = {name: file for name, file in paths.items() if folders.is_parquet(name)}
    if not paths:
        sought = "Parquet file" if is_folder else "file"
        raise DataError(f"{shown} names no {sought}", span, hint)
    empty = empty_files(paths)
    names = sorted(paths.keys() - empty)
    if not names:
        raise _no_rows(shown, span)
    return [Member(paths[name], name, empty, warning) for name in names]


def _no_rows(shown: str, span: Span | None) -> DataError:
    return DataError(f"no file of {shown} has any rows", span, "check that they were saved whole")


def _has_wildcard(text: str) -> bool:
    return "*" in text or "?" in text


def _split_at_wildcard(path: Path) -> tuple[Path, str]:
    """The folder above the first wildcard, and the pattern below it."""
    depth = next(depth for depth, part in enumerate(path.parts) if _has_wildcard(part))
    root = Path(*path.parts[:depth])
    pattern = Path(*path.parts[depth:])
    return root, str(pattern)


def read_members(
    members: Sequence[Member], reading: Reading, span: Span | None, name: str
) -> Dataset:
    empty = list(members[0].empty_others)
    filled = []
    parts = []
    for member in members:
        try:
            parts.append(member.read(reading, span))
            filled.append(member)
        except DataError as error:
            if not says_no_rows(error):
                raise
            empty.append(member.name)
    if not parts:
        raise _no_rows(name, span)
    passed_over = tuple(sorted(empty))
    filled = [replace(member, empty_others=passed_over) for member in filled]
    for column in _union(part.columns for part in parts):
        pieces = [part.columns[column] for part in parts if column in part.columns]
        if any(map(is_yes_no, pieces)) and has_third_word(pieces):
            for index, member in enumerate(filled):
                parts[index] = _as_spelled(member, parts[index], column, reading, span)
    return join_parts(filled, parts, reading, span, name)


def _as_spelled(
    member: Member, part: Dataset, name: str, reading: Reading, span: Span | None
) -> Dataset:
    """With a column of yes and no read again, as the words that the file holds."""
    if name not in part.columns or not is_yes_no(part.columns[name]):
        return part
    as_text = replace(reading, text=[*reading.text, name], missing=[*reading.missing, *MISSING])
    words = member.read(as_text, span).columns[name]
    if words.is_decimals:  # the file holds codes, and the words are their labels
        return part
    part.log.changed_defaults.append(YES_NO_AS_WORDS)
    return replace(part, columns={**part.columns, name: words})


def with_partitions(
    dataset: Dataset, members: Sequence[Member], member_of_row: Array, reading: Reading
) -> Dataset:
    """Adds the wanted columns that the members' folders give."""
    all_keys = chain.from_iterable(member.partition for member in members)
    keys = {folded(key): key for key in all_keys}
    member_numbers = np.arange(1, len(members) + 1)
    columns = dict(dataset.columns)
    for name in reading.wanted:
        key = keys.get(folded(name))
        if name in columns or not key:
            continue
        if outside := [member.name for member in members if key not in member.partition]:
            text = f"'{name}' is missing for {listing(outside)}, in no folder named {key}=."
            dataset.log.warnings.append(codes.PARTITION_ABSENT.warn(text))
        cells = pa.array([member.partition.get(key, "") for member in members], pa.string())
        context = ColumnContext(name, reading, member_numbers, dataset.log)
        columns[name] = read_cells(cells, context).take(member_of_row)
    header = [*dataset.header, *(key for key in keys.values() if key not in dataset.header)]
    return replace(dataset, columns=columns, header=header)


def join_parts(
    members: Sequence[Member],
    parts: Sequence[Dataset],
    reading: Reading,
    span: Span | None,
    name: str,
) -> Dataset:
    """The members' tables end to end. `parts` holds one for each member."""
    by_file = {member.name: part for member, part in zip(members, parts, strict=True)}
    column_names = _union(part.columns for part in parts)
    log = _joined_log(by_file, members[0].empty_others)
    if members[0].folder_warning:
        log.warnings.append(members[0].folder_warning)
    columns = {column: _joined_column(by_file, column, span, log) for column in column_names}
    row_numbers = np.concatenate([part.row_numbers for part in parts])
    row_counts = [len(part.row_numbers) for part in parts]
    member_of_row = np.repeat(np.arange(len(parts)), row_counts)
    hashes = {file: part.sha256 for file, part in by_file.items()}
    listed_hashes = repr(sorted(hashes.items()))
    joined = Dataset(
        columns,
        _joined_header(parts),
        row_numbers,
        log,
        name=name,
        sha256=hashlib.sha256(listed_hashes.encode()).hexdigest(),
        is_file=True,
        sources=Origins(files=list(hashes), file_of_row=member_of_row, lines=row_numbers),
        file_hashes=hashes,
        shapes=_joined_shapes(parts, span),
    )
    return with_partitions(joined, members, member_of_row, reading)


def _union(lists: Iterable[Iterable[str]]) -> list[str]:
    """Every text once, in order of appearance."""
    return list(dict.fromkeys(chain.from_iterable(lists)))


def _joined_header(parts: Sequence[Dataset]) -> list[str]:
    """A name that one file has twice stays twice, so that a stack can refuse it."""
    names: Counter[str] = Counter()
    for part in parts:
        names |= Counter(part.header)
    return list(names.elements())


def _joined_column(
    by_file: Mapping[str, Dataset], name: str, span: Span | None, log: Log
) -> Column:
    pieces = {}
    for file, part in by_file.items():
        if name not in part.columns:
            cause = f"{file} has no column '{name}', which other files have"
            raise DataError(cause, span, "give all files the same columns")
        pieces[file] = part.columns[name]
    return concatenated(pieces, name, span, log)


def _joined_log(by_file: Mapping[str, Dataset], empty: Sequence[str]) -> Log:
    notes = _union(part.log.notes for part in by_file.values())
    log = Log([f"There are {len(by_file):,} files.", *notes])
    if empty:
        log.notes.append(f"Passed over, with no rows: {listing(empty)}.")
    for file, part in by_file.items():
        log.warnings += [caution.about(file) for caution in part.log.warnings]
        log.changed_defaults += part.log.changed_defaults
    return log


def _joined_shapes(parts: Sequence[Dataset], span: Span | None) -> Shapes | None:
    part_shapes = [part.shapes for part in parts if part.shapes]
    if not part_shapes:
        return None
    if len({shapes.crs for shapes in part_shapes}) > 1:
        raise DataError("the files have different coordinate systems", span, "save them all in one")
    geometries = np.concatenate([shapes.geometries for shapes in part_shapes])
    return Shapes(geometries, part_shapes[0].crs)
