"""Choosing how many moments to keep, within a budget of time, and solving with them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from busyhour.analytic.fitted_times import interarrival_times
from busyhour.analytic.markov.phase_type import phase_order
from busyhour.analytic.method import MOST_LEVELS, Solution, SolveOptions
from busyhour.analytic.queue.closure.chain import BreakdownError, Chain, solve
from busyhour.analytic.queue.closure.rows import Rows
from busyhour.analytic.queue.closure.servers import Servers
from busyhour.analytic.queue.closure.services import Services, fit_services
from busyhour.analytic.queue.closure.traffic import Traffic
from busyhour.analytic.queue.offered_wait import OfferedWait
from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError
from busyhour.model.progress import ignore_progress
from busyhour.model.systems.queue import Queue

_WORK = 1e9  # levels times the cube of their size; a budget of about half a second
_WIDEST = 250
_UNSEEN = 1e-9  # levels at the ends that a rough solution makes less likely than this are left out
_MOST_DEGREE = 6
# The offered wait costs more, and gains most on few servers. It needs admission to change with the line but rarely.
_FEW_SERVERS, _SHORT_LINE, _RARELY = 40, 300, 1e-4
_POOR_FIT = 0.05  # a misfit that the reader is told of


class Orders(NamedTuple):
    services: Services
    degree: int
    functions: int  # of the arrivals' phases

    @property
    def size(self) -> int:
        return math.comb(self.services.order - 1 + self.degree, self.degree) * self.functions


class Span(NamedTuple):
    """The levels that matter, and the `shares` of the different services among all calls and those `queueing`."""

    bottom: int
    top: int
    repeats: bool
    shares: Floats
    queueing: Floats
    longest: int  # line, where the waits come from `offered_waits`; else 0


@np.errstate(all="ignore")  # what goes wrong shows as a `BreakdownError`
def solve_closure(queue: Queue, options: SolveOptions) -> Solution:
    traffic = Traffic(queue)
    span = _span(queue, traffic)
    for orders in _choices(queue, traffic, span):
        try:
            return _solved(queue, traffic, span, orders, options)
        except (BreakdownError, np.linalg.LinAlgError):
            continue
    raise InputError("moment_closure breaks down on this queue; `busyhour simulate` can run it")


def _solved(queue: Queue, traffic: Traffic, span: Span, orders: Orders, options: SolveOptions) -> Solution:
    services = orders.services
    chain = Chain(
        min(queue.servers, span.top),
        Servers(services.generator, orders.degree),
        traffic.arrivals.leading(orders.functions),
        services.starts[traffic.service],
        span.queueing @ services.starts,
        _admitted(traffic, span.top, span.repeats),
        _leaving(queue, span.top, 1 / float(span.queueing @ [time.moment(1) for time in traffic.times])),
        span.bottom,
        span.repeats,
    )
    values = Rows(queue, traffic, chain, solve(chain, options.progress), span.longest).values()
    details = {"service_order": services.order, "degree": orders.degree, "arrival_order": orders.functions}
    return Solution(values, tuple(_notes(queue, traffic, orders)), details)


def _notes(queue: Queue, traffic: Traffic, orders: Orders) -> Iterator[str]:
    if orders.services.misfit > _POOR_FIT:
        yield (
            f"Only a rough fit of the service times, of order {orders.services.order}, could be used. "
            "`validate` shows what that costs."
        )
    variations = {time: time.moment(2) / time.moment(1) ** 2 - 1 for time in traffic.times}
    if any(variation > 0.5 and not phase_order(time) for time, variation in variations.items()):
        yield (
            "The fitted service time has an exponential tail. Behind a heavier one, such as a lognormal's, rare "
            "losses and long waits can be off by many orders."
        )
    if len(queue.streams) > 1 and min(queue.source_counts()) < math.inf:
        yield (
            "This method does not follow whose calls are present. Where a group has only a few sources, or the "
            "streams are admitted differently, a loss or a wait can be off several times over."
        )
    if interarrival_times(queue) and min(variations.values()) < 0.01:
        yield (
            "Nearly constant service repeats the gaps between arrivals as gaps between departures. This method "
            "does not see that, which matters most to the loss on many servers."
        )


def _admitted(traffic: Traffic, top: int, repeats: bool) -> Floats:
    admitted = traffic.factors(np.arange(top + 1)).admitted
    admitted[-1] *= repeats
    return admitted


def _leaving(queue: Queue, top: int, service_rate: float) -> Floats:
    if not queue.patience or top < queue.servers:
        return np.zeros(top + 2)
    rates = OfferedWait(queue.patience, queue.servers * service_rate, top + 1 - queue.servers).abandonment
    return np.append(np.zeros(queue.servers + 1), rates)


def _span(queue: Queue, traffic: Traffic) -> Span:
    """From a rough chain with one exponential service, in which each stream's arrivals are scaled to its load."""
    repeats = queue.top_level == math.inf and not queue.patience and min(queue.source_counts()) == math.inf
    settled = max(queue.servers, *(access.settles_at for access in queue.accesses()))
    reach = 50 + 12 * math.isqrt(queue.servers)  # a first guess
    top = settled if repeats else int(min(queue.top_level, queue.servers + reach))
    bottom = (
        0 if queue.measure.occupancy else max(0, int(min(queue.offered_load, queue.servers, top)) - reach)
    )
    rate, ones = 1 / traffic.holding_time, np.ones((len(traffic.means), 1))
    servers, arrivals = Servers(np.array([[-rate]]), 0), traffic.arrivals.leading(12)
    while True:
        admitted = _admitted(traffic, top, repeats) * traffic.means * rate
        count, leaving = min(queue.servers, top), _leaving(queue, top, rate)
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
    bottom = 0 if queue.measure.occupancy else int(min(seen[0], count - 1))
    differs = (admitted[count:] != admitted[count]).any(axis=1)
    is_blind = (
        not repeats
        and abs(runs.states[runs.first >= count, 0, 0]) @ differs < _RARELY
        and admitted[count].any()
    )
    line = (
        max(1, int(seen[-1]) - count) if is_blind and count <= _FEW_SERVERS and seen[-1] < _SHORT_LINE else 0
    )
    return Span(
        bottom,
        top,
        repeats,
        starting / starting.sum(),
        queueing / queueing.sum(),
        line * bool(queue.patience),
    )


def _choices(queue: Queue, traffic: Traffic, span: Span) -> Iterator[Orders]:
    """The most promising orders within the budget; then, should they break down, ever smaller ones."""
    levels = span.top - span.bottom + 40 * span.repeats + (12 * span.longest + 300) * (span.longest > 0)
    most = min(_WIDEST, (_WORK / levels) ** (1 / 3))
    fits, count = list(fit_services(traffic.times, span.shares)), min(queue.servers, span.top)
    sizes = np.append(traffic.arrivals.sizes, 0)

    def doubt(orders: Orders) -> float:
        unkept = fits[0].misfit * 0.3**orders.degree if orders.degree < count else 0
        return (
            orders.services.misfit
            + unkept * (orders.services.order > 1)
            + 0.3 * float(sizes[orders.functions])
        )

    choices = [
        Orders(fit, degree, functions)
        for fit in fits
        for degree in (range(1, min(count, _MOST_DEGREE) + 1) if fit.order > 1 else [0])
        for functions in range(1, traffic.arrivals.order + 1)
    ]
    for orders in sorted(choices, key=lambda orders: doubt(orders) + 1e-5 * orders.size):
        if orders.size <= most:
            yield orders
            most = 0.8 * orders.size
