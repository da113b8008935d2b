"""The two-state MMPP that matches four statistics of a count of arrivals.

Heffes and Lucantoni, "A Markov modulated characterization of packetized voice and data traffic and related
statistical multiplexer performance", section III.
"""

import math
from typing import NamedTuple

from busyhour.analytic.markov.counts import (
    dispersion_shape,
)
from busyhour.model.arrivals import MMPP
from busyhour.model.errors import InputError


class NoFitError(InputError):
    """No two-state MMPP has the statistics asked for. Its `cause` is a clause that says why."""


class CountStatistics(NamedTuple):
    """What the fit matches."""

    rate: float
    dispersion: float  # at t1
    limiting_dispersion: float
    third_central: float  # at t2
    late_dispersion: float | None = None  # at t2; given, it is the third factorial moment that is matched


def fit_two_state(statistics: CountStatistics, t1: float, t2: float) -> MMPP:
    """The two-state MMPP with these statistics, its busier phase first; NoFitError if there is none.

    Let the rate have mean a, variance v and third central moment m, let d be the sum of the rates of leaving
    the phases, and x = d t. The index of dispersion is 1 + (2v / ad) g(x), equation (9), which gives d and v.
    The count's third central moment is 3 variance − 2 mean + 6m h(x) / d³, which gives m. One distribution on
    two points has the moments a, v and m. See `dispersion_shape` for g, and `_skew_shape` for h.

    Equation (14d) matches the third factorial moment, which holds 3 (mean − 1) variance beside the central
    one. The two differ only where the fit misses the variance at t2.
    """
    rate, early, limit, third = map(float, statistics[:4])
    if not (all(map(math.isfinite, statistics[:4])) and rate > 0):
        raise NoFitError("the counts' statistics must be finite, and their rate above 0")
    if limit <= 1:
        raise NoFitError(f"the long-run index of dispersion is {limit:.4g}, and an MMPP's is above 1")
    reached = (early - 1) / (limit - 1)
    if not 1e-12 < reached < 1 - 1e-12:
        raise NoFitError(
            f"the index of dispersion at t1 = {t1:g} is {early:.4g}, and a two-state MMPP's lies between 1 "
            f"and its long-run value, {limit:.4g}; try a {'longer' if reached < 0.5 else 'shorter'} t1"
        )
    switching = _inverse_shape(reached) / t1
    variance = (limit - 1) * rate * switching / 2
    index = 1 + (limit - 1) * float(dispersion_shape(switching * t2))
    if statistics.late_dispersion is not None and t1 != t2:
        third += 3 * (rate * t2 - 1) * rate * t2 * (statistics.late_dispersion - index)
    unskewed = rate * t2 * (3 * index - 2)
    skew = (third - unskewed) * switching**3 / (6 * _skew_shape(switching * t2) * variance)  # m / v
    far = (abs(skew) + math.sqrt(skew**2 + 4 * variance)) / 2
    above, below = (far, variance / far) if skew > 0 else (variance / far, far)
    if below > rate * (1 + 1e-9):  # an interrupted Poisson process lies on the border
        raise NoFitError(f"the four statistics need a negative rate, {rate - below:.4g}, in one phase")
    down, up = switching * above / (above + below), switching * below / (above + below)
    return MMPP(rates=(rate + above, max(0.0, rate - below)), generator=((-down, down), (up, -up)))


def _skew_shape(x: float) -> float:
    """h(x) = x − 2 + (x + 2) e^−x, by its series where the terms cancel."""
    if x < 1:
        return -math.fsum((k - 2) * (-x) ** k / math.factorial(k) for k in range(3, 24))
    return x - 2 + (x + 2) * math.exp(-x)


def _inverse_shape(share: float) -> float:
    """The x with g(x) = `share`, by bisection in its logarithm. g lies between 1 − 1/x and x/2."""
    low, high = 2 * share, 1 / (1 - share)
    for _ in range(64):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if dispersion_shape(middle) < share else (low, middle)
    return low
