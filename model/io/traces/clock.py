"""From a column of times to a clock that starts at 0: units, epochs, zones and order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.errors import InputError
from busyhour.model.io.tables.dates import SECOND, Stamps
from busyhour.model.io.traces.zones import in_zone, may_go_back
from busyhour.model.io.wording import counted, option_text
from busyhour.model.time_units import DAY, SECONDS_IN, UNIT_WORDS
from busyhour.model.trace.options import TraceOptions, until_moment
from busyhour.model.trace.record import Calendar

EPOCH_RANGE = (6e8, 4.2e9)  # seconds since 1970 that fall in 1989 to 2103
SERIAL_1970 = 25_569
SERIAL_RANGE = (36_526, 51_136)  # days since 1899 that fall in 2000 to 2039


def epoch_unit(values: Floats, given: str | None = None) -> str | None:
    """The unit in which these numbers would be present-day times since 1970, if there is one."""
    (earliest, latest), first, last = EPOCH_RANGE, values.min(), values.max()
    units = [given] if given else ["s", "ms", "us", "ns"]
    return next(
        (u for u in units if earliest < first * SECONDS_IN[u] and last * SECONDS_IN[u] < latest), None
    )


def in_ticks(values: Floats) -> tuple[Floats, int]:
    """Numbers written with few enough decimals as whole numbers, which subtract exactly; and their divisor."""
    for divisor in (10**decimals for decimals in range(10)):
        if np.abs(values).max() * divisor > 2**52:
            break
        if all((np.round(part * divisor) / divisor == part).all() for part in (values[:99], values)):
            return np.round(values * divisor), divisor
    return values, 1


def converted(ticks: Floats | Ints, divisor: int, source: str | None, unit: str | None) -> Floats:
    """From one unit to another, rounding only once."""
    old, new = (Fraction(str(SECONDS_IN[name])) for name in (source, unit)) if source and unit else (1, 1)
    ratio = Fraction(old, new * divisor)
    return np.asarray(ticks * float(ratio.numerator) / float(ratio.denominator), dtype=float)


@dataclass(frozen=True)
class Clock:
    """Sorted moments from 0 in the record's unit, and the row that each came from."""

    moments: Floats
    rows: Ints
    unit: str | None
    origin: float | None = None  # for dated ones, the first in seconds since 1970
    offsets: Ints | None = None  # in seconds, of the local clock
    first: float | None = None  # for plain numbers, the least of them, in `unit`

    def calendar(self, cut: Floats, kept: Bools | slice = slice(None)) -> Calendar | None:
        """A segment begins wherever the local clock and the record's part ways. At `kept`, that reads `cut`."""
        if self.origin is None:
            return None
        unit_seconds = SECONDS_IN[self.unit or "s"]
        ahead = (self.moments[kept] - cut) * unit_seconds
        ahead += 0 if self.offsets is None else self.offsets[kept]
        begins = np.append(True, np.abs(ahead[1:] - ahead[:-1]) > 1e-3)
        return Calendar(cut[begins], self.origin + ahead[begins] + cut[begins] * unit_seconds, unit_seconds)


