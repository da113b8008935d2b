"""`busyhour.fit`: an MMPP from measured arrivals."""

import datetime
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, Union

from numpy.typing import ArrayLike

from busyhour.model.errors import InputError
from busyhour.model.progress import Progress
from busyhour.model.signatures import Verbatim, public
from busyhour.model.time_units import HOUR
from busyhour.model.trace import Record, Trace, TraceOptions
from busyhour.model.trace.daily import busy_hour, by_day, within
from busyhour.validation.fitting.result import FitResult

_PROFILE_SLOT = 900  # seconds
_AUTO: Any = Verbatim("<auto>")  # an option that was not given; unlike None, it leaves a Trace's own in place


@public()
def fit(
    trace: Union[str, os.PathLike[str], Trace, "ArrayLike", Sequence[datetime.date]],
    *,
    kind: Literal["times", "gaps", "counts"] | None = _AUTO,
    column: str | int | None = _AUTO,
    time_column: str | int | None = _AUTO,
    where: Mapping[Any, Any] | None = _AUTO,
    since: str | datetime.date | None = _AUTO,
    until: str | datetime.date | None = _AUTO,
    interval: float | None = _AUTO,
    method: Literal["likelihood", "moments", "excess"] | None = _AUTO,
    phases: int | None = _AUTO,
    window: str | None = _AUTO,
    longest_gap: float | None = _AUTO,
    ties: Literal["keep", "spread"] | None = _AUTO,
    time_unit: str | None = _AUTO,
    file_unit: str | None = _AUTO,
    time_zone: str | None = _AUTO,
    day_first: bool | None = _AUTO,
    delimiter: str | None = _AUTO,
    decimal: str | None = _AUTO,
    encoding: str | None = _AUTO,
    sheet: str | int | None = _AUTO,
    progress: Progress | None = None,
) -> FitResult:
    """Fit an MMPP to measured arrivals. The result's `arrivals` is ready for a Stream; read its `warnings`.

    An option that is left out is the Trace's own, if a Trace is given. Otherwise, or if None, the data decide it.

    trace: a text, .gz or .xlsx file, "example:NAME", a Trace, or a sequence of numbers or date-times.
    kind: what it holds: arrival times, interarrival times ("gaps"), or counts in equal intervals.
    column: the column that holds them, by name or by number from 1.
    time_column: for counts, the column that says when each interval starts.
    where: the rows to keep, as in {"event": "ENTERQUEUE"}; a list allows several values, {"not": ...} all others.
    since: the first date to keep, such as "2025-03-13", or a moment such as "2025-03-13 09:00".
    until: the last date to keep, or the first moment to leave out.
    interval: for counts without times, the length of an interval.
    method: maximum "likelihood"; two phases matched to the "moments" of counts; or the "excess" of counts, which
        is what a queue feels. By default likelihood, unless that misses the excess by far.
    phases: how many, up to 20. By default the number up to 5 with the lowest BIC, or 4 for the excess.
    window: the part of each day to fit: "busy_hour", or times such as "09:00-11:30". By default all of it.
    longest_gap: a longer silence is a break in the record, and is cut out; math.inf for none.
    ties: equal times are simultaneous arrivals ("keep"), or rounded ones ("spread").
    time_unit: the unit of the result, such as "ms", "s", "min" or "h".
    file_unit: the unit of plain numbers in the trace, and of `interval` and `longest_gap`.
    time_zone: whose clock gives the time of day, as in "Europe/Lisbon".
    day_first: whether 01/02/2025 is 1 February.
    delimiter: the mark between cells, such as ";", "tab" or "space".
    decimal: the decimal mark, "point" or "comma".
    encoding: the file's code page, if it is neither Unicode nor Windows-1252.
    sheet: the sheet of a workbook, by name or by number from 1.
    progress: a function, called now and then with the share done and a phrase.

    >>> import busyhour
    >>> result = busyhour.fit("example:measured-calls", window="busy_hour", time_unit="min", phases=2)
    >>> round(result.arrivals.mean_rate, 1), result.warnings
    (47.5, [])
    """
    options = {k: v for k, v in locals().items() if k in TraceOptions.model_fields and v is not _AUTO}
    return _fit(*_read(trace, options), progress)


def _fit(chosen: TraceOptions, whole: Record, progress: Progress | None) -> FitResult:
    from busyhour.analytic.fit.fitting import fit_record
    from busyhour.analytic.fit.statistics import compare

    file = chosen.file if isinstance(chosen, Trace) else None
    try:
        record = within(whole, chosen.window) if chosen.window else whole
        found = fit_record(record, chosen, progress)
    except InputError as error:
        raise error.in_file(file or "") from None
    hour = busy_hour(whole)
    extent = {name: getattr(record, name) for name in ("kind", "size", "duration", "interval")}
    return FitResult(
        {
            "arrivals": found.process.to_dict(),
            "method": found.method,
            "phases": len(found.process.rates),
            "time_unit": record.unit,
            "warnings": [
                *([f"No MMPP describes this trace. {found.objection}"] if found.objection else []),
                *found.warnings,
            ],
            "notes": record.notes,
            "trace": {"file": file} | extent,
            "busy_hour": hour and hour._asdict(),
            **found.details,
            "options": {key: value for key, value in chosen.to_dict().items() if key not in ("type", "file")},
            "rows": [*(statistic._asdict() for statistic in compare(found)), *_day_profile(whole, record)],
        }
    )


def _read(trace: Any, options: dict[str, Any]) -> tuple[TraceOptions, Record]:
    """The options, checked, and the record before any window is cut from it."""
    from busyhour.model.io.traces.reading import record_of

    if isinstance(trace, str | os.PathLike):
        trace = Trace(file=os.fspath(trace))
    if isinstance(trace, Trace):
        trace = trace.replace(**options)
        return trace, trace.replace(window=None).record()
    chosen = TraceOptions(**options)
    for key in ("column", "time_column", "where", "delimiter", "sheet", "encoding", "decimal", "day_first"):
        if getattr(chosen, key) is not None:
            raise InputError("is for a file, not for a sequence of numbers", key)
    return chosen, record_of(trace, chosen.replace(window=None))


def _day_profile(whole: Record, fitted: Record) -> Iterator[dict[str, Any]]:
    """The mean rate by time of day, with the fit's steady rate where the fit was made."""
    if whole.calendar is None:
        return
    arrivals, observed = (table.sum(axis=0) for table in by_day(whole, _PROFILE_SLOT))
    used = by_day(fitted, _PROFILE_SLOT)[1].sum(axis=0) > 0
    for slot in (observed > observed.max() / 20).nonzero()[0]:
        yield {
            "metric": "rate_by_hour",
            "at": (slot + 0.5) * _PROFILE_SLOT / HOUR,
            "data": arrivals[slot] / observed[slot],
            "fit": fitted.mean_rate if used[slot] else None,
        }
