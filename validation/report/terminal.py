"""A document as text of 80 columns, in the characters that standard output has. Plots are left out."""

import dataclasses
import io
from collections.abc import Iterable

from rich.console import Console, RenderableType
from rich.rule import Rule
from rich.table import Table as Grid
from rich.text import Text

from busyhour.validation.report.blocks import Block, Code, Heading, Paragraph, Table
from busyhour.validation.report.code_pages import for_stdout
from busyhour.validation.report.formatting import WIDTH, printable

_PADDING = 2
_NARROWEST_LABEL = 6
_LONGEST_WORD = 20  # that a heading keeps whole; the names of the usual metrics fit
_STYLES = {"agree": "green", "off": "yellow", "disagree": "bold red", "inconclusive": "dim"}


def as_text(blocks: Iterable[Block], *, colour: bool = False) -> str:
    parts = []
    for block in blocks:
        match block:
            case Heading(text):
                parts.append(_rendered(_literal(text, "bold"), colour))
            case Paragraph(text, tone):
                parts.append(
                    _rendered(_literal(text, {**_STYLES, "warning": "yellow"}.get(tone, "")), colour)
                )
            case Code(text):
                parts.append("\n".join(map(_shown, text.splitlines())))
            case Table(caption=caption):
                above = [_rendered(_literal(caption, "bold"), colour)] if caption else []
                parts.append("\n".join([*above, _table(block, colour)]))
    return "\n\n".join(parts)


def _shown(text: str) -> str:
    return for_stdout(printable(text))


def _literal(text: str, style: str = "") -> Text:
    """Rich reads no markup or emoji codes in a `Text`. A word that is too long folds, so nothing is cut."""
    return Text.assemble((_shown(text), style), overflow="fold")


def _table(table: Table, colour: bool) -> str:
    """Where it is too wide, its headings and labels fold. A number never does: half of one reads as another."""
    headings, *rows = (list(map(_shown, row)) for row in (table.columns, *table.rows))
    table = dataclasses.replace(table, columns=headings, rows=rows)  # before it is measured
    grid = Grid(box=None, padding=(0, _PADDING, 0, 0), header_style=None)
    for heading in table.columns[: table.numbers_from]:
        grid.add_column(_literal(heading))
    for heading, width in zip(table.columns[table.numbers_from :], _number_widths(table), strict=True):
        grid.add_column(_literal(heading), justify="right", width=width)
    grid.add_row(*[Rule(characters="-", style="none")] * len(table.columns))
    for row in table.rows:
        grid.add_row(*(_literal(cell, _STYLES.get(cell.partition(" ")[0], "")) for cell in row))
    least = sum((column.width or _NARROWEST_LABEL) + _PADDING for column in grid.columns)
    return _rendered(grid, colour, max(WIDTH + _PADDING, least))  # the last column's padding is stripped


def _number_widths(table: Table) -> list[int]:
    """Room for every number, and for as much of its heading as the labels leave."""
    columns = list(zip(table.columns, *table.rows, strict=True))
    labels, numbers = columns[: table.numbers_from], columns[table.numbers_from :]
    room = WIDTH - _PADDING * (len(columns) - 1) - sum(max(map(len, column)) for column in labels)
    for most in range(WIDTH, 0, -1):
        widths = [
            max(map(len, [" ", heading[:most], *(word[:_LONGEST_WORD] for word in heading.split()), *cells]))
            for heading, *cells in numbers
        ]
        if sum(widths) <= room:
            break
    return widths


def _rendered(part: RenderableType, colour: bool, width: int = WIDTH) -> str:
    """The same text in a notebook, on any console, and whatever the environment's variables say."""
    text = io.StringIO()
    Console(
        file=text,
        width=width,
        color_system="standard" if colour else None,
        force_jupyter=False,
        legacy_windows=False,
        _environ={},
    ).print(part)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())
