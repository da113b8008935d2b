"""Several records on one clock, so that calls which came together in life come together in a replay."""

import dataclasses
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.model.trace.description import Trace
from busyhour.model.trace.options import BUSY_HOUR
from busyhour.model.trace.record import Calendar, Record


def aligned(traces: Collection[Trace]) -> tuple[Record, ...] | None:
    """Their records by date, with only the times that none covers cut out. None if the dates do not allow that.

    Each trace has a busy hour of its own, so those are taken to coincide. Undated times compare only within a file.
    """
    if len(traces) < 2 or any(trace.window == BUSY_HOUR for trace in traces):
        return None
    return _by_date(tuple(trace.record() for trace in traces), len({trace.file for trace in traces}) == 1)


@lru_cache(maxsize=4)
def _by_date(records: tuple[Record, ...], one_file: bool) -> tuple[Record, ...] | None:
    calendars = [record.calendar for record in records if record.calendar and record.times is not None]
    if one_file and not calendars:
        calendars = [Calendar(np.zeros(1), np.array([r.first]), 1.0) for r in records if r.first is not None]
    if len(calendars) < len(records):
        return None
    origin = min(calendar.local[0] for calendar in calendars)
    opens = [(calendar.local - origin) / calendar.unit_seconds for calendar in calendars]
    lengths = [
        np.diff(c.starts, append=record.duration) for c, record in zip(calendars, records, strict=True)
    ]
    starts, ends = _union(np.concatenate(opens), np.concatenate(lengths))
    edges = np.append(0.0, np.cumsum(ends - starts))
    apart = sum(record.duration for record in records)
    if np.isclose(edges[-1], apart, rtol=1e-9, atol=0):  # no time in common
        return None
    moved = []
    for record, calendar, own in zip(records, calendars, opens, strict=True):
        assert record.times is not None
        shifts = own - (starts - edges[:-1])[np.searchsorted(starts, own, "right") - 1] - calendar.starts
        times = record.times + shifts[np.searchsorted(calendar.starts, record.times, "right") - 1]
        if (np.diff(times) < 0).any():  # the clocks went back
            return None
        moved.append(dataclasses.replace(record, times=times, duration=float(edges[-1]), calendar=None))
    return tuple(moved)


def _union(opens: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """The starts and ends of the disjoint stretches that these cover."""
    order = np.argsort(opens)
    opens, closes = opens[order], np.maximum.accumulate((opens + lengths)[order])
    is_first = np.append(True, opens[1:] > closes[:-1])
    return opens[is_first], closes[np.append(is_first[1:], True)]
