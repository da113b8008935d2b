"""Numerical Laplace inversion of the tail of a waiting time, to relative accuracy however deep.

With V(s) = E[exp(−sW); W > 0], the tail T has the transform (V(0) − V(s)) / s. The midpoint rule along
Re s = A/P − τ turns Bromwich's integral into a Fourier series of period P. The exponential tilt τ minimises
Chernoff's bound V(−τ) exp(−τt), so both rounding and the aliasing error, which is below exp(−A) times that
bound, are small beside T(t) itself. A smooth window truncates the series, and one series serves every t in a
band. The truncation error is estimated from shorter windows. For the series and its aliasing error see Abate
and Whitt, "The Fourier-series method for inverting transforms of probability distributions". The window, the
search for τ and the safety factors on the errors are heuristics.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Protocol, TypeAlias

import numpy as np

from busyhour.analytic.method import Value
from busyhour.analytic.numerics.arrays import Complexes
from busyhour.analytic.numerics.precision import TINY
from busyhour.model.arrays import Floats

Allowance: TypeAlias = Callable[[float], float]  # the error that will do, given the value

_ALIASING = 30.0  # A: exp(−30) is 1e-13
_PERIODS = (4.0, 8.0, 12.0)  # P / t in a band: least, first, most. Rounding grows by exp(A t / P) ≤ 1,800
_FIRST_TERMS = 256  # doubled as needed
_GOAL = 3e-6  # a budget: the relative error at which the work stops


class SingularPart(Protocol):
    """A function with the tail's singularities and a known transform. Subtracting it speeds convergence."""

    def transform(self, s: Complexes, shift: float) -> Complexes:
        """(n, columns), times exp(−shift)."""

    def at(self, time: float, column: int) -> Value: ...


class Law(ABC):
    """Distributions of waiting times, one in each column, given by their transforms. They may be defective."""

    mass: Floats  # (columns,): V(0)
    noise: float  # relative error of a value of V
    time_scale: float  # a typical service time
    most_terms: int  # that a series can afford

    @abstractmethod
    def transform(self, s: Complexes, shift: float) -> Complexes:
        """V(s) exp(−shift), (n, columns), along one vertical line."""

    @abstractmethod
    def log_generating(self, tilts: Floats) -> Floats:
        """log V(−τ), (n, columns); infinite where it diverges."""

    def singular_part(self, tilt: float, up_to: float) -> SingularPart | None:
        return None

    def ripple(self, tilt: float, time: float) -> tuple[Floats, Floats] | None:
        """Rising frequencies, and the relative size of any oscillation in the tail at or above each."""
        return None

    def split(self, cut: float, time: float) -> "list[Law]":
        """Parts that sum to this law: rare ones, and one free of services whose tails fall slower than `cut`."""
        return []


@cache
def _windows(terms: int) -> Floats:
    """(3, terms): error-function windows that close at all, three quarters and half of the terms."""
    places = (np.arange(terms) + 0.5) / terms
    return np.array([[math.erfc(11.5 * (x / end - 0.5)) / 2 for x in places] for end in (1, 0.75, 0.5)])


class _Band:
    """One Fourier series, lengthened on demand."""

    def __init__(self, law: Law, time: float, tilt: float, log_generating: Floats) -> None:
        self.law, self.tilt, self.log_generating = law, tilt, log_generating
        self.period, self.shift = _PERIODS[1] * time, tilt * time
        self.damping = _ALIASING / self.period - tilt
        self.singular_part = law.singular_part(tilt, 1.25 * self.period / _PERIODS[0])
        self.frequencies = np.zeros(0)
        self.values = np.zeros((0, len(law.mass)), dtype=complex)
        self.sizes = np.zeros(len(law.mass))
        self.ripple = law.ripple(tilt, self.period / _PERIODS[2])
        self._extend(_FIRST_TERMS)

    def _unresolved(self, terms: int) -> float:
        if self.ripple is None:
            return 0.0
        frequencies, sizes = self.ripple
        return float(np.interp(0.4 * terms * 2 * math.pi / self.period, frequencies, sizes, right=0))

    def _extend(self, terms: int) -> None:
        frequencies = (2 * np.arange(len(self.frequencies), terms) + 1) * math.pi / self.period
        s = self.damping + 1j * frequencies
        with np.errstate(all="ignore"):  # a column that this tilt does not suit may overflow
            mass, positive = self.law.mass * math.exp(-self.shift), self.law.transform(s, self.shift)
            values = (mass - positive) / s[:, None]
            self.sizes = self.sizes + np.dot(1 / np.abs(s), mass + np.abs(positive))
            if self.singular_part:
                singular = self.singular_part.transform(s, self.shift)
                values, self.sizes = values - singular, self.sizes + np.abs(singular).sum(axis=0)
        self.frequencies = np.concatenate([self.frequencies, frequencies])
        self.values = np.concatenate([self.values, values])

    def covers(self, time: float) -> bool:
        return _PERIODS[0] * time <= self.period <= _PERIODS[2] * time

    def log_bound(self, time: float, column: int) -> float:
        return float(self.log_generating[column] - self.tilt * time)

    def tail(self, time: float, column: int, allowed: Allowance) -> Value:
        factor = 2 / self.period * math.exp(self.damping * time + self.shift)
        known = self.singular_part.at(time, column) if self.singular_part else Value(0.0, 0.0)
        aliasing = 10 * math.exp(self.log_bound(time, column) - _ALIASING)
        while True:
            terms = self.values[:, column] * np.exp(1j * self.frequencies * time)
            sums = factor * (_windows(len(terms)) @ terms.view(float).reshape(-1, 2))
            best = float(sums[0, 0]) + known.value
            # On a near jump every window gives half of it, and only the imaginary parts differ: by
            # log(2) / π of the jump, so three times the modulus covers the other half.
            change = float(np.hypot(*(sums[1:] - sums[0]).T).max())
            floor = self.law.noise * (factor * self.sizes[column] + abs(best) * (1 + self.tilt * time))
            floor += aliasing + known.error
            ripple = 10 * self._unresolved(len(terms)) * abs(best)
            tail = Value(max(best, 0.0), float(3 * change + floor + ripple) + TINY)
            done = tail.error <= allowed(tail.value) or change + ripple <= floor
            if done or 2 * len(terms) > self.law.most_terms:
                return tail
            self._extend(2 * len(terms))


