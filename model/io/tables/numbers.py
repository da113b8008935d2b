"""Numbers with a decimal point or a decimal comma, with or without marks between thousands; and durations."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError, quoted

Cells: TypeAlias = NDArray[np.object_]  # of str

UNCALCULATED = "#FORMULA!"  # stands for a workbook's formula that has no stored value
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "None", "-")

_DURATION = re.compile(
    r"0|(?:\d+ days?[,.]? )?\d*(?::[0-5]\d){1,2}(?:[.,]\d+)?|P[\dDTHMS.]+|(?:[\d.]+ ?(?:h|min|m|sec|[mun]?s) ?)+"
)
_SPACES = " '’"
_WRITTEN = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans({mark: "."} | dict.fromkeys(other + _SPACES)) for mark, other in (".,", ",.")}


def _tidy(cell: str) -> str:
    """With ordinary digits and spaces in place of full-width and no-break ones."""
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_tidy(cell)) for pattern in _WRITTEN.values())


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """The mark that a column's cells show. Where it could as well stand between thousands, it is refused."""
    numbers = [_tidy(cell) for cell in cells if is_number(cell)]
    point, comma = (sum(bool(_WRITTEN[mark].fullmatch(cell)) for cell in numbers) for mark in ".,")
    doubtful = ",." if any(map(str.isdecimal, numbers)) else ","  # 1.038 beside 968, but not beside 2.114
    if separator == ";" and doubtful == "," and point == comma and any("," in cell for cell in numbers):
        return ","  # which is why such files use semicolons
    example = next((cell for cell in numbers if set(cell) & set(doubtful)), None)
    if point == comma and example:
        raise InputError(
            f"the mark in {quoted(example)} could be for decimals or for thousands; "
            "give --decimal comma or --decimal point",
            "decimal",
        )
    return "," if comma > point else "."


def plain_number(cell: str, mark: str) -> str:
    """As Python writes it, or "nan" if it is no number."""
    return cell.translate(_PLAIN[mark]) if _WRITTEN[mark].fullmatch(cell := _tidy(cell)) else "nan"


def parse_numbers(cells: Cells, mark: str) -> Floats:
    """NaN for a cell that is no number."""
    joined = "\0".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):
        with suppress(ValueError):
            pointed = cells if mark == "." else np.array(joined.replace(",", ".").split("\0"), object)
            return pointed.astype(float)
    codes, distinct = pd.factorize(cells)
    return np.array([float(plain_number(cell, mark)) for cell in distinct])[codes]


def are_durations(cells: Cells) -> bool:
    """Rather than plain numbers."""
    some = [cell.strip() for cell in pd.unique(cells)[:1000] if cell != "0"]
    return sum(bool(_DURATION.fullmatch(cell)) for cell in some) > sum(map(is_number, some))


def parse_durations(cells: Cells, file_unit: str | None) -> Floats:
    """The seconds in 0:03:25, 3m25s, PT3M25S and the like, or NaN. In 3:25, `file_unit` is that of the 25."""
    codes, distinct = pd.factorize(cells)
    texts = pd.Series([cell.strip().replace(",", ".") for cell in distinct], dtype=object)
    texts = texts.where(texts.str.fullmatch(_DURATION.pattern), "").str.replace(r"^:", "0:", regex=True)
    colons = texts.str.count(":")
    if (short := colons == 1).any():
        in_seconds = (colons == 2).any() or texts[short].str.contains(".", regex=False).any()
        if not in_seconds and file_unit not in ("s", "min"):
            advice = "set `file_unit` to s for minutes and seconds, or to min for hours and minutes"
            raise InputError(
                f"{quoted(texts[short].iloc[0])} could be two lengths of time; {advice}", "file_unit"
            )
        texts[short] = "0:" + texts[short] if in_seconds or file_unit == "s" else texts[short] + ":00"
    return np.asarray(pd.to_timedelta(texts, errors="coerce").to_numpy() / np.timedelta64(1, "s"))[codes]
