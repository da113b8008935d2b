"""What `Service` needs of each mixture component of a time S, and the Poisson counts that they all build on.

A component carries its weight in the mixture, so that all its expectations are partial ones. N is the number
of events of a Poisson process during S. LST stands for Laplace-Stieltjes transform.
"""

import math
from typing import Protocol

import numpy as np

from busyhour.analytic.numerics.arrays import Complexes, sums_from
from busyhour.analytic.numerics.precision import UNDERFLOW_DEPTH
from busyhour.model.arrays import Floats

ORDERS = 4  # of the binomial moments of N, from 0; the wait's variance needs the third


class Component(Protocol):
    @property
    def weight(self) -> float: ...

    def decay(self) -> float:
        """The rate at which P(S > x) falls in the end; infinite if S is bounded."""

    def one_minus_lst(self, s: Complexes) -> Complexes:
        """E[1 − exp(−sS)] (n,) for s (n,) with Re s > −decay, accurate near s = 0."""

    def count_bound(self, rate: float, depth: float) -> float:
        """A count that N exceeds with a probability below about exp(−depth)."""

    def counts(self, rate: float, size: int) -> tuple[Floats, Floats]:
        """P(N = j) (size,), and the binomial moments E[C(N − size, r); N ≥ size] (ORDERS,)."""


def poisson_bound(mean: float, depth: float) -> float:
    """Where the exponent of Chernoff's bound passes `depth`, by Newton's method from above."""
    if mean < 1e-300:
        return ORDERS
    count = mean + math.sqrt(2 * mean * depth) + depth
    for _ in range(3 if mean < 1e12 else 0):  # beyond that, the start is close and the steps only cancel
        count = (depth + count - mean) / (math.log(count) - math.log(mean))
    return count + ORDERS


def negative_binomial_bound(shape: float, mean: float, depth: float) -> float:
    """The same for a negative binomial count; `mean` is its mean for each unit of the shape."""
    count = poisson_bound(mean * (shape + math.sqrt(2 * shape * depth) + depth), depth)
    for _ in range(3):
        slope = math.log1p(1 / mean) - math.log1p(shape / count)
        count = (depth + shape * (math.log1p(count / shape) - math.log1p(mean))) / slope
    return count + ORDERS


def poisson_probabilities(mean: float) -> Floats:
    """The Poisson probabilities until they underflow, by ratios from the mode outward."""
    counts, mode = np.arange(1, int(poisson_bound(mean, UNDERFLOW_DEPTH)) + 1), int(mean)
    below, above = np.cumprod(counts[:mode][::-1] / mean), np.cumprod(mean / counts[mode:])
    probabilities = np.concatenate([below[::-1], [1], above])
    return np.asarray(probabilities / probabilities.sum())


def cut_counts(probabilities: Floats, size: int) -> tuple[Floats, Floats]:
    """`Component.counts`, from all the probabilities."""
    head, rest, beyond = np.zeros(size), probabilities[size:], np.zeros(ORDERS)
    head[: len(probabilities)] = probabilities[:size]
    for order in range(ORDERS):
        beyond[order] = rest.sum()
        rest = sums_from(rest)[1:]
    return head, beyond


def moments_beyond(partial: list[float], size: int) -> Floats:
    """E[C(N − size, r); N ≥ size] from the E[C(N, i); N ≥ size], as C(N − size, r) = Σ C(N, i) C(−size, r − i)."""
    signed = [float((-1) ** k * math.comb(size + k - 1, k)) for k in range(ORDERS)]
    return np.convolve(partial, signed)[:ORDERS].clip(0)


def longest_that_matters(weights: Floats, lengths: Floats, depth: float) -> float:
    """Longer ones each hold less than exp(−depth) of the third moment."""
    shares = np.log(weights + 1e-320) + 3 * np.log(lengths)
    return float(lengths[shares >= shares.max() - depth].max())
