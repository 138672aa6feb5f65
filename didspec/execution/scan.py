"""Opens a plan's data.

Large files are scanned in pieces, and only the rows that some model can use are held.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from didspec.data import pieces
from didspec.data.dataset import Dataset, near_repeats
from didspec.data.files import explained, on_disk, require_unchanged, stamp_of
from didspec.data.many_files import Member, join_parts, members_of
from didspec.data.shape_files import wants_shapes
from didspec.data.source import Read
from didspec.errors import DataError, DidspecError, SpecError, Unavailable, WorkerError, counted
from didspec.execution import memory
from didspec.execution.screening import Scan, Screened, Task, screen, screen_if_visible, testimony
from didspec.execution.side_inputs import SideInputs
from didspec.execution.sieve import Tally
from didspec.execution.workspace import Unheld, Workspace
from didspec.language.groups import looks_across_rows
from didspec.planning.steps import Plan
from didspec.stats.spread import Spread, in_turn
from didspec.transforms.derive import Derive
from didspec.transforms.join import Join
from didspec.transforms.sites import LocateSites

FEWEST_ROWS = 2_000_000  # fewer are simply read, since they fit in any machine's memory

Stamps = Sequence[tuple[int, int]]  # of each file, to tell whether it changed


def open_data(plan: Plan, spread: Spread = in_turn) -> Workspace:
    read = plan.read
    if read.path is None:
        return Workspace.open(plan)
    listed = members_of(read.path, read.shown or "", read.span)
    members = listed or [Member(on_disk(read.path), read.path.name)]
    if not all(map(_can_be_scanned, members)):
        return Workspace.open(plan)
    several = bool(listed)
    stamps = [stamp_of(member.path) for member in members]
    rows = _rough_rows(read, members, several)
    if rows < FEWEST_ROWS:
        return Workspace.open(plan)
    scanned = _obstacle(plan) or _try_scan(plan, members, stamps, several, spread)
    if isinstance(scanned, Workspace):
        return scanned
    why = f"because {scanned.reason}"
    memory.require_room(rows, len(read.reading.wanted), why, read.span)
    return replace(Workspace.open(plan), holding=f"All rows are held, {why}.")


def _can_be_scanned(member: Member) -> bool:
    return member.path.is_file() and pieces.comes_in_pieces(member.path)


def _rough_rows(read: Read, members: Sequence[Member], several: bool) -> int:
    rows = 0
    for member in members:
        name = read.shown if read.shown and not several else member.name
        with explained(name, read.span):
            rows += pieces.rough_rows(member.path)
    return rows


def _obstacle(plan: Plan) -> Unavailable | None:
    """What in the plan needs all rows, so that a scan cannot serve."""
    if wants_shapes(plan.read.reading):
        return Unavailable("the rows are shapes")
    for step in plan.transforms:
        works_by_row = isinstance(step, Derive | Join | LocateSites)
        if not works_by_row or any(map(looks_across_rows, step.inputs)):
            return Unavailable(f"a step looks across rows: {step}")
    for model in plan.models:
        name = model.model.name
        if model.request.inference.placebos:
            return Unavailable(f"the model {name} has placebos")
        if any(map(looks_across_rows, model.inputs)):
            return Unavailable(f"the model {name} has a function that looks across rows")
        if model.where is None and model.request.distance is None:
            return Unavailable(f"the model {name} has neither where nor an outer edge")
    return None


def _try_scan(
    plan: Plan, members: Sequence[Member], stamps: Stamps, several: bool, spread: Spread
) -> Workspace | Unavailable:
    read = plan.read
    reading = replace(read.reading, optional={*read.reading.optional, *read.dispensable})
    lenient = replace(plan, read=replace(read, reading=reading))
    try:
        scan = Scan(plan=lenient, side=SideInputs.read(plan), members=members)
        return _scan(scan, stamps, several, spread)
    except (WorkerError, memory.TooLarge):
        raise
    except DidspecError as error:
        # Only a reading of all the files can tell which of them lacks a column.
        if isinstance(error, SpecError) and not (several and _has_join(plan)):
            raise
        # The whole table may settle what a piece could not. If it does not, reading it gives the
        # error in full.
        reason = f"{error.cause}; {error.hint}" if error.hint else error.cause
        stopped = Unavailable(f"the scan stopped ({reason})")
    _require_unchanged(read, members, stamps)
    return stopped


def _has_join(plan: Plan) -> bool:
    return any(isinstance(step, Join) for step in plan.transforms)


def _require_unchanged(read: Read, members: Sequence[Member], stamps: Stamps) -> None:
    for member, stamp in zip(members, stamps, strict=True):
        with explained(member.name, read.span):
            require_unchanged(member.path, stamp)


def _scan(scan: Scan, stamps: Stamps, several: bool, spread: Spread) -> Workspace:
    read = scan.plan.read
    members = scan.members
    tasks = _tasks(scan, stamps)
    with ThreadPoolExecutor(1) as thread:
        digests = thread.map(pieces.sha256_of, [member.path for member in members])
        by_file = _screen_all(scan, tasks, spread)
        _require_unchanged(read, members, stamps)
        hashes = list(digests)
    _require_unchanged(read, members, stamps)

    piece_of = {task.member: task.piece for task in tasks}
    parts = []
    for index, member in enumerate(members):
        part = _gather(read, member, piece_of[index], by_file[index])
        parts.append(replace(part, name=member.name, sha256=hashes[index], is_file=True))
        # The raw rows are let go file by file, to keep the peak of memory low.
        by_file[index] = [replace(batch, picked=None) for batch in by_file[index]]
    dataset = parts[0]
    if several and read.path:
        dataset = join_parts(members, parts, read.reading, read.span, read.path.name)
    dataset.log.warnings += near_repeats(dataset.columns, read.reading)

    batches = [batch for of_file in by_file for batch in of_file]
    space = Workspace.open(scan.plan, dataset, scan.side, _unheld(batches))
    _require_same_reading(space, scan.plan, by_file, parts)
    holding = (
        f"Scanned in {counted(len(tasks), 'piece')}, with every step and filter run on each. "
        f"{len(space.table):,} rows are held, and the other {space.unheld.rows:,} are only counted."
    )
    return replace(space, holding=holding)


def _tasks(scan: Scan, stamps: Stamps) -> list[Task]:
    read = scan.plan.read
    tasks = []
    for index, member in enumerate(scan.members):
        with explained(member.name, read.span):
            split = pieces.split(member.path, member.reading(read.reading))
        tasks += [Task(member=index, stamp=stamps[index], piece=piece) for piece in split]
    return tasks


def _screen_all(scan: Scan, tasks: Sequence[Task], spread: Spread) -> list[list[Screened]]:
    """The batches of each file."""
    read = scan.plan.read
    by_file: list[list[Screened]] = [[] for _ in scan.members]
    rows_held = 0
    answers = spread(screen_if_visible, scan, tasks, "Pieces")
    for task, answer in zip(tasks, answers, strict=True):
        batches = screen(scan, task) if answer is None else answer
        if isinstance(batches, DidspecError):
            raise batches
        by_file[task.member] += batches
        rows_held += sum(len(batch.numbers) for batch in batches)
        why = "or more, since the models can use them"
        memory.require_room(rows_held, len(read.reading.wanted), why, read.span)
    return by_file


def _gather(
    read: Read, member: Member, piece: pieces.Piece, batches: Sequence[Screened]
) -> Dataset:
    """One file's held rows, read together. That must give every warning that a batch gave."""
    numbers = np.concatenate([batch.numbers for batch in batches])
    picked = [batch.picked for batch in batches]
    with explained(member.name, read.span):
        part = piece.gather(picked, numbers, member.reading(read.reading))
    of_batches = {caution for batch in batches for caution in batch.warnings}
    lost = of_batches - set(part.log.warnings)
    if lost:
        first = min(caution.text for caution in lost)
        cause = f"a piece of {member.name} is irregular: {first}"
        raise DataError(cause, hint="save it as Parquet")
    return part


