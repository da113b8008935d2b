"""A record as a sequence of symbols, each with a matrix whose product gives the likelihood.

Entry (i, j) of a symbol's matrix is the chance, or the density, of seeing that symbol and ending in phase j
when starting in phase i. A few hundred matrices serve a record of any length.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from busyhour.analytic.fit.count_chances import Chain, count_chances
from busyhour.model.arrays import Floats, Ints

GAP_CLASS_WIDTH = 0.02
SHORTEST_GAP_CLASS = 1e-4  # of the mean gap: below it, classes stop narrowing
LARGEST_COUNT = 1000
ENOUGH_BLOCKS = 20_000  # for a first guess
TINY = 1e-280  # keeps a symbol that is all but impossible from making the likelihood zero


class Matrices(NamedTuple):
    """`values` (symbols, m, m), short of a factor exp(`log_factor`) in the product over the whole record.

    `chain` turns derivatives by `values` into derivatives by the generator's entries and by the rates.
    """

    values: Floats
    log_factor: float
    chain: Chain


@dataclass(frozen=True, eq=False)
class Gaps:
    """Gaps in classes 2% wide, each class standing at its own mean. The unit of time is the mean gap.

    The logarithm of the likelihood is nearly linear in a gap over so short a range, and a class keeps its
    total length, so what is lost is of the second order.
    """

    sequence: Ints
    lengths: Floats
    time_unit: float

    @classmethod
    def of(cls, times: Floats) -> "Gaps":
        unit = float(times[-1] - times[0]) / (len(times) - 1)
        gaps = np.diff(times) / unit
        classes = (np.log1p(gaps / SHORTEST_GAP_CLASS) / GAP_CLASS_WIDTH).astype(np.int16)
        sizes = np.bincount(classes)
        used = sizes > 0
        sequence = (np.cumsum(used) - 1).astype(np.int16)[classes]
        return cls(sequence, np.bincount(classes, gaps)[used] / sizes[used], unit)

    @property
    def limits(self) -> tuple[float, float]:
        """The highest rates of arriving and of changing phase that are worth trying."""
        return 1e7, 1e5

    def local_rates(self, block: int) -> Floats:
        return np.asarray(
            1 / (_block_means(self.lengths[self.sequence[: ENOUGH_BLOCKS * block]], block) + 1e-6)
        )

    def matrices(self, generator: Floats, rates: Floats) -> Matrices:
        """exp(D x) Λ for each length x, where D = Q − Λ = V diag(d) V⁻¹.

        The slowest decay is factored out, so that no gap is long enough to underflow. The derivative of the
        exponential is that of Daleckii and Krein: in the basis V it multiplies entry (i, j) by the divided
        difference of e^(dx) at d_i and d_j.
        """
        decays, basis = np.linalg.eig(generator - np.diag(rates))
        inverse = np.linalg.inv(basis)
        slowest = float(decays.real.max())
        decays = decays - slowest
        survival = (basis * np.exp(np.outer(self.lengths, decays))[:, None, :] @ inverse).real
        survival = np.maximum(survival, 0.0)

        def chain(slopes: Floats) -> tuple[Floats, Floats]:
            row, column = np.meshgrid(decays, decays, indexing="ij")
            high = np.where(row.real > column.real, row, column)
            x = self.lengths[:, None, None]
            drop = (row + column - 2 * high) * x - TINY**0.5
            differences = x * np.exp(high * x) * np.expm1(drop) / drop
            turned = (basis.T @ (slopes * rates) @ inverse.T * differences).sum(axis=0)
            by_entry = (inverse.T @ turned @ basis.T).real
            return by_entry, (survival * slopes).sum(axis=(0, 1)) - np.diag(by_entry)

        return Matrices(survival * rates + TINY, slowest * len(self.sequence), chain)


@dataclass(frozen=True, eq=False)
class Counts:
    """Counts in equal intervals, whose length is the unit of time.

    The work grows as the square of the largest count. So larger counts are thinned: each arrival is kept with
    the chance `kept`, which turns an MMPP into the same MMPP with its rates multiplied by that chance.
    """

    sequence: Ints
    largest: int
    time_unit: float
    kept: float

    @classmethod
    def of(cls, counts: Ints, interval: float) -> "Counts":
        kept = min(1.0, LARGEST_COUNT / int(counts.max()))
        thinned = np.random.default_rng(0).binomial(counts, kept) if kept < 1 else counts
        return cls(thinned.astype(np.int16), int(thinned.max()), interval, kept)

    @property
    def limits(self) -> tuple[float, float]:
        return 1.3 * self.largest + 100, 20.0

    def local_rates(self, block: int) -> Floats:
        return _block_means(self.sequence[: ENOUGH_BLOCKS * block], block)

    def matrices(self, generator: Floats, rates: Floats) -> Matrices:
        chances, chain = count_chances(generator, rates, self.largest)
        return Matrices(
            chances.transpose(2, 0, 1) + TINY, 0.0, lambda slopes: chain(slopes.transpose(1, 2, 0))
        )


def _block_means(values: Floats | Ints, block: int) -> Floats:
    return np.asarray(values[: len(values) // block * block].reshape(-1, block).mean(axis=1))
