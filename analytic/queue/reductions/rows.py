"""Carrying the rows that are wanted to a reduced queue, and its values back."""

from collections.abc import Mapping
from typing import Any

from busyhour.analytic.method import LEFT_OUT, Value
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue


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


def restored_rows(queue: Queue, reduced: Queue, values: Mapping[Key, Value]) -> dict[Key, Value]:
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
