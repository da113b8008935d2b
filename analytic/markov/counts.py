"""Moments of a MAP's count of arrivals in an interval."""

import math
from typing import NamedTuple

import numpy as np

from busyhour.analytic.markov.arrivals import MarkovArrivals
from busyhour.analytic.markov.generator import generator
from busyhour.model.arrays import Floats


class CountMoments(NamedTuple):
    """Of the count in a stationary interval. Each is a cumulant, so independent streams add theirs."""

    mean: float
    variance: float
    third_central: float

    @property
    def dispersion(self) -> float:
        """The index of dispersion: variance over mean."""
        return self.variance / self.mean


def markov_count_moments(arrivals: MarkovArrivals, time: float) -> CountMoments:
    """The moments of all streams' count N in `time`.

    With rate λ and stationary vector π, E exp(θ (N − λt)) = π exp(t (D0 + e^θ D1 − λθ)) 1. Its Taylor coefficients
    in θ are the top row of one block-triangular exponential (4m, 4m), centred so that no powers of λt cancel.
    """
    from scipy.linalg import expm

    pi, d1 = arrivals.phase_shares(), arrivals.d1
    rate = float(pi @ d1.sum(axis=1))
    unit = 1 / math.sqrt(1 + rate * time)  # of θ: keeps the blocks of the result alike in size
    terms = (arrivals.d0 + d1, d1 - rate * np.eye(arrivals.order), d1 / 2, d1 / 6)
    blocks = sum(np.kron(np.eye(4, k=power), term * unit**power) for power, term in enumerate(terms))
    top = pi @ expm(blocks * time)[: arrivals.order]
    total, _, second, third = top.reshape(4, -1).sum(axis=1).tolist()
    return CountMoments(rate * time, 2 * second / unit**2 / total, 6 * third / unit**3 / total)


def markov_limiting_dispersion(arrivals: MarkovArrivals) -> float:
    """1 + 2 π D1 x / λ, where −(D0 + D1) x = D1 1 − λ 1 and π x = 0."""
    pi, d1 = arrivals.phase_shares(), arrivals.d1
    rate = float(pi @ d1.sum(axis=1))
    outflow = -generator(arrivals.d0_off + d1)
    excess = np.linalg.solve(outflow + (outflow.max() or 1.0) * pi, d1.sum(axis=1) - rate)
    return 1 + 2 * float(pi @ d1 @ excess) / rate


def dispersion_shape(x: float | Floats) -> Floats:
    """g(x) = 1 − (1 − e^−x) / x, by its series where the terms cancel.

    A process with covariance v e^(−d|s|) has an integral over a time t whose variance is 2vt g(dt) / d.
    """
    series = np.polyval([-1 / math.factorial(k + 1) for k in range(17, 0, -1)] + [0], -np.minimum(x, 0.5))
    return np.where(x < 0.5, series, 1 + np.expm1(-x) / x)
