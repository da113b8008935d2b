"""A class of calls as the closure sees it, and its moments on a link without limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from busyhour.analytic.link.classes import BatchTail
from busyhour.analytic.markov.generator import generator
from busyhour.model import phases
from busyhour.model.arrays import Floats


class Moments(NamedTuple):
    """Of a class's calls (ON, OFF): the `shares` (m,) of its phases, `mean` (m, 2), `covariance` (m, 2, 2)."""

    shares: Floats
    mean: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Traffic:
    """With n calls present, batches come at the rates `d1` (m, m) times 1 + `slope` n. N sources have -1 / N."""

    name: str
    bandwidth: int
    headroom: int  # a new call needs this many free units of the real link
    d0_off: Floats
    d1: Floats
    slope: float
    batch: BatchTail
    leaving: float  # these three are rates for each call
    pausing: float
    returning: float

    @property
    def phases(self) -> int:
        return len(self.d1)

    @property
    def sides(self) -> int:
        """Of ON and OFF, how many its calls can be on."""
        return 2 if self.pausing else 1

    @property
    def drift(self) -> Floats:
        """A (2, 2), with dz/dt = A z for the mean calls (ON, OFF) when none arrive."""
        return np.array([[-self.leaving - self.pausing, self.returning], [self.pausing, -self.returning]])

    @cached_property
    def batch_steps(self) -> list[tuple[float, float]]:
        """For each call of a batch: P(another follows), and the mean calls from it on. The last repeats."""
        beyond, ratio = self.batch.beyond, float(self.batch.ratio)
        if ratio:
            return [(ratio, 1 / (1 - ratio))] * 2
        left = self.batch.lost_fraction / self.batch.lost_fraction[0] * beyond.sum() / beyond
        return list(zip(np.append(beyond[1:], 0) / beyond, left, strict=True))

    @cached_property
    def moments(self) -> Moments:
        """With no blocking. By phase, u = E[z] and W = E[z z' - diag z] satisfy linear balance equations."""
        rates, drift, first = self.d0_off + self.d1, self.drift, np.array([1.0, 0.0])
        shares = phases.stationary(rates)
        size, beyond = self.batch_steps[0][1], self.batch.beyond
        pairs = 2 * size * (size - 1) if self.batch.ratio else 2 * np.arange(len(beyond)) @ beyond

        def balance(decay: Floats, source: Floats) -> Floats:
            matrix = np.kron(generator(rates).T, np.eye(len(decay))) + np.kron(np.eye(self.phases), decay)
            return np.asarray(np.linalg.solve(matrix, -source.ravel()).reshape(source.shape))

        batches = np.outer(shares @ self.d1, first)
        mean = balance(drift, size * batches)
        source = (size * self.d1.T @ mean + pairs / 2 * batches)[:, :, None] * first
        second = balance(
            np.kron(drift, np.eye(2)) + np.kron(np.eye(2), drift), source + source.swapaxes(1, 2)
        )
        mean, second = np.maximum(mean / shares[:, None], 1e-100), second / shares[:, None, None]
        growth = 1 / (1 - self.slope * mean.sum())  # only a class of one phase has a slope
        mean = mean * growth
        square = mean[:, :, None] * mean[:, None]
        return Moments(
            shares, mean, second * growth**2 + (self.slope - 1) * square + mean[:, None] * np.eye(2)
        )

    def totals(self) -> tuple[float, float]:
        """The mean and variance of all its calls, over all phases."""
        shares, means, covariance = self.moments
        calls = means.sum(axis=1)
        return shares @ calls, shares @ (covariance.sum(axis=(1, 2)) + (calls - shares @ calls) ** 2)

    def without_phases(self) -> "Traffic":
        """Bernoulli-Poisson-Pascal batches that keep the mean and variance of the calls present."""
        rate = np.array([[self.moments.shares @ self.d1.sum(axis=1)]])
        poisson = replace(self, d0_off=np.zeros((1, 1)), d1=rate)
        mean, variance = self.totals()
        peakedness = variance / poisson.totals()[1]
        return replace(poisson, d1=rate / peakedness, slope=(peakedness - 1) / mean)

    def thinned(self, arrivals: float, returns: float) -> "Traffic":
        d0_off = self.d0_off + self.d1 * (1 - arrivals)
        return replace(self, d0_off=d0_off, d1=self.d1 * arrivals, returning=self.returning * returns)


def carried(classes: Sequence[Traffic], capacities: tuple[int, int]) -> list[Traffic]:
    """Thinned until the mean units ON, and in all, are within C and C*: Kelly's limit of a large link.

    An attempt that needs h units of the real link and b of the fictitious passes with probability exp(-h s - b t).
    """
    bandwidth, headroom, slope = np.array([(c.bandwidth, c.headroom, c.slope) for c in classes]).T
    free = np.array([c.moments.shares @ c.moments.mean for c in classes])
    free /= 1 + slope[:, None] * free.sum(axis=1, keepdims=True)
    needs = np.array([[headroom, headroom - bandwidth], [bandwidth, bandwidth]])
    prices = np.zeros(2)

    def is_over(link: int) -> bool:
        calls = free * np.exp(-needs.T @ prices)
        calls /= 1 - slope[:, None] * calls.sum(axis=1, keepdims=True)
        return bool(np.cumsum(bandwidth @ calls)[link] > capacities[link])

    for link in (1, 0) * 10:
        prices[link] = 0
        for step in 2.0 ** np.arange(7, -24, -1) / headroom.max() if is_over(link) else ():
            prices[link] += step
            prices[link] -= 0 if is_over(link) else step
    real, fictitious = prices
    return [
        c.thinned(math.exp(-real * c.headroom - fictitious * c.bandwidth), math.exp(-real * c.bandwidth))
        for c in classes
    ]


def reach(classes: Sequence[Traffic], fictitious: bool) -> float:
    """A bound like Bernstein's, which the units in use on that link would all but never pass."""
    counted = np.array([1.0, fictitious])
    most = variance = jump = 0.0
    for c in classes:
        means, spreads = c.moments.mean @ counted, c.moments.covariance @ counted @ counted
        most += c.bandwidth * means.max()
        variance += c.bandwidth**2 * spreads.max()
        jump = max(jump, c.bandwidth * max(1, (spreads / means).max()))
    return most + 10 * math.sqrt(variance) + 40 * jump