class Tails:
    """P(W > t) for the columns of a law. Work done for one point is kept for the next."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self._bands: list[_Band] = []
        self._parts: dict[tuple[int, int], list[Tails]] = {}
        self._tilts, self._logs = np.zeros(0), np.zeros((0, len(law.mass)))

    def __call__(self, time: float, column: int, versus: float | None = None) -> Value:
        """With `versus`, the tail need only be good enough to compare with that."""

        def allowed(value: float) -> float:
            # Beside a near jump, short series all give about half of it, so rough agreement proves nothing.
            rough = 0.0 if versus is None else min(abs(value - versus) / 10, 1e-3 * max(value, versus))
            return max(_GOAL * value + 10 * TINY, rough)

        best = self._whole(time, column, allowed)
        # A rare long service limits τ, so the parts with and without one are inverted separately.
        for depth in (40, 120, 360):
            if best.error <= allowed(best.value) or not time:
                break
            if len(parts := self._split(depth, round(2 * math.log2(time)))) > 1:
                best = min(best, _sum_of(parts, time, column, allowed), key=lambda tail: tail.error)
        return best

    def _split(self, depth: int, half_octaves: int) -> "list[Tails]":
        if (depth, half_octaves) not in self._parts:
            time = 2 ** (half_octaves / 2)
            self._parts[depth, half_octaves] = [Tails(law) for law in self.law.split(depth / time, time)]
        return self._parts[depth, half_octaves]

    def _whole(self, time: float, column: int, allowed: Allowance) -> Value:
        mass = float(self.law.mass[column])
        if time <= 1e-100 * self.law.time_scale or mass < TINY:
            return Value(mass, self.law.noise * mass + TINY)
        index = self._best_tilt(time, column)
        log_bound = self._logs[index, column] - self._tilts[index] * time
        if log_bound < math.log(TINY):
            return Value(0.0, TINY)
        for band in self._bands:
            if band.covers(time) and band.log_bound(time, column) < log_bound + 3:
                return band.tail(time, column, allowed)
        self._bands.append(_Band(self.law, time, float(self._tilts[index]), self._logs[index]))
        return self._bands[-1].tail(time, column, allowed)

    def _add_tilts(self, tilts: Floats) -> None:
        with np.errstate(all="ignore"):
            logs = self.law.log_generating(tilts)
        logs = np.where(np.isnan(logs), np.inf, np.maximum(logs, -1e300))
        order = np.argsort(tilts := np.concatenate([self._tilts, tilts]))
        self._tilts, self._logs = tilts[order], np.concatenate([self._logs, logs])[order]

    def _best_tilt(self, time: float, column: int) -> int:
        """The index of the least tilt whose bound is near the best, on a grid refined until that is known."""
        if not len(self._tilts):
            self._add_tilts(np.array([1e-100, *np.exp2(np.arange(-44.0, 10))]) / self.law.time_scale)
        bounds = self._logs[:, column] - self._tilts * time
        next_tilt = self._tilts[min(int(bounds.argmin()) + 1, len(bounds) - 1)]
        if bounds.min() > bounds[0] - 1 and next_tilt * time < 4:
            return 0  # no tilt could gain much
        for _ in range(8):
            best = int(bounds.argmin())
            low, high = max(best - 1, 0), min(best + 1, len(bounds) - 1)
            narrow = (self._tilts[high] - self._tilts[low]) * time < 1
            if narrow or max(bounds[low], bounds[high]) < bounds[best] + 1 or bounds[best] < math.log(TINY):
                break
            self._add_tilts(np.linspace(self._tilts[low], self._tilts[high], 19)[1:-1])
            bounds = self._logs[:, column] - self._tilts * time
        return int((bounds <= bounds.min() + 0.5).argmax())


def _sum_of(parts: list[Tails], time: float, column: int, allowed: Allowance) -> Value:
    """The sum of the parts' tails. Each estimate of it sets the error allowed to a part in the next."""
    total, each = Value(0.0, 0.0), math.inf
    for _ in range(3):
        tails = [part._whole(time, column, lambda _: each) for part in parts]  # noqa: B023
        total = Value(sum(tail.value for tail in tails), sum(tail.error for tail in tails))
        if total.error <= allowed(total.value):
            break
        each = allowed(total.value) / len(parts)
    return total
