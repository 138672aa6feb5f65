"""Several files as one table: those that a pattern names, or a folder of Parquet."""

from __future__ import annotations

import glob
import hashlib
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from didspec.columns import Column, Origins
from didspec.data.cells import read_cells
from didspec.data.context import ColumnContext
from didspec.data.dataset import Dataset, Log, Reading, Shapes, folded
from didspec.data.files import on_disk, read_file
from didspec.errors import DataError, Span
from didspec.stats.arrays import Array

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_SYNONYMS = {"true": "yes", "false": "no", "t": "yes", "f": "no", "y": "yes", "n": "no"}


@dataclass(frozen=True)
class Member:
    path: Path
    name: str  # below the folder that all members share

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
        """The options for this file, which need not hold the columns that its folders give."""
        keys = set(map(folded, self.partition))
        from_folders = [name for name in reading.wanted if folded(name) in keys]
        return replace(reading, optional={*reading.optional, *from_folders})


def members_of(path: Path, shown: str, span: Span | None) -> list[Member] | None:
    """None where the path names a single file."""
    path = on_disk(path)
    if os.path.isdir(path):
        root = path
        files = [file for file in path.rglob("*") if file.suffix.lower() in (".parquet", ".pq")]
        sought = "Parquet file"
    elif not os.path.exists(path) and _has_wildcard(str(path)) and "://" not in shown:
        root, pattern = _split_at_wildcard(path)
        files = [root / name for name in glob.glob(pattern, root_dir=root, recursive=True)]
        sought = "file"
    else:
        return None
    members = []
    for file in dict.fromkeys(files):
        name = file.relative_to(root).as_posix()
        if not file.is_dir() and not _is_hidden(name):
            members.append(Member(file, name))
    if not members:
        hint = "a path in a spec is relative to the spec"
        raise DataError(f"{shown} names no {sought}", span, hint)
    return sorted(members, key=lambda member: member.name)


def _has_wildcard(text: str) -> bool:
    return "*" in text or "?" in text


def _split_at_wildcard(path: Path) -> tuple[Path, str]:
    """The folder above the first wildcard, and the pattern below it."""
    depth = next(depth for depth, part in enumerate(path.parts) if _has_wildcard(part))
    root = Path(*path.parts[:depth])
    pattern = Path(*path.parts[depth:])
    return root, str(pattern)


def _is_hidden(name: str) -> bool:
    """Also by an underscore, with which Spark marks files such as _SUCCESS."""
    return any(part[0] in "._" for part in name.split("/"))


def read_members(
    members: Sequence[Member], reading: Reading, span: Span | None, name: str
) -> Dataset:
    parts = [
        read_file(member.path, member.reading(reading), span, member.name) for member in members
    ]
    return join_parts(members, parts, reading, span, name)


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
        cells = pa.array([member.partition.get(key, "") for member in members], pa.string())
        context = ColumnContext(name, reading, member_numbers, dataset.log)
        columns[name] = read_cells(cells, context).take(member_of_row)
    header = _union([dataset.header, keys.values()])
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
    columns = {column: _joined_column(by_file, column, span) for column in column_names}
    row_numbers = np.concatenate([part.row_numbers for part in parts])
    row_counts = [len(part.row_numbers) for part in parts]
    member_of_row = np.repeat(np.arange(len(parts)), row_counts)
    hashes = {file: part.sha256 for file, part in by_file.items()}
    listed_hashes = repr(sorted(hashes.items()))
    joined = Dataset(
        columns,
        _union(part.header for part in parts),
        row_numbers,
        _joined_log(by_file),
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


def _joined_column(by_file: Mapping[str, Dataset], name: str, span: Span | None) -> Column:
    pieces = {}
    for file, part in by_file.items():
        if name not in part.columns:
            cause = f"{file} has no column '{name}', which other files have"
            raise DataError(cause, span, "give all files the same columns")
        pieces[file] = part.columns[name]
    return concatenated(pieces, name, span)


def _joined_log(by_file: Mapping[str, Dataset]) -> Log:
    notes = _union(part.log.notes for part in by_file.values())
    log = Log([f"There are {len(by_file):,} files.", *notes])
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


def concatenated(pieces: Mapping[str, Column], name: str, span: Span | None) -> Column:
    """Columns end to end. `pieces` are named as an error should name them."""
    # A piece with no values has no say in the column's kind.
    filled = {source: piece for source, piece in pieces.items() if not piece.missing.all()}
    filled = filled or dict(pieces)
    _require_compatible_kinds(filled, name, span)
    typed = list(filled.values())
    first = typed[0]
    has_text = any(piece.kind == "text" for piece in typed)
    share_an_order = first.ordered and all(piece.levels == first.levels for piece in typed)
    if has_text and not share_an_order:
        numeric = all(piece.numeric or piece.kind == "number" for piece in typed)
        return replace(_as_one_text(pieces.values()), numeric=numeric)

    labels = _merged_labels(filled, name, span)
    single = all(piece.single for piece in typed)
    in_one_precision = [piece if single else piece.as_meant() for piece in pieces.values()]
    values = np.concatenate([piece.values for piece in in_one_precision])
    count_alike = all(piece.counting == first.counting for piece in typed)
    counting = first.counting if count_alike else None
    return replace(
        first, values=values, labels=labels, single=single, meant=None, counting=counting, faults=()
    )


def _require_compatible_kinds(pieces: Mapping[str, Column], name: str, span: Span | None) -> None:
    """Whole numbers can join text, as ids do. No other kinds mix."""
    source_of_kind = {piece.kind: source for source, piece in pieces.items()}
    if len(source_of_kind) == 1:
        return
    if "date" not in source_of_kind and not any(map(_has_fractions, pieces.values())):
        return
    held = " and ".join(f"{kind}s in {source}" for kind, source in source_of_kind.items())
    cause = f"'{name}' holds {held.replace('texts', 'text')}"
    raise DataError(cause, span, "save it the same way in all of them")


def _has_fractions(column: Column) -> bool:
    return column.kind != "text" and bool(np.any(column.values[~column.missing] % 1))


def _as_one_text(pieces: Collection[Column]) -> Column:
    levels: list[str] = []
    piece_codes = []
    for piece in pieces:
        present = ~piece.missing
        values, value_of_row = np.unique(piece.values[present], return_inverse=True)
        level_codes = np.full(len(piece.values), -1)
        level_codes[present] = value_of_row + len(levels)
        piece_codes.append(level_codes)
        levels += [str(piece.plain(value)) for value in values]
    return Column.from_codes(np.concatenate(piece_codes), levels)


def _merged_labels(pieces: Mapping[str, Column], name: str, span: Span | None) -> dict[float, str]:
    labels: dict[float, str] = {}
    for source, piece in pieces.items():
        for code, label in piece.labels.items():
            first_label = labels.setdefault(code, label)
            if _sense(first_label) != _sense(label):
                cause = (
                    f"in '{name}', the code {code:g} is '{label}' in {source} "
                    f"and '{first_label}' elsewhere"
                )
                raise DataError(cause, span, "code it the same way in all of them")
    return labels


def _sense(label: str) -> str:
    word = folded(label)
    return _SYNONYMS.get(word, word)
