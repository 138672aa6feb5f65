"""Several files as one table: those that a pattern names, or a folder of Parquet."""

from __future__ import annotations

import glob
import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from didspec.columns import Column, Origins
from didspec.data.cells import CellReader
from didspec.data.dataset import Dataset, Log, Reading, Shapes, folded
from didspec.data.files import on_disk, read_file
from didspec.errors import DataError, Span
from didspec.stats.arrays import Array

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Member:
    path: Path
    name: str  # below the folder that all members share

    @property
    def partition(self) -> dict[str, str]:
        """The columns that folders named key=value give."""
        pairs = (part.partition("=") for part in Path(self.name).parent.parts)
        return {
            unquote(key): "" if value == _NO_VALUE else unquote(value)
            for key, equals, value in pairs
            if equals
        }

    def reading(self, reading: Reading) -> Reading:
        return replace(
            reading,
            optional={
                *reading.optional,
                *(name for name in reading.wanted if folded(name) in map(folded, self.partition)),
            },
        )


def members_of(path: Path, shown: str, span: Span | None) -> list[Member] | None:
    """None where the path names a single file."""
    path = on_disk(path)
    if os.path.isdir(path):
        root, found = (
            path,
            [own for own in path.rglob("*") if own.suffix.lower() in (".parquet", ".pq")],
        )
    elif not os.path.exists(path) and {"*", "?"} & set(str(path)) and "://" not in shown:
        first = next(at for at, part in enumerate(path.parts) if {"*", "?"} & set(part))
        root, pattern = Path(*path.parts[:first]), str(Path(*path.parts[first:]))
        found = [root / name for name in glob.glob(pattern, root_dir=root, recursive=True)]
    else:
        return None
    names = {own: own.relative_to(root).as_posix() for own in found if not own.is_dir()}
    members = [
        Member(own, name)
        for own, name in names.items()
        if not any(part[0] in "._" for part in name.split("/"))
    ]
    if not members:
        raise DataError(
            f"{shown} names no {'Parquet ' * (root == path)}file",
            span,
            "a path in a spec is relative to the spec",
        )
    return sorted(members, key=lambda member: member.name)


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
    columns, keys = (
        dict(dataset.columns),
        {folded(key): key for member in members for key in member.partition},
    )
    for name in reading.wanted:
        if name not in columns and (key := keys.get(folded(name))):
            cells = pa.array([member.partition.get(key, "") for member in members], pa.string())
            columns[name] = (
                CellReader(reading, np.arange(1, len(members) + 1), dataset.log)
                .column(name, cells)
                .take(member_of_row)
            )
    return replace(
        dataset, columns=columns, header=list(dict.fromkeys([*dataset.header, *keys.values()]))
    )


def join_parts(
    members: Sequence[Member],
    parts: Sequence[Dataset],
    reading: Reading,
    span: Span | None,
    name: str,
) -> Dataset:
    columns = {}
    for column in dict.fromkeys(column for part in parts for column in part.columns):
        if absent := [
            member.name
            for member, part in zip(members, parts, strict=True)
            if column not in part.columns
        ]:
            raise DataError(
                f"{absent[0]} has no column '{column}', which other files have",
                span,
                "give all files the same columns",
            )
        pieces = {
            member.name: part.columns[column] for member, part in zip(members, parts, strict=True)
        }
        columns[column] = concatenated(pieces, column, span)
    lines = np.concatenate([part.row_numbers for part in parts])
    member_of_row = np.repeat(np.arange(len(parts)), [len(part.row_numbers) for part in parts])
    hashes = {member.name: part.sha256 for member, part in zip(members, parts, strict=True)}
    warnings = (
        f"{member.name}: {text}"
        for member, part in zip(members, parts, strict=True)
        for text in part.log.warnings
    )
    shapes = [part.shapes for part in parts if part.shapes]
    if len({own.crs for own in shapes}) > 1:
        raise DataError("the files have different coordinate systems", span, "save them all in one")
    joined = Dataset(
        columns,
        list(dict.fromkeys(column for part in parts for column in part.header)),
        lines,
        Log(
            [
                f"There are {len(parts):,} files.",
                *dict.fromkeys(note for part in parts for note in part.log.notes),
            ],
            list(warnings),
        ),
        name=name,
        sha256=hashlib.sha256(repr(sorted(hashes.items())).encode()).hexdigest(),
        is_file=True,
        sources=Origins(files=list(hashes), file_of_row=member_of_row, lines=lines),
        file_hashes=hashes,
        shapes=Shapes(np.concatenate([own.geometries for own in shapes]), shapes[0].crs)
        if shapes
        else None,
    )
    return with_partitions(joined, members, member_of_row, reading)


def _sense(label: str) -> str:
    return {"true": "yes", "false": "no", "t": "yes", "f": "no", "y": "yes", "n": "no"}.get(
        folded(label), folded(label)
    )


def concatenated(pieces: Mapping[str, Column], name: str, span: Span | None) -> Column:
    """Columns end to end. `pieces` are named as an error should name them."""
    filled = {
        source: piece for source, piece in pieces.items() if not piece.missing.all()
    } or pieces
    first, kinds = (
        next(iter(filled.values())),
        {piece.kind: source for source, piece in filled.items()},
    )
    whole = all(
        piece.kind == "text" or not np.any(piece.values[~piece.missing] % 1)
        for piece in filled.values()
    )
    if len(kinds) > 1 and ("date" in kinds or not whole):
        held = " and ".join(
            f"{kind}s in {source}".replace("texts", "text") for kind, source in kinds.items()
        )
        raise DataError(f"'{name}' holds {held}", span, "save it the same way in all of them")
    if "text" in kinds and not (
        first.ordered and all(piece.levels == first.levels for piece in filled.values())
    ):
        levels: list[str] = []
        codes = []
        for piece in pieces.values():
            values, inverse = np.unique(piece.values[~piece.missing], return_inverse=True)
            codes.append(np.full(len(piece.values), -1))
            codes[-1][~piece.missing] = inverse + len(levels)
            levels += [str(piece.plain(value)) for value in values]
        numeric = all(piece.numeric or piece.kind == "number" for piece in filled.values())
        return replace(Column.from_codes(np.concatenate(codes), levels), numeric=numeric)
    labels: dict[float, str] = {}
    for source, piece in filled.items():
        if clash := [
            code
            for code, label in piece.labels.items()
            if _sense(labels.setdefault(code, label)) != _sense(label)
        ]:
            cause = (
                f"in '{name}', the code {clash[0]:g} is '{piece.labels[clash[0]]}' in {source} and "
                f"'{labels[clash[0]]}' elsewhere"
            )
            raise DataError(cause, span, "code it the same way in all of them")
    single = all(piece.single for piece in filled.values())
    values = np.concatenate(
        [(piece if single else piece.as_meant()).values for piece in pieces.values()]
    )
    counting = (
        first.counting
        if all(piece.counting == first.counting for piece in filled.values())
        else None
    )
    return replace(
        first, values=values, labels=labels, single=single, meant=None, counting=counting, faults=()
    )
