"""What a queue and a multiplexer share: servers, a waiting room, and the metrics of loss and delay."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from pydantic import ValidationInfo, field_validator

from busyhour.model import access
from busyhour.model.distributions import Distribution
from busyhour.model.errors import InputError, UnstableError
from busyhour.model.fields import Places
from busyhour.model.metrics import Key, Measure
from busyhour.model.system import System
from busyhour.model.trace import Trace


class WaitingSystem(System):
    """First come, first served. A service that starts with more than a threshold present uses its tier."""

    waiting_places: Places = 0

    measurable: ClassVar[tuple[str, ...]] = ("wait_tail", "wait_quantile", "occupancy")
    fixed_time_unit: ClassVar[str | None] = None

    @field_validator("streams", check_fields=False)
    @classmethod
    def _read_traces(cls, streams: Sequence[Any], known: ValidationInfo) -> Sequence[Any]:
        checked = []
        for stream in streams:
            if isinstance(trace := getattr(stream, "arrivals", None), Trace):
                try:
                    trace = trace.in_scenario(cls.fixed_time_unit or known.data.get("time_unit"))
                except InputError as error:
                    raise error.under(f"{stream.name}.arrivals") from None
                stream = stream.replace(arrivals=trace)
            checked.append(stream)
        return tuple(checked)

    @property
    @abstractmethod
    def server_count(self) -> int: ...

    @property
    @abstractmethod
    def thresholds(self) -> Sequence[int]:
        """The overload thresholds, rising."""

    @abstractmethod
    def service_tiers(self, stream: int) -> Sequence[Distribution]:
        """A stream's service time: the ordinary one, then one for each threshold."""

    @abstractmethod
    def stream_rates(self) -> Sequence[float]:
        """Each stream's mean arrival rate."""

    @abstractmethod
    def accesses(self) -> Sequence[access.Access | None]: ...

    @property
    def capacity(self) -> float:
        return self.server_count + self.waiting_places

    @property
    def top_level(self) -> float:
        return access.most_present(self.accesses(), self.capacity)

    def saturated_load(self) -> float:
        """Erlangs that still get in when the queue is very long."""
        streams = enumerate(zip(self.stream_rates(), self.accesses(), strict=True))
        return sum(rate * self.service_tiers(i)[-1].moment(1) for i, (rate, rule) in streams if rule is None)

    def _check(self) -> None:
        if len(set(self.thresholds)) < len(self.thresholds):
            raise InputError("two entries have the same `above`", "overload")
        if self.top_level == 0:
            raise InputError("no stream is admitted to an empty system, so nothing is ever served", "streams")
        if self.capacity == math.inf and (erlangs := self.saturated_load()) / self.server_count >= 1 - 1e-14:
            cause = (
                f"unstable: {self._traffic_text(erlangs)} is a load of {erlangs / self.server_count:.4g}, so "
                "the queue grows for ever; lower the load below 1 or limit the waiting places"
            )
            raise UnstableError(cause, "waiting_places")

    def _traffic_text(self, erlangs: float) -> str:
        return f"{erlangs:.6g} erlangs on {self.server_count} server{'s' * (self.server_count > 1)}"

    def _keys(self, measure: Measure, levels: Sequence[int]) -> Iterator[Key]:
        top, finite = self.top_level, self.capacity < math.inf
        streams = list(zip(self.stream_names, self.accesses(), strict=True))

        def with_total(names: list[str]) -> list[str | None]:
            return [None, *(names if len(streams) > 1 else ())] if names else []

        if finite and top == self.capacity:
            yield Key("time_congestion")
        losing = [name for name, rule in streams if finite or rule is not None]
        yield from (Key("call_congestion", name) for name in with_total(losing))
        yield from (Key("mean_in_system"), Key("mean_busy"))
        waiting = with_total(
            [
                name
                for name, rule in streams
                if access.admits_between(rule, self.capacity, self.server_count, top)
            ]
        )
        for metric in ("wait_probability", "mean_wait", "wait_std"):
            yield from (Key(metric, name) for name in waiting)
        for metric, points in (("wait_tail", measure.wait_tail), ("wait_quantile", measure.wait_quantile)):
            yield from (Key(metric, name, at) for name in waiting for at in points)
        if measure.occupancy:
            for metric in ("occupancy", "arrival_occupancy"):
                yield from (Key(metric, None, level) for level in levels)
