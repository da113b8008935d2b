"""Streams of rate 0 and unlimited servers: a method solves the queue without those streams, or with enough servers."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from busyhour.analytic.method import LEFT_OUT, Method, Solution, SolveOptions, Value
from busyhour.analytic.reduced import seen_through
from busyhour.model.arrivals import Modulated
from busyhour.model.errors import InputError
from busyhour.model.features import (
    FINITE_SOURCES,
    MODELLED_ARRIVALS,
    SILENT_STREAMS,
    UNLIMITED_SERVERS,
    WAITING,
)
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue

_TRICKLE = 1e-30  # a rate
_RARELY_FULL = 1e-20  # a time congestion that changes no row
_MOST_DOUBLINGS = 3  # of the servers; a budget of time, whose effect is in the error


def without_claims(queue: Queue, **changes: Any) -> Queue:
    """A changed copy, whose `measure` asks for the rows that were claimed. Only claims can name a rare level."""
    measure = queue.measure
    for key in map(queue.claim_key, queue.claims):
        measure = measure if key.about.is_occupancy else measure.with_row(key)
    changed = queue.replace(measure=measure, claims=(), **changes)
    levels = [
        c for c in queue.claims if queue.claim_key(c).about.is_occupancy and (c.at or 0) <= changed.top_level
    ]
    return changed.replace(claims=[claim.replace(stream=None) for claim in levels])


def _rows(queue: Queue, reduced: Queue, values: Mapping[Key, Value]) -> dict[Key, Value]:
    """The rows of `queue`. One that the reduced queue does not ask for is zero."""
    levels = [
        int(key.at or 0)
        for key, row in values.items()
        if key.about.is_occupancy and row.value >= LEFT_OUT / 10
    ]
    wanted, rows = set(reduced.keys_wanted(max(levels, default=0))), {}
    for key in queue.keys_wanted(max(levels, default=0)):
        own = key._replace(stream=None) if len(reduced.streams) == 1 else key
        if key.stream in (None, *reduced.stream_names) and (own in values or own not in wanted):
            rows[key] = values.get(own, Value(0.0, 0.0))
    return rows


def _audible(queue: Queue) -> Queue | None:
    streams = [stream for stream in queue.streams if getattr(stream.arrivals, "rate", 1)]
    if len(streams) == len(queue.streams):
        return queue
    return without_claims(queue, streams=streams) if streams else None


def _faint(queue: Queue) -> Queue:
    """With a trickle in place of no arrivals at all, so that only a method for such a queue puts its name to it."""
    return queue.replace(
        streams=[s.replace(arrivals=s.arrivals.replace(rate=_TRICKLE)) for s in queue.streams]
    )


def _empty(queue: Queue) -> Solution:
    may_refuse = any(access.refusal(np.array([0])).any() for access in queue.accesses())
    values = {
        key: Value(float(key.at == 0 if key.about.is_occupancy else key.metric == "service_level"), 0.0)
        for key in queue.keys_wanted()
        if not (may_refuse and key.metric in ("call_congestion", "service_level"))
    }
    return Solution(
        values, ("Nothing arrives, so the system stays empty, and that is how a call would find it.",)
    )


def with_silent_streams(method: Method[Queue]) -> Method[Queue]:
    def solve(queue: Queue, options: SolveOptions) -> Solution:
        if (reduced := _audible(queue)) is None:
            return _empty(queue)
        solution = method.solve(reduced, options)
        if reduced is queue:
            return solution
        silent = ", ".join(name for name in queue.stream_names if name not in reduced.stream_names)
        note = f"Nothing arrives in {silent}, whose own losses and waits are therefore left out."
        return Solution(_rows(queue, reduced, solution.values), (*solution.notes, note), solution.details)

    return dataclasses.replace(
        seen_through(method, _audible, solve=solve, handles=method.handles | SILENT_STREAMS),
        limits=lambda queue: method.limits(_audible(queue) or _faint(queue)),
    )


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
            full = solution.values.get(Key("time_congestion"), Value(0.0, 0.0)).value * (
                reduced.servers < queue.top_level
            )
            if full < _RARELY_FULL:
                break
        cut = full * reduced.servers**2
        values = {
            key: Value(v, error + cut) for key, (v, error) in _rows(queue, reduced, solution.values).items()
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
