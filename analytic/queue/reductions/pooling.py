"""Streams with services of their own, solved as a queue in which all draw from one mixture of them.

Where the streams are Poisson and admitted alike, an arrival's stream is independent of all else, so this is exact.
Otherwise the mixture alone would give a stream of mean service h the load of the mixture's mean H. So its
arrivals are made h / H times as frequent, which keeps its load, and the total rate of arrivals too. Where nobody
waits, its phases also turn that much faster, which keeps its peakedness. Where arrivals wait, they keep their pace,
and so each burst brings the same work.
"""

import math
from collections.abc import Mapping

import numpy as np

from busyhour.analytic.distributions.mixing import mixed
from busyhour.analytic.method import Method, Solution, SolveOptions, Value
from busyhour.analytic.reduced import seen_through
from busyhour.model.arrivals import Poisson
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue

_AVERAGED = ("call_congestion", "abandonment", "service_level", "wait_probability", "mean_wait", "wait_tail")


def with_own_services(method: Method[Queue]) -> Method[Queue]:
    """A method for one service time, made to take `streams.service`."""
    if "streams.service" in method.handles:
        return method

    def solve(queue: Queue, options: SolveOptions) -> Solution:
        solution = method.solve(_pooled(queue), options)
        if _pools_exactly(queue):
            return solution
        note = (
            "The streams' service times were replaced by one mixture of them all, and each stream's arrivals "
            "adjusted to keep its load. `validate` shows what that costs"
        )
        if not admitted_alike(queue):
            note += "; as the streams are admitted differently, a small loss can be off several times over"
        values = {key: _over_arrivals(queue, solution.values, key) for key in solution.values}
        return Solution(values, (f"{note}.", *solution.notes), solution.details)

    def surrogate(queue: Queue) -> Queue | None:
        inner = method.surrogate(_pooled(queue)) if method.surrogate and _pools_exactly(queue) else None
        return inner if isinstance(inner, Queue) else None

    def gives_way(queue: Queue) -> bool:
        return not _pools_exactly(queue) or bool(method.gives_way and method.gives_way(_pooled(queue)))

    return seen_through(
        method,
        _pooled,
        is_exact=lambda queue: _pools_exactly(queue) and method.is_exact(_pooled(queue)),
        solve=solve,
        handles=method.handles | {"streams.service"},
        surrogate=method.surrogate and surrogate,
        gives_way=gives_way,
    )


def admitted_alike(queue: Queue) -> bool:
    return all(queue.open_streams()) or all(s.access == queue.streams[0].access for s in queue.streams)


def _pools_exactly(queue: Queue) -> bool:
    if len({stream.service or queue.service for stream in queue.streams}) == 1:
        return True
    return admitted_alike(queue) and all(isinstance(source, Poisson) for source in queue.sources())


def _pooled(queue: Queue) -> Queue:
    if not any(stream.service for stream in queue.streams):
        return queue
    services = [queue.service_tiers(number)[0] for number in range(len(queue.streams))]
    mixture, is_exact, streams = mixed(services, queue.stream_rates()), _pools_exactly(queue), []
    for stream, source, service in zip(queue.streams, queue.sources(), services, strict=True):
        if not is_exact:
            factor = service.moment(1) / mixture.moment(1)
            source = source.faster(factor, 1.0 if queue.waiting_places else factor)
        streams.append(stream.replace(arrivals=source, service=None))
    return queue.replace(service=mixture, streams=streams)


def _over_arrivals(queue: Queue, values: Mapping[Key, Value], key: Key) -> Value:
    """A row for all streams together, with each weighted by its true rate and not by its adjusted one."""
    if key.stream is not None or key.metric not in _AVERAGED:
        return values[key]
    keys = [key._replace(stream=name) for name in queue.stream_names]
    wanted = [own for own in keys if own in queue.keys_wanted()]  # any other is zero by construction
    if not wanted or not all(own in values for own in wanted):
        return values[key]
    weights, none = np.array(queue.stream_rates()), Value(0.0, 0.0)
    if key.about.of == "wait":
        weights *= [1 - values.get(Key("call_congestion", own.stream), none).value for own in keys]
    return Value(*(weights @ [values.get(own, none) for own in keys] / math.fsum(weights)).tolist())
