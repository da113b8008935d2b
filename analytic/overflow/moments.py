"""Congestion, peakedness and factorial moments for renewal input, in O(C) for each order.

The letters and the source are those of `renewal.py`. M1 and M2 are the means of the lost and of the carried
traffic, and E[.] is an average over n with weights proportional to binomial(C, n) G_n.
"""

from collections.abc import Sequence

import numpy as np

from busyhour.analytic.numerics.bounded import ONE, Bounded
from busyhour.analytic.numerics.precision import Number, Numbers
from busyhour.analytic.numerics.wide import Wide
from busyhour.analytic.overflow.renewal import RenewalGroup
from busyhour.model.metrics import Key


def moments(group: RenewalGroup, keys: Sequence[Key], poisson: bool) -> dict[Key, Bounded]:
    last_roundings = Bounded(1, 4 * group.arithmetic.roundoff)
    found = {Key(metric): value * last_roundings for metric, value in _first_two(group, poisson).items()}
    for metric, compute in (("overflow_factorial_moment", _overflow), ("freed_factorial_moment", _freed)):
        if orders := [int(key.at or 0) for key in keys if key.metric == metric]:
            found |= {Key(metric, None, k): value for k, value in enumerate(compute(group, max(orders)), 1)}
    return {key: found[key] for key in keys}


def _first_two(group: RenewalGroup, poisson: bool) -> dict[str, Bounded]:
    """Equations (1.1) to (1.3) as peakedness, with the terms of size M that cancel in them taken out:

        Z = 1 - M + 1/c_1,   Z1 = 1 - M1 + 1/E[c_(n+1)],
        Z2 = Z + M1 - (M1/M2) E[Σ_(m≤n) (1 + c_m)] / E[c_(n+1)].

    Calls end from n busy trunks as often as they arrive to n - 1. That gives the time congestion, and
    Z - (M1/M2)(C - M2) for the peakedness of the busy trunks.
    """
    terms, total, weights, error = group.terms(0)
    odds = group.odds[: group.depth + 1]

    def average(values: Numbers) -> Bounded:
        return Bounded.within((weights * values).sum(), error)

    def of(value: Wide) -> Bounded:
        return Bounded.within(value.values()[()], error)

    offered = Bounded.within(group.offered, group.odds_error(1))
    lost = of(Wide.of(group.offered) / total)
    lost_per_carried = of(terms[0] / terms[1:].sum())
    carried = offered / (ONE + lost_per_carried)
    if poisson:
        # The weights are then the distribution of the idle trunks, and (3.8) and (3.9) apply.
        idle = average(np.arange(len(weights)))
        peakedness = ONE
        overflow = ONE - lost + offered / (ONE + idle)
        freed = ONE - lost_per_carried * (ONE + idle - overflow) / Bounded(2)
        busy = average(np.square(np.arange(len(weights)) - np.asarray(idle.value))) / carried
    else:
        peakedness = ONE - offered + ONE / Bounded.within(odds[0], group.odds_error(1))
        next_odds = average(odds)
        overflow = ONE - lost + ONE / next_odds
        sums = average(np.append(0, np.cumsum(1 + odds[:-1])))
        freed = peakedness + lost - lost_per_carried * (sums / next_odds)
        busy = peakedness - lost_per_carried * (Bounded(group.trunks) - carried)
    last_odds, last_error = group.last_odds
    full = of(Wide.of(group.offered / group.trunks) * Wide.of(last_odds) / total)
    return {
        "offered_mean": offered,
        "offered_peakedness": peakedness,
        "time_congestion": full * Bounded(1, last_error),
        "call_congestion": of(terms[0] / total),
        "overflow_mean": lost,
        "overflow_peakedness": overflow,
        "carried_mean": carried,
        "carried_peakedness": busy,
        "freed_peakedness": freed,
    }


def _overflow(group: RenewalGroup, highest: int) -> list[Bounded]:
    """Potter's formula (1.2)."""
    offered = group.offered_moments()
    return [
        Bounded.within((offered[k] / group.terms(k).total).values()[()], _error(group, k))
        for k in range(highest)
    ]


def _freed(group: RenewalGroup, highest: int) -> list[Bounded]:
    """Equation (3.2): the offered moment times B_0."""
    offered = group.offered_moments().values()
    pairs = zip(group.freed_coefficients(highest), group.freed_coefficients(highest, 1), strict=True)
    next(pairs)
    return [
        Bounded(moment * values[0], moment * sizes[0] * _error(group, k) * 2 * (k + 1))
        for k, (moment, (values, sizes)) in enumerate(zip(offered, pairs, strict=False))
    ]


def _error(group: RenewalGroup, shift: int) -> Number:
    return group.terms(shift).relative_error + (shift + 1) * group.odds_error(shift + 1)