def _unheld(batches: Sequence[Screened]) -> Unheld:
    tallies: dict[Hashable, Tally] = defaultdict(Counter)
    unmatched: Counter[str] = Counter()
    positions = []
    start = 0
    for batch in batches:
        positions.append(start + batch.held)
        start += len(batch.held) + batch.left_out
        unmatched.update(batch.unmatched)
        for selection, tally in batch.tallies.items():
            tallies[selection].update(tally)
    return Unheld(
        rows=sum(batch.left_out for batch in batches),
        held_positions=np.concatenate(positions),
        tallies=dict(tallies),
        unmatched=unmatched,
    )


def _require_same_reading(
    space: Workspace, plan: Plan, by_file: Sequence[Sequence[Screened]], parts: Sequence[Dataset]
) -> None:
    """Each piece chose rows by its own reading of dates, numbers and ids. The whole must agree."""
    witnesses = []
    by_pieces: dict[str, list[str]] = defaultdict(list)
    start = 0
    for batches, part in zip(by_file, parts, strict=True):
        for batch in batches:
            witnesses.append(start + np.searchsorted(part.row_numbers, batch.witnesses))
            for name, words in batch.testimony.items():
                by_pieces[name] += words
        start += len(part.row_numbers)
    rows = np.minimum(np.concatenate(witnesses), start - 1)
    by_whole = testimony(space.table, plan, rows)
    for name, words in by_whole.items():
        if words != by_pieces[name]:
            cause = f"its pieces read '{name}' in different ways"
            raise DataError(cause, hint="say how to read it under data:")
