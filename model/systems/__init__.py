"""The systems that a scenario can describe."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

from busyhour.model.systems.base import System
from busyhour.model.systems.link import Link
from busyhour.model.systems.multiplexer import Multiplexer
from busyhour.model.systems.network import Network
from busyhour.model.systems.overflow import Overflow
from busyhour.model.systems.queue import Queue
from busyhour.model.trace import Record, Trace
from busyhour.model.trace.alignment import aligned

__all__ = [
    "Link",
    "Multiplexer",
    "Network",
    "Overflow",
    "Queue",
    "Scenario",
    "cached_by_scenario",
    "entry_for",
    "records_of",
    "traces_of",
]

Scenario: TypeAlias = Queue | Overflow | Link | Multiplexer | Network
T = TypeVar("T")


def entry_for(scenario: Scenario, table: Mapping[type, T]) -> T:
    """What a table by system holds for this scenario, which may be of a subclass."""
    return next(table[system] for system in type(scenario).__mro__ if system in table)


def traces_of(scenario: Scenario) -> dict[str, Trace]:
    """By the name of their stream."""
    sources = zip(scenario.stream_names, scenario.sources(), strict=True)
    return {name: source for name, source in sources if isinstance(source, Trace)}


def records_of(scenario: Scenario) -> dict[str, Record]:
    """The traces as a replay plays them: on one clock where their dates allow it, and otherwise each from 0."""
    traces = traces_of(scenario)
    records = aligned(traces.values()) or [trace.record() for trace in traces.values()]
    return dict(zip(traces, records, strict=True))


def cached_by_scenario(function: Callable[[Scenario], T]) -> Callable[[System], T]:
    """Equal scenarios name the same traces, but what those hold depends on the folder and the moment."""
    cached = functools.lru_cache(maxsize=4)(lambda scenario, *versions: function(scenario))
    # Found by identity, since to hash a thousand streams for each of their rows would take minutes.
    latest: list[tuple[System, T]] = []

    @functools.wraps(function)
    def current(scenario: Any) -> T:
        for known, value in latest[:]:
            if known is scenario:
                return value
        versions = [trace._version() for trace in traces_of(scenario).values()]
        value = cached(scenario, *versions)
        latest[:] = [] if versions else [(scenario, value)]
        return value

    return current
