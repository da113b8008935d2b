"""The `overflow` system: a trunk group, and the traffic that it loses and carries."""

from collections.abc import Iterator, Sequence
from typing import Literal

from busyhour.model.arrivals import Process, as_process
from busyhour.model.distributions import Distribution, DistributionField, Exponential
from busyhour.model.errors import InputError
from busyhour.model.fields import Count, SomeItems
from busyhour.model.measure import Measure
from busyhour.model.metrics import Key, partial_moment
from busyhour.model.streams import Stream
from busyhour.model.systems.base import System

_METRICS = (
    "offered_mean",
    "offered_peakedness",
    "time_congestion",
    "call_congestion",
    "overflow_mean",
    "overflow_peakedness",
    "carried_mean",
    "carried_peakedness",
    "freed_peakedness",
)
_BY_STREAM = ("call_congestion", "overflow_mean", "overflow_peakedness")


class Overflow(System):
    """A trunk group, with the traffic that it loses and the traffic that it carries each offered to an infinite group.

    servers: the number of trunks.
    service: exponential holding times.
    streams: a list of Stream.
    measure, claims: a Measure with further rows, and a list of Claim.
    title, time_unit: labels.
    """

    system: Literal["overflow"] = "overflow"
    servers: Count
    service: DistributionField
    streams: SomeItems[Stream]

    measurable = ("factorial_moments", "partial_moments", "occupancy")
    occupancy_counts = "busy trunks"

    @property
    def top_level(self) -> float:
        return self.servers

    @property
    def offered_load(self) -> float:
        return self.arrival_rate * self.service.moment(1)

    @property
    def load(self) -> float:
        return self.offered_load / self.servers

    def sources(self) -> list[Process]:
        return [as_process(stream.arrivals, self.service.moment(1)) for stream in self.streams]

    def holding_times(self) -> list[Distribution]:
        return [self.service]

    def _check(self) -> None:
        if not isinstance(self.service, Exponential):
            cause = f"peakedness is defined for exponential holding times, not {self.service.type}"
            raise InputError(f'{cause}; system = "queue" takes any', "service")
        for stream in self.streams:
            if stream.access is not None:
                raise InputError("only a queue has access functions", f"streams.{stream.name}.access")
            if stream.service is not None:
                raise InputError("only a queue's streams have their own", f"streams.{stream.name}.service")
        self._refuse_traces()

    def _keys(self, measure: Measure, levels: Sequence[int]) -> Iterator[Key]:
        yield from map(Key, _METRICS)
        if len(self.streams) > 1:
            yield from (Key(metric, name) for metric in _BY_STREAM for name in self.stream_names)
        for metric in ("overflow_factorial_moment", "freed_factorial_moment"):
            yield from (Key(metric, None, k) for k in measure.factorial_moments)
        if measure.occupancy:
            yield from (Key("occupancy", None, busy) for busy in levels)
        for traffic in ("overflow", "freed"):
            for order in measure.partial_moments:
                yield from (Key(partial_moment(traffic, order).name, None, busy) for busy in levels)
