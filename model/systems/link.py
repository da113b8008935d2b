"""The `link` system: classes of ON-OFF calls that arrive in batches and share bandwidth."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from pydantic import ValidationInfo, field_validator

from busyhour.model.arrivals import Process
from busyhour.model.distributions import Distribution, Exponential
from busyhour.model.errors import InputError
from busyhour.model.fields import Count, SomeItems, word
from busyhour.model.measure import Measure
from busyhour.model.metrics import Key
from busyhour.model.streams import LinkStream
from busyhour.model.systems.base import MOST_LEVELS, System, with_trace_read


class Link(System):
    """A link shared by classes of calls, which may arrive in batches and alternate ON and OFF.

    capacity: bandwidth units for calls that are ON.
    fictitious_capacity: units for calls ON and OFF together; `capacity` by default.
    batch_moves: whether the admitted calls of a batch go OFF and return "singly" or "together".
    streams: a list of LinkStream.
    measure, claims: a Measure with further rows, and a list of Claim.
    title, time_unit: labels.
    """

    system: Literal["link"] = "link"
    capacity: Count
    fictitious_capacity: Count | None = None
    batch_moves: Annotated[Literal["singly", "together"], word("singly", "together")] = "singly"
    streams: SomeItems[LinkStream]

    measurable = ("occupancy", "conditional_calls", "off_occupancy")
    occupancy_counts = "units in use"

    @field_validator("streams")
    @classmethod
    def _read_traces(cls, streams: Sequence[LinkStream], known: ValidationInfo) -> Sequence[LinkStream]:
        return tuple(with_trace_read(stream, known.data.get("time_unit")) for stream in streams)

    def sources(self) -> list[Process]:
        """Of batches."""
        return [stream.source for stream in self.streams]

    def holding_times(self) -> list[Distribution]:
        means = [s.mean_on for s in self.streams] + [s.mean_off for s in self.streams if s.off_probability]
        return [Exponential(mean=mean) for mean in means]

    def mean_holding_time(self, stream: int) -> float:
        return self.streams[stream].time_on + self.streams[stream].time_off

    @property
    def top_level(self) -> float:
        return self.capacity

    @property
    def offered_load(self) -> float:
        return sum(s.batch_rate * s.batch.mean_size * s.bandwidth * s.time_on for s in self.streams)

    @property
    def load(self) -> float:
        return self.offered_load / self.capacity

    @property
    def widest_call(self) -> int:
        return max(stream.bandwidth for stream in self.streams)

    @property
    def total_capacity(self) -> int:
        """C*, the bound on calls ON and OFF together."""
        return self.fictitious_capacity or self.capacity

    def _check(self) -> None:
        if self.total_capacity < self.capacity:
            cause = f"must be at least the capacity, {self.capacity}, not {self.total_capacity}"
            raise InputError(cause, "fictitious_capacity")
        if self.measure.off_occupancy and self.total_capacity > MOST_LEVELS:
            raise InputError(f"would give more than {MOST_LEVELS:,} rows", "measure.off_occupancy")
        for stream in self.streams:
            if stream.bandwidth > self.capacity:
                cause = f"{stream.bandwidth} is above the capacity, {self.capacity}, so no call ever fits"
                raise InputError(cause, f"streams.{stream.name}.bandwidth")
            if stream.reservation > (most := self.capacity - stream.bandwidth):
                cause = f"must be at most {most}, the capacity less the bandwidth, not {stream.reservation}"
                raise InputError(f"{cause}, or no call ever fits", f"streams.{stream.name}.reservation")
        self._check_something_arrives()

    def _attainable(self, levels: Sequence[int], off: bool = False) -> list[int]:
        """Those of `levels` that calls ON, or calls OFF, can fill. Calls with the lowest ceiling come in first."""
        top = max(levels, default=0)
        classes = [  # reservation does not hold back a call that returns from OFF
            (top if s.off_probability else min(top, self.capacity - s.reservation), s.bandwidth, sources)
            for s, sources in zip(self.streams, self.source_counts(), strict=True)
            if s.off_probability or not off
        ]
        sums = 1  # bit j is set when j units can be in use
        for ceiling, bandwidth, sources in sorted(classes):
            calls, most = 0, int(min(sources, ceiling // bandwidth))
            while more := min(calls + 1, most - calls):
                sums = (sums | sums << more * bandwidth) & ((2 << ceiling) - 1)
                calls += more
        bits = f"{sums:0{top + 1}b}"[::-1]
        return [level for level in levels if bits[level] == "1"]

    def _keys(self, measure: Measure, levels: Sequence[int]) -> Iterator[Key]:
        if (active := self.without_silent_streams()) is not self:
            yield from active._keys(measure, levels)
            return
        names = self.stream_names
        pausing = [stream.name for stream in self.streams if stream.off_probability]
        yield from (Key(metric, name) for metric in ("time_congestion", "call_congestion") for name in names)
        if self.total_capacity > self.capacity:
            yield from (Key("burst_blocking", s.name) for s in self.streams if self._can_block_burst(s))
        yield from (Key("mean_calls_on", name) for name in names)
        yield from (Key("mean_calls_off", name) for name in pausing)
        yield Key("mean_bandwidth_on")
        if pausing:
            yield Key("mean_bandwidth_off")
        if pausing and measure.off_occupancy:
            held = self._attainable(range(min(self.total_capacity, MOST_LEVELS) + 1), off=True)
            yield from (Key("off_occupancy", None, level) for level in held)
            yield from (Key("calls_at_off_occupancy", name, level) for name in pausing for level in held[1:])
        if not (measure.occupancy or measure.conditional_calls):
            return
        levels = self._attainable(levels)
        if measure.occupancy:
            yield from (Key("occupancy", None, level) for level in levels)
        if measure.conditional_calls:
            for metric, streams in (("conditional_calls_on", names), ("conditional_calls_off", pausing)):
                yield from (Key(metric, name, level) for name in streams for level in levels)

    def rules_out(self, key: Key) -> bool:
        """Finite sources may be too few to fill the link."""
        if key.about.of != "congestion":
            return False
        if (active := self.without_silent_streams()) is not self:
            return active.rules_out(key)
        most = sum(s.bandwidth * count for s, count in zip(self.streams, self.source_counts(), strict=True))
        stream = self.streams[self.stream_names.index(key.stream or "")]
        if key.metric == "time_congestion":  # in the other metrics, the caller is itself one of the sources
            most += stream.bandwidth
        return most <= self.capacity - stream.reservation * (key.metric != "burst_blocking")

    def _can_block_burst(self, stream: LinkStream) -> bool:
        """Is there room on the fictitious link for this call OFF while others leave it too little?"""
        unit = math.gcd(*(other.bandwidth for other in self.streams))
        return bool(stream.off_probability) and self.total_capacity // unit > self.capacity // unit
