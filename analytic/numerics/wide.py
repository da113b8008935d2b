"""Arrays of numbers, none negative, that lie far outside the range of doubles."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from busyhour.analytic.numerics.kernel import Kernel
from busyhour.analytic.numerics.precision import Arithmetic, Number, Numbers
from busyhour.model.arrays import Floats, Ints

ZERO_EXPONENT = -(2**50)  # so that a zero never sets the scale of a sum
NEGLIGIBLE_SHIFT = -1100


@dataclass(frozen=True)
class Wide:
    """`mantissa` · 2^`exponent`, entry by entry. Scaling by powers of two rounds nothing.

    mpmath numbers have all the range they need, and keep the exponent 0.
    """

    mantissa: Numbers
    exponent: Ints

    @staticmethod
    def of(values: Number, exponent: Ints | int = 0) -> "Wide":
        mantissa, own = np.asarray(values), np.int64(0)
        if mantissa.dtype != object:
            mantissa, own = np.frexp(mantissa)
        return Wide(mantissa, np.where(mantissa == 0, ZERO_EXPONENT, np.add(own, exponent, dtype=np.int64)))

    @staticmethod
    def products(factors: Numbers) -> "Wide":
        """1, f1, f1 f2, ... of positive factors (n,)."""
        factors = np.concatenate([[factors[0] ** 0], factors])
        if factors.dtype == object:
            return Wide(np.cumprod(factors), np.zeros(len(factors), dtype=np.int64))
        exponent = np.cumsum(np.log2(factors)).astype(np.int64)
        return Wide(np.cumprod(np.ldexp(factors, -np.diff(exponent, prepend=0).astype(np.intc))), exponent)

    def __len__(self) -> int:
        return len(self.mantissa)

    def __getitem__(self, index: Any) -> "Wide":
        return Wide(np.asarray(self.mantissa[index]), np.asarray(self.exponent[index]))

    def __mul__(self, other: "Wide") -> "Wide":
        return Wide.of(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: "Wide") -> "Wide":
        return Wide.of(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def __add__(self, other: "Wide") -> "Wide":
        top = np.maximum(self.exponent, other.exponent)
        return Wide.of(self._in_units(top) + other._in_units(top), top)

    def sum(self) -> "Wide":
        top = self.exponent.max()
        return Wide.of(self._in_units(top).sum(), top)

    def values(self) -> Numbers:
        """Plain numbers; doubles underflow to 0 and overflow to infinity."""
        with np.errstate(over="ignore"):
            return self._in_units(0)

    def logs(self) -> Floats:
        return np.asarray(np.log(self.mantissa) + math.log(2) * self.exponent)

    def delayed(self, places: int) -> "Wide":
        """Entry j is the old entry j - places, or 0."""
        mantissa, exponent = self.mantissa * 0, np.full(len(self), ZERO_EXPONENT)
        if places < len(self):
            mantissa[places:] = self.mantissa[: len(self) - places]
            exponent[places:] = self.exponent[: len(self) - places]
        return Wide(mantissa, exponent)

    def window_sums(self, width: int) -> "Wide":
        """Entry j is the sum of the `width` entries up to j, by doubling: no subtraction, O(n log width)."""
        if width == 1:
            return self
        if width % 2:
            return self + self.window_sums(width - 1).delayed(1)
        half = self.window_sums(width // 2)
        return half + half.delayed(width // 2)

    def filtered(self, weights: Numbers, ratio: Number, stride: int, arithmetic: Arithmetic) -> "Wide":
        """y(j) = Σ_l weights[l] x(j - l stride) + ratio y(j - stride), for x of shape (n,)."""
        mantissa, exponent = arithmetic.zeros(len(self)), np.full(len(self), ZERO_EXPONENT)
        loop = arithmetic.loop(_filter, 4 * len(self) * (len(weights) + 1))
        given = np.ascontiguousarray(self.mantissa), np.ascontiguousarray(self.exponent)
        loop(*given, weights, ratio, stride, mantissa, exponent, arithmetic.digits is None)
        return Wide(mantissa, exponent)

    def running_sums(self, arithmetic: Arithmetic) -> "Wide":
        return self.filtered(arithmetic.array([1]), arithmetic.number(1), 1, arithmetic)

    def _in_units(self, exponent: Any) -> Numbers:
        if np.asarray(self.mantissa).dtype == object:
            return self.mantissa
        shift = np.minimum(np.maximum(self.exponent - exponent, 2 * NEGLIGIBLE_SHIFT), -2 * NEGLIGIBLE_SHIFT)
        return np.asarray(np.ldexp(self.mantissa, shift.astype(np.intc)))


@Kernel
def _filter(
    x: Numbers,
    x_exponent: Ints,
    weights: Numbers,
    ratio: Number,
    stride: int,
    y: Numbers,
    y_exponent: Ints,
    rescale: bool,
) -> None:
    for j in range(len(x)):
        total, top = y[j], ZERO_EXPONENT
        if j >= stride and ratio > 0:
            total, top = ratio * y[j - stride], int(y_exponent[j - stride])
        for lag in range(min(len(weights), j // stride + 1)):
            term, own = weights[lag] * x[j - lag * stride], int(x_exponent[j - lag * stride])
            if own > top:
                total, term, top, own = term, total, own, top
            total += term if own == top else math.ldexp(term, max(own - top, NEGLIGIBLE_SHIFT))
        if total > 0:
            if rescale and not 1e-20 < total < 1e20:
                total, shift = math.frexp(total)
                top += shift
            y[j], y_exponent[j] = total, top
