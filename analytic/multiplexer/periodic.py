"""The fast part of the wait for voice alone: periodic streams of equal packets, the nD/D/1 queue."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from busyhour.analytic.multiplexer.curve import TINY
from busyhour.model.arrays import Floats, Ints


def periodic_tail(streams: int, period: float, levels: Floats) -> Floats:
    """P(work > x) for n streams in random phases, with the period c and the levels x in packet times.

    It is the sum over j > x of C(n, j) uʲ (1 − u)ⁿ⁻ʲ (c − n + x) / (c − j + x), with u = (j − x) / c; no term
    is negative. With n > c it is the work that one period's packets leave in a queue that was empty.
    """
    packets = np.arange(1, streams + 1)[:, None]
    log_ways = np.log((streams + 1 - packets) / packets).cumsum(axis=0)
    share = (packets - levels) / period
    inside = (share > 0) & (share < 1)
    share = np.where(inside, share, 0.5)
    terms = np.exp(log_ways + packets * np.log(share) + (streams - packets - 1) * np.log1p(-share))
    room = (period - streams + levels) / period
    return np.where(room > 1e-12, room * (terms * inside).sum(axis=0), 1.0)


def periodic_tails(counts: Ints, period: float, fineness: int) -> tuple[Floats, Floats]:
    """Levels (x,) in packet times, out to a tail of about 1e-20, and the tail (counts, x) for each count."""
    most = max(int(counts[-1]), 1)
    spare = max(period - most, 0.0)
    reach = min(most, (math.sqrt(spare**2 + 100 * most) - spare) / 2 + 20)  # by exp(−2x (x + spare) / most)
    density = 32 * fineness * min(max(90 // most, 1), 8)  # few streams make sharp bends, and cost little
    growth = 1 + 1 / (3 * density)
    levels = np.append(
        np.arange(3 * density) / density, 3 * growth ** np.arange(math.log(reach / 3, growth) + 1)
    )

    def exact(some: Ints) -> Floats:
        return np.array([periodic_tail(count, period, levels) for count in some.tolist()]).reshape(
            -1, len(levels)
        )

    many, nodes = counts[counts > 1.5 * reach], 6 + 2 * fineness
    if len(many) < 4 * nodes:
        return levels, exact(counts)
    # Among many streams the tail's logarithm is so smooth in their number that a few of them settle it.
    span = np.linspace(-1, 1, len(many))
    chosen = np.searchsorted(span, chebyshev.chebpts2(nodes).clip(-1, 1))
    through = chebyshev.chebfit(span[chosen], np.log(np.maximum(exact(many[chosen]), TINY)), nodes - 1)
    return levels, np.vstack([exact(counts[: -len(many)]), np.exp(chebyshev.chebval(span, through).T)])
