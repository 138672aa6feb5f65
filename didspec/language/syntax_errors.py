"""Plain words for what the parser refused."""

from __future__ import annotations

import re
import unicodedata

from lark import UnexpectedInput, UnexpectedToken

from didspec.errors import Source, Span, SpecError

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
    ".": "a spec has no methods or attributes; put a column name with a dot in backticks, and write C(x) for i.x",
    "[": "a spec has no indexing; choose rows with where:",
    ";": "separate arguments with commas",
    "~": "a formula has one ~, and other expressions have none",
}
_STRINGS = re.compile(r"\"[^\"]*\"|'[^']*'|`[^`]*`")


def explain_syntax_error(error: UnexpectedInput, source: Source, start: str) -> SpecError:
    text = source.text
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        return _ended_early(source, start)
    at = error.pos_in_stream or 0
    found = str(error.token) if isinstance(error, UnexpectedToken) else text[at]
    span = Span(source, at, at + len(found))
    if not isinstance(error, UnexpectedToken):
        if not found.isascii() or not found.isprintable():
            name = unicodedata.name(found, "control character").lower()
            hint = (
                f"type {_PASTED[found]} in its place"
                if found in _PASTED
                else "remove it, or put the name in backticks"
            )
            return SpecError(
                f"unexpected character '{found}' (U+{ord(found):04X}, {name})", span, hint
            )
        if found in "\"'`":
            return SpecError(f"this {found} is never closed", span, f"add the closing {found}")
    before = _STRINGS.sub("x", text[:at])
    return SpecError(
        f"unexpected '{found}'", span, _hint(found, before, text[at + len(found) :], start)
    )


def _hint(found: str, before: str, after: str, start: str) -> str:
    among_terms = (start == "terms" or "~" in before) and before.count("(") == before.count(")")
    previous = re.search(r"\w*$", before.rstrip()[-200:])
    word = previous.group() if previous else ""
    if among_terms and "|" not in before:
        if found in ("**", "^"):
            power = re.match(r"\s*([\w.]+)", after)
            return f"write I({word or 'x'}**{power.group(1) if power else 2}) for a power among the covariates"
        if found == "-" or found[0].isdigit():
            return "the intercept is always there; put arithmetic inside I(), and a name with a hyphen in backticks"
        if found in ("/", "<", ">", "<=", ">=", "==", "!="):
            return "put arithmetic and comparisons among the covariates inside I()"
    if among_terms and "|" in before and found in (":", "*", "#", "|"):
        return "add fixed effects with +, and combine two columns with ^"
    if start == "formula" and "~" not in before and found == "=":
        return _SHAPE
    if found in ("<", ">", "<=", ">=", "==", "!=") and word:
        return "join two comparisons with `and`"
    if found in _HINTS:
        return _HINTS[found]
    if word == "lambda":
        return "a spec is data and cannot define functions"
    if found in ")]":
        return "a value is missing before it, or the brackets do not match"
    if word and (found[0].isalnum() or found[0] in "_\"'`."):
        return "an operator or a comma is missing before it; a column name with spaces goes in backticks"
    return _SHAPE if start == "formula" else "a value or a column name is expected here"


def _ended_early(source: Source, start: str) -> SpecError:
    masked = _STRINGS.sub(lambda match: " " * len(match.group()), source.text)
    opened: list[int] = []
    for at, character in enumerate(masked):
        if character in "([":
            opened.append(at)
        elif character in ")]" and opened:
            opened.pop()
    if opened:
        bracket = masked[opened[-1]]
        closing = ")" if bracket == "(" else "]"
        return SpecError(
            f"this '{bracket}' is never closed",
            Span(source, opened[-1], opened[-1] + 1),
            f"add '{closing}'",
        )
    end = len(source.text.rstrip())
    span = Span(source, max(0, end - 1), end)
    if start == "formula":
        return SpecError(
            "the formula ends too soon" if "~" in masked else "the formula has no ~", span, _SHAPE
        )
    return SpecError("the expression ends too soon", span, "a value or a column name must follow")
