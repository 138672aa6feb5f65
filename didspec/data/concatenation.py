"""One column from its pieces, in several files or in the columns of a stack.

Each piece was typed on its own, so this is where a value comes to mean the same in all of them.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from didspec.columns import Column
from didspec.data import codes
from didspec.data.dataset import Log, folded
from didspec.data.labels import TRUTH, is_yes_no, sense
from didspec.data.shared_ids import respellings
from didspec.data.spellings import Spellings
from didspec.errors import DataError, Span
from didspec.text import composed

Pieces = Mapping[str, Column]  # by the name that a message gives each

YES_NO_AS_WORDS = "Yes and no mean the same in every file and every stacked column."
_KIND_NAMES = {"number": "numbers", "text": "text", "date": "dates"}
# A file with types of its own may hold 0 and 1 as text.
_TRUTH_OF_TEXT = {**TRUTH, "0": 0.0, "1": 1.0}


def concatenated(
    pieces: Pieces, name: str, span: Span | None, log: Log, advice: str | None = None
) -> Column:
    """The pieces end to end. `advice` says what to do if they are of different kinds."""
    pieces = _without_blank_words(pieces, log)
    pieces = _with_one_yes_and_no(pieces, log)
    filled = _filled(pieces)
    _require_compatible_kinds(filled, name, span, advice)
    if any(piece.kind == "text" for piece in filled.values()):
        return _as_text(pieces, name, log, advice)

    labels = _merged_labels(filled, name, span)
    _check_codes(filled, name, span, log)
    typed = list(filled.values())
    first = typed[0]
    single = all(piece.single for piece in typed)
    in_one_precision = [piece if single else piece.as_meant() for piece in pieces.values()]
    values = np.concatenate([piece.values for piece in in_one_precision])
    count_alike = all(piece.counting == first.counting for piece in typed)
    counting = first.counting if count_alike else None
    return replace(
        first, values=values, labels=labels, single=single, meant=None, counting=counting, faults=()
    )


def _filled(pieces: Pieces) -> Pieces:
    """A piece with no values has no say in the column's kind."""
    filled = {source: piece for source, piece in pieces.items() if not piece.missing.all()}
    return filled or pieces


def _without_blank_words(pieces: Pieces, log: Log) -> Pieces:
    """A piece of nothing but words such as n.a. is missing, if the others are numbers or dates."""
    filled = _filled(pieces)
    texts = {source: piece for source, piece in filled.items() if piece.kind == "text"}
    if len(texts) in (0, len(filled)):
        return pieces
    if any(Spellings.of(text).is_value.any() for text in texts.values()):
        return pieces
    log.changed_defaults.append(
        "A file or stacked column with only words such as n.a. is missing among numbers."
    )
    blanks = {source: Column(np.full(len(text.values), np.nan)) for source, text in texts.items()}
    return {**pieces, **blanks}


def has_third_word(pieces: Iterable[Column]) -> bool:
    """Whether some piece holds a word that is neither yes nor no, nor stands for missing."""
    for piece in pieces:
        if piece.kind != "text":
            continue
        are_values = Spellings.of(piece).is_value
        for level, is_value in zip(piece.levels, are_values, strict=True):
            if is_value and sense(level) not in _TRUTH_OF_TEXT:
                return True
    return False


def _with_one_yes_and_no(pieces: Pieces, log: Log) -> Pieces:
    """A piece that holds only Y was read as text. Beside one of Y and N, it is 1 too."""
    filled = _filled(pieces)
    texts = {source: piece for source, piece in filled.items() if piece.kind == "text"}
    if not texts or not any(map(is_yes_no, filled.values())) or has_third_word(texts.values()):
        return pieces
    log.changed_defaults.append(YES_NO_AS_WORDS)
    truths = {}
    for source, text in texts.items():
        level_values = [_TRUTH_OF_TEXT.get(sense(level), np.nan) for level in text.levels]
        truths[source] = Column(text.through(level_values))
    return {**pieces, **truths}


def _require_compatible_kinds(
    pieces: Pieces, name: str, span: Span | None, advice: str | None
) -> None:
    """Whole numbers can join text, as ids do. No other kinds mix."""
    source_of_kind = {piece.kind: source for source, piece in pieces.items()}
    if len(source_of_kind) == 1:
        return
    if "date" not in source_of_kind and not any(map(_has_fractions, pieces.values())):
        return
    held = [f"{_KIND_NAMES[kind]} in {source}" for kind, source in source_of_kind.items()]
    cause = f"'{name}' holds {' and '.join(held)}"
    raise DataError(cause, span, advice or "save it the same way in all of them")


def _has_fractions(column: Column) -> bool:
    return column.kind != "text" and bool(np.any(column.values[~column.missing] % 1))


