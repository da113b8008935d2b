"""Running error analysis: a number with a first-order bound on its error, for formulas that cancel."""

from dataclasses import dataclass

from busyhour.analytic.numerics.precision import Number


@dataclass(frozen=True)
class Bounded:
    """Each operation's own rounding is left out, so the operands' errors must allow for a few of them."""

    value: Number
    error: Number = 0

    @staticmethod
    def within(value: Number, relative_error: Number) -> "Bounded":
        return Bounded(value, abs(value) * relative_error)

    def __add__(self, other: "Bounded") -> "Bounded":
        return Bounded(self.value + other.value, self.error + other.error)

    def __sub__(self, other: "Bounded") -> "Bounded":
        return Bounded(self.value - other.value, self.error + other.error)

    def __mul__(self, other: "Bounded") -> "Bounded":
        error = self.error * abs(other.value) + other.error * abs(self.value)
        return Bounded(self.value * other.value, error)

    def __truediv__(self, other: "Bounded") -> "Bounded":
        quotient = self.value / other.value
        return Bounded(quotient, (self.error + other.error * abs(quotient)) / abs(other.value))


ONE = Bounded(1)
