"""One spelling for an id that several files, or the columns of a stack, store differently.

As in a join, leading zeros count only where one piece shows that they do, by holding 01 and 1.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from didspec.data import codes
from didspec.data.dataset import Log

_WHOLE = re.compile(r"([0-9]+)(?:\.0+)?")

Words = Mapping[str, Sequence[str]]  # the distinct values of each piece, as text


def respellings(texts: Words, numbers: Words, name: str, log: Log) -> dict[str, str]:
    """The fullest spelling of each id that some piece spells more briefly."""
    pieces = {**texts, **numbers}
    sources = {word: source for source, words in pieces.items() for word in words}
    twins = _twins(list(sources))
    if not twins:
        return {}
    if any(map(_twins, texts.values())):
        _warn_of_lost_zeros(pieces, twins, name, log)
        return {}
    fullest = {brief: spellings[-1] for spellings in twins for brief in spellings[:-1]}
    in_text = {word: source for source, words in texts.items() for word in words}
    brief = min(fullest, key=lambda word: (word not in in_text, word))
    full = fullest[brief]
    source = in_text.get(brief, sources[brief])
    sentence = f"In '{name}', {brief} in {source} and {full} in {sources[full]} are one id."
    if brief in in_text:
        log.warnings.append(codes.IDS_MATCHED.warn(sentence))
    else:
        log.notes.append(sentence)
    log.changed_defaults.append(
        "Ids of several files or stacked columns match if they differ only in leading zeros."
    )
    return fullest


def _twins(words: Sequence[str]) -> list[list[str]]:
    """The spellings of each whole number that has several, from the briefest to the fullest."""
    by_number: dict[str, list[str]] = {}
    for word in words:
        if whole := _WHOLE.fullmatch(word):
            by_number.setdefault(whole[1].lstrip("0"), []).append(word)
    several = [spellings for spellings in by_number.values() if len(spellings) > 1]
    return [sorted(spellings, key=lambda word: (len(word), word)) for spellings in several]


def _warn_of_lost_zeros(pieces: Words, twins: Sequence[Sequence[str]], name: str, log: Log) -> None:
    """Where zeros tell ids apart, a piece that has none may have lost them."""
    fullest = {spellings[0]: spellings[-1] for spellings in twins}
    for source, words in pieces.items():
        unclear = [word for word in words if word in fullest]
        has_zeros = any(word.startswith("0") and word != "0" for word in words)
        if unclear and not has_zeros and not _twins(words):
            text = (
                f"In '{name}', {unclear[0]} and {fullest[unclear[0]]} count as different ids. "
                f"{source} has no leading zeros, so its {unclear[0]} could be either."
            )
            log.warnings.append(codes.PIECES_DIFFER.warn(text))
            return
