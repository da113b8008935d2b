"""Kinds of field: numbers with their ranges, lists, probability vectors and square matrices."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, Generic, Protocol, TypeAlias, TypeVar, overload

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, WithJsonSchema, WrapValidator

from busyhour.model.errors import InputError, quoted, suggestion
from busyhour.model.rounding import Mended, Printed, WrittenFloat

SUM_TOLERANCE = 1e-9  # a sum this near is right, and needs no note
LARGEST = 1e100  # cubes of anything smaller still fit in a double
LARGEST_COUNT = 10**9

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

if TYPE_CHECKING:
    # A list may be given as a NumPy array or a pandas Series, and is held as a tuple. A type checker has one type for
    # both, so `_Array` accepts whatever has `__array__`, and reads as a sequence through a base that is not checked.
    class _ReadsAsSequence(Any, Generic[T_co]):  # type: ignore[misc]
        def __iter__(self) -> Iterator[T_co]: ...
        @overload
        def __getitem__(self, index: int) -> T_co: ...
        @overload
        def __getitem__(self, index: slice) -> Sequence[T_co]: ...
        def __getitem__(self, index: Any) -> Any: ...

    class _Array(_ReadsAsSequence[T_co], Protocol[T_co]):  # type: ignore[misc]
        def __array__(self) -> Any: ...

    _List: TypeAlias = Sequence[T] | _Array[T]
else:
    _List = Sequence


def to_number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise InputError(f"must be a number, not {quoted(value)}")
    try:
        return float(value)
    except ValueError:
        raise InputError(f"must be a number, not {quoted(value)}") from None
    except OverflowError:
        raise InputError("is too large") from None


def real(wanted: str, holds: Callable[[float], bool]) -> BeforeValidator:
    def check(value: object) -> float:
        number = to_number(value)
        if not (math.isfinite(number) and holds(number)):
            raise InputError(f"must be {wanted}, not {quoted(value)}")
        if number and not 1 / LARGEST <= abs(number) <= LARGEST:
            raise InputError(f"{number:g} is outside {1 / LARGEST:g} to {LARGEST:g}; choose other units")
        return number

    return BeforeValidator(check)


def whole_number(value: object, least: int, most: int = LARGEST_COUNT) -> int:
    number = to_number(value)
    if not number.is_integer() or number < least:
        raise InputError(f"must be a whole number, {least} or more, not {quoted(value)}")
    if number > most:
        raise InputError(f"must be at most {most:,}, not {quoted(value)}")
    return int(number)


def whole(least: int, most: int = LARGEST_COUNT) -> BeforeValidator:
    return BeforeValidator(lambda value: whole_number(value, least, most))


def _whole_or_infinite(least: int) -> BeforeValidator:
    return BeforeValidator(lambda x: math.inf if to_number(x) == math.inf else whole_number(x, least))


def or_inf(**finite: object) -> WithJsonSchema:
    """JSON has no infinity, so a file writes it as text."""
    return WithJsonSchema({"anyOf": [finite, {"const": "inf"}]})


def to_tuple(value: Any) -> tuple[Any, ...]:
    if isinstance(value, Mapping | BaseModel):
        raise InputError("must be a list, not one table; in TOML its heading needs double brackets, [[...]]")
    if isinstance(value, str | bytes) or not hasattr(value, "__iter__"):
        raise InputError(f"must be a list, not {quoted(value)}")
    return tuple(value)


def _not_empty(values: Sequence[T]) -> Sequence[T]:
    if not values:
        raise InputError("must have at least one entry")
    return values


def _keep_digits(value: object, check: Callable[[object], float]) -> float:
    """Until the sum has been judged, in which 0.330 says more than 0.33."""
    number = check(value)
    return WrittenFloat(str(value)) if isinstance(value, WrittenFloat | str) else number


def _sums_to_one(values: Sequence[float]) -> Sequence[float]:
    written, total = tuple(map(float, values)), math.fsum(values)
    if abs(total - 1) <= SUM_TOLERANCE:
        return written if abs(total - 1) < 1e-15 else tuple(value / total for value in written)
    if not Printed(values).explains(values, 1):
        raise InputError(f"must sum to 1, not {total:.12g}")
    note = f"the sum is {total:.12g}, which rounding explains. Each entry was divided by it."
    return Mended.of((value / total for value in written), written, note)


def _square(rows: Sequence[Sequence[float]]) -> Sequence[Sequence[float]]:
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows):
            raise InputError(f"must be square, but row {number} of {len(rows)} has {len(row)} entries")
    return rows


def _label(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise InputError(f"must be some text, not {quoted(value)}")
    return str(value)


def one_of(value: object, choices: Collection[str], key: str = "") -> str:
    """The choice that `value` names, in any letter case and with hyphens or underscores."""
    if (name := str(value).strip().lower().replace("-", "_")) not in choices:
        raise InputError(f"{quoted(value)} is unknown; {suggestion(name, choices)}", key)
    return name


def word(*choices: str) -> BeforeValidator:
    return BeforeValidator(lambda value: one_of(value, choices))


def same_length(key: str, values: Sequence[object], wanted: int, reason: str) -> None:
    if len(values) != wanted:
        raise InputError(f"has {len(values)} entries, but needs {wanted}: {reason}", key)


Finite = Annotated[float, real("a finite number", lambda _: True)]
Positive = Annotated[float, Field(gt=0), real("a finite number above 0", lambda x: x > 0)]
NonNegative = Annotated[float, Field(ge=0), real("a finite number, 0 or more", lambda x: x >= 0)]
Probability = Annotated[float, Field(ge=0, le=1), real("between 0 and 1", lambda x: 0 <= x <= 1)]
BelowOne = Annotated[float, Field(ge=0, lt=1), real("at least 0 and below 1", lambda x: 0 <= x < 1)]
Fraction = Annotated[float, Field(gt=0, lt=1), real("above 0 and below 1", lambda x: 0 < x < 1)]
CV = Annotated[float, Field(ge=1e-6, le=1e3), real("between 1e-6 and 1000", lambda x: 1e-6 <= x <= 1e3)]
Count = Annotated[int, Field(ge=1), whole(1)]
Level = Annotated[int, Field(ge=0), whole(0)]
Places = Annotated[int | float, _whole_or_infinite(0), or_inf(type="number", minimum=0)]
if TYPE_CHECKING:
    # It takes math.inf, and reads as an int in the code that refuses "servers=inf".
    Servers: TypeAlias = int | Any
else:
    Servers = Annotated[int | float, _whole_or_infinite(1), or_inf(type="integer", minimum=1)]
Label = Annotated[str, BeforeValidator(_label)]
OptionalLabel = Annotated[Label | None, BeforeValidator(lambda value: None if value == "" else value)]

Items = Annotated[_List[T], BeforeValidator(to_tuple)]
SomeItems = Annotated[_List[T], BeforeValidator(to_tuple), AfterValidator(_not_empty)]
_Term = Annotated[T, WrapValidator(_keep_digits)]
Probabilities = Annotated[SomeItems[_Term[Probability]], AfterValidator(_sums_to_one)]
Matrix = Annotated[SomeItems[Items[_Term[Finite]]], AfterValidator(_square)]
