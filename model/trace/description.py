"""`arrivals = { type = "trace", ... }`: a file of measured arrivals."""

import hashlib
import os
import stat
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator

from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import Label, Positive
from busyhour.model.io.examples import trace_path
from busyhour.model.io.text import InputWarning
from busyhour.model.rounding import product
from busyhour.model.time_units import SECONDS_IN, UNIT_WORDS, unit_named
from busyhour.model.trace.carried import read_by_sender
from busyhour.model.trace.options import TraceOptions
from busyhour.model.trace.record import Record


def _path_text(value: object) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class Trace(TraceOptions):
    """Measured arrivals. A solver uses the MMPP fitted to them, and a simulator replays them.

    file: text, plain or packed, or .xlsx; "example:NAME" is a bundled one. All else is found from the data if left out.
    kind: "times", "gaps" (interarrival times) or "counts".
    column, time_column: where the data are, and the times of counts; by name, or by number from 1.
    where: the rows to keep, as in {"event": "ENTERQUEUE"}; a list allows several values, {"not": ...} all others.
    since, until: the first and last dates to keep, such as "2025-03-13"; or moments, such as "2025-03-13 09:00".
    interval: the length of one count's interval.
    method: of the fit, "likelihood", "moments" or "excess".
    phases: of the fitted MMPP, 1 to 20.
    window: the part of each day to use, "busy_hour" or such as "09:00-11:30".
    longest_gap: a longer silence is a gap in the record, and is cut out.
    ties: "keep" where tied times are simultaneous arrivals, or "spread" where they are rounded.
    time_unit: of the result: "ns", "us", "ms", "s", "min", "h" or "d".
    file_unit: of times and gaps that are plain numbers, and of `interval` and `longest_gap`; `time_unit` by default.
    time_zone: whose clock gives the time of day, such as "Europe/Lisbon".
    day_first: whether 01/02/2025 is in February.
    delimiter: the mark between cells, such as ";", "tab" or "space".
    decimal: the decimal mark, "point" or "comma".
    encoding: of text that is not Unicode.
    sheet: of a workbook; by name, or by number from 1.
    speed: play the record this many times as fast. Each arrival keeps its own service time.
    """

    type: Literal["trace"] = "trace"
    file: Annotated[Label, BeforeValidator(_path_text)]
    speed: Positive | None = None

    hides_its_fields = True

    @property
    def path(self) -> Path:
        return trace_path(self.file)

    @property
    def mean_rate(self) -> float:
        return self.record().mean_rate

    @property
    def fingerprint(self) -> str:
        """A hash of the file's content."""
        return _digest(self.path, self._version())

    @read_by_sender
    def record(self) -> Record:
        """The arrivals. The file is read again only when it has changed."""
        return _read(self.replace(phases=None, method=None), self._version())

    @read_by_sender
    def values(self, column: str | int, unit: str | None = None, /) -> Floats:
        """Each arrival's own value in another column of its row, in the order of `record().times`.

        Durations such as 0:03:25 come in the record's unit of time, as do plain numbers if their `unit` is given.
        `file_unit` does not apply: they may be bytes, or seconds beside times in milliseconds.
        """
        return _values(self.replace(phases=None, method=None, speed=None), self._version(), column, unit)

    def faster(self, factor: float, switching: float = 1) -> Self:
        return self.replace(speed=product(self.speed or 1, factor))

    def in_scenario(self, time_unit: str | None) -> Self:
        """This trace in its scenario's unit of time, read now so that a fault shows when the scenario loads."""
        unit = unit_named(time_unit)
        if unit and self.time_unit not in (None, unit):
            cause = f"is {self.time_unit!r}, but the scenario is in {unit!r}; `file_unit` says what the file is in"
            raise InputError(cause, "time_unit")
        trace = self.replace(time_unit=unit or self.time_unit)
        try:
            record = trace.record()
        except InputError as error:
            advice = " (in a scenario, each option is a key beside `file`)" if " --" in error.cause else ""
            raise InputError(f"{self.file}: {error.cause}{advice}", error.key or "file") from None
        if trace.time_unit is None and (record.calendar or trace.window):
            advice = f"set the scenario's `time_unit` to one of {', '.join(SECONDS_IN)}"
            if time_unit:
                cause = f"the dates in {self.file} cannot be converted to {quoted(time_unit)}; {advice}"
                raise InputError(cause, "time_unit")
            message = (
                f"{self.file} is dated, and the scenario names no unit of time, so all its times are taken as "
                f"{UNIT_WORDS[record.unit or 's']}s, service times too; {advice}"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        return trace

    @read_by_sender
    def _version(self) -> tuple[int, ...]:
        path = self.path
        try:
            status = path.stat()
        except (OSError, ValueError) as error:
            raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}", file=self.file) from None
        if stat.S_ISDIR(status.st_mode):
            raise InputError("is a folder, not a trace", file=self.file)
        return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=8)
def _read(trace: Trace, version: tuple[int, ...]) -> Record:
    from busyhour.model.io.traces.reading import read_record

    if trace.speed:
        return _read(trace.replace(speed=None), version).faster(trace.speed)
    try:
        return read_record(trace.path, trace)
    except InputError as error:
        raise error.in_file(trace.file) from None


@lru_cache(maxsize=8)
def _values(trace: Trace, version: tuple[int, ...], column: str | int, unit: str | None) -> Floats:
    from busyhour.model.io.traces.reading import read_values

    try:
        return read_values(trace.path, trace, _read(trace, version), column, unit)
    except InputError as error:
        raise error.in_file(trace.file) from None


@lru_cache(maxsize=64)
def _digest(path: Path, version: tuple[int, ...]) -> str:
    with path.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
