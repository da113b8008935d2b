"""A document as HTML: one self-contained page, or a fragment for a notebook."""

import base64
import re
from collections.abc import Iterable

import jinja2

from busyhour.validation.report.blocks import Block, Plot


def _picture(plot: Plot) -> str:
    from busyhour.validation.report.plots import draw

    return "data:image/svg+xml;base64," + base64.b64encode(draw(plot, "svg")).decode()


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("busyhour.validation.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["around_code"] = re.compile(r"`([\w .]+)`").split
_TEMPLATES.filters.update(picture=_picture, kind=lambda block: type(block).__name__)


def as_page(title: str, blocks: Iterable[Block]) -> str:
    return _TEMPLATES.get_template("page.html").render(title=title, blocks=blocks)


def as_fragment(blocks: Iterable[Block]) -> str:
    return _TEMPLATES.get_template("blocks.html").render(blocks=blocks)
