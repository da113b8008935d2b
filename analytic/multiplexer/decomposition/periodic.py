"""The cell scale for voice packets of one size: the workload of the nD/D/1 queue."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from busyhour.analytic.numerics.precision import UNDERFLOW
from busyhour.model.arrays import Floats, Ints


def periodic_tail(streams: int, period: float, levels: Floats) -> Floats:
    """P(workload > x), (levels,), for n streams in random phases, with the period c and the levels x in packet times.

    By the ballot theorem it is Σ_{j > x} C(n, j) uʲ (1 − u)ⁿ⁻ʲ (c − n + x) / (c − j + x), with u = (j − x) / c.
    No term is negative. With n > c it is the workload that one period leaves in a queue that began empty.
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
    """Levels (x,) in packet times, out to a tail of about 1e-20, and the tail (counts, x) for each count.

    The grid's density and the number of nodes are chosen, not derived; halving `fineness` shows their error.
    """
    most = max(int(counts[-1]), 1)
    spare = max(period - most, 0.0)
    reach = min(most, (math.sqrt(spare**2 + 100 * most) - spare) / 2 + 20)  # by exp(−2x (x + spare) / most)
    density = 32 * fineness * min(max(90 // most, 1), 8)  # few streams make sharp bends, and cost little
    growth = 1 + 1 / (3 * density)
    levels = np.append(
        np.arange(3 * density) / density, 3 * growth ** np.arange(math.log(reach / 3, growth) + 1)
    )

    def exact(some: Ints) -> Floats:
        return np.reshape([periodic_tail(n, period, levels) for n in some.tolist()], (-1, len(levels)))

    many, nodes = counts[counts > 1.5 * reach], 6 + 2 * fineness
    if len(many) < 4 * nodes:
        return levels, exact(counts)
    # Among many streams the tail's logarithm is smooth in their number, so it is interpolated at Chebyshev nodes.
    span = np.linspace(-1, 1, len(many))
    chosen = np.searchsorted(span, chebyshev.chebpts2(nodes).clip(-1, 1))
    through = chebyshev.chebfit(span[chosen], np.log(np.maximum(exact(many[chosen]), UNDERFLOW)), nodes - 1)
    return levels, np.vstack([exact(counts[: -len(many)]), np.exp(chebyshev.chebval(span, through).T)])
