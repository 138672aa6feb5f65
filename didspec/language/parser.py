"""Text to syntax trees, through the grammars in grammars/."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any, cast

from lark import Lark, Token, Tree, UnexpectedInput

from didspec import limits
from didspec.errors import Source, Span, SpecError
from didspec.language import tree
from didspec.language.syntax_errors import explain_syntax_error


def parse_formula(source: Source | str) -> tree.Formula:
    return cast(tree.Formula, _parse(source, "formula"))


def parse_expression(source: Source | str) -> tree.Node:
    return _parse(source, "expression")


def parse_terms(source: Source | str) -> tree.Terms:
    return cast(tree.Terms, _parse(source, "terms"))


def parse_fixed_effects(source: Source | str) -> tuple[tree.Combination, ...]:
    terms = cast(tree.Terms, _parse(source, "fixed_effects"))
    return cast(tuple[tree.Combination, ...], terms.parts)


@cache
def _parser(start: str) -> Lark:
    package = Path(__file__).parent.parent
    # A wheel holds the grammars inside the package, a checkout beside it.
    folder = package / "grammars"
    if not folder.is_dir():
        folder = package.parent / "grammars"
    texts = [(folder / name).read_text("utf-8") for name in ("expression.lark", "formula.lark")]
    grammar = "\n".join(texts)
    return Lark(grammar, start=start, parser="lalr", lexer="basic", propagate_positions=True)


def _parse(source: Source | str, start: str) -> tree.Node:
    source = Source(source) if isinstance(source, str) else source
    if len(source.text) > limits.FORMULA_CHARACTERS:
        cause = f"this formula is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters"
        hint = "compute long lists or sums as a column in the data"
        raise SpecError(cause, Span(source, 0, 1), hint)
    try:
        parsed = _parser(start).parse(source.text)
    except UnexpectedInput as error:
        raise explain_syntax_error(error, source, start) from None
    return _build(parsed, source, 0)


def _build(parsed: Tree[Token], source: Source, depth: int) -> tree.Node:
    span = Span(source, parsed.meta.start_pos, parsed.meta.end_pos)
    if depth > limits.FORMULA_DEPTH:
        cause = f"this expression is nested deeper than the limit of {limits.FORMULA_DEPTH} levels"
        hint = "split it into steps under derive:, or use `in [...]` for a long chain of `or`"
        raise SpecError(cause, span, hint)
    words = [str(child) for child in parsed.children if isinstance(child, Token)]
    branches = [child for child in parsed.children if isinstance(child, Tree)]
    parts = tuple(_build(branch, source, depth + 1) for branch in branches)
    return _node(parsed.data, words, parts, span)


def _node(rule: str, words: list[str], parts: Any, span: Span) -> tree.Node:
    """The node for a rule of the grammar, from its own tokens and the nodes below it."""
    match rule:
        case "name" if words[0] in tree.RESERVED:
            return tree.Flag(words[0].lower() == "true", span=span)
        case "name" if words[0].startswith("`"):
            return tree.Name(_unquote(words[0]), span=span)
        case "name":
            return tree.Name(words[0], span=span)
        case "number":
            return tree.Number(words[0], span=span)
        case "string":
            return tree.String(_unquote(words[0]), span=span)
        case "variable":
            return tree.Variable(words[0][1:], span=span)
        case "items":
            return tree.Items(parts, span=span)
        case "unary" | "binary":
            return tree.Operation(parts, words[0], span=span)
        case "not_in":
            membership = tree.Operation(parts, "in", span=span)
            return tree.Operation((membership,), "not", span=span)
        case "keyword" | "call":
            # Errors about a keyword or a call point at its name.
            name_span = Span(span.source, span.start, span.start + len(words[0]))
            kind = tree.Call if rule == "call" else tree.Keyword
            return kind(parts, words[0], span=name_span)
        case "terms" | "fixed_effects":
            return tree.Terms(parts, span=span)
        case "crossed" | "interacted":
            return tree.Interaction(parts, rule == "crossed", span=span)
        case "combination":
            return tree.Combination(parts, span=span)
    fixed_effects = parts[2].parts if len(parts) > 2 else ()
    return tree.Formula(parts[0], parts[1], fixed_effects, span=span)


def _unquote(text: str) -> str:
    return text[1:-1].replace(text[0] * 2, text[0])
