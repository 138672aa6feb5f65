"""Reports as HTML. The templates escape all text."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from functools import cache

import jinja2

from didspec.errors import printable
from didspec.report.contents.content import Block, Content


@cache
def environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("didspec.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )


def page(
    content: Content,
    files: Mapping[str, bytes],
    spots: Mapping[str, Sequence[tuple[float, float, str]]],
) -> str:
    """One page, with the figures' PNG files inside it."""
    images = {path: base64.b64encode(files[f"{path}.png"]).decode() for path in content.charts}
    template = environment().get_template("report.html.jinja")
    return template.render(title=content.title, blocks=content.blocks, images=images, spots=spots)


def fragment(blocks: Sequence[Block]) -> str:
    """Blocks without figures, for a notebook. The classes keep its MathJax away from a user's dollar signs."""
    render = vars(environment().get_template("blocks.html.jinja").module)["render"]
    body = "".join(str(render(block, {}, {})) for block in blocks)
    return printable(f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>')
