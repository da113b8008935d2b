"""The entry of `moment_closure` in the table of a queue's methods."""

import math

from busyhour.analytic.fitted_times import interarrival_times
from busyhour.analytic.method import Method, Solution, SolveOptions, above_limit
from busyhour.analytic.queue.periodic import is_periodic
from busyhour.model.arrivals import phase_count
from busyhour.model.features import (
    ACCESS_FUNCTIONS,
    FINITE_SOURCES,
    MODELLED_ARRIVALS,
    OPEN_ENDED_ACCESS,
    PATIENCE,
    WAITING,
)
from busyhour.model.systems.queue import Queue

_MOST_LEVELS, _MOST_STREAMS, _MOST_PHASES = 50_000, 500, 300  # budgets of time


def _limits(queue: Queue) -> str | None:
    if queue.stays_empty():
        return "has no services to fit, as no arrival is ever admitted"
    if is_periodic(queue):
        return "cannot follow constant interarrival and service times together"
    for time in (*queue.holding_times(), *interarrival_times(queue).values()):
        if time.moment(2) == math.inf:
            return f"cannot fit {time.type} times whose variance is infinite"
    return (
        above_limit(
            max(queue.servers, *(rule.settles_at for rule in queue.accesses())), "levels", _MOST_LEVELS
        )
        or above_limit(len(queue.streams), "streams", _MOST_STREAMS)
        or above_limit(max(map(phase_count, queue.sources())), "phases in a stream", _MOST_PHASES)
    )


def _solve(queue: Queue, options: SolveOptions) -> Solution:
    from busyhour.analytic.queue.closure.solver import solve_closure

    return solve_closure(queue, options)


MOMENT_CLOSURE: Method[Queue] = Method(
    "moment_closure",
    "Follows the number present exactly, but only a few moments of the busy servers' phases and of the streams' "
    "phases. Patience becomes a rate of abandonment for each queue length.",
    _limits,
    lambda queue: False,
    _solve,
    MODELLED_ARRIVALS
    | ACCESS_FUNCTIONS
    | WAITING
    | PATIENCE
    | OPEN_ENDED_ACCESS
    | FINITE_SOURCES
    | {"streams.service"},
)
