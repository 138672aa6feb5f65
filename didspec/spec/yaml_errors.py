"""PyYAML's syntax errors, given a place and a hint.

PyYAML gives its faults no codes, so only its own words tell them apart.
"""

from __future__ import annotations

import re

import yaml

from didspec.errors import Source, Span, SpecError

_UNCLOSED = ("end of stream", "stream end", "could not find expected")
# A formula's own marks, a value that begins with one of YAML's, or a second colon.
_NEEDS_QUOTES = r"[~`]|: +[\"'*!%@&].*\S|:.*: "
_BARE_BACKTICKS = r"\b(\w+): +(`[^`\"]+`)\s*(?:[,}#]|$)"


def syntax_error(error: yaml.MarkedYAMLError, whole: Source) -> SpecError:
    problem = error.problem or "cannot be read"
    mark = error.problem_mark
    if error.context_mark and any(words in problem for words in _UNCLOSED):
        mark = error.context_mark  # where it was opened
    position = mark.index if mark else 0
    span = Span(whole, position, position + 1)
    if whole.text.startswith("\t", position):
        cause = "a tab character (U+0009) among lines indented with spaces"
        return SpecError(cause, span, "indent with spaces")
    line = span.place().text
    return SpecError(f"invalid YAML: {problem}", span, _hint(problem, line))


def _hint(problem: str, line: str) -> str:
    if "escape" in problem or "hexadecimal" in problem:
        return (
            "inside double quotes YAML reads a backslash as an escape: "
            "write a Windows path in single quotes, or with /"
        )
    if "could not find expected ':'" in problem:
        return "write key: value, with a space after the colon"
    if "another document" in problem:
        return "a spec is one YAML document: remove the second ---"
    if name := re.search(_BARE_BACKTICKS, line):
        return f'put quotes around the backticks: {name[1]}: "{name[2]}"'
    if re.search(_NEEDS_QUOTES, line):
        return "quote the whole value, as in formula: 'y ~ ...'"
    return "check the indentation, the brackets and the quotes here and on the line before"
