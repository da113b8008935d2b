"""How an estimate follows from the replications' sums. `output_analysis` puts the interval around it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.simulation.tally import Tallies


def _ratio(sums: Floats) -> Floats:
    return np.asarray(sums[0] / sums[1])


def _variance(sums: Floats) -> Floats:
    """What rounding alone leaves of the difference is 0, or a constant would seem to vary."""
    square = sums[2] / sums[1]
    variance = square - _ratio(sums) ** 2
    return np.where(variance < 1e-12 * square, 0.0, variance)


@dataclass(frozen=True)
class Statistic:
    """`formula` of sums (k, R) added over the replications. Sum 0 is zero where the event was never seen."""

    sums: Floats
    formula: Callable[[Floats], Floats] = _ratio
    is_share: bool = False  # between 0 and 1, and sum 0 is part of sum 1
    trials: float = math.inf  # sum 1, where that counts calls and not time
    most: float = math.inf  # what a mean cannot pass, as the number busy cannot pass the servers

    @property
    def ceiling(self) -> float:
        return min(self.most, 1.0) if self.is_share else float(self.most)


@dataclass(frozen=True)
class Quantile:
    """Where a tail falls to 1 - `level`; `above` (R, n) of `totals` (R,) exceed the `edges` (n,)."""

    level: float
    edges: Floats
    above: Floats
    totals: Floats
    has_atoms: bool = False  # if so, nothing is known of the tail between two edges


def mean(total: Floats, count: Floats, most: float = math.inf) -> Statistic:
    return Statistic(np.array([total, count]), most=most)


def share(part: Floats, whole: Floats) -> Statistic:
    return Statistic(np.array([part, whole]), is_share=True, trials=float(whole.sum()))


def time_share(part: Floats, whole: Floats) -> Statistic:
    return Statistic(np.array([part, whole]), is_share=True)


def deviation(total: Floats, count: Floats, squares: Floats) -> Statistic:
    return Statistic(np.array([total, count, squares]), lambda sums: np.sqrt(_variance(sums)))


def peakedness(total: Floats, count: Floats, squares: Floats) -> Statistic:
    """The variance over the mean."""
    return Statistic(np.array([total, count, squares]), lambda sums: _variance(sums) / _ratio(sums))


def power_sums(tallies: Tallies, name: str) -> tuple[Floats, Floats, Floats]:
    """A histogram's sums of the level, of 1, and of the level squared."""
    return tallies.total(name, np.positive), tallies.whole(name), tallies.total(name, np.square)
