"""The step that reads a table, from wherever the spec says."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from didspec.data.dataset import Dataset, Reading, near_repeats
from didspec.data.examples import read_example
from didspec.data.files import read_file
from didspec.data.many_files import members_of, read_members
from didspec.data.shape_frames import read_frame_with_shapes
from didspec.data.simulated import SimulatedDesign, as_dataset
from didspec.errors import DidspecError, Span


@dataclass(frozen=True, eq=False, kw_only=True)
class Read:
    """Reads the columns that later steps use, from a file, an example, a design or a frame."""

    reading: Reading
    dispensable: tuple[str, ...] = ()  # wanted columns that are left out if they cannot be read
    span: Span | None = field(default=None, repr=False)
    path: Path | None = None
    shown: str | None = None
    example: str | None = None
    simulate: SimulatedDesign | None = None
    seed: int = 0
    frame: Any = field(default=None, repr=False)

    def load(self, seed: Sequence[int] = ()) -> Dataset:
        """Reads the table. `seed` tells a simulation's samples apart."""
        try:
            dataset = self._from_source(seed)
        except DidspecError:
            if not self.dispensable:
                raise
            return self._without_unreadable(seed)
        dataset.log.warnings += near_repeats(dataset.columns, self.reading)
        return dataset

    def _without_unreadable(self, seed: Sequence[int]) -> Dataset:
        dataset = self._requiring([]).load(seed)
        readable: list[str] = []
        for name in self.dispensable:
            with suppress(DidspecError):
                dataset = self._requiring([*readable, name]).load(seed)
                readable.append(name)
        return dataset

    def _requiring(self, kept: Sequence[str]) -> Read:
        """This step with the dispensable columns `kept` required, and the rest left out."""
        left_out = set(self.dispensable) - set(kept)
        wanted = {name: span for name, span in self.reading.wanted.items() if name not in left_out}
        return replace(self, reading=replace(self.reading, wanted=wanted), dispensable=())

    def _from_source(self, seed: Sequence[int]) -> Dataset:
        if self.path is not None:
            if members := members_of(self.path, self.shown or "", self.span):
                return read_members(members, self.reading, self.span, self.path.name)
            return read_file(self.path, self.reading, self.span, self.shown)
        if self.example is not None:
            return read_example(self.example, self.reading, self.span)
        if self.simulate is not None:
            settings = [*self.simulate, ("seed", self.seed)]
            recipe = ", ".join(f"{key}={value}" for key, value in settings)
            description = f"the simulated design {self.simulate.name} ({recipe})"
            columns = self.simulate.draw([self.seed, *seed])
            return as_dataset(columns, self.reading, description)
        return replace(read_frame_with_shapes(self.frame, self.reading), name="a data frame")
