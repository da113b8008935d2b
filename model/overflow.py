"""The `overflow` system: a trunk group, and the traffic that it loses and carries."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal

from busyhour.model.arrivals import Process, as_process
from busyhour.model.distributions import DistributionField, Exponential
from busyhour.model.errors import InputError
from busyhour.model.fields import Count, SomeItems
from busyhour.model.metrics import Key, Measure, partial_moment_metric
from busyhour.model.queue import Stream
from busyhour.model.system import System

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


class Overflow(System):
    """Trunks without waiting room. Lost and carried calls each also go to a virtual infinite group."""

    system: Literal["overflow"] = "overflow"
    servers: Count
    service: DistributionField
    streams: SomeItems[Stream]

    measurable: ClassVar[tuple[str, ...]] = ("factorial_moments", "partial_moments", "occupancy")

    @property
    def stream_names(self) -> list[str]:
        return [stream.name for stream in self.streams]

    @property
    def top_level(self) -> float:
        return self.servers

    def processes(self) -> list[Process]:
        return [as_process(stream.arrivals, self.service.moment(1)) for stream in self.streams]

    def _check(self) -> None:
        if not isinstance(self.service, Exponential):
            cause = f"peakedness is defined for exponential holding times, not {self.service.type}"
            raise InputError(f'{cause}; system = "queue" takes any', "service")
        for stream in self.streams:
            if stream.access is not None:
                raise InputError(
                    'only system = "queue" has access functions', f"streams.{stream.name}.access"
                )
            if stream.arrivals.type == "trace":
                cause = "a trace feeds a queue or a multiplexer; here, use the MMPP that `busyhour fit` gives"
                raise InputError(cause, f"streams.{stream.name}.arrivals")

    def _keys(self, measure: Measure, levels: Sequence[int]) -> Iterator[Key]:
        yield from map(Key, _METRICS)
        for traffic in ("overflow", "freed"):
            yield from (Key(f"{traffic}_factorial_moment", None, k) for k in measure.factorial_moments)
        if measure.occupancy:
            yield from (Key("occupancy", None, busy) for busy in levels)
        for traffic in ("overflow", "freed"):
            for order in measure.partial_moments:
                yield from (Key(partial_moment_metric(traffic, order), None, busy) for busy in levels)
