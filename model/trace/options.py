"""How a trace is read and fitted. The names are the same in a scenario, in Python and in `busyhour fit`."""

import datetime
import re
import zoneinfo
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, TypeAlias, get_args

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, WithJsonSchema

from busyhour.model.description import Description
from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import Label, Positive, or_inf, to_number, whole, whole_number, word
from busyhour.model.time_units import DAY, HOUR, SECONDS_IN, YEARS, unit_named
from busyhour.model.trace.where import WHERE_SCHEMA, checked_where

Kind: TypeAlias = Literal["times", "gaps", "counts"]
FitMethod: TypeAlias = Literal["likelihood", "moments", "excess"]

MOST_PHASES = 20  # a budget of time: a fit of m phases has m² parameters
BUSY_HOUR = "busy_hour"


def window_seconds(window: str) -> tuple[int, int]:
    """The start and the length of a daily window such as "22:30-01:00"."""
    clock = r"([01]?\d|2[0-4])(?::([0-5]\d))?"
    match = re.fullmatch(rf"{clock}\s*[-–]\s*{clock}", window)
    if not match:
        raise InputError(f'must be "{BUSY_HOUR}" or times of day such as "09:00-11:30", not {quoted(window)}')
    start, end = (HOUR * int(match[at]) + 60 * int(match[at + 1] or 0) for at in (1, 3))
    if start == end:
        raise InputError(f"{window} ends when it starts")
    return start % DAY, (end - start) % DAY or DAY


def until_moment(text: str) -> datetime.datetime:
    """The first moment that `until` leaves out: a bare date is kept to its end."""
    return datetime.datetime.fromisoformat(text) + datetime.timedelta(days=":" not in text)


def _date(value: object) -> str:
    text = str(value).strip()
    with suppress(ValueError):
        moment = datetime.datetime.fromisoformat(text)
        if YEARS[0] <= moment.year <= YEARS[1]:
            return str(moment if len(text) > 10 else moment.date())
    raise InputError(f"must be a date such as 2025-03-13 or 2025-03-13 09:00, not {quoted(value)}")


def _delimiter(value: object) -> str:
    names = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|", "space": " "}
    mark = names.get(str(value).lower(), str(value))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\n\r\0':
        raise InputError(f'must be one mark such as ";", or "tab" or "space", not {quoted(value)}')
    return mark


def _unit(label: str) -> str:
    if unit := unit_named(label):
        return unit
    raise InputError(f"{quoted(label)} is not a unit of time; choose from {', '.join(SECONDS_IN)}")


def _window(text: str) -> str:
    if re.fullmatch("busy[-_ ]?hour", text.strip().lower()):
        return BUSY_HOUR
    window_seconds(text.strip())
    return text.strip()


def _mark(value: object) -> str:
    mark = {"point": ".", "comma": ","}.get(str(value).lower(), str(value))
    if mark not in (".", ","):
        raise InputError(f'must be "." or ",", not {quoted(value)}')
    return mark


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"{quoted(name)} is not a time zone; name one such as Europe/Lisbon") from None
    return name


def _longest(value: object) -> float:
    if not (length := to_number(value)) > 0:
        raise InputError(f"must be above 0, or inf, not {quoted(value)}")
    return length


def _name_or_number(value: object) -> int | str:
    return value if isinstance(value, str) else whole_number(value, 1)


Unit = Annotated[Label, AfterValidator(_unit)]
Date = Annotated[str, BeforeValidator(_date)]
Where = Annotated[Mapping[str, Any], PlainValidator(checked_where), WithJsonSchema(WHERE_SCHEMA)]
Choice = Annotated[int | str, BeforeValidator(_name_or_number)]
Phases = Annotated[int, Field(ge=1), whole(1, MOST_PHASES)]
Longest = Annotated[float, BeforeValidator(_longest), or_inf(type="number", exclusiveMinimum=0)]


class TraceOptions(Description):
    """The options of a `Trace`, which lists them. They also serve for a sequence of numbers."""

    kind: Annotated[Kind, word(*get_args(Kind))] | None = None
    column: Choice | None = None
    time_column: Choice | None = None
    where: Where | None = None
    since: Date | None = None
    until: Date | None = None
    interval: Positive | None = None
    phases: Phases | None = None
    method: Annotated[FitMethod, word(*get_args(FitMethod))] | None = None
    window: Annotated[Label, AfterValidator(_window)] | None = None
    longest_gap: Longest | None = None
    ties: Annotated[Literal["keep", "spread"], word("keep", "spread")] | None = None
    time_unit: Unit | None = None
    file_unit: Unit | None = None
    time_zone: Annotated[Label, AfterValidator(_zone)] | None = None
    day_first: bool | None = None
    delimiter: Annotated[str, BeforeValidator(_delimiter)] | None = None
    decimal: Annotated[Literal[".", ","], BeforeValidator(_mark)] | None = None
    encoding: Label | None = None
    sheet: Choice | None = None