@dataclass(frozen=True)
class Reader:
    """Reads times by the `options`, and adds to `notes` whatever it assumes, sorts or leaves out."""

    options: TraceOptions
    notes: list[str]
    place: Callable[[int], str]  # how a message names a row
    exact: Callable[[int], Ints] | None = None  # the times by a factor, where doubles lose their last digits

    def clock(self, times: Floats | Stamps) -> Clock:
        if not isinstance(times, Stamps):
            self.refuse(np.isnan(times), "has no time; fill it in, or leave such rows out with `where`")
            times = self._as_dates(times)
        if not isinstance(times, Stamps):
            ticks, divisor = in_ticks(times)
            rows = self._order(ticks, np.arange(len(ticks), dtype=np.int32))
            clock = self.plain_clock(ticks[rows] - ticks.min(), divisor, rows)
            return replace(clock, first=float(ticks.min()) / divisor * self.scale(clock.unit))
        if self.options.time_zone:
            times = in_zone(times, self.options.time_zone, self.notes, self.refuse)
        elif times.offsets is None and times.dated and len(back := may_go_back(times)):
            self.notes.append(
                f"The clocks may have gone back at {self.place(back[0])}. If so, two hours were read as one, with "
                f"twice the traffic; set {option_text('time_zone')} to keep them apart."
            )
        unit = self.options.time_unit or "s"
        if not self.options.time_unit:
            self.notes.append(f"Time is in seconds; {option_text('time_unit')} sets another unit.")
        rows = self._order(times.nanoseconds, self._between_dates(times))
        elapsed = times.nanoseconds[rows]
        origin = int(elapsed[0])
        elapsed -= origin
        offsets = times.offsets[rows] if times.offsets is not None and times.offsets.any() else None
        return Clock(converted(elapsed, 1, "ns", unit), rows, unit, origin / SECOND, offsets)

    def plain_clock(self, ticks: Floats, divisor: int, rows: Ints, source: str | None = None) -> Clock:
        """For times without dates. They are in `source`, or else in the unit of plain numbers."""
        for key, _ in self._limits():
            raise InputError("needs a trace with dates", key)
        unit = self.unit() or source
        if unit and not (source or self.options.file_unit):
            option = option_text("file_unit")
            self.notes.append(f"Numbers were taken as {UNIT_WORDS[unit]}s; {option} names another unit.")
        return Clock(converted(ticks, divisor, source or self.options.file_unit, unit), rows, unit)

    def _order(self, times: Floats | Ints, rows: Ints) -> Ints:
        times = times[rows]
        if not (back := times[1:] < times[:-1]).any():
            return rows
        if not (times[1:] > times[:-1]).any():
            self.notes.append("The rows run from newest to oldest, and were turned round.")
        else:
            places, first = counted(back.sum(), "place"), self.place(rows[back.argmax() + 1])
            self.notes.append(f"Sorted the rows: the order broke in {places}, first at {first}.")
        return rows[np.argsort(times, kind="stable")]

    def _limits(self) -> list[tuple[str, str]]:
        return [(key, text) for key in ("since", "until") if (text := getattr(self.options, key))]

    def _between_dates(self, stamps: Stamps) -> Ints:
        """The rows from `since` up to `until`, by the local clock unless these name an offset."""
        rows: Any = np.arange(len(stamps.nanoseconds), dtype=np.int32)
        for key, text in self._limits():
            limit, times = pd.Timestamp(text), stamps.nanoseconds[rows]
            if not stamps.dated:
                raise InputError("needs a trace with dates", key)
            if limit.tz and stamps.offsets is None:
                raise InputError(
                    "has an offset, but the trace's times have none; drop it, or set `time_zone`", key
                )
            if not limit.tz and stamps.offsets is not None:
                times += stamps.offsets[rows] * np.int64(SECOND)
            kept = times >= limit.value if key == "since" else times < pd.Timestamp(until_moment(text)).value
            if not kept.any():
                first, last = (pd.Timestamp(time).floor("s") for time in (times.min(), times.max()))
                raise InputError(f"{text} leaves no rows: they run from {first} to {last}", key)
            self.notes.append(f"`{key}` = {text} left out {(~kept).sum():,} of {counted(len(rows), 'row')}.")
            rows = rows[kept]
        return np.asarray(rows)

    def _as_dates(self, times: Floats) -> Floats | Stamps:
        """Numbers may count from 1970, or be a spreadsheet's days since 1899, which it keeps to a millisecond."""
        unit = self.options.file_unit
        if unit in (None, "d") and SERIAL_RANGE[0] < times.min() <= times.max() < SERIAL_RANGE[1]:
            if unit is None:
                advice = "if so give --file-unit d, or else their true unit"
                raise InputError(f"the times could be a spreadsheet's dates; {advice}", "file_unit")
            self.notes.append("The times were read as a spreadsheet's dates.")
            return Stamps(np.round((times - SERIAL_1970) * DAY * 1000).astype(np.int64) * 10**6, None)
        if not (unit := epoch_unit(times, unit)):
            return times
        self.notes.append(f"The times were read as {UNIT_WORDS[unit]}s since 1970 (UTC).")
        factor, (ticks, divisor) = round(SECONDS_IN[unit] * SECOND), in_ticks(times)
        if self.exact:
            moments = self.exact(factor)
        else:
            moments = times.astype(np.int64) * factor
            moments += np.round(ticks % divisor * (factor / divisor)).astype(np.int64)
        return Stamps(moments, np.zeros(len(times), dtype=np.int64))

    def unit(self) -> str | None:
        return self.options.time_unit or self.options.file_unit

    def scale(self, unit: str | None) -> float:
        """From the unit of plain numbers, in the file and in options, to the record's."""
        source = self.options.file_unit
        return SECONDS_IN[source] / SECONDS_IN[unit] if source and unit else 1.0

    def refuse(self, faulty: Bools, cause: str, rows: Ints | None = None) -> None:
        if faulty.any():
            at = int(faulty.argmax())
            raise InputError(f"{self.place(at if rows is None else rows[at])} {cause}")
