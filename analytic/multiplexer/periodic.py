"""The fast part of the wait for voice alone: periodic streams of equal packets, the nD/D/1 queue."""

import math

import numpy as np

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
    most = int(counts[-1])
    reach = min(max(most, 1), 5 * math.sqrt(most) + 2)
    near, growth = np.arange(0, 3, 1 / (32 * fineness)), 1 + 1 / (96 * fineness)
    levels = np.append(near, 3 * growth ** np.arange(math.log(max(reach, 3) / 3, growth) + 1))
    nodes = 6 + 2 * fineness
    if counts[0] < 1.5 * reach or len(counts) < 4 * nodes:
        return levels, np.array([periodic_tail(count, period, levels) for count in counts.tolist()])
    # Among many streams the tail's logarithm is so smooth in their number that a few of them settle it.
    span = np.linspace(-1, 1, len(counts))
    chosen = np.searchsorted(span, np.polynomial.chebyshev.chebpts2(nodes).clip(-1, 1))
    known = np.log(
        [np.maximum(periodic_tail(count, period, levels), TINY) for count in counts[chosen].tolist()]
    )
    through = np.polynomial.chebyshev.chebfit(span[chosen], known, nodes - 1)
    return levels, np.exp(np.polynomial.chebyshev.chebvander(span, nodes - 1) @ through)
