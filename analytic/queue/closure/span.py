"""Which levels the closure must follow, from a rough solution of the queue."""

import math
from typing import NamedTuple

import numpy as np

from busyhour.analytic.method import MOST_LEVELS
from busyhour.analytic.queue.closure.chain import Chain, solve
from busyhour.analytic.queue.closure.servers import Servers
from busyhour.analytic.queue.closure.traffic import Traffic
from busyhour.analytic.queue.offered_wait import OfferedWait
from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError
from busyhour.model.progress import ignore_progress
from busyhour.model.systems.queue import Queue

_UNSEEN = 1e-9  # levels at the ends that a rough solution makes less likely than this are left out


# The offered wait costs more, and gains most on few servers. It needs admission to change with the line but rarely.
_FEW_SERVERS, _SHORT_LINE, _RARELY = 40, 300, 1e-4


class Span(NamedTuple):
    """The levels that matter, and the `shares` of the different services among all calls and those `queueing`."""

    bottom: int
    top: int
    repeats: bool  # are all levels above the top like it?
    shares: Floats
    queueing: Floats
    longest: int  # the longest likely line, where the waits come from `offered_waits`; else 0


def admitted_by_level(traffic: Traffic, top: int, repeats: bool) -> Floats:
    admitted = traffic.factors(np.arange(top + 1)).admitted
    admitted[-1] *= repeats
    return admitted


def abandonment_by_level(queue: Queue, top: int, service_rate: float) -> Floats:
    if not queue.patience or top < queue.servers:
        return np.zeros(top + 2)
    rates = OfferedWait(queue.patience, queue.servers * service_rate, top + 1 - queue.servers).abandonment
    return np.append(np.zeros(queue.servers + 1), rates)


def find_span(queue: Queue, traffic: Traffic) -> Span:
    """From a rough chain with one exponential service, in which each stream's arrivals are scaled to its load."""
    repeats = queue.top_level == math.inf and not queue.patience and min(queue.source_counts()) == math.inf
    settled = max(queue.servers, *(access.settles_at for access in queue.accesses()))
    reach = 50 + 12 * math.isqrt(queue.servers)  # a first guess
    top = settled if repeats else int(min(queue.top_level, queue.servers + reach))
    # A claim can ask for one level's occupancy without `measure.occupancy`.
    from_empty = any(key.about.is_occupancy for key in queue.keys_wanted())
    bottom = 0 if from_empty else max(0, int(min(queue.offered_load, queue.servers, top)) - reach)
    rate, ones = 1 / traffic.holding_time, np.ones((len(traffic.means), 1))
    servers, arrivals = Servers(np.array([[-rate]]), 0), traffic.arrivals.leading(12)
    while True:
        admitted = admitted_by_level(traffic, top, repeats) * traffic.means * rate
        count, leaving = min(queue.servers, top), abandonment_by_level(queue, top, rate)
        chain = Chain(count, servers, arrivals, ones, ones[0], admitted, leaving, bottom, repeats)
        runs = solve(chain, ignore_progress)
        seen = runs.first[abs(runs.states[:, 0, 0]) > _UNSEEN]
        if seen[0] == bottom > 0:
            bottom = 0
        elif repeats or top == queue.top_level or seen[-1] < top:
            break
        elif (top := int(min(queue.top_level, 3 * top - 2 * queue.servers))) > MOST_LEVELS:
            raise InputError(
                f"moment_closure would need over {MOST_LEVELS:,} levels; `busyhour simulate` can run it"
            )
    if not repeats:
        longest = 20 + 1.2 * max(0, seen[-1] - queue.servers)
        top = int(min(queue.top_level, max(settled, queue.servers + longest)))
    flows = abs(chain.flows(runs, admitted[runs.first.clip(max=chain.top)])[:, :, 0]) / traffic.means
    starting, queueing = (
        np.bincount(traffic.service, f.sum(axis=0)) for f in (flows, flows[runs.first >= count])
    )
    queueing = queueing if queueing.any() else starting
    bottom = 0 if from_empty else int(min(seen[0], count - 1))
    line = 0
    if queue.patience and count <= _FEW_SERVERS and seen[-1] < _SHORT_LINE and admitted[count].any():
        differs = (admitted[count:] != admitted[count]).any(axis=1)
        is_steady = abs(runs.states[runs.first >= count, 0, 0]) @ differs < _RARELY
        line = max(1, int(seen[-1]) - count) if is_steady else 0
    return Span(bottom, top, repeats, starting / starting.sum(), queueing / queueing.sum(), line)
