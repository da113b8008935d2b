"""Running one recursion in doubles or in arbitrary precision, and counting the digits that doubles lose."""

import math
import sys
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from busyhour.analytic.method import Solution, Value
from busyhour.analytic.numerics.kernel import Kernel
from busyhour.model.metrics import Key

P = ParamSpec("P")
R = TypeVar("R")

Number: TypeAlias = Any  # a float, or an mpmath number
Numbers: TypeAlias = NDArray[Any]  # an array of either

EPSILON = sys.float_info.epsilon
UNIT_ROUNDOFF = EPSILON / 2
DOUBLE_DIGITS = -math.log10(UNIT_ROUNDOFF)

# Doubles end at 2e-308. A longer calculation needs a wider margin, since underflow on the way costs digits.
UNDERFLOW = 1e-300  # the absolute error of a sum of probabilities; it also stands for 0 in a logarithm
SMALLEST = 1e-295  # of a recursion's results; a smaller one is given as 0
TINY = 1e-290  # the same for a probability that comes from a transform
UNDERFLOW_DEPTH = 700.0  # about −log `UNDERFLOW`


class Arithmetic:
    """Doubles, or with `digits`, mpmath numbers in object arrays. NumPy's operators serve both."""

    def __init__(self, digits: int | None = None) -> None:
        self.digits = digits
        self.roundoff: Number = UNIT_ROUNDOFF
        self._context: Any = None
        if digits is not None:
            import mpmath

            self._context = mpmath.MPContext()  # its own, so the user's mpmath keeps its precision
            self._context.dps = digits
            self.roundoff = self._context.eps / 2

    def number(self, value: Number) -> Number:
        return float(value) if self._context is None else self._context.mpf(value)

    def array(self, values: ArrayLike) -> Numbers:
        doubles = np.asarray(values, dtype=float)
        return doubles if self._context is None else self.apply("mpf", doubles)

    def zeros(self, shape: int | tuple[int, ...]) -> Numbers:
        return np.zeros(shape) if self._context is None else np.full(shape, self.number(0), dtype=object)

    def apply(self, function: str, values: Any) -> Any:
        """A function that NumPy and mpmath name alike, such as "exp" or "log1p", of each value."""
        if self._context is None:
            return getattr(np, function)(values)
        return np.frompyfunc(getattr(self._context, function), 1, 1)(values)

    def loop(self, kernel: Kernel[P, R], steps: float) -> Callable[P, R]:
        return kernel.for_steps(steps) if self._context is None else kernel.interpreted


DOUBLES = Arithmetic()


def rounded(value: Number, error: Number) -> Value:
    """In doubles, a value that is not 0 in theory, though it may be too small to hold."""
    double, bound = float(value), float(error)
    if not (math.isfinite(double) and math.isfinite(bound)):
        return Value(double, math.inf)
    if abs(double) < SMALLEST:
        return Value(0.0, max(SMALLEST, bound))
    return Value(double, bound + UNIT_ROUNDOFF * abs(double))


def range_notes(values: Mapping[Key, Value]) -> tuple[str, ...]:
    """A note that names the first value too large for a double, if there is one."""
    beyond = next((key for key, found in values.items() if math.isinf(found.value)), None)
    return () if beyond is None else (f"{beyond} is beyond the range of doubles, which ends at 1.8e308.",)


def solve_in_digits(solve: Callable[[Arithmetic], Solution], digits: int | None) -> Solution:
    """The solution in doubles; or in `digits` digits, with the most digits that doubles lost in any row."""
    plain = solve(DOUBLES)
    if digits is None:
        return plain
    precise = solve(Arithmetic(digits))
    judged = [key for key, found in precise.values.items() if found.value and found.reliable]
    losses = {key: _digits_lost(plain.values.get(key), precise.values[key]) for key in judged}
    worst = max(losses, key=losses.__getitem__, default=None)
    lost = None if worst is None else round(losses[worst], 1)
    note = f"Computed with {digits} digits. "
    if worst is None:
        note += "No row is certain enough to show what doubles lost."
    elif lost:
        note += f"Doubles lost {lost:g} of their 16 digits in the worst row, {worst}."
    else:
        note += "Doubles lost no digits, as far as this run can tell."
    details = {**precise.details, "digits": digits, "digits_lost": lost}
    return Solution(precise.values, (*precise.notes, note), details)


def _digits_lost(plain: Value | None, precise: Value) -> float:
    if plain is None or not math.isfinite(plain.value):
        return DOUBLE_DIGITS
    # What the precise run's own error could explain is not held against doubles.
    miss = (abs(plain.value - precise.value) - precise.error) / abs(precise.value)
    return min(DOUBLE_DIGITS, math.log10(max(1.0, miss / UNIT_ROUNDOFF)))
