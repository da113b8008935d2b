"""D/D/c where nobody waits: either the servers suffice, or there are no waiting places.

With a erlangs, a call outlasts the next m - 1 arrivals, where m = ceil(a). So c of every m arrivals are served if
c < m, and all otherwise. The number busy takes only the two whole values around its mean.
"""

import math

from busyhour.analytic.method import Method, Solution, SolveOptions, Value
from busyhour.model.arrivals import Renewal
from busyhour.model.distributions import Deterministic
from busyhour.model.features import PATIENCE, WAITING
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue

_TIE = 1e-12  # relative: a service that ends so near an arrival makes room for it, as 0.3 does after 3 × 0.1


def is_periodic(queue: Queue) -> bool:
    (source, *others) = queue.sources()
    times = (
        [*queue.holding_times(), source.interarrival] if isinstance(source, Renewal) and not others else []
    )
    return bool(times) and all(isinstance(time, Deterministic) for time in times)


def _erlangs(queue: Queue) -> float:
    erlangs = queue.offered_load
    return round(erlangs) if math.isclose(erlangs, round(erlangs), rel_tol=_TIE) else erlangs


def _limits(queue: Queue) -> str | None:
    if not is_periodic(queue):
        return "needs one stream, with constant interarrival and service times"
    return (
        "needs a load of at most 1, or no waiting places"
        if queue.waiting_places and _erlangs(queue) > queue.servers
        else None
    )


def _solve(queue: Queue, _: SolveOptions) -> Solution:
    period = math.ceil(erlangs := _erlangs(queue))
    loss = max(0.0, (period - queue.servers) / period)
    most = min(period, queue.servers)
    busy = erlangs * most / period

    def value(key: Key) -> float:
        level = queue.capacity if key.metric == "time_congestion" else key.at or 0
        match key.metric:
            case "time_congestion" | "occupancy":
                return max(0.0, 1 - abs(level - busy))
            case "arrival_occupancy":
                return {most - 1: 1 - loss, most: loss}.get(int(level), 0.0)
        rows = {"call_congestion": loss, "mean_busy": busy, "mean_in_system": busy, "service_level": 1 - loss}
        return rows.get(key.metric, 0.0)  # the rest are waits and abandonment

    values = {key: value(key) for key in queue.keys_wanted(most)}
    return Solution({key: Value(x, _TIE * max(x, busy * (x > 0))) for key, x in values.items()})


PERIODIC: Method[Queue] = Method(
    "periodic",
    "With constant interarrival and service times the system repeats itself, so one period gives its figures.",
    _limits,
    lambda queue: True,
    _solve,
    WAITING | PATIENCE | {"streams.arrivals=renewal"},
)
