"""A column of dates or times of day as seconds. What one cell leaves open, the whole column settles."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.errors import InputError
from busyhour.model.io.tables.date_formats import Fault, stamp_fields
from busyhour.model.io.tables.numbers import Cells
from busyhour.model.time_units import DAY, HOUR, YEARS

SECOND = 10**9  # nanoseconds
_NUMBERS = ("date", "clock", "nanoseconds", "offset", "end")
_FLAGS = ("dated", "ranged", "zoned", "dashed", "dotted", "with_t")
_LOCAL, _SHORT = 10**8, 2 * 10**8  # added to a date's digits where their order is open: 01/02/2025 and 250102
_EITHER = "could have the day or the month first, and no date in the file settles it; give --day-first or --month-first"


@dataclass(frozen=True)
class Stamps:
    """Moments since 1970. Adding `offsets`, in seconds, gives the local clock."""

    nanoseconds: Ints
    offsets: Ints | None  # None where the file names no zone
    lengths: Floats | None = None  # in seconds, where the cells are ranges such as 08:00-08:30
    dated: bool = True


def parse_stamps(blocks: Iterable[Cells], fault: Fault, day_first: bool | None, notes: list[str]) -> Stamps:
    fields = _gathered(blocks, fault)
    clock = fields["clock"]
    if _dashes_are_ranges(fields, fault):
        dashed = fields["dashed"]
        fields["end"][dashed], fields["ranged"][dashed] = -fields["offset"][dashed], True
        fields["offset"][dashed], fields["zoned"][dashed] = 0, False
    for name, having in (("dated", "a date"), ("ranged", "an end"), ("zoned", "a time zone")):
        _refuse(
            fields[name] != fields[name][0], fault, f"and the first row must both have {having}, or neither"
        )
    lengths = None
    if fields["ranged"][0]:
        lengths = DAY - (clock - fields["end"]) % float(DAY)
        notes.append("Ranges of time were read by their start.")
    if dated := bool(fields["dated"][0]):
        codes, dates = pd.factorize(fields.pop("date"))
        if not (dated := bool(dates.max() > 9999)):
            dates = _with_years(dates)
            notes.append("The dates have no year, and were taken to lie within twelve months.")
        days = _days(dates, day_first, fields["dotted"].any(), fault, notes)
        _refuse(np.isnan(days)[codes] | (clock > DAY), fault, "is not a possible date or time")
        moments = days.astype(np.int64)[codes]
    else:
        steps = np.diff(clock, prepend=clock[0])
        way = -1 if (steps < 0).sum() > 3 * (steps > 0).sum() + 3 else 1  # newest first, or oldest
        moments = way * np.cumsum(way * steps < -2 * HOUR)
        if turns := abs(moments[-1]):
            notes.append(f"There are no dates, so a new day begins where the clock goes back ({turns:,}).")
    moments *= DAY  # in place, as there may be many
    moments += clock - fields["offset"]
    moments *= SECOND
    moments += fields["nanoseconds"]
    return Stamps(moments, fields["offset"] if fields["zoned"][0] else None, lengths, dated)


def _gathered(blocks: Iterable[Cells], fault: Fault) -> dict[str, Any]:
    """The fields of all rows in as little memory as will do: one that is 0 throughout takes none."""
    types = dict.fromkeys(_NUMBERS, np.dtype(np.int32)) | dict.fromkeys(_FLAGS, np.dtype(bool))
    # These grow in place, where a list of parts would fragment the heap.
    grown: dict[str, bytearray] = {}
    rows = 0
    for cells in blocks:
        got = stamp_fields(cells, fault, rows)
        for row in np.flatnonzero((got["minute"] > 59) | (got["second"] > 60))[:1]:
            raise fault(rows + row, "is not a possible date or time")
        got["clock"] = HOUR * got["hour"] + 60 * got["minute"] + got["second"]
        got["date"] = 10_000 * got["year"] + 100 * (got["month"] + got["left"]) + got["day"] + got["right"]
        got["date"] += _LOCAL * got["local"] + (_SHORT + got["short"]) * (got["short"] > 0)
        for name, kind in types.items():
            if name not in grown and got[name].any():
                grown[name] = bytearray(rows * kind.itemsize)
            if name in grown:
                grown[name] += got[name].astype(kind).tobytes()
        rows += len(cells)
    return {
        name: np.frombuffer(grown[name], kind) if name in grown else np.zeros(rows, kind)
        for name, kind in types.items()
    }


def _refuse(faulty: Bools, fault: Fault, cause: str) -> None:
    if faulty.any():
        raise fault(int(faulty.argmax()), cause)


def _dashes_are_ranges(fields: dict[str, Any], fault: Fault) -> bool:
    """Is 08:00-08:30 half an hour, or a time west of Greenwich? An end moves with its start; an offset stays."""
    if not (dashed := fields["dashed"]).any():
        return False
    starts, ends = fields["clock"][dashed], -fields["offset"][dashed]
    if fields["ranged"].any() or ((ends > 12 * HOUR) | (ends % (HOUR // 2) > 0)).any():  # no zone has these
        return True
    if not dashed.all():
        return False
    if np.ptp(starts) == np.ptp(ends) == 0:
        if starts[0] < ends[0] and not fields["with_t"][0]:
            advice = "write a range as 08:00 - 09:00, or an offset as -0900"
            raise fault(0, f"could end in a range of times or in an offset from UTC; {advice}")
        return False
    lengths = (ends - starts) % DAY
    if not 0 < lengths.min() <= lengths.max() <= 12 * HOUR:
        return False
    pairs = starts.astype(np.int64) * DAY + ends
    ends_follow = len(pd.unique(ends)) == len(pd.unique(starts)) == len(pd.unique(pairs))
    return bool(ends_follow and (np.ptp(lengths) == 0 or np.isin(ends, starts).any()))


def _with_years(dates: Any) -> Any:
    """For the MMDD of a syslog. The longest stretch of the calendar without a row is where the log is not."""
    ordered = np.sort(dates)
    first = ordered[np.diff(ordered, prepend=ordered[-1] - 1200).argmax()]
    year = 2001 if 229 not in dates else 2000 - (first > 229)
    return dates + 10_000 * (year + (dates < first))


def _days(dates: Any, day_first: bool | None, dotted: bool, fault: Fault, notes: list[str]) -> Floats:
    """Days since 1970 for the distinct dates of a column, NaN for an impossible one."""

    def read(digits: Any, order: str) -> Floats:
        texts = [str(number).zfill(8 if "Y" in order else 6) for number in digits % _LOCAL]
        found = pd.to_datetime(pd.Series(texts, dtype=object), format=order, errors="coerce")
        days = found.to_numpy().astype("datetime64[D]") - np.datetime64(0, "D")
        return np.where(found.dt.year.between(*YEARS), days / np.timedelta64(1, "D"), np.nan)

    days = read(dates, "%Y%m%d")
    if (local := dates // _LOCAL == 1).any():
        left, right = dates[local] // 100 % 100, dates[local] % 100
        first = day_first
        if first is None and (max(left.max(), right.max()) > 12 or len(left) == 1):  # one date makes it moot
            first = bool((left > 12).sum() >= (right > 12).sum())
            if max(left.max(), right.max()) <= 12 and left[0] != right[0]:
                notes.append("The one date was read day first.")
        elif first is None and dotted:
            first = True
            notes.append(
                "Dates with dots were read day first; `day_first = false` (--month-first in `busyhour fit`) "
                "reads them the other way."
            )
        if first is None:
            raise InputError(fault(0, _EITHER).cause, "day_first")
        days[local] = read(dates[local], "%Y%d%m" if first else "%Y%m%d")
    if (short := dates >= _SHORT).any():
        orders = {"YYMMDD": "%y%m%d", "DDMMYY": "%d%m%y", "MMDDYY": "%m%d%y"}
        orders.pop({True: "MMDDYY", False: "DDMMYY", None: ""}[day_first], None)
        readings = {name: read(dates[short], order) for name, order in orders.items()}
        # A log's dates lie close together, and a wrong order puts them months or years apart.
        spans = {name: (np.isnan(got).sum(), np.ptp(np.nan_to_num(got))) for name, got in readings.items()}
        best, *rivals = (name for name in orders if spans[name] == min(spans.values()))
        if not spans[best][0] and any(np.ptp(readings[name] - readings[best]) for name in rivals):
            raise InputError(fault(0, _EITHER).cause, "day_first")
        days[short] = readings[best]
        notes.append(f"Dates of six digits were read as {best}.")
    return days
