"""Where a table's titles, header and data are, judged by its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, zip_longest

from busyhour.model.errors import InputError, quoted
from busyhour.model.io.tables.cells import Content, cells_of, content_of, find_separator, is_unit
from busyhour.model.io.tables.columns import Column, find_columns
from busyhour.model.io.tables.numbers import MISSING, UNCALCULATED
from busyhour.model.io.tables.unpacking import LONGEST_LINE, Source, too_long
from busyhour.model.io.wording import counted

# Budgets of time and memory.
SAMPLE_LINES = 1000
MOST_COLUMNS = 1000

# A comment or a ruled line, but not a spreadsheet's error or a ticket number.
REMARK = r"(?:```|#(?![A-Z/0]+[!?]|N/A|\d|##)|[-+=|]{3}[-+=| ]*$).*"
_FIELDS = re.compile(r"#fields:?\s", re.IGNORECASE)  # the header in the logs of IIS, CloudFront and Zeek

# A quoted cell may run over several lines.
_FILLED_LINE = re.compile(r'(?m)^(?=.*[^\s,;|"])(?:(?<=[,;\t|])"(?:[^"]|""){0,5000}+"|[^"\n]++|")++')


@dataclass(frozen=True)
class Layout:
    separator: str
    start: int  # where the first row of data begins in the text
    first_line: int
    width: int
    is_even: bool  # whether a longer row is a fault; free text and lists of events may hold anything
    header: str  # its line
    columns: list[Column]


def find_layout(source: Source, delimiter: str | None, decimal: str | None, notes: list[str]) -> Layout:
    text = next(source.blocks(), "")
    found = list(islice(_FILLED_LINE.finditer(text), SAMPLE_LINES))
    if any(line.end() - line.start() > LONGEST_LINE for line in found):
        raise too_long()
    lines = [line[0] for line in found]
    body = [line for line in lines[len(lines) // 2 :] if not re.match(REMARK, line)]
    if not body:
        raise InputError("has no rows of data")
    separator = source.delimiter or delimiter or find_separator(lines, body, decimal)
    rows = [cells_of(line, separator) for line in lines]
    fields = list(zip_longest(*(cells_of(line, separator) for line in body), fillvalue=""))
    tallies = [Counter(map(content_of, cells)) for cells in fields]
    contents = [_usual_content(tally, cells) for tally, cells in zip(tallies, fields, strict=True)]
    valued = [at for at, content in enumerate(contents) if content in ("number", "stamp")]
    steady = [at for at in valued if 2 * tallies[at][contents[at]] > len(body)]
    first = _first_data_row(rows, contents, steady or valued)
    if first is None and UNCALCULATED in text:
        raise InputError(
            "has formulas with no stored value; open it in a spreadsheet program and save it again"
        )
    if first is None:
        cause = f"has no column of numbers or dates; a typical line is {quoted(body[0])}"
        raise InputError(f"{cause}; if it has one, see --delimiter")
    width = max(map(len, rows[first:]))
    if width > 10 and first == len(rows) - 1:
        raise InputError(f"has {width:,} values in one row; put each on a line of its own")
    if width > MOST_COLUMNS:
        raise InputError(f"has more columns than the limit of {MOST_COLUMNS:,}")
    heading = _heading(lines[:first], rows, width)
    names = _FIELDS.sub("", heading).lstrip("#% ")
    header = cells_of(names, separator if separator in names or not _FIELDS.match(heading) else " ")
    columns = find_columns(header, rows[first:], contents, separator)
    start, named = found[first].start(), any(column.name for column in columns)
    if titles := first - named:
        text = (
            "" if lines[0].startswith("#") else f": {quoted(lines[0].strip())}"
        )  # a comment is surely no data
        notes.append(f"Passed over {counted(titles, 'line')} above the table{text}.")
    is_even = columns[-1].content != "text" and (
        named or 10 * sum(len(r) < width for r in rows[first:]) <= len(rows)
    )
    first_line = text.count("\n", 0, start) + source.first_line
    return Layout(separator, start, first_line, width, is_even, heading if named else "", columns)


def _usual_content(tally: Counter[Content], cells: tuple[str, ...]) -> Content:
    filled = (content for content, _ in tally.most_common() if content != "missing")
    return next(filled, "number" if UNCALCULATED in cells else "missing")


def _heading(above: list[str], rows: list[list[str]], width: int) -> str:
    """Which of the lines above the data names the columns, if any."""
    has_units = (
        len(above) > 1 and len(rows[len(above) - 2]) == width and all(map(is_unit, rows[len(above) - 1]))
    )
    return next(filter(_FIELDS.match, above[::-1]), above[-1 - has_units] if above else "")


def _first_data_row(rows: list[list[str]], contents: list[Content], valued: list[int]) -> int | None:
    """The first row with values where the table has them, or a spoilt row that stands just above it."""

    def tally(row: list[str]) -> tuple[int, list[str]]:
        """How many cells are as in the table, and the cells that are not."""
        cells = [(row[field], contents[field]) for field in valued if field < len(row)]
        odd = [cell for cell, usual in cells if content_of(cell) != usual]
        return len(cells) - len(odd), odd

    def is_heading(at: int) -> bool:
        row = rows[at]
        numbered = at == 0 and len(row) > 1 and row == ["", *map(str, range(len(row) - 1))]  # as pandas does
        return numbered or bool(re.match(REMARK, row[0]))

    def is_sound(at: int) -> bool:
        agreeing, odd = tally(rows[at])
        return agreeing > 0 and len(rows[at]) > valued[-1] and set(odd) <= {*MISSING, UNCALCULATED}

    def is_spoilt(at: int) -> bool:
        agreeing, odd = tally(rows[at])
        spoilt = r"[-+]?inf(inity)?|#[A-Z/0]+[!?]" + (r"|[^#]*\d[.,:]\d.*|\d+\S*" if at else "")
        lost = all(cell in MISSING or re.fullmatch(spoilt, cell, re.IGNORECASE) for cell in odd)
        looks_like_data = agreeing >= max(1, len(odd)) or (lost and bool(set(odd) - {"", "-"}))
        stamps = [rows[at][f : f + 1] for f in valued if contents[f] == "stamp"]
        is_timed = (
            any(cell and content_of(cell[0]) == "stamp" for cell in stamps) and len(rows[at]) > valued[-1]
        )
        return is_timed or (looks_like_data and len(rows[at]) <= max(map(len, rows[at + 1 :])))

    first = next((at for at in range(len(rows)) if is_sound(at) and not is_heading(at)), None)
    while first and is_spoilt(first - 1) and not is_heading(first - 1):
        first -= 1
    return first
