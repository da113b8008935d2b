"""A document as text of 80 columns. Plots are left out."""

import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from busyhour.validation.report.blocks import Block, Code, Heading, Paragraph, Table

WIDTH = 80
_GAP = "  "
_COLOURS = {"agree": "32", "off": "33", "disagree": "1;31", "inconclusive": "2"}


def printable(text: str) -> str:
    """Control characters spelt out, so that a name cannot move the cursor or recolour the screen."""
    if text.isprintable():
        return text
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") else c for c in text
    )


def as_text(blocks: Iterable[Block], *, colour: bool = False) -> str:
    parts = []
    for block in blocks:
        match block:
            case Heading(text):
                parts.append(_painted(_wrapped(text), "1" if colour else ""))
            case Paragraph(text, tone):
                parts.append(_painted(_wrapped(text), _COLOURS.get(tone, "") if colour else ""))
            case Code(text):
                parts.append("\n".join(map(printable, text.splitlines())))
            case Table():
                parts.append("\n".join(_table(block, colour)))
    return "\n\n".join(parts)


def _cells(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _wrapped(text: str, width: int = WIDTH) -> str:
    text = printable(text)
    for limit in range(width, 0, -1):  # wide characters need fewer to a line
        lines = textwrap.wrap(text, limit, break_on_hyphens=False)
        if all(_cells(line) <= width for line in lines):
            break
    return "\n".join(lines)


def _painted(text: str, code: str) -> str:
    return f"\x1b[{code}m{text}\x1b[0m" if code else text


def _table(table: Table, colour: bool) -> Iterator[str]:
    rows = [[printable(cell) for cell in row] for row in (table.columns, *table.rows)]
    widths = _widths(rows, table.numbers_from)
    if table.caption:
        yield _painted(_wrapped(table.caption), "1" if colour else "")
    for number, row in enumerate(rows):
        yield from _row(row, widths, table.numbers_from, colour)
        if number == 0:
            yield _GAP.join("-" * width for width in widths)


def _widths(rows: Sequence[Sequence[str]], numbers_from: int) -> list[int]:
    """Where a table is too wide, its headings fold first, then its labels, and its numbers last."""
    by_column = list(zip(*rows, strict=True))
    widths = [max(map(_cells, column)) for column in by_column]
    folded_headings = [max(map(_cells, ["", *column[0].split(), *column[1:]])) for column in by_column]
    folded_labels = [min(width, 17) if i < numbers_from else width for i, width in enumerate(folded_headings)]
    for least in (folded_headings, folded_labels, [6] * len(widths)):
        while sum(widths) + len(_GAP) * (len(widths) - 1) > WIDTH:
            spare = [width - floor for width, floor in zip(widths, least, strict=True)]
            if max(spare) <= 0:
                break
            widths[spare.index(max(spare))] -= 1
    return widths


def _row(row: Sequence[str], widths: Sequence[int], numbers_from: int, colour: bool) -> Iterator[str]:
    folded = [
        [cell] if _cells(cell) <= width else _wrapped(cell, width).splitlines()
        for cell, width in zip(row, widths, strict=True)
    ]
    for line in range(max(map(len, folded))):
        texts = []
        for column, (parts, width) in enumerate(zip(folded, widths, strict=True)):
            text = parts[line] if line < len(parts) else ""
            padding = " " * (width - _cells(text))
            text = _painted(text, _COLOURS.get(text.partition(" ")[0], "") if colour else "")
            texts.append(padding + text if column >= numbers_from else text + padding)
        yield _GAP.join(texts).rstrip()
