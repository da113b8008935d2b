"""The ways in which dates and times of day are written, and the numeric fields that each holds.

Cells that differ only in their digits have the same shape. Each shape is matched once, and its fields are
then cut from all its cells together, which is many times quicker than parsing cell by cell.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from busyhour.model.arrays import Ints
from busyhour.model.errors import InputError
from busyhour.model.io.tables.numbers import Cells
from busyhour.model.time_units import HOUR

Fault = Callable[[int, str], InputError]  # the error for a row and a cause

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "bst": 1, "msk": 3}
_ZONES |= {"sast": 2, "hkt": 8, "sgt": 8, "awst": 8, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_ZONE = (
    rf" ?(?P<zone>{'|'.join(_ZONES)})? ?"
    r"(?:(?P<sign>[-+])(?P<ahead>\d\d?)(?:(?P<colon>:)?(?P<ahead_minutes>\d\d))?)?"
    r"(?:cst|ist|[a-z. ]+ (?:standard|daylight|summer) time)?"  # names that settle no offset
)
_UNTIL = (
    r" ?(?:[-–—]|to) ?(?P<end_hour>\d\d?):(?P<end_minute>\d\d)(?::(?P<end_second>\d\d))?"
    r"(?:\s?(?P<end_half>[ap])\.?m\.?)?"
)
_DIGITS_OF_DATE = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
_FRACTION = r"(?:[.,](?P<fraction>\d{1,9})\d{0,9})?"
_CLOCK = (
    rf"(?P<hour>\d{{1,4}}):(?P<minute>\d\d)(?::(?P<second>\d\d){_FRACTION})?(?:\s?(?P<half>[ap])\.?m\.?)?"
)
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"(?P<left>\d\d?)(?P<mark>[-/.])(?P<right>\d\d?)(?P=mark){_YEAR}",
    rf"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME} +(?P<day>\d\d?)(?:st|nd|rd|th)?,? +{_YEAR}",
    _DIGITS_OF_DATE,
)
# Web servers put brackets round a date, and some logs a colon after it.
_PATTERNS = [
    re.compile(rf"\[?{pattern}\]?(?:(?<=:\d\d:\d\d):|(?<=\.\d{{3}}):)?", re.IGNORECASE)
    for pattern in (
        *(
            rf"{_WEEKDAY}{date}(?:(?:(?P<t>T)|_|(?<! \d\d):|,? +){_CLOCK}(?:{_ZONE}|{_UNTIL}))?"
            for date in _DATES
        ),
        rf"{_DIGITS_OF_DATE}(?:T|[-_ ](?=\d{{6}}))?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?"
        + _FRACTION
        + _ZONE,
        rf"{_DIGITS_OF_DATE}(?P<hour>\d\d)(?:(?P<minute>\d\d)(?P<second>\d\d)(?P<fraction>\d{{3,6}}))?",
        rf"{_CLOCK}(?:{_ZONE}|{_UNTIL})",
        rf"{_WEEKDAY}{_NAME} +(?P<day>\d\d?) {_CLOCK}{_ZONE}(?: (?P<year>\d{{4}}))?",
        *(rf"[*.]?{_CLOCK}{_ZONE},? +{_WEEKDAY}{date}" for date in _DATES[:-1]),
        rf"(?P<short>\d{{5,6}})(?: +{_CLOCK}(?:{_ZONE}|{_UNTIL}))?",
    )
]
_WITHOUT_DIGITS = str.maketrans("123456789", "0" * 9)
_NUMBERS = {"year", "month", "day", "left", "right", "hour", "minute", "second", "ahead", "ahead_minutes"}
_NUMBERS |= {"end_hour", "end_minute", "end_second", "fraction", "short"}

COMPACT_HOUR = r"(?:[01]\d|2[0-3])"
_COMPACT_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_COMPACT = re.compile(
    rf"{_COMPACT_DATE}(?:{COMPACT_HOUR}(?:[0-5]\d(?:[0-5]\d(?:\d{{3}}|\d{{6}}|[.,]\d+)?)?)?)?"
)


def are_compact_dates(cells: Sequence[str]) -> bool:
    """Such as 20250303 or 20250303080017. A few spoilt cells are left to be refused by their line."""
    return sum(bool(_COMPACT.fullmatch(cell)) for cell in cells) > 0.95 * len(cells)


def are_short_dates(cells: Sequence[str]) -> bool:
    """Such as 991101, with the year first or last. A leading zero may be lost."""
    month, day = r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
    orders = (rf"\d\d{month}{day}", rf"{day}{month}\d\d", rf"{month}{day}\d\d")
    padded = [cell.zfill(6) for cell in cells if len(cell) > 4]
    return any(
        sum(bool(re.fullmatch(order, cell)) for cell in padded) > 0.95 * len(cells) for order in orders
    )


def match_stamp(cell: str) -> dict[str, str] | None:
    """The fields of a date, a time of day or both; None if the cell is neither."""
    if re.match(r"\d{8}", cell) and not re.match(_COMPACT_DATE, cell):
        return None
    match = _match(cell)
    found = {name: text for name, text in match.groupdict().items() if text} if match else None
    # Only a whole column can show that six digits are a date.
    return None if found and "short" in found else found


def _match(cell: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(cell) for pattern in _PATTERNS)), None)


def stamp_fields(cells: Cells, fault: Fault, first_row: int) -> dict[str, Ints]:
    """Each field by name (cells,), 0 where a cell lacks it."""
    joined = "\0".join(cells)
    codes, shapes = pd.factorize(np.array(joined.translate(_WITHOUT_DIGITS).split("\0"), dtype=object))
    characters = np.frombuffer(joined.encode("ascii", "replace"), dtype=np.uint8)
    starts = np.concatenate([[0], np.flatnonzero(characters == 0) + 1])
    fields: dict[str, Ints] = defaultdict(lambda: np.zeros(len(cells), dtype=np.int32))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for shape, rows in zip(shapes, groups, strict=True):
        match = _match(shape.strip())
        if not match:
            raise fault(first_row + rows[0], "is not a date or a time, as the rest of its column is")
        found = {name: text.lower() for name, text in match.groupdict().items() if text}
        first = starts[rows] + len(shape) - len(shape.lstrip())
        values = {name: _digits(characters, first, *match.span(name)) for name in found if name in _NUMBERS}
        for name, value in _meaning(found, values).items():
            fields[name][rows] = value
    return fields


def _digits(characters: "np.typing.NDArray[np.uint8]", first: Ints, start: int, end: int) -> Ints:
    value = np.zeros(len(first), dtype=np.int32)
    for place in range(start, end):
        value = 10 * value + (characters[place:][first] - ord("0"))
    return value


def _meaning(found: dict[str, str], values: dict[str, Ints]) -> dict[str, Ints | int]:
    """The numbers of one shape, with what its letters and signs add to them."""
    meant: dict[str, Ints | int] = {**values}
    meant["nanoseconds"] = meant.pop("fraction", 0) * 10 ** (9 - len(found.get("fraction", "")))
    if "name" in found:
        meant["month"] = _MONTHS.index(found["name"]) + 1
    if len(found.get("year", "")) == 2:
        meant["year"] = values["year"] + np.where(values["year"] < 69, 2000, 1900)
    if "half" in found:
        meant["hour"] = values["hour"] % 12 + 12 * (found["half"] == "p")
    if "end_hour" in found:
        hour = meant.pop("end_hour")
        if "end_half" in found:
            hour = hour % 12 + 12 * (found["end_half"] == "p")
            if "half" not in found:  # 11:30-12:00 PM
                meant["hour"] = (hour - (hour - values["hour"]) % 12) % 24
        meant["end"] = HOUR * hour + 60 * meant.pop("end_minute") + meant.pop("end_second", 0)
    ahead = HOUR * meant.pop("ahead", 0) + 60 * meant.pop("ahead_minutes", 0)
    meant["offset"] = HOUR * _ZONES[found.get("zone", "z")] + (-ahead if found.get("sign") == "-" else ahead)
    return meant | {
        "zoned": "zone" in found or "sign" in found,
        "dashed": found.get("sign") == "-" and "colon" in found and "zone" not in found,
        "ranged": "end_hour" in found,
        "dated": not found.keys().isdisjoint({"year", "month", "name", "short"}),
        "dotted": found.get("mark") == ".",
        "with_t": "t" in found,
        "local": "left" in found,
    }