def _as_text(pieces: Pieces, name: str, log: Log, advice: str | None) -> Column:
    """Numbers meet words by their labels, and numerals by their codes."""
    filled = _filled(pieces)
    texts = {source: piece for source, piece in filled.items() if piece.kind == "text"}
    numbers = {source: piece for source, piece in filled.items() if piece.kind != "text"}
    worded = [source for source, text in texts.items() if numbers and not text.is_decimals]
    spellings = {folded(level): level for source in worded for level in texts[source].levels}
    if worded and any(piece.labels for piece in numbers.values()):
        log.changed_defaults.append(
            "Labelled codes meet the text of other files or stacked columns by their labels."
        )
    bare = [source for source, piece in numbers.items() if not piece.labels]
    if worded and bare:
        text = (
            f"'{name}' holds numbers in {bare[0]} and words in {worded[0]}, "
            "so all of it is read as text."
        )
        if advice:
            text += f" {advice[0].upper()}{advice[1:]}."
        log.warnings.append(codes.PIECES_DIFFER.warn(text))

    levels: list[str] = []
    piece_codes = []
    words = {}
    for source, piece in pieces.items():
        present = ~piece.missing
        values, value_of_row = np.unique(piece.values[present], return_inverse=True)
        level_codes = np.full(len(piece.values), -1)
        level_codes[present] = value_of_row + len(levels)
        piece_codes.append(level_codes)
        words[source] = [_word(piece, value, spellings) for value in values]
        levels += words[source]
    text_words = {source: words[source] for source in texts}
    number_words = {source: words[source] for source in numbers}
    fullest = respellings(text_words, number_words, name, log)
    levels = [fullest.get(level, level) for level in levels]
    column = Column.from_codes(np.concatenate(piece_codes), levels)
    numeric = all(text.numeric for text in texts.values())
    return _in_declared_order(replace(column, numeric=numeric), filled, name, log)


def _word(piece: Column, value: float, spellings: Mapping[str, str]) -> str:
    """A label is spelled as the other pieces spell it, if they hold words."""
    label = piece.labels.get(value)
    if label is None or not spellings:
        return str(piece.plain(value))
    if folded(label) in spellings:
        return spellings[folded(label)]
    if not is_yes_no(piece) or not label.islower():
        return label
    # The reader of yes and no does not keep their letter case.
    if all(word.isupper() for word in spellings.values()):
        return label.upper()
    return label.capitalize() if all(word[:1].isupper() for word in spellings.values()) else label


def _in_declared_order(column: Column, pieces: Pieces, name: str, log: Log) -> Column:
    """With its levels in the order that the pieces declare, if that settles the place of each."""
    orders = {
        source: list(map(composed, piece.levels))
        for source, piece in pieces.items()
        if piece.ordered
    }
    if not orders:
        return column
    order = _only_order(orders.values())
    if order is None or not set(column.levels) <= set(order):
        text = (
            f"The categories of '{name}' have an order in {next(iter(orders))} that the others "
            "do not share, so they are sorted as text."
        )
        log.warnings.append(codes.PIECES_DIFFER.warn(text))
        return column
    all_declare_it = all(list(piece.levels) == order for piece in pieces.values())
    position = {level: index for index, level in enumerate(order)}
    positions = [position[level] for level in column.levels]
    if not all_declare_it and positions != sorted(positions):
        log.changed_defaults.append(
            "Ordered categories keep their order where a file or stacked column lacks some."
        )
    return Column(column.through(positions), "text", tuple(order), ordered=True)


def _only_order(orders: Collection[Sequence[str]]) -> list[str] | None:
    """The one order that agrees with all of these. None if there is none, or more than one."""
    sorter: TopologicalSorter[str] = TopologicalSorter()
    neighbours: set[tuple[str, str]] = set()
    for order in orders:
        for level in order:
            sorter.add(level)
        neighbours.update(pairwise(order))
    for earlier, later in neighbours:
        sorter.add(later, earlier)
    try:
        merged = list(sorter.static_order())
    except CycleError:
        return None
    return merged if neighbours.issuperset(pairwise(merged)) else None


def _merged_labels(pieces: Pieces, name: str, span: Span | None) -> dict[float, str]:
    labels: dict[float, str] = {}
    sources: dict[float, str] = {}
    for source, piece in pieces.items():
        for code, label in piece.labels.items():
            first_label = labels.setdefault(code, label)
            first_source = sources.setdefault(code, source)
            if sense(first_label) != sense(label):
                cause = (
                    f"in '{name}', the labels differ: the code {code:g} is '{label}' in {source} "
                    f"and '{first_label}' in {first_source}"
                )
                raise DataError(cause, span, "code it the same way in all of them")
    return labels


def _check_codes(pieces: Pieces, name: str, span: Span | None, log: Log) -> None:
    """Looks for one label under two codes, and for yes and no beside other numbers."""
    labelled = {source: piece for source, piece in pieces.items() if piece.labels}
    if recoded := _first_recoded(labelled):
        label, where = recoded
        if sense(label) in TRUTH:
            cause = f"in '{name}', the label '{label}' has {where}"
            raise DataError(cause, span, "code it the same way in all of them")
        # Two counties can share a name, so this alone proves nothing.
        text = f"In '{name}', the label '{label}' has {where}. They count as different values."
        log.warnings.append(codes.PIECES_DIFFER.warn(text))
    if not labelled or not all(map(is_yes_no, labelled.values())):
        return
    for source, piece in pieces.items():
        if source not in labelled and not np.isin(piece.values[~piece.missing], (0, 1)).all():
            text = (
                f"'{name}' holds yes and no in {next(iter(labelled))}, which are read as 1 and 0, "
                f"and other numbers in {source}."
            )
            log.warnings.append(codes.PIECES_DIFFER.warn(text))
            return


def _first_recoded(pieces: Pieces) -> tuple[str, str] | None:
    """A label that two pieces use under codes that neither has both of, and those codes."""
    first_uses: dict[str, tuple[str, float]] = {}
    for source, piece in pieces.items():
        for code in np.intersect1d(list(piece.labels), piece.values).tolist():
            label = piece.labels[code]
            first_source, first_code = first_uses.setdefault(sense(label), (source, code))
            if first_code not in piece.labels and code not in pieces[first_source].labels:
                where = f"the code {first_code:.10g} in {first_source} and {code:.10g} in {source}"
                return label, where
    return None
