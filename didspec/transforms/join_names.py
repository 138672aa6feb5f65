"""The names that a joined file's columns take."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from didspec.data.dataset import Dataset, folded
from didspec.errors import Span, SpecError, suggest


@dataclass(frozen=True)
class Rename:
    old: str
    new: str
    span: Span | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.old} as {self.new}"


def renamed(file: Dataset, renames: Sequence[Rename], used: Collection[str]) -> Dataset:
    """The file under its new names. Like any header, they may be `used` in other letter case."""
    header = [name.strip() for name in file.header]
    new_names = {folded(rename.old): rename.new for rename in renames}
    known = set(map(folded, header))
    staying = known - new_names.keys()
    columns = {name: file.columns[name] for name in file.columns if folded(name) not in new_names}
    for rename in renames:
        if folded(rename.old) not in known:
            cause = f"{file.name} has no column named '{rename.old}' to rename"
            hint = suggest(rename.old, filter(None, header), "columns")
            if folded(rename.new) in known:
                hint = f"the file's own name comes first: {{{rename.new}: {rename.old}}}"
            raise SpecError(cause, rename.span, hint)
        if folded(rename.new) in staying:
            cause = f"{file.name} already has a column named '{rename.new}'"
            raise SpecError(cause, rename.span, "choose another name, or rename that one too")
        for name in sorted(used):
            if folded(name) == folded(rename.new) and rename.old in file.columns:
                columns[name] = file.columns[rename.old]
    header = [new_names.get(folded(name), name) for name in header]
    return replace(file, columns=columns, header=header)
