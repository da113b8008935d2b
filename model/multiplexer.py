"""The `multiplexer` system: voice sources and data streams on one line. Times are in milliseconds."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, model_validator

from busyhour.model.arrivals import ArrivalsField, Process, as_process
from busyhour.model.description import Description
from busyhour.model.distributions import Deterministic, Distribution, DistributionField
from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import Count, Items, Label, Level, Places, Positive, SomeItems
from busyhour.model.metrics import Key, Measure
from busyhour.model.trace.options import unit_named
from busyhour.model.waiting import WaitingSystem


class VoiceStream(Description):
    """Like sources. Each sends a packet every `packet_interval` while it talks, then keeps a `silence`."""

    name: Label = "voice"
    sources: Count
    packet_interval: Positive
    mean_talk: Positive
    silence: DistributionField
    packet_bytes: DistributionField

    @model_validator(mode="after")
    def _talks_for_a_packet(self) -> Self:
        if self.mean_talk < self.packet_interval:
            cause = f"must be at least the packet interval, {self.packet_interval:g}, not {self.mean_talk:g}"
            raise InputError(cause, "mean_talk")
        return self

    @property
    def pause_probability(self) -> float:
        """The chance that a silence lengthens the gap after a packet."""
        return self.packet_interval / self.mean_talk

    @property
    def activity(self) -> float:
        """The share of time that a source talks."""
        return self.mean_talk / (self.mean_talk + self.silence.moment(1))

    @property
    def mean_rate(self) -> float:
        return self.sources * self.activity / self.packet_interval


class DataStream(Description):
    """Packets from any arrival process."""

    name: Label = "data"
    arrivals: ArrivalsField
    packet_bytes: DistributionField


class FitTimes(Description):
    """The intervals over which the two-state fit matches the counts' variance (`t1`) and skew (`t2`)."""

    t1: Positive = 500.0
    t2: Positive = 500.0


class BitDropping(Description):
    """A voice packet that starts with more than `above` present, itself included, is cut to `voice_bytes`."""

    above: Level
    voice_bytes: Positive


def _build_stream(value: object) -> VoiceStream | DataStream:
    if isinstance(value, VoiceStream | DataStream):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of keys, not {quoted(value)}")
    voice_only = VoiceStream.model_fields.keys() - DataStream.model_fields.keys()
    return (
        VoiceStream(**value) if voice_only & value.keys() and "arrivals" not in value else DataStream(**value)
    )


class Multiplexer(WaitingSystem):
    """One line of `line_kbps` with a buffer, first come first served."""

    system: Literal["multiplexer"] = "multiplexer"
    line_kbps: Positive
    waiting_places: Places = math.inf
    streams: SomeItems[Annotated[VoiceStream | DataStream, BeforeValidator(_build_stream)]]
    fit: FitTimes = FitTimes.model_construct()
    overload: Items[BitDropping] = ()

    fixed_time_unit: ClassVar[str | None] = "ms"

    @property
    def stream_names(self) -> list[str]:
        return [stream.name for stream in self.streams]

    @property
    def server_count(self) -> int:
        return 1

    @property
    def thresholds(self) -> list[int]:
        return sorted(entry.above for entry in self.overload)

    @property
    def byte_time(self) -> float:
        return 8 / self.line_kbps

    def service_tiers(self, stream: int) -> list[Distribution]:
        """Dropping never lengthens: a group whose mean packet is short enough keeps its packets."""
        packets = self.streams[stream]
        sizes = [packets.packet_bytes]
        for entry in sorted(self.overload, key=lambda entry: entry.above):
            cut = isinstance(packets, VoiceStream) and entry.voice_bytes < packets.packet_bytes.moment(1)
            sizes.append(Deterministic(mean=entry.voice_bytes) if cut else packets.packet_bytes)
        return [size.scaled(self.byte_time) for size in sizes]

    def sources(self) -> list[VoiceStream | Process]:
        """What sends each stream's packets."""
        return [
            stream
            if isinstance(stream, VoiceStream)
            else as_process(stream.arrivals, stream.packet_bytes.moment(1) * self.byte_time)
            for stream in self.streams
        ]

    def stream_rates(self) -> list[float]:
        return [source.mean_rate for source in self.sources()]

    def accesses(self) -> list[None]:
        return [None] * len(self.streams)

    def _check(self) -> None:
        if self.overload and not any(isinstance(stream, VoiceStream) for stream in self.streams):
            raise InputError("drops bits from voice packets, but there is no voice stream", "overload")
        if unit_named(self.time_unit) not in (None, self.fixed_time_unit):
            raise InputError(f"a multiplexer's times are in ms, not {quoted(self.time_unit)}", "time_unit")
        super()._check()

    def _traffic_text(self, erlangs: float) -> str:
        dropped = ", after bit dropping," if self.overload else ""
        return f"{erlangs * self.line_kbps:.6g} kb/s{dropped} on a line of {self.line_kbps:.6g} kb/s"

    def _keys(self, measure: Measure, levels: Sequence[int]) -> Iterator[Key]:
        yield from super()._keys(measure, levels)
        if self.overload:
            yield Key("mean_voice_bytes")
