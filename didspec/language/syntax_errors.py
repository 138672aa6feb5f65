"""Plain words for what the parser refused."""

from __future__ import annotations

import re
import unicodedata

from lark import UnexpectedInput, UnexpectedToken

from didspec.errors import Source, Span, SpecError
from didspec.language.tree import COMPARISONS

_LONGEST_WORD = 200  # bounds the search for the previous word, which is quadratic in its text
_SHAPE = "a formula reads: outcome ~ estimator(arguments) + covariates | fixed effects"
_PASTED = {
    **dict.fromkeys("“”„«»″", '"'),
    **dict.fromkeys("‘’‚′´", "'"),
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("∼˜～", "~"),
    **{"×": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!=", "，": ",", "（": "(", "）": ")"},
}
_HINTS = {
    "=": "compare with ==",
    "&": "write `and`",
    "|": "write `or`; a single | starts the fixed effects",
    "!": "write `not`, or != for 'differs from'",
    "^": "write ** for a power; ^ combines two fixed effects",
    "#": "write a:b or a * b for an interaction",
    "%": "write `in [...]` to test membership, and mod(x, y) for a remainder",
    ".": "a spec has no methods or attributes; put a column name with a dot in backticks, "
    "and write C(x) for i.x",
    "[": "a spec has no indexing; choose rows with where:",
    ";": "separate arguments with commas",
    "~": "a formula has one ~, and other expressions have none",
}
_STRINGS = re.compile(r"\"[^\"]*\"|'[^']*'|`[^`]*`")
_SPACED_NAME = re.compile(r"[\w.]+( +[\w.]+)+")
_OPERATOR_WORDS = ("and", "or", "not", "in", "if", "is", "lambda")


def explain_syntax_error(error: UnexpectedInput, source: Source, start: str) -> SpecError:
    text = source.text
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        return _ended_early(source, start)
    position = error.pos_in_stream or 0
    is_token = isinstance(error, UnexpectedToken)
    refused = str(error.token) if isinstance(error, UnexpectedToken) else text[position]
    end = position + len(refused)
    span = Span(source, position, end)
    if not is_token:
        if not refused.isascii() or not refused.isprintable():
            return _strange_character(refused, span)
        if refused in "\"'`":
            return SpecError(f"this {refused} is never closed", span, f"add the closing {refused}")
    if start == "expression" and _is_spaced_name(text):
        return SpecError(f"unexpected '{refused}'", span, _quoting_hint(source))
    before = _STRINGS.sub("x", text[:position])
    hint = _hint(refused, before, text[end:], start)
    return SpecError(f"unexpected '{refused}'", span, hint)


def _is_spaced_name(text: str) -> bool:
    has_operator = any(word.lower() in _OPERATOR_WORDS for word in text.split())
    return bool(_SPACED_NAME.fullmatch(text.strip())) and not has_operator


def _quoting_hint(source: Source) -> str:
    """YAML takes no backtick at the start of a value, so the backticks need quotes too."""
    place = source.place()
    before = place.text[: place.column - 1]
    key = re.search(r"(\w+: )\s*[\"']?$", before[-_LONGEST_WORD:])
    form = f'{key[1] if key else ""}"`{source.text.strip()}`"'
    return f"a column name with spaces goes in backticks, with quotes around them: {form}"


def _strange_character(character: str, span: Span) -> SpecError:
    name = unicodedata.name(character, "control character").lower()
    cause = f"unexpected character '{character}' (U+{ord(character):04X}, {name})"
    if character in _PASTED:
        return SpecError(cause, span, f"type {_PASTED[character]} in its place")
    return SpecError(cause, span, "remove it, or put the name in backticks")


def _hint(refused: str, before: str, after: str, start: str) -> str:
    previous = re.search(r"\w*$", before.rstrip()[-_LONGEST_WORD:])
    word = previous.group() if previous else ""
    outside_brackets = before.count("(") == before.count(")")
    among_terms = (start == "terms" or "~" in before) and outside_brackets
    if among_terms and "|" not in before:
        hint = _hint_among_covariates(refused, word, after)
        if hint:
            return hint
    if among_terms and "|" in before and refused in (":", "*", "#", "|"):
        return "add fixed effects with +, and combine two columns with ^"
    if start == "formula" and "~" not in before and refused == "=":
        return _SHAPE
    if refused in COMPARISONS and word:
        return "join two comparisons with `and`"
    if refused in _HINTS:
        return _HINTS[refused]
    if word == "lambda":
        return "a spec is data and cannot define functions"
    if refused in ")]":
        return "a value is missing before it, or the brackets do not match"
    if word and (refused[0].isalnum() or refused[0] in "_\"'`."):
        return (
            "an operator or a comma is missing before it; "
            "a column name with spaces goes in backticks"
        )
    return _SHAPE if start == "formula" else "a value or a column name is expected here"


def _hint_among_covariates(refused: str, word: str, after: str) -> str | None:
    """For arithmetic where only Wilkinson's operators may stand."""
    if refused in ("**", "^"):
        following = re.match(r"\s*([\w.]+)", after)
        base = word or "x"
        exponent = following.group(1) if following else "2"
        return f"write I({base}**{exponent}) for a power among the covariates"
    if refused == "-" or refused[0].isdigit():
        return (
            "the intercept is always there; put arithmetic inside I(), "
            "and a name with a hyphen in backticks"
        )
    if refused == "/" or refused in COMPARISONS:
        return "put arithmetic and comparisons among the covariates inside I()"
    return None


def _ended_early(source: Source, start: str) -> SpecError:
    masked = _STRINGS.sub(lambda match: " " * len(match.group()), source.text)
    opened: list[int] = []
    for position, character in enumerate(masked):
        if character in "([":
            opened.append(position)
        elif character in ")]" and opened:
            opened.pop()
    if opened:
        bracket = masked[opened[-1]]
        closing = ")" if bracket == "(" else "]"
        span = Span(source, opened[-1], opened[-1] + 1)
        return SpecError(f"this '{bracket}' is never closed", span, f"add '{closing}'")
    end = len(source.text.rstrip())
    span = Span(source, max(0, end - 1), end)
    if start == "formula":
        cause = "the formula ends too soon" if "~" in masked else "the formula has no ~"
        return SpecError(cause, span, _SHAPE)
    return SpecError("the expression ends too soon", span, "a value or a column name must follow")
