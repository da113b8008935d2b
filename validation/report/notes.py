"""Notes as paragraphs, with any fitted model set apart so that it can be pasted into a scenario."""

import re
from collections.abc import Iterable, Iterator

from busyhour.validation.report.blocks import Block, Code, Paragraph
from busyhour.validation.report.terminal import WIDTH

_TABLE_OF_KEYS = re.compile(r'((?:\w+ = )?\{ type = "\w+", .* \})[.,;]?')


def note_blocks(notes: Iterable[str]) -> Iterator[Block]:
    for note in notes:
        for place, text in enumerate(_TABLE_OF_KEYS.split(note)):
            if place % 2:
                yield Code(folded(text))
            elif text.strip():
                yield Paragraph(text.strip())


def folded(table: str) -> str:
    """TOML lets a one-line table break only inside its lists."""
    pieces, depth = [""], 0
    for character in table:
        pieces[-1] += character
        depth += (character == "[") - (character == "]")
        if depth and character in "[,":
            pieces.append("")
    lines = [pieces[0]]
    for piece in pieces[1:]:
        if len(lines[-1] + piece) > WIDTH:
            lines.append("  " + piece.lstrip())
        else:
            lines[-1] += piece
    return "\n".join(lines)
