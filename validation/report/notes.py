"""Notes as paragraphs, with any fitted model set apart so that it can be pasted into a scenario."""

import re
from collections.abc import Iterable, Iterator

from busyhour.validation.report.blocks import Block, Code, Paragraph
from busyhour.validation.report.formatting import WIDTH

_TABLE_OF_KEYS = re.compile(r'((?:\w+ = )?\{ type = "\w+", [^{}]* \})[.,;]?')


def warning_blocks(warnings: Iterable[str]) -> Iterator[Block]:
    return (Paragraph(warning, "warning") for warning in warnings)


def note_blocks(notes: Iterable[str]) -> Iterator[Block]:
    for note in notes:
        for place, text in enumerate(_TABLE_OF_KEYS.split(note)):
            if place % 2:
                yield Code(folded(text))
            elif text.strip():
                yield Paragraph(text.strip())


def folded(table: str) -> str:
    """TOML lets a one-line table break only inside its lists."""
    first, *pieces = re.split(
        r"(?<=[\[,])(?! \w+ = )", table
    )  # after a bracket or a comma, but not before a key
    lines = [first]
    for piece in pieces:
        if len(lines[-1] + piece) > WIDTH:
            lines.append("  " + piece.lstrip())
        else:
            lines[-1] += piece
    return "\n".join(lines)
