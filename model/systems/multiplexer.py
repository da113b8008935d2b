"""The `multiplexer` system: voice sources and data streams on one line. Times are in milliseconds."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal

from pydantic import BeforeValidator

from busyhour.model.arrivals import Process, as_process
from busyhour.model.description import Description
from busyhour.model.distributions import Deterministic, Distribution
from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import Items, Level, Places, Positive, SomeItems
from busyhour.model.measure import Measure
from busyhour.model.metrics import Key
from busyhour.model.streams import DataStream, VoiceStream
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.model.time_units import unit_named
from busyhour.model.trace.column import as_distribution


class FitTimes(Description):
    """Where Heffes and Lucantoni's two-state fit matches the packet counts.

    t1: the interval, in milliseconds, over which it matches their variance.
    t2: the same for their third moment.
    """

    t1: Positive = 500.0
    t2: Positive = 500.0


class BitDropping(Description):
    """Overload control on a `Multiplexer`.

    above: it applies to a voice packet that starts with more than this many present, itself included.
    voice_bytes: the size to which that packet is cut.
    """

    above: Level
    voice_bytes: Positive


def _build_stream(value: object) -> VoiceStream | DataStream:
    if isinstance(value, VoiceStream | DataStream):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of keys, not {quoted(value)}")
    voice_only = VoiceStream.model_fields.keys() - DataStream.model_fields.keys()
    kind = VoiceStream if voice_only & value.keys() and "arrivals" not in value else DataStream
    return kind(**value)


class Multiplexer(WaitingSystem):
    """Voice and data packets on one line, first come first served. Times are in milliseconds.

    line_kbps: the line's speed.
    waiting_places: the buffer, in packets; no limit by default.
    streams: a list of VoiceStream and DataStream.
    fit: FitTimes, for the method heffes_lucantoni.
    overload: a list of BitDropping.
    measure, claims: a Measure with further rows, and a list of Claim.
    title, time_unit: labels.
    """

    system: Literal["multiplexer"] = "multiplexer"
    line_kbps: Positive
    waiting_places: Places = math.inf
    streams: SomeItems[Annotated[VoiceStream | DataStream, BeforeValidator(_build_stream)]]
    fit: FitTimes = FitTimes.model_construct()
    overload: Items[BitDropping] = ()

    not_features = WaitingSystem.not_features | {"fit"}  # a method's setting, and no part of the system
    occupancy_counts = "packets in system"
    fixed_time_unit = "ms"
    size_key = "packet_bytes"

    @property
    def server_count(self) -> int:
        return 1

    @property
    def byte_time(self) -> float:
        return 8 / self.line_kbps

    def service_tiers(self, stream: int) -> list[Distribution]:
        """Dropping never lengthens: a group whose mean packet is short enough keeps its packets."""
        packets = self.streams[stream]
        sizes = [as_distribution(packets.packet_bytes, getattr(packets, "arrivals", None))]
        for entry in sorted(self.overload, key=lambda entry: entry.above):
            cut = isinstance(packets, VoiceStream) and entry.voice_bytes < sizes[0].moment(1)
            sizes.append(Deterministic(mean=entry.voice_bytes) if cut else sizes[0])
        return [size.scaled(self.byte_time) for size in sizes]

    def sources(self) -> list[VoiceStream | Process]:
        """What sends each stream's packets."""
        return [
            stream
            if isinstance(stream, VoiceStream)
            else as_process(stream.arrivals, self.service_tiers(number)[0].moment(1))
            for number, stream in enumerate(self.streams)
        ]

    def _check(self) -> None:
        if self.overload and not any(isinstance(stream, VoiceStream) for stream in self.streams):
            raise InputError("drops bits from voice packets, but there is no voice stream", "overload")
        for stream in self.streams:
            if getattr(stream.packet_bytes, "unit", None):
                raise InputError(
                    "is for times; `scale` turns bits into bytes", f"streams.{stream.name}.packet_bytes.unit"
                )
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
