"""Opens a plan's data. Large files are scanned in pieces, and only the rows that some model can use are held."""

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
from didspec.errors import DataError, DidspecError, SpecError, WorkerError, counted
from didspec.execution import memory
from didspec.execution.screening import Scan, Screened, Task, screen, screen_if_visible, testimony
from didspec.execution.sieve import Tally
from didspec.execution.workspace import SideInputs, Unheld, Workspace
from didspec.language.groups import looks_across_rows
from didspec.planning.steps import Plan
from didspec.stats.spread import Spread, in_turn
from didspec.transforms.derive import Derive
from didspec.transforms.join import Join
from didspec.transforms.sites import LocateSites

FEWEST_ROWS = 2_000_000  # fewer are simply read


def open_data(plan: Plan, spread: Spread = in_turn) -> Workspace:
    read = plan.read
    if read.path is None:
        return Workspace.open(plan)
    several = members_of(read.path, read.shown or "", read.span)
    members = several or [Member(on_disk(read.path), read.path.name)]
    if not all(member.path.is_file() and pieces.comes_in_pieces(member.path) for member in members):
        return Workspace.open(plan)
    rows, stamps = 0, [stamp_of(member.path) for member in members]
    for member in members:
        with explained(member.name if several else read.shown or member.name, read.span):
            rows += pieces.rough_rows(member.path)
    if rows < FEWEST_ROWS:
        return Workspace.open(plan)
    if not (reason := _needs_all_rows(plan)):
        reading = replace(read.reading, optional={*read.reading.optional, *read.dispensable})
        lenient = replace(plan, read=replace(read, reading=reading))
        try:
            return _scan(
                Scan(plan=lenient, side=SideInputs.read(plan), members=members),
                stamps,
                bool(several),
                spread,
            )
        except (SpecError, WorkerError, memory.TooLarge):
            raise
        except DidspecError as error:
            # The whole table may settle what a piece could not. If it does not, reading it gives the error in full.
            reason = f"the scan stopped ({error.cause}; {error.hint})"
        _require_unchanged(plan, members, stamps)
    memory.require_room(rows, len(read.reading.wanted), f"because {reason}", read.span)
    return replace(Workspace.open(plan), holding=f"All rows are held, because {reason}.")


def _needs_all_rows(plan: Plan) -> str:
    """Why a scan cannot serve, or nothing."""
    if wants_shapes(plan.read.reading):
        return "the rows are shapes"
    for step in plan.transforms:
        if not isinstance(step, Derive | Join | LocateSites) or any(
            map(looks_across_rows, step.inputs)
        ):
            return f"a step looks across rows: {step}"
    for model in plan.models:
        if model.request.inference.placebos:
            return f"the model {model.model.name} has placebos"
        if any(map(looks_across_rows, model.inputs)):
            return f"the model {model.model.name} has a function that looks across rows"
        if model.where is None and model.request.distance is None:
            return f"the model {model.model.name} has neither where nor an outer edge"
    return ""


def _require_unchanged(
    plan: Plan, members: Sequence[Member], stamps: Sequence[tuple[int, int]]
) -> None:
    for member, stamp in zip(members, stamps, strict=True):
        with explained(member.name, plan.read.span):
            require_unchanged(member.path, stamp)


def _scan(
    scan: Scan, stamps: Sequence[tuple[int, int]], several: bool, spread: Spread
) -> Workspace:
    plan, members, read = scan.plan, scan.members, scan.plan.read
    tasks = []
    for at, member in enumerate(members):
        with explained(member.name, read.span):
            split = pieces.split(member.path, member.reading(read.reading))
        tasks += [Task(member=at, stamp=stamps[at], piece=piece) for piece in split]
    with ThreadPoolExecutor(1) as thread:
        digests = thread.map(pieces.sha256_of, [member.path for member in members])
        found = _screen_all(scan, tasks, spread)
        _require_unchanged(plan, members, stamps)
        hashes = list(digests)
    _require_unchanged(plan, members, stamps)

    parts, piece_of = [], {task.member: task.piece for task in tasks}
    for at, member in enumerate(members):
        numbers = np.concatenate([batch.numbers for batch in found[at]])
        with explained(member.name, read.span):
            part = piece_of[at].gather(
                [batch.picked for batch in found[at]], numbers, member.reading(read.reading)
            )
        if lost := {text for batch in found[at] for text in batch.warnings} - set(
            part.log.warnings
        ):
            raise DataError(
                f"a piece of {member.name} is irregular: {min(lost)}", hint="save it as Parquet"
            )
        parts.append(replace(part, name=member.name, sha256=hashes[at], is_file=True))
        found[at] = [replace(batch, picked=None) for batch in found[at]]
    dataset: Dataset = parts[0]
    if several and read.path:
        dataset = join_parts(members, parts, read.reading, read.span, read.path.name)
    dataset.log.warnings += near_repeats(dataset.columns, read.reading)
    space = Workspace.open(
        plan, dataset, scan.side, _unheld([batch for own in found for batch in own])
    )
    _require_same_reading(space, plan, found, parts)
    holding = (
        f"Scanned in {counted(len(tasks), 'piece')}, with every step and filter run on each. "
        f"{len(space.table):,} rows are held, and the other {space.unheld.rows:,} are only counted."
    )
    return replace(space, holding=holding)


def _screen_all(scan: Scan, tasks: Sequence[Task], spread: Spread) -> list[list[Screened]]:
    """The batches of each file."""
    found: list[list[Screened]] = [[] for _ in scan.members]
    held, read = 0, scan.plan.read
    for task, answer in zip(tasks, spread(screen_if_visible, scan, tasks, "Pieces"), strict=True):
        batches = screen(scan, task) if answer is None else answer
        if isinstance(batches, DidspecError):
            raise batches
        found[task.member] += batches
        held += sum(len(batch.numbers) for batch in batches)
        memory.require_room(
            held, len(read.reading.wanted), "or more, since the models can use them", read.span
        )
    return found


def _unheld(batches: Sequence[Screened]) -> Unheld:
    tallies: dict[Hashable, Tally] = defaultdict(Counter)
    unmatched: Counter[str] = Counter()
    positions, start = [], 0
    for batch in batches:
        positions.append(start + batch.held)
        start += len(batch.held) + batch.left_out
        unmatched.update(batch.unmatched)
        for selection, tally in batch.tallies.items():
            tallies[selection].update(tally)
    return Unheld(
        rows=sum(batch.left_out for batch in batches),
        others=np.concatenate(positions),
        tallies=dict(tallies),
        unmatched=unmatched,
    )


def _require_same_reading(
    space: Workspace, plan: Plan, found: Sequence[Sequence[Screened]], parts: Sequence[Dataset]
) -> None:
    """Each piece chose its rows by its own reading of dates, numbers and ids, which must be that of the whole."""
    rows, start, told = [], 0, defaultdict[str, list[str]](list)
    for batches, part in zip(found, parts, strict=True):
        for batch in batches:
            rows.append(start + np.searchsorted(part.row_numbers, batch.witnesses))
            for name, words in batch.testimony.items():
                told[name] += words
        start += len(part.row_numbers)
    for name, words in testimony(
        space.table, plan, np.minimum(np.concatenate(rows), start - 1)
    ).items():
        if words != told[name]:
            raise DataError(
                f"its pieces read '{name}' in different ways", hint="say how to read it under data:"
            )
