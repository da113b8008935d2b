"""How finite sources slow down as the system fills.

One group of N sources calls at (N − v) R with v present. Beside other groups and Poisson streams, the calls present
have a product form. Let a be a stream's `rate` times its mean service time. Given v, the streams' numbers are then
weighted as the terms in z^v of g(z) = Π (1 + a z)^N · Π exp(a z). So a group's share of idle sources is the ratio of
that coefficient with one source fewer to that with all, and the number present is a birth-and-death process.
"""

import math

import numpy as np

from busyhour.analytic.markov.phase_type import phase_order
from busyhour.analytic.numerics.precision import EPSILON
from busyhour.analytic.queue.cut import first_cut, is_cut
from busyhour.analytic.queue.reductions.pooling import admitted_alike
from busyhour.analytic.queue.size import too_costly
from busyhour.model.arrays import Floats
from busyhour.model.arrivals import FiniteSources, Poisson
from busyhour.model.systems.queue import Queue


def source_limits(queue: Queue) -> str | None:
    """Why there is no such product form, or why it takes too long."""
    if min(queue.source_counts()) == math.inf or len(queue.streams) == 1:
        return None
    if not all(isinstance(source, Poisson | FiniteSources) for source in queue.sources()):
        return "takes only Poisson streams beside finite sources"
    if not admitted_alike(queue):
        return "needs the same `access` for all streams where some are finite sources"
    if queue.top_level > queue.servers and phase_order(queue.common_service) != 1:
        return "needs exponential service where finite sources wait beside other streams"
    return too_costly(f"would need to convolve {len(queue.streams)} streams", source_seconds(queue), 0)


def source_seconds(queue: Queue) -> float:
    top, counts = first_cut(queue) if is_cut(queue) else queue.top_level, sorted(queue.source_counts())
    return 2e-8 * top * sum(min(count, top) for count in counts[:-1] if count < math.inf)


def idle_shares(queue: Queue, levels: int) -> tuple[Floats, float]:
    """Each stream's rate (streams, levels) over its rate when the system is empty; and `Chain.error`."""
    idle, found, sources = np.ones((len(queue.streams), levels)), np.arange(levels), queue.sources()
    groups = {n: source for n, source in enumerate(sources) if isinstance(source, FiniteSources)}
    if len(sources) == 1 or not groups:
        return idle - found / queue.source_counts()[0] * bool(groups), 0.0
    loads = {n: math.log(group.rate * queue.mean_holding_time(n)) for n, group in groups.items()}
    # Logarithms of coefficients, with one source fewer in every group.
    steps = [
        np.log(np.arange(g.sources - 1, max(g.sources - levels, 0), -1)) + loads[n] for n, g in groups.items()
    ]
    others = sum(s.mean_rate * queue.mean_holding_time(n) for n, s in enumerate(sources) if n not in groups)
    steps += [np.full(levels - 1, math.log(others))] if others else []
    fewer = np.append(0, np.full(levels - 1, -np.inf))
    for step in sorted(steps, key=len, reverse=True):
        fewer = _product(fewer, np.append(0, np.cumsum(step - np.log(found[1 : len(step) + 1]))))
    for own, load in loads.items():
        without = fewer
        for other in loads.keys() - {own}:
            without = _product(without, np.array([0, loads[other]]))
        idle[own] = np.exp(without - _product(without, np.array([0, load])))
    return idle, 8 * EPSILON * math.sqrt(levels) * float(np.abs(fewer[np.isfinite(fewer)]).max() + levels)


def _product(one: Floats, other: Floats) -> Floats:
    """Of two power series, in logarithms, to as many terms as `one` has."""
    total = np.full(len(one), -np.inf)
    short, long = sorted((one[np.isfinite(one)], other), key=len)
    for power, coefficient in enumerate(short):
        span = total[power : power + len(long)]
        np.logaddexp(span, coefficient + long[: len(span)], out=span)
    return total
