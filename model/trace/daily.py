"""Dated records by time of day: the day's profile, the busy hour, and a daily window."""

import dataclasses
import time
from typing import NamedTuple

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.errors import InputError
from busyhour.model.io.wording import counted
from busyhour.model.time_units import DAY, HOUR
from busyhour.model.trace.options import BUSY_HOUR, window_seconds
from busyhour.model.trace.record import Calendar, Record

SLOT = 300  # seconds: the step at which the busy hour is sought


class BusyHour(NamedTuple):
    window: str  # such as "14:30-15:30"
    rate: float


def by_day(record: Record, slot: int) -> tuple[Floats, Floats]:
    """Arrivals, and time on record, in each `slot` seconds of each day that has any: both (days, slots)."""
    begins, ends, _, periods = _split_by_period(record, slot)
    days, slots = np.divmod(periods, DAY // slot)
    rows = np.unique(days, return_inverse=True)[1]
    arrivals, observed = np.zeros((2, rows.max() + 1, DAY // slot))
    before, after = record.arrived_before(np.stack([begins, ends]))
    np.add.at(arrivals, (rows, slots), after - before)
    np.add.at(observed, (rows, slots), ends - begins)
    return arrivals, observed


def busy_hour(record: Record) -> BusyHour | None:
    """The same 60 minutes of each day that have the highest mean rate: the time-consistent busy hour.

    Only hours that are on record at least half as long as the best recorded one compete. None if the record
    has no dates, covers no hour, or has counts for longer intervals.
    """
    if record.calendar is None:
        return None
    step = (record.interval or 0) * record.calendar.unit_seconds
    hours = (np.arange(DAY // SLOT)[:, None] + np.arange(HOUR // SLOT)) % (DAY // SLOT)
    tables = by_day(record, SLOT)
    arrivals, by_slot = (table.sum(axis=0)[hours] for table in tables)
    in_next_hour = np.convolve(tables[1].ravel(), np.ones(HOUR // SLOT))[HOUR // SLOT - 1 :]
    each_day = in_next_hour.reshape(tables[1].shape)
    observed = by_slot.sum(axis=1)
    if step > HOUR * 1.001 or observed.max() * record.calendar.unit_seconds < 0.99 * HOUR:
        return None
    eligible = by_slot.all(axis=1) & (observed >= observed.max() / 2)
    # Spells of a few minutes, at different times on different days, say nothing of a whole hour.
    eligible &= each_day.max(axis=0) * record.calendar.unit_seconds > 0.75 * HOUR
    if round(step):  # start where an interval does, if the steps allow it
        aligned = (np.arange(0, DAY, SLOT) - round(record.calendar.local[0] % DAY)) % round(step) == 0
        eligible &= aligned | ~aligned.any()
    if not eligible.any():
        return None
    rates = np.divide(arrivals.sum(axis=1), observed, out=np.zeros(len(eligible)), where=eligible)
    ends = (time.gmtime(int(rates.argmax()) * SLOT + after) for after in (0, HOUR))
    return BusyHour("-".join(time.strftime("%H:%M", end) for end in ends), float(rates.max()))


def within(record: Record, window: str) -> Record:
    """The same part of every day, joined end to end. A count belongs where its interval starts."""
    if record.calendar is None:
        raise InputError("needs a trace with dates or times of day", "window")
    name = window
    if window == BUSY_HOUR:
        if (busiest := busy_hour(record)) is None:
            raise InputError("the trace covers no whole hour in steps of an hour or less", "window")
        window, name = busiest.window, f"the busy hour, {busiest.window},"
    start, length = window_seconds(window)
    unit_seconds = record.calendar.unit_seconds
    begins, ends, local, days = _split_by_period(record, DAY, start)
    ends = np.minimum(ends, begins + (days * DAY + start + length - local) / unit_seconds)
    if record.interval:
        first, last = (np.ceil(edge / record.interval - 1e-6) * record.interval for edge in (begins, ends))
        begins, ends, local = first, last, local + (first - begins) * unit_seconds
    kept = ends > begins
    begins, ends, local, days = begins[kept], ends[kept], local[kept], days[kept]
    edges = np.concatenate([[0.0], np.cumsum(ends - begins)])
    if record.counts is not None and record.interval:
        rows, _ = _ranges(np.round(begins / record.interval), np.round(ends / record.interval))
        part = dataclasses.replace(record, counts=record.counts[rows])
    else:
        assert record.times is not None and record.rows is not None
        rows, piece = _ranges(record.arrived_before(begins), record.arrived_before(ends))
        times = np.sort(np.maximum(record.times[rows] - begins[piece], 0) + edges[piece])
        part = dataclasses.replace(record, times=times, rows=record.rows[rows])
    if part.size < 2:
        raise InputError(f"{window} holds {counted(part.size, 'arrival')} of the trace", "window")
    note = f"Only {name} is used: {part.size:,} of {record.size:,} arrivals, on {counted(len(set(days)), 'day')}."
    calendar = Calendar(edges[:-1], local, unit_seconds)
    return dataclasses.replace(
        part, duration=float(edges[-1]), calendar=calendar, notes=(note, *record.notes)
    )


def _split_by_period(record: Record, period: int, shift: int = 0) -> tuple[Floats, Floats, Floats, Ints]:
    """The record, split wherever the local clock reads `shift` plus a multiple of `period` seconds.

    For each piece: its two ends on the record's clock, its local start, and the number of its period.
    """
    calendar = record.calendar
    assert calendar is not None
    opens = calendar.local
    closes = opens + np.diff(calendar.starts, append=record.duration) * calendar.unit_seconds
    first = np.floor((opens - shift + 1e-4) / period)
    periods, segment = _ranges(first, np.maximum(first + 1, np.ceil((closes - shift - 1e-4) / period)))
    low = np.maximum(periods * period + shift, opens[segment])
    high = np.minimum((periods + 1) * period + shift, closes[segment])
    begins, ends = (
        calendar.starts[segment] + (edge - opens[segment]) / calendar.unit_seconds for edge in (low, high)
    )
    return begins, ends, low, periods


def _ranges(starts: Floats, stops: Floats) -> tuple[Ints, Ints]:
    """The whole numbers of several ranges in a row, and the range that each is from."""
    lengths = (stops - starts).astype(np.int64)
    source = np.repeat(np.arange(len(lengths)), lengths)
    return np.arange(len(source)) + (stops.astype(np.int64) - np.cumsum(lengths))[source], source
