"""The `queue` system: streams with access functions, offered to servers and a waiting room."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from busyhour.model.access import Access, AccessField, check_access, refusal
from busyhour.model.arrivals import ArrivalsField, Modulated, Process, as_process, phase_count
from busyhour.model.description import Description
from busyhour.model.distributions import Distribution, DistributionField
from busyhour.model.errors import InputError
from busyhour.model.fields import Count, Items, Label, Level, SomeItems
from busyhour.model.waiting import WaitingSystem


class Stream(Description):
    """Named arrivals, and in a queue their chance of being admitted."""

    name: Label = "calls"
    arrivals: ArrivalsField
    access: AccessField | None = None


class Overload(Description):
    """A service that starts with more than `above` present, itself included, uses this `service`."""

    above: Level
    service: DistributionField


class Queue(WaitingSystem):
    """Servers and waiting places, first come first served."""

    system: Literal["queue"] = "queue"
    servers: Count
    service: DistributionField
    streams: SomeItems[Stream]
    overload: Items[Overload] = ()

    @property
    def stream_names(self) -> list[str]:
        return [stream.name for stream in self.streams]

    @property
    def server_count(self) -> int:
        return self.servers

    @property
    def thresholds(self) -> list[int]:
        return sorted(entry.above for entry in self.overload)

    def service_tiers(self, stream: int = 0) -> list[Distribution]:
        return [self.service, *(entry.service for entry in sorted(self.overload, key=lambda e: e.above))]

    def processes(self) -> list[Process]:
        return [as_process(stream.arrivals, self.service.moment(1)) for stream in self.streams]

    def stream_rates(self) -> list[float]:
        return [process.mean_rate for process in self.processes()]

    def accesses(self) -> Sequence[Access | None]:
        return [stream.access for stream in self.streams]

    def stays_empty(self) -> bool:
        """Is the empty system open only in phases that bring no arrivals?"""
        for stream in self.streams:
            admitted = refusal(stream.access, self.capacity, np.array([0]))[0] < 1
            if isinstance(stream.arrivals, Modulated):
                admitted = admitted & stream.arrivals.transitions()[1].any(axis=1)
            if admitted.any():
                return False
        return True

    def _check(self) -> None:
        if self.overload and self.servers > 1:
            raise InputError(f"needs one server, not {self.servers}", "overload")
        for stream in self.streams:
            try:
                check_access(stream.access, self.capacity, phase_count(stream.arrivals))
            except InputError as error:
                raise error.under(f"streams.{stream.name}") from None
        super()._check()
