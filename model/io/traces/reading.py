"""A record from a file, or from an array of numbers."""

import dataclasses
import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import LARGEST
from busyhour.model.io.tables.dates import Stamps
from busyhour.model.io.tables.table import Table
from busyhour.model.io.traces.clock import Reader
from busyhour.model.io.traces.from_counts import from_counts
from busyhour.model.io.traces.from_times import from_interarrivals, from_times
from busyhour.model.io.traces.roles import assign_roles, kind_of
from busyhour.model.time_units import SECONDS_IN, YEARS
from busyhour.model.trace.daily import within
from busyhour.model.trace.options import Kind, TraceOptions
from busyhour.model.trace.record import Record


def read_record(path: Path, options: TraceOptions) -> Record:
    notes: list[str] = []
    table = Table(path, options, notes)
    kind, column, clock = assign_roles(table, options)
    starts = f", with their times in column {clock}" if clock else ""
    notes.insert(0, f"Column {column} was read as {kind}{starts}.")
    timed = clock or column
    is_fine = max(sum(map(str.isdecimal, cell)) for cell in timed.sample) > 16  # digits that a double holds
    exact = partial(table.scaled, timed) if is_fine else None
    reader = Reader(options, notes, lambda row: f"line {table.line_of(row)}", exact)
    if kind == "gaps" and column.content != "number":
        return _record(reader, kind, table.amounts(column)[0], None, "s")
    return _record(reader, kind, table.values(column), table.values(clock) if clock else None)


def read_values(
    path: Path, options: TraceOptions, record: Record, choice: int | str, unit: str | None
) -> Floats:
    """The cell in one column for each arrival of the file's `record`."""
    if record.rows is None:
        raise InputError("holds counts, so no arrival has a row of its own to take a value from", "column")
    table = Table(path, options, [])
    column = table.field(choice, "column")
    values, clocked = table.amounts(column, record.rows)
    unit = "s" if clocked else unit
    if unit and record.unit is None:
        cause = f"column {column} holds durations, but the times have no unit; set `time_unit` or `file_unit`"
        raise InputError(cause, "column")
    values = values * SECONDS_IN[unit] / SECONDS_IN[record.unit] if unit and record.unit else values
    values.flags.writeable = False
    return values


def record_of(numbers: ArrayLike, options: TraceOptions) -> Record:
    """From a sequence of times, interarrival times or counts. Python, NumPy and pandas date-times serve as times."""
    reader = Reader(options, [], lambda row: f"entry {row + 1}")
    values = _flat_array(numbers)
    if values.dtype.kind == "M":
        if np.isnat(values).any() or options.kind not in (None, "times"):
            raise InputError("date-times must be times of arrival, with none missing", "trace")
        years = values.astype("datetime64[Y]").astype(int) + 1970
        reader.refuse(
            (years < YEARS[0]) | (years > YEARS[1]), f"is not in the years {YEARS[0]} to {YEARS[1]}"
        )
        return _record(reader, "times", Stamps(values.astype("datetime64[ns]").astype(np.int64), None), None)
    if np.isinf(values).any():
        raise InputError(f"entry {np.isinf(values).argmax() + 1} is not a finite number", "trace")
    kind = options.kind or ("counts" if options.interval else kind_of(values))
    reader.notes.append(f"The numbers were read as {kind}.")
    return _record(reader, kind, values, None)


def _flat_array(numbers: ArrayLike) -> NDArray[Any]:
    """Of floats or of date-times."""
    try:
        array = _with_dates_converted(np.asarray(numbers))
        if array.shape == (0,):
            raise InputError("is empty; give arrival times, gaps or counts", "trace")
        if array.ndim == 1 and array.dtype.kind not in "mbc":
            return array if array.dtype.kind == "M" else array.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise InputError("must be a file, or a flat sequence of numbers or of date-times without a zone", "trace")


def _with_dates_converted(array: NDArray[Any]) -> NDArray[Any]:
    """NumPy keeps Python's date-times as objects."""
    if array.dtype != object or not any(isinstance(entry, datetime.date) for entry in array.flat):
        return array
    for place, entry in enumerate(array.flat, 1):
        if not isinstance(entry, datetime.date) or entry != entry:  # pandas' NaT passes for a date
            raise InputError(f"entry {place} is {quoted(entry)}, not a date-time as the others are", "trace")
        if getattr(entry, "tzinfo", None):
            advice = "give the times in seconds since 1970, and name it in `time_zone`"
            raise InputError(f"entry {place} has a zone; {advice}", "trace")
    return array.astype("datetime64[us]")


def _record(
    reader: Reader,
    kind: Kind,
    values: Floats | Stamps,
    starts: Floats | Stamps | None,
    unit: str | None = None,
) -> Record:
    options = reader.options
    for key in ("interval", "time_column"):
        if kind != "counts" and getattr(options, key):
            raise InputError(f"is for counts, but the trace holds {kind}", key)
    if kind == "times" or isinstance(values, Stamps):
        record = from_times(reader, values)
    elif kind == "gaps":
        record = from_interarrivals(reader, values, unit)
    else:
        record = from_counts(reader, values, starts)
    if not LARGEST**-0.5 < record.duration < LARGEST**0.5:
        raise InputError(f"lasts {record.duration:g}, which is out of range; choose other units")
    record = dataclasses.replace(record, notes=tuple(dict.fromkeys(reader.notes)))
    return within(record, options.window) if options.window else record
