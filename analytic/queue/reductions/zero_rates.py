"""Streams of rate 0: a method solves the queue without them."""

import numpy as np

from busyhour.analytic.method import Method, Solution, SolveOptions, Value
from busyhour.analytic.queue.reductions.rows import restored_rows, without_claims
from busyhour.analytic.reduced import seen_through
from busyhour.model.features import SILENT_STREAMS
from busyhour.model.systems.queue import Queue

_TINY_RATE = 1e-30


def _active(queue: Queue) -> Queue | None:
    """The queue without its streams of rate 0; None if that is all of them."""
    streams = [stream for stream in queue.streams if getattr(stream.arrivals, "rate", 1)]
    if len(streams) == len(queue.streams):
        return queue
    return without_claims(queue, streams=streams) if streams else None


def _with_tiny_rates(queue: Queue) -> Queue:
    """Where nothing arrives, only the methods that take this queue describe the empty one."""
    return queue.replace(
        streams=[s.replace(arrivals=s.arrivals.replace(rate=_TINY_RATE)) for s in queue.streams]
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
        if (reduced := _active(queue)) is None:
            return _empty(queue)
        solution = method.solve(reduced, options)
        if reduced is queue:
            return solution
        silent = ", ".join(name for name in queue.stream_names if name not in reduced.stream_names)
        note = f"Nothing arrives in {silent}, whose own losses and waits are therefore left out."
        return Solution(
            restored_rows(queue, reduced, solution.values), (*solution.notes, note), solution.details
        )

    def limits(queue: Queue) -> str | None:
        return method.limits(_active(queue) or _with_tiny_rates(queue))

    return seen_through(method, _active, limits=limits, solve=solve, handles=method.handles | SILENT_STREAMS)
