"""The `link` system: classes of ON-OFF calls that arrive in batches and share bandwidth."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from busyhour.model.description import Description, by_tag
from busyhour.model.errors import InputError
from busyhour.model.fields import BelowOne, Count, Label, Positive, Probabilities, SomeItems
from busyhour.model.metrics import Key, Measure
from busyhour.model.system import System


class FixedBatch(Description):
    """Always `size` calls."""

    type: Literal["fixed"] = "fixed"
    size: Count

    @property
    def mean_size(self) -> float:
        return self.size


class GeometricBatch(Description):
    """A geometric number of calls, counted from 1."""

    type: Literal["geometric"] = "geometric"
    mean: Positive

    @model_validator(mode="after")
    def _at_least_one(self) -> Self:
        if self.mean < 1:
            raise InputError(
                f"a batch has at least one call, so must be 1 or more, not {self.mean:g}", "mean"
            )
        return self

    @property
    def mean_size(self) -> float:
        return self.mean


class TableBatch(Description):
    """1, 2, 3, ... calls with these probabilities."""

    type: Literal["table"] = "table"
    probabilities: Probabilities

    @property
    def mean_size(self) -> float:
        return math.fsum(size * chance for size, chance in enumerate(self.probabilities, 1))


Batch: TypeAlias = FixedBatch | GeometricBatch | TableBatch


class LinkStream(Description):
    """A class of calls. After each ON period a call goes OFF with `off_probability`, and otherwise leaves."""

    name: Label = "calls"
    bandwidth: Count
    rate: Positive
    mean_on: Positive
    mean_off: Positive | None = None
    off_probability: BelowOne = 0.0
    batch: Annotated[Batch, Field(discriminator="type"), by_tag(Batch)] = FixedBatch.model_construct(size=1)

    @model_validator(mode="after")
    def _off_has_a_length(self) -> Self:
        if self.off_probability and self.mean_off is None:
            raise InputError("is needed when `off_probability` is above 0", "mean_off")
        return self


class Link(System):
    """`capacity` units for calls that are ON, and `fictitious_capacity` for those ON and OFF together."""

    system: Literal["link"] = "link"
    capacity: Count
    fictitious_capacity: Count | None = None
    streams: SomeItems[LinkStream]

    measurable: ClassVar[tuple[str, ...]] = ("occupancy", "conditional_calls")

    @property
    def stream_names(self) -> list[str]:
        return [stream.name for stream in self.streams]

    @property
    def top_level(self) -> float:
        return self.capacity

    @property
    def total_capacity(self) -> int:
        """C*, the bound on calls ON and OFF together."""
        return self.fictitious_capacity or self.capacity

    def _check(self) -> None:
        if self.total_capacity < self.capacity:
            cause = f"must be at least the capacity, {self.capacity}, not {self.total_capacity}"
            raise InputError(cause, "fictitious_capacity")
        for stream in self.streams:
            if stream.bandwidth > self.capacity:
                cause = f"{stream.bandwidth} is above the capacity, {self.capacity}, so no call ever fits"
                raise InputError(cause, f"streams.{stream.name}.bandwidth")

    def _attainable(self, levels: Sequence[int]) -> list[int]:
        """Those of `levels` that are sums of the classes' bandwidths."""
        top = max(levels, default=0)
        sums = 1  # bit j is set when j units can be in use
        for stream in self.streams:
            shift = stream.bandwidth
            while shift <= top:
                sums = (sums | sums << shift) & ((2 << top) - 1)
                shift *= 2
        bits = f"{sums:0{top + 1}b}"[::-1]
        return [level for level in levels if bits[level] == "1"]

    def _keys(self, measure: Measure, levels: Sequence[int]) -> Iterator[Key]:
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
        if not (measure.occupancy or measure.conditional_calls):
            return
        levels = self._attainable(levels)
        if measure.occupancy:
            yield from (Key("occupancy", None, level) for level in levels)
        if measure.conditional_calls:
            for state, streams in (("on", names), ("off", pausing)):
                metric = f"conditional_calls_{state}"
                yield from (Key(metric, name, level) for name in streams for level in levels)

    def _can_block_burst(self, stream: LinkStream) -> bool:
        """Is there room on the fictitious link for this call OFF while others leave it too little?"""
        unit = math.gcd(*(other.bandwidth for other in self.streams))
        return bool(stream.off_probability) and self.total_capacity // unit > self.capacity // unit
