"""A link as its solvers see it: bandwidths in their common unit, loads, and the tails of batch sizes."""

import math
from dataclasses import dataclass

import numpy as np

from busyhour.analytic.numerics.arrays import sums_from
from busyhour.analytic.numerics.precision import Arithmetic, Number, Numbers
from busyhour.model.arrivals import FiniteSources
from busyhour.model.batches import Batch
from busyhour.model.streams import LinkStream
from busyhour.model.systems.link import Link


@dataclass(frozen=True)
class Grid:
    """The capacities C and C* and each class's bandwidth, in units of the bandwidths' common divisor."""

    unit: int
    capacity: int
    total_capacity: int
    bandwidths: tuple[int, ...]
    pausing: tuple[int, ...]  # the classes whose calls go OFF


def grid_of(link: Link) -> Grid:
    unit = math.gcd(*(stream.bandwidth for stream in link.streams))
    pausing = tuple(k for k, stream in enumerate(link.streams) if stream.off_probability)
    total = link.total_capacity if pausing else link.capacity
    bandwidths = tuple(stream.bandwidth // unit for stream in link.streams)
    return Grid(unit, link.capacity // unit, total // unit, bandwidths, pausing)


def loads(stream: LinkStream, arithmetic: Arithmetic) -> tuple[Number, Number]:
    """In erlangs of batches, the paper's p1 = λ mean_on / (1 - σ) and p2 = λ σ mean_off / (1 - σ).

    For finite sources, λ is the rate of one that is idle.
    """
    rate = stream.arrivals.rate if isinstance(stream.arrivals, FiniteSources) else stream.batch_rate
    bursts = arithmetic.number(rate) / (1 - arithmetic.number(stream.off_probability))
    return bursts * stream.mean_on, bursts * stream.off_probability * (stream.mean_off or 0.0)


@dataclass(frozen=True)
class BatchTail:
    """P(size > n) and E[max(size - n, 0)] / E[size] for n = 0, 1, ...

    A geometric batch lists only n = 0, and both fall by `ratio` at each step. For the others `ratio` is 0.
    """

    beyond: Numbers
    lost_fraction: Numbers
    ratio: Number

    def at_least(self, most: int) -> Numbers:
        """P(size ≥ l) for l = 1, 2, ..., up to `most` or the largest size."""
        return self.lost_fractions(most - 1) if self.ratio else self.beyond[:most]

    def lost_fractions(self, most: int) -> Numbers:
        """The fraction of a batch's calls that is lost when 0, 1, ..., `most` of them fit."""
        if self.ratio:
            return np.asarray(np.power(self.ratio, np.arange(most + 1).astype(self.beyond.dtype)))
        return np.pad(self.lost_fraction, (0, most + 1))[: most + 1]


def listed_sizes(batch: Batch, most: int) -> int:
    """The length of a `BatchTail`'s arrays, where at most `most` calls fit."""
    return min(max(batch.sizes), most + 1)


def _batch_tail(batch: Batch, most: int, arithmetic: Arithmetic) -> BatchTail:
    """Up to n = `most`, the most calls that can ever fit. Larger sizes are lumped with the last."""
    count = listed_sizes(batch, most)
    probabilities, excess_of_lumped = arithmetic.zeros(count), 0
    for size, probability in batch.sizes.items():
        probabilities[min(size, count) - 1] += probability
        excess_of_lumped += arithmetic.number(probability) * max(size - count, 0)
    beyond = sums_from(probabilities)
    excess = sums_from(beyond) + excess_of_lumped
    # `batch.continuation` is rounded to a double, so the ratio is formed again in this arithmetic.
    mean = arithmetic.number(batch.mean_size if batch.continuation else 1)
    return BatchTail(beyond / beyond[0], excess / excess[0], (mean - 1) / mean)


def batch_tails(link: Link, arithmetic: Arithmetic) -> list[BatchTail]:
    grid = grid_of(link)
    classes = zip(link.streams, grid.bandwidths, strict=True)
    return [_batch_tail(s.batch, grid.total_capacity // bandwidth, arithmetic) for s, bandwidth in classes]
