"""Tails known on a grid of levels: their interpolation, and their moments."""

from functools import cached_property

import numpy as np

from busyhour.analytic.numerics.precision import UNDERFLOW
from busyhour.model.arrays import Floats


def log_spaced_integers(highest: float, most: int) -> Floats:
    """At `most` so many, from 1 to `highest`, without repeats."""
    return np.array(sorted(set(np.geomspace(1, highest, most).round().tolist())))


class Curve:
    """`tails` (n,) at `levels` (n,) that rise from 0; exponential between them, and 0 beyond the last."""

    def __init__(self, levels: Floats, tails: Floats) -> None:
        self.levels = levels
        self.tails = np.maximum(tails, UNDERFLOW)
        self._logs = np.log(self.tails)

    def __call__(self, levels: Floats) -> Floats:
        return np.asarray(np.exp(np.interp(levels, self.levels, self._logs, right=-np.inf)))

    @cached_property
    def middles(self) -> Floats:
        return (self.levels[1:] + self.levels[:-1]) / 2

    def moment(self, order: int) -> float:
        """∫ order x^(order − 1) tail(x) dx, by Simpson's rule on each cell."""
        ends = order * self.levels ** (order - 1) * self.tails
        middles = order * self.middles ** (order - 1) * self(self.middles)
        return float(np.diff(self.levels) @ (ends[:-1] + 4 * middles + ends[1:]) / 6)


class LatticeCurve(Curve):
    """The tail of a queue's workload at the evenly spaced `levels` on which its packet times lie, for a total `weight`.

    The tail has a kink wherever a packet that found the line idle can end. In the Euler-Maclaurin formula
    those kinks cancel the slope at 0, so the trapezoid rule gives the mean with no error of order h². For
    the second moment they leave h² ρ (2 − ρ) / 6, with ρ the probability of a busy line.
    """

    def __init__(self, levels: Floats, tails: Floats, weight: float) -> None:
        super().__init__(levels, tails)
        self._busy = self.tails[0] / max(weight, self.tails[0])

    def moment(self, order: int) -> float:
        """The first or the second."""
        missed = (order == 2) * self.levels[1] ** 2 * self.tails[0] * (2 - self._busy) / 6
        return float(np.trapezoid(order * self.levels ** (order - 1) * self.tails, self.levels) + missed)


class SignedCurve:
    """Smooth `values` (n,) of either sign at `levels` (n,) that rise from 0; flat before, and 0 beyond.

    Parabolas join them, so that differences of nearby values are accurate too.
    """

    def __init__(self, levels: Floats, values: Floats) -> None:
        self.levels, self.values = levels, values
        widths, self._rises = np.diff(levels), np.diff(values)
        bends = np.append(0.0, np.diff(self._rises / widths) * widths[1:] ** 2 / (widths[1:] + widths[:-1]))
        self._bends = bends.clip(-abs(self._rises), abs(self._rises))  # no overshoot

    def __call__(self, levels: Floats) -> Floats:
        places = np.interp(levels, self.levels, np.arange(len(self.levels), dtype=float))
        cells = np.minimum(places.astype(int), len(self._rises) - 1)
        into = places - cells
        inside = self.values[cells] + into * (self._rises[cells] + (into - 1) * self._bends[cells])
        return np.where(levels > self.levels[-1], 0.0, inside)

    def moment(self, order: int) -> float:
        return float(np.trapezoid(order * self.levels ** (order - 1) * self.values, self.levels))
