"""Reports as Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from didspec.cautions import Caution
from didspec.errors import printable
from didspec.report.contents.blocks import Block
from didspec.report.contents.cautions import shown_code
from didspec.report.contents.content import Content
from didspec.report.contents.formatting import Cells

_MARKUP = re.compile(
    r"[\\`*\[\]|$~#]"
    r"|(?<![^\W_])_|_(?![^\W_])"  # an underscore, unless it is inside a word
    r"|^[-+=](?![0-9])"  # a bullet or an underline, but not a number's sign
)
_LIST_NUMBER = re.compile(r"^(\d+)([.)] )")
_ENTITIES = str.maketrans({"<": "&lt;", ">": "&gt;", "&": "&amp;"})


def escape(text: str) -> str:
    """One line in which nothing is markup."""
    line = _MARKUP.sub(r"\\\g<0>", _one_line(text))
    line = line.translate(_ENTITIES)
    return _LIST_NUMBER.sub(r"\1\\\2", line)


def document(content: Content) -> str:
    parts = [f"# {escape(content.title)}", *map(_block, content.blocks)]
    return _paragraphs(parts) + "\n"


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())


def _paragraphs(parts: Iterable[str]) -> str:
    return "\n\n".join(part for part in parts if part)


def _bullets(lines: Iterable[str], prefix: str = "") -> str:
    return "\n".join(f"{prefix}- {line}" for line in lines)


def _box(title: str, lines: Iterable[str]) -> str:
    return f"> **{title}**\n>\n{_bullets(lines, '> ')}"


def _fence(code: str) -> str:
    """More backticks than the code has in a row, so that nothing in it ends the fence."""
    longest_run = max(map(len, re.findall("`+", code)), default=0)
    return "`" * max(3, longest_run + 1)


def _warning(caution: Caution) -> str:
    sentence = escape(caution.text)
    code = shown_code(caution)
    if not code:
        return sentence
    # A code may come from a stored file, which anyone can edit.
    name = _one_line(code).replace("`", "")
    return f"{sentence} `{name}`"


def _table_line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(escape, cells))} |"


def _table(cells: Cells) -> str:
    alignments = ["--:" if numeric else "---" for numeric in cells.numeric]
    lines = [_table_line(cells.header), f"| {' | '.join(alignments)} |"]
    lines += [_table_line(row) for row in cells.rows]
    return "\n".join(lines)


def _block(block: Block) -> str:
    text = escape(block.text)
    match block.kind:
        case "section":
            return f"## {text}"
        case "heading":
            return f"### {text}"
        case "code":
            fence = _fence(block.text)
            return f"{fence}\n{printable(block.text)}\n{fence}"
        case "list":
            return _bullets(map(escape, block.items))
        case "warnings":
            return _box(text, map(_warning, block.cautions))
        case "failure":
            return _box(text, map(escape, block.items))
        case "beside":
            return "\n\n".join(map(_block, block.parts))
        case "contents":
            sections = [escape(section.text) for section in block.parts]
            return f"## {text}\n\n{_bullets(sections)}"
        case "figure":
            return _paragraphs([f"![{text}]({block.target}.png)", escape(block.note)])
        case "table" if block.cells:
            caption = f"**{text}**" if text else ""
            return _paragraphs([caption, _table(block.cells), escape(block.footnote)])
    return text
