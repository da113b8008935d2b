"""Choosing how many moments to keep, within a budget of time, and solving with them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from busyhour.analytic.fitted_times import interarrival_times
from busyhour.analytic.markov.phase_type import phase_order
from busyhour.analytic.method import Solution, SolveOptions
from busyhour.analytic.queue.closure.chain import BreakdownError, Chain, solve
from busyhour.analytic.queue.closure.rows import Rows
from busyhour.analytic.queue.closure.servers import Servers
from busyhour.analytic.queue.closure.services import Services, fit_services
from busyhour.analytic.queue.closure.span import Span, abandonment_by_level, admitted_by_level, find_span
from busyhour.analytic.queue.closure.traffic import Traffic
from busyhour.model.errors import InputError
from busyhour.model.systems.queue import Queue

_WORK = 1e9  # levels times the cube of their size; a budget of about half a second
_WIDEST = 250
_MOST_DEGREE = 6
_POOR_FIT = 0.05  # a misfit that the reader is told of


class Orders(NamedTuple):
    services: Services
    degree: int
    functions: int  # of the arrivals' phases

    @property
    def size(self) -> int:
        return math.comb(self.services.order - 1 + self.degree, self.degree) * self.functions


@np.errstate(all="ignore")  # what goes wrong shows as a `BreakdownError`
def solve_closure(queue: Queue, options: SolveOptions) -> Solution:
    traffic = Traffic(queue)
    span = find_span(queue, traffic)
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
        admitted_by_level(traffic, span.top, span.repeats),
        abandonment_by_level(
            queue, span.top, 1 / float(span.queueing @ [time.moment(1) for time in traffic.times])
        ),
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


def _choices(queue: Queue, traffic: Traffic, span: Span) -> Iterator[Orders]:
    """The most promising orders within the budget; then, should they break down, ever smaller ones."""
    levels = span.top - span.bottom + 40 * span.repeats + (12 * span.longest + 300) * (span.longest > 0)
    most = min(_WIDEST, (_WORK / levels) ** (1 / 3))
    fits, count = list(fit_services(traffic.times, span.shares)), min(queue.servers, span.top)
    sizes = np.append(traffic.arrivals.sizes, 0)

    def estimated_error(orders: Orders) -> float:
        """From the fit, and from the moments and functions that are dropped. The weights are chosen."""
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
    for orders in sorted(choices, key=lambda orders: estimated_error(orders) + 1e-5 * orders.size):
        if orders.size <= most:
            yield orders
            most = 0.8 * orders.size
