"""Sums that must come out exactly, in numbers that were printed to a few digits.

A sum that is off by no more than their rounding explains is mended. The field then holds a `Mended`, which gives
the calculations the mended numbers, and a scenario file the written ones. So every copy is mended and noted anew.
"""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, Self

import numpy as np

# Choices, which set apart what a program printed from the round numbers that people type.
_LEAST_DECIMALS, _LEAST_FIGURES = 2, 3  # so 0.3 is read as 0.30, and 20 as 20.0
_MANY_FIGURES = 4  # a number this long is no round one
_MOST_SLIP = Decimal("0.02")  # among short numbers, relative to the total: it lets six times 0.17 pass
_MOST_SLIP_BY_TIES = Decimal("0.001")  # 0.063 and 0.938 pass, but not 0.5 and 0.49


class WrittenFloat(float):
    """A float that prints as it was typed, so that a claim of 0.0120 keeps its four decimals."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = text
        return number

    def __repr__(self) -> str:
        return self.text


class Mended(tuple[Any, ...]):
    """A vector or a matrix whose sums are right, with what was `written` and a `note` on the difference."""

    written: tuple[Any, ...]
    note: str

    @classmethod
    def of(cls, values: Iterable[Any], written: tuple[Any, ...], note: str) -> Self:
        mended = cls(values)
        mended.written, mended.note = written, note
        return mended


def unmended(value: Any) -> Any:
    return value.written if isinstance(value, Mended) else value


class Printed:
    """The precision of a vector or a matrix, printed to fixed decimals or to significant figures.

    Trailing zeros are often dropped, so a short number is taken to be as precise as the longest.
    """

    def __init__(self, numbers: Iterable[float]) -> None:
        shown = [_shortest(number) for number in numbers if number]
        self._decimals = max([_LEAST_DECIMALS, *(-_last_place(number) for number in shown)])
        self._figures = max([_LEAST_FIGURES, *map(_figures, shown)])

    def explains(self, terms: Sequence[float], wanted: int) -> bool:
        """Whether numbers that sum to `wanted` could have been printed as `terms`. Whole numbers are exact."""
        if all(term.is_integer() for term in terms):
            return False
        numbers = list(map(_shortest, terms))
        excess = sum(numbers, Decimal(-wanted))
        slip, total = abs(excess), wanted or max(map(abs, numbers))
        if self._figures < _MANY_FIGURES and slip > _MOST_SLIP * total:
            return False
        most = sum(self._unit(term, too_high=excess > 0) for term in terms) / Decimal(2)
        return slip < most or slip == most <= _MOST_SLIP_BY_TIES * total

    def _unit(self, term: float, too_high: bool) -> Decimal:
        """Of the last digit that was printed; 0 where the term cannot have been rounded in that direction."""
        number = _shortest(term)
        if not number:
            if too_high or self._figures < _MANY_FIGURES:
                return Decimal(0)
            place = -self._decimals
        elif _figures(number) >= _MANY_FIGURES:
            place = _last_place(number)
        else:
            rose_a_decade = number.as_tuple().digits == (1,) and too_high == (number > 0)  # 0.9996 to 1.00
            place = max(-self._decimals, number.adjusted() - rose_a_decade + 1 - self._figures)
        if isinstance(term, WrittenFloat) and not term.text.endswith(".0"):  # which only marks a float
            place = min(place, _last_place(Decimal(term.text)))
        return Decimal(10) ** place


def _shortest(number: float) -> Decimal:
    return Decimal(repr(float(number))).normalize()


def _figures(number: Decimal) -> int:
    return len(number.as_tuple().digits)


def _last_place(number: Decimal) -> int:
    return int(number.as_tuple().exponent)


def product(numbers: Any, factor: float) -> Any:
    """Of a number, a vector or a matrix, to 15 digits, so that 7.5 erlangs are not written as 7.499999999999999."""
    return np.vectorize(lambda number: float(f"{number * factor:.15g}"))(numbers).tolist()
