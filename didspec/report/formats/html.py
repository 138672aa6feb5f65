"""Reports as HTML. The templates escape all text."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from functools import cache

import jinja2

from didspec.errors import printable
from didspec.report.contents.blocks import Block
from didspec.report.contents.cautions import shown_code
from didspec.report.contents.content import Content
from didspec.report.formats.controls import without_controls


@cache
def environment() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("didspec.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters["shown_code"] = shown_code
    return templates


def page(
    content: Content,
    files: Mapping[str, bytes],
    spots: Mapping[str, Sequence[tuple[float, float, str]]],
) -> str:
    """One page, with the figures' PNG files inside it."""
    images = {path: base64.b64encode(files[f"{path}.png"]).decode() for path in content.charts}
    template = environment().get_template("report.html.jinja")
    text = template.render(title=content.title, blocks=content.blocks, images=images, spots=spots)
    return without_controls(text)


def fragment(blocks: Sequence[Block]) -> str:
    """Blocks without figures, for a notebook."""
    template = environment().get_template("blocks.html.jinja")
    render = vars(template.module)["render"]
    body = "".join(str(render(block, images={}, spots={})) for block in blocks)
    # The classes keep the notebook's MathJax away from a user's dollar signs.
    return printable(f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>')
