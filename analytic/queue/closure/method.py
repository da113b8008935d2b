"""The entry of `moment_closure` in the table of a queue's methods."""

from busyhour.analytic.fitted_times import Times, infinite_variance, interarrival_times
from busyhour.analytic.method import Method, above_limit, deferred
from busyhour.analytic.queue.exact import LEVEL_DEPENDENT_FEATURES
from busyhour.analytic.queue.periodic import is_periodic
from busyhour.model.arrivals import phase_count
from busyhour.model.systems.overflow import Overflow
from busyhour.model.systems.queue import Queue

_MOST_LEVELS, _MOST_STREAMS, _MOST_PHASES = 50_000, 500, 300  # budgets of time


def closure_limits(system: Queue | Overflow, levels: int) -> str | None:
    """Those that hold for an overflow system's closure too."""
    services: list[Times] = [{None: time} for time in system.holding_times()]
    for times in (*services, interarrival_times(system)):
        if reason := infinite_variance(times):
            return reason
    return (
        above_limit(levels, "levels", _MOST_LEVELS)
        or above_limit(len(system.streams), "streams", _MOST_STREAMS)
        or above_limit(max(map(phase_count, system.sources())), "phases in a stream", _MOST_PHASES)
    )


def _limits(queue: Queue) -> str | None:
    if queue.stays_empty():
        return "has no services to fit, as no arrival is ever admitted"
    if is_periodic(queue):
        return "cannot follow constant interarrival and service times together"
    return closure_limits(queue, max(queue.servers, *(rule.settles_at for rule in queue.accesses())))


MOMENT_CLOSURE: Method[Queue] = Method(
    "moment_closure",
    "Follows the number present exactly, but only a few moments of the busy servers' phases and of the streams' "
    "phases. Patience becomes a rate of abandonment for each queue length.",
    _limits,
    lambda queue: False,
    deferred("queue.closure.solver", "solve_closure"),
    LEVEL_DEPENDENT_FEATURES | {"streams.service"},
)
