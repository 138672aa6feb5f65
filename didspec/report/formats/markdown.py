"""Reports as Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterable

from didspec.errors import printable
from didspec.report.contents.content import Block, Content
from didspec.report.contents.formatting import Cells

_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}


def escape(text: str) -> str:
    """One line in which nothing is markup."""
    line = re.sub(
        r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])|^[-+=](?![0-9])",
        r"\\\g<0>",
        " ".join(printable(text).split()),
    )
    return re.sub(
        r"^(\d+)([.)] )", r"\1\\\2", re.sub("[<>&]", lambda match: _ENTITIES[match[0]], line)
    )


def document(content: Content) -> str:
    parts = [f"# {escape(content.title)}", *map(_block, content.blocks)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _bullets(items: Iterable[str], prefix: str = "") -> str:
    return "\n".join(f"{prefix}- {escape(item)}" for item in items)


def _table(cells: Cells) -> str:
    lines = [list(map(escape, row)) for row in (cells.header, *cells.rows)]
    lines.insert(1, ["--:" if numeric else "---" for numeric in cells.numeric])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _block(block: Block) -> str:
    text = escape(block.text)
    match block.kind:
        case "section":
            return f"## {text}"
        case "heading":
            return f"### {text}"
        case "code":
            fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", block.text))])
            return f"{fence}\n{printable(block.text)}\n{fence}"
        case "list":
            return _bullets(block.items)
        case "warnings":
            return f"> **{text}**\n>\n{_bullets(block.items, '> ')}"
        case "beside":
            return "\n\n".join(map(_block, block.parts))
        case "contents":
            return f"## {text}\n\n{_bullets(part.text for part in block.parts)}"
        case "figure":
            return f"![{text}]({block.target}.png)\n\n{escape(block.note)}".rstrip()
        case "table" if block.cells:
            return "\n\n".join(
                filter(None, (text and f"**{text}**", _table(block.cells), escape(block.footnote)))
            )
    return text
