"""Unlimited servers: a method solves a loss system that is hardly ever full, or Little's law gives the mean."""

import math

from busyhour.analytic.method import Method, Solution, SolveOptions, Value
from busyhour.analytic.queue.reductions.rows import restored_rows, without_claims
from busyhour.analytic.reduced import seen_through
from busyhour.model.arrivals import Modulated
from busyhour.model.errors import InputError
from busyhour.model.features import FINITE_SOURCES, MODELLED_ARRIVALS, UNLIMITED_SERVERS, WAITING
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue

_RARELY_FULL = 1e-20  # a time congestion that changes no row
_MOST_DOUBLINGS = 3  # of the servers; a budget of time, whose effect is in the error


def _enough_servers(queue: Queue, doublings: int = 0) -> Queue:
    """A loss system that would hardly ever be full if every modulated stream stayed in its busiest phase."""
    if queue.servers < math.inf:
        return queue
    erlangs = sum(
        queue.mean_holding_time(n)
        * (s.transitions()[1].sum(axis=1).max() if isinstance(s, Modulated) else rate)
        for n, (s, rate) in enumerate(zip(queue.sources(), queue.stream_rates(), strict=True))
    )
    servers = int(min((erlangs + 11 * math.sqrt(erlangs) + 20) * 2**doublings, queue.top_level))
    streams = [
        stream.replace(access=[stream.access[min(v, len(stream.access) - 1)] for v in range(servers)])
        if isinstance(stream.access, tuple)
        else stream
        for stream in queue.streams
    ]
    return without_claims(queue, servers=servers, waiting_places=0, streams=streams)


def with_unlimited_servers(method: Method[Queue]) -> Method[Queue]:
    if not method.by_default or method.handles >= UNLIMITED_SERVERS:
        return method

    def solve(queue: Queue, options: SolveOptions) -> Solution:
        if queue.servers < math.inf:
            return method.solve(queue, options)
        for doublings in range(_MOST_DOUBLINGS + 1):
            if reason := method.limits(reduced := _enough_servers(queue, doublings)):
                raise InputError(f"{method.name} {reason}", "method")
            solution = method.solve(reduced, options)
            is_cut = reduced.servers < queue.top_level
            full = solution.values.get(Key("time_congestion"), Value(0.0, 0.0)).value if is_cut else 0.0
            if full < _RARELY_FULL:
                break
        cut = full * reduced.servers**2
        values = {
            key: Value(v, error + cut)
            for key, (v, error) in restored_rows(queue, reduced, solution.values).items()
        }
        return Solution(values, solution.notes, {**solution.details, "cut_at": reduced.servers})

    return seen_through(method, _enough_servers, solve=solve, handles=method.handles | UNLIMITED_SERVERS)


def _little_limits(queue: Queue) -> str | None:
    if queue.servers < math.inf:
        return "needs unlimited servers"
    return "gives no occupancy" if any(key.about.is_occupancy for key in queue.keys_wanted()) else None


LITTLES_LAW: Method[Queue] = Method(
    "littles_law",
    "With unlimited servers, the mean number present is the offered load, whatever the arrivals and the service.",
    _little_limits,
    lambda queue: True,
    lambda queue, _: Solution(
        dict.fromkeys(queue.keys_wanted(), Value(queue.offered_load, 1e-14 * queue.offered_load))
    ),
    MODELLED_ARRIVALS | FINITE_SOURCES | UNLIMITED_SERVERS | WAITING | {"streams.service"},
)
