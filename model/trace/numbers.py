"""Numbers with a decimal point or a decimal comma, and with or without marks between thousands."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError, quoted

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "None", "-")

_SPACES = " '’\u00a0\u202f"
_WRITTEN = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans({mark: "."} | dict.fromkeys(other + _SPACES)) for mark, other in (".,", ",.")}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _WRITTEN.values())


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that a column's cells show. Three digits after every comma could be either, and are refused."""
    numbers = [cell for cell in cells if is_number(cell)]
    point, comma = (sum(bool(_WRITTEN[mark].fullmatch(cell)) for cell in numbers) for mark in ".,")
    if point == comma and (example := next((cell for cell in numbers if "," in cell), None)):
        raise InputError(
            f"the comma in {quoted(example)} could mark decimals or thousands; "
            "give --decimal comma or --decimal point",
            "decimal",
        )
    return "," if comma > point else "."


def parse_numbers(cells: Sequence[str], mark: str, line_of: Callable[[int], int]) -> Floats:
    """The slow and careful way, for a column that is not all plain numbers. A missing value becomes NaN."""
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    values = np.full(len(distinct), np.nan)
    for code, cell in enumerate(map(str.strip, distinct)):
        if _WRITTEN[mark].fullmatch(cell):
            values[code] = float(cell.translate(_PLAIN[mark]))
        elif cell not in MISSING:
            advice = f" with the decimal mark {mark!r}; see --decimal" if is_number(cell) else ""
            line = line_of(int((codes == code).argmax()))
            raise InputError(f"line {line}: {quoted(cell)} is not a number{advice}")
    return np.asarray(values[codes])
