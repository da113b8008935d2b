"""The `queue` system: streams with access functions, offered to servers and a waiting room."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
from pydantic import field_validator

from busyhour.model.access import AccessFunction, check_access
from busyhour.model.arrivals import Modulated, Process, as_process, phase_count
from busyhour.model.description import Description
from busyhour.model.distributions import Distribution, DistributionField
from busyhour.model.errors import InputError
from busyhour.model.fields import Items, Level, Servers, SomeItems
from busyhour.model.measure import Claim, Measure
from busyhour.model.metrics import Key
from busyhour.model.streams import Stream
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.model.trace.column import TraceColumn, as_distribution


class Overload(Description):
    """Overload control on one server.

    above: it applies to a service that starts with more than this many present, itself included.
    service: the distribution that then takes the place of the ordinary one, in every stream.
    """

    above: Level
    service: DistributionField


class Queue(WaitingSystem):
    """Servers and waiting places, first come first served.

    servers: how many, or math.inf.
    waiting_places: 0 for a loss system, math.inf for no limit.
    service: the distribution of service times, for the streams that have none of their own.
    streams: a list of Stream.
    patience: the distribution of the time after which an arrival that is still waiting leaves.
    overload: a list of Overload.
    measure, claims: a Measure with further rows, and a list of Claim.
    title, time_unit: labels.
    """

    system: Literal["queue"] = "queue"
    servers: Servers
    service: DistributionField | None = None
    streams: SomeItems[Stream]
    patience: DistributionField | None = None
    overload: Items[Overload] = ()

    essential = frozenset({"service"})
    size_key = "service"
    measurable = (*WaitingSystem.measurable, "service_level", "sojourn_tail", "sojourn_quantile", "metrics")
    remedies = "lower the load below 1, limit the waiting places, or set `patience` if callers give up"

    @field_validator("service", mode="before")
    @classmethod
    def _is_no_column(cls, given: object) -> object:
        if isinstance(given, TraceColumn) or (isinstance(given, Mapping) and given.get("type") == "trace"):
            raise InputError("a trace's column belongs to its stream; move this line below `arrivals`")
        return given

    @property
    def common_service(self) -> Distribution:
        """For code that does not handle `streams.service`."""
        assert self.service is not None
        return self.service

    @property
    def server_count(self) -> int:
        return self.servers

    @property
    def patience_time(self) -> Distribution | None:
        return self.patience

    def service_tiers(self, stream: int = 0) -> list[Distribution]:
        own = self.streams[stream]
        ordinary = as_distribution(own.service or self.common_service, own.arrivals)
        return [ordinary, *(entry.service for entry in sorted(self.overload, key=lambda e: e.above))]

    def sources(self) -> list[Process]:
        return [
            as_process(s.arrivals, self.service_tiers(n)[0].moment(1)) for n, s in enumerate(self.streams)
        ]

    def accesses(self) -> list[AccessFunction]:
        return [AccessFunction.of(stream.access, self.capacity) for stream in self.streams]

    def stays_empty(self) -> bool:
        """Is the empty system open only in phases that bring no arrivals?"""
        for stream, access in zip(self.streams, self.accesses(), strict=True):
            admitted = access.refusal(np.array([0]))[0] < 1
            if isinstance(stream.arrivals, Modulated):
                admitted = admitted & stream.arrivals.transitions()[1].any(axis=1)
            if admitted.any():
                return False
        return True

    def _value_features(self) -> Iterator[tuple[str, str]]:
        if self.servers == math.inf:
            yield "servers=inf", "servers = inf"
        for stream in self.streams:
            if self.capacity == math.inf and isinstance(stream.access, Sequence):
                yield "streams.access=open_ended", f"streams.{stream.name}.access = [...] with unlimited room"

    def _why_infinite(self, key: Key) -> str | None:
        if key.metric == "utilisation" and self.servers == math.inf:
            return "has no meaning with unlimited servers; mean_busy says how many are busy"
        return super()._why_infinite(key)

    def claim_key(self, claim: Claim) -> Key:
        if claim.metric in ("abandonment", "mean_served_wait") and not self.patience:
            raise InputError(f"{claim.metric} needs `patience`; without it nobody gives up", "metric")
        return super().claim_key(claim)

    def _keys(self, measure: Measure, levels: Sequence[int]) -> Iterator[Key]:
        """A service level and a sojourn time exist where nobody waits too. Sojourns are of those served."""
        yield from super()._keys(measure, ())
        if self.patience:
            waiting = self._with_total(self._waiting_streams())
            yield from (
                Key(metric, name) for metric in ("abandonment", "mean_served_wait") for name in waiting
            )
        streams = self._with_total(self.stream_names)
        yield from (Key("service_level", name, at) for name in streams for at in measure.service_level)
        yield from (Key(metric) for metric in ("mean_waiting", "utilisation") if metric in measure.metrics)
        yield from (Key("mean_sojourn", name) for name in streams if "mean_sojourn" in measure.metrics)
        for metric in ("sojourn_tail", "sojourn_quantile"):
            yield from (Key(metric, name, at) for name in streams for at in getattr(measure, metric))
        yield from self._occupancy_keys(measure, levels)  # last, as they are many

    def _check(self) -> None:
        if self.patience and (self.servers == math.inf or not self.waiting_places):
            cause = (
                "`servers` is inf"
                if self.servers == math.inf
                else "`waiting_places` is 0; set that to inf, say"
            )
            raise InputError(f"nobody can wait, since {cause}", "patience")
        if self.overload and self.servers > 1:
            raise InputError(f"needs one server, not {self.servers}", "overload")
        for stream in self.streams:
            if not (stream.service or self.service):
                cause = f"is missing, and {stream.name} has none of its own; one for all streams must stand"
                raise InputError(f"{cause} above the first [[...]] heading", "service")
            try:
                check_access(stream.access, self.capacity, phase_count(stream.arrivals))
            except InputError as error:
                raise error.under(f"streams.{stream.name}") from None
        super()._check()
