"""What a queue and a multiplexer share: servers, a waiting room, and the metrics of loss and delay."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import ValidationInfo, field_validator

from busyhour.model.access import AccessFunction, most_present
from busyhour.model.arrivals import FiniteSources, Modulated
from busyhour.model.distributions import Distribution
from busyhour.model.errors import InputError, UnstableError
from busyhour.model.fields import Items, Places
from busyhour.model.measure import Claim, Measure
from busyhour.model.metrics import METRICS, Key
from busyhour.model.systems.base import System, with_trace_read
from busyhour.model.trace.column import TraceColumn, as_distribution


class WaitingSystem(System):
    """First come, first served. A service that starts with more than a threshold present uses its tier."""

    waiting_places: Places = 0
    if TYPE_CHECKING:
        overload: Items[Any] = ()  # as for `streams`

    measurable: ClassVar[tuple[str, ...]] = ("wait_tail", "wait_quantile", "occupancy")
    occupancy_counts = "number in system"
    size_key: ClassVar[str]  # the key of a stream that sets its service time
    remedies: ClassVar[str] = "lower the load below 1 or limit the waiting places"  # for an unstable system

    @field_validator("streams", check_fields=False)
    @classmethod
    def _read_traces(cls, streams: Sequence[Any], known: ValidationInfo) -> Sequence[Any]:
        checked = []
        for stream in streams:
            stream = with_trace_read(stream, cls.fixed_time_unit or known.data.get("time_unit"))
            if isinstance(column := getattr(stream, cls.size_key), TraceColumn):
                try:
                    as_distribution(column, getattr(stream, "arrivals", None))
                except InputError as error:
                    key = ".".join(filter(None, [stream.name, cls.size_key, error.key]))
                    raise InputError(": ".join(filter(None, [error.file, error.cause])), key) from None
            checked.append(stream)
        return tuple(checked)

    @property
    @abstractmethod
    def server_count(self) -> int: ...

    @property
    def thresholds(self) -> list[int]:
        """The overload thresholds, rising."""
        return sorted(entry.above for entry in self.overload)

    @abstractmethod
    def service_tiers(self, stream: int) -> Sequence[Distribution]:
        """A stream's service time: the ordinary one, then one for each threshold."""

    def holding_times(self) -> list[Distribution]:
        return [tier for stream in range(len(self.stream_names)) for tier in self.service_tiers(stream)]

    def mean_holding_time(self, stream: int) -> float:
        return self.service_tiers(stream)[0].moment(1)

    @property
    def patience_time(self) -> Distribution | None:
        """How long an arrival will wait, or None where nobody gives up."""
        return None

    def accesses(self) -> list[AccessFunction]:
        return [AccessFunction(self.capacity)] * len(self.stream_names)

    def open_streams(self) -> list[bool]:
        """Is each stream admitted whenever there is room?"""
        return [access.is_threshold and access.limit == self.capacity for access in self.accesses()]

    @property
    def capacity(self) -> float:
        return self.server_count + self.waiting_places

    @property
    def top_level(self) -> float:
        """Finite sources bring the most where the streams with the lowest limits come first."""
        accesses, reached = self.accesses(), 0.0
        if not any(isinstance(getattr(s, "arrivals", None), FiniteSources) for s in self.streams):
            return most_present(accesses)
        limits = [access.limit for access in accesses]
        for limit, sources in sorted(zip(limits, self.source_counts(), strict=True)):
            reached = min(limit, reached + sources)
        return min(most_present(accesses), int(reached) if reached < math.inf else reached)

    @property
    def offered_load(self) -> float:
        return sum(rate * self.mean_holding_time(i) for i, rate in enumerate(self.stream_rates()))

    @property
    def load(self) -> float:
        return self.offered_load / self.server_count

    def saturated_load(self) -> float:
        """Erlangs that still get in when the queue is very long. Finite sources are then all waiting."""
        erlangs, is_open = 0.0, self.open_streams()
        for i, (source, access) in enumerate(zip(self.sources(), self.accesses(), strict=True)):
            if isinstance(source, FiniteSources) or not (is_open[i] or access.limit == math.inf):
                continue
            admitted = np.ones(1) if access.table is None else access.table[-1]
            if isinstance(source, Modulated) and len(admitted) > 1:
                rate = source.phase_shares() @ (admitted * source.transitions()[1].sum(axis=1))
            else:
                rate = source.mean_rate * admitted[0]
            erlangs += float(rate) * self.service_tiers(i)[-1].moment(1)
        return erlangs

    def _why_infinite(self, key: Key) -> str | None:
        """Where one long service holds up the queue, E[W^k] is finite just if E[S^(k+1)] is.

        With limited room it delays a bounded number, so E[S^k] suffices. Where it takes two long services at
        once, a finite variance is enough for the mean and the deviation, and without one they may be infinite.
        Patience bounds the wait, and limits the number present as room does. A stream of rate 0 delays nobody.
        """
        if not (order := key.about.service_moment) or self.server_count == math.inf:
            return None
        if (patience := self.patience_time) and patience.moment(order - 1) < math.inf:
            return None
        active = [stream for stream, rate in enumerate(self.stream_rates()) if rate]
        names, accesses = self.stream_names, self.accesses()
        limits = {names[stream]: accesses[stream].limit for stream in active}
        limited = limits.get(key.stream or "", max(limits.values(), default=0)) < math.inf
        limited = limited or self.top_level < math.inf or patience is not None
        one_is_enough = self.server_count - (0 if limited else self.saturated_load()) <= 1
        order = min(order - limited, order if one_is_enough else 2)
        if all(time.moment(order) < math.inf for stream in active for time in self.service_tiers(stream)):
            return None
        return f"{'is' if one_is_enough else 'may be'} infinite, as the service time's moment of order {order} is"

    def rules_out(self, key: Key) -> bool:
        """Nobody waits, or finite sources are too few to be refused."""
        if key.metric == "mean_waiting":
            return not self._waiting_streams()
        if key.metric != "call_congestion":
            return False
        streams = zip(self.stream_names, self.accesses(), strict=True)
        rules = [rule for name, rule in streams if key.stream in (None, name)]
        sources = sum(
            count for count, rate in zip(self.source_counts(), self.stream_rates(), strict=True) if rate
        )
        return all(rule.is_threshold and rule.limit >= sources for rule in rules)

    def claim_key(self, claim: Claim) -> Key:
        if claim.metric in METRICS and METRICS[claim.metric].of == "wait" and not self.waiting_places:
            raise InputError("nobody waits in a system with no waiting places", "metric")
        return super().claim_key(claim)

    def _check(self) -> None:
        if len(set(self.thresholds)) < len(self.thresholds):
            raise InputError("two entries have the same `above`", "overload")
        if self.top_level == 0:
            raise InputError("no stream is admitted to an empty system, so nothing is ever served", "streams")
        can_grow = self.top_level == math.inf and not self.patience_time
        if can_grow and (erlangs := self.saturated_load()) / self.server_count >= 1 - 1e-14:
            cause = (
                f"unstable: {self._traffic_text(erlangs)} is a load of {erlangs / self.server_count:.4g}, so "
                f"the queue grows for ever; {self.remedies}"
            )
            raise UnstableError(cause, "waiting_places")

    def _traffic_text(self, erlangs: float) -> str:
        return f"{erlangs:.6g} erlangs on {self.server_count} server{'s' * (self.server_count > 1)}"

    def _with_total(self, names: Sequence[str]) -> list[str | None]:
        """The `stream` of each row of a metric that these streams have."""
        return [None, *(names if len(self.stream_names) > 1 else ())] if names else []

    def _waiting_streams(self) -> list[str]:
        top, streams = self.top_level, zip(self.stream_names, self.accesses(), strict=True)
        return [name for name, rule in streams if rule.admits_between(self.server_count, top - 1)]

    def _keys(self, measure: Measure, levels: Sequence[int]) -> Iterator[Key]:
        top = self.top_level
        streams = list(zip(self.stream_names, self.accesses(), strict=True))
        if top == self.capacity < math.inf:
            yield Key("time_congestion")
        losing = [name for name, access in streams if access.limit < math.inf or not access.is_threshold]
        yield from (Key("call_congestion", name) for name in self._with_total(losing))
        yield from (Key("mean_in_system"), Key("mean_busy"))
        waiting = self._with_total(self._waiting_streams())
        for metric in ("wait_probability", "mean_wait", "wait_std"):
            yield from (Key(metric, name) for name in waiting)
        for metric, points in (("wait_tail", measure.wait_tail), ("wait_quantile", measure.wait_quantile)):
            yield from (Key(metric, name, at) for name in waiting for at in points)
        yield from self._occupancy_keys(measure, levels)

    def _occupancy_keys(self, measure: Measure, levels: Sequence[int]) -> Iterator[Key]:
        if measure.occupancy:
            for metric in ("occupancy", "arrival_occupancy"):
                yield from (Key(metric, None, level) for level in levels)
