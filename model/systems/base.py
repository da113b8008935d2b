"""What all systems have in common: labels, named streams, the rows they give, and claims."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import model_validator

from busyhour.model.arrivals import FiniteSources, Process
from busyhour.model.description import Description, mending_notes
from busyhour.model.distributions import Distribution
from busyhour.model.errors import InputError, quoted, suggestion
from busyhour.model.fields import Items, OptionalLabel, SomeItems
from busyhour.model.measure import Claim, Measure
from busyhour.model.metrics import METRICS, ON_REQUEST, Key, metric_suggestion
from busyhour.model.streams import VoiceStream
from busyhour.model.trace import Trace

MOST_LEVELS = 2_000_000  # that `measure` may ask a row for


def check_names_differ(names: Sequence[str], key: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"two {key} are named {name!r}; give each its own `name`", key)


def check_link(name: str | None, names: Sequence[str]) -> None:
    if name is not None and name not in names:
        advice = suggestion(str(name), names) if names else "only a network has links"
        raise InputError(f"there is no link {quoted(name)}; {advice}", "link")


def with_trace_read(stream: Any, time_unit: str | None) -> Any:
    """The stream, whose trace, if it has one, now counts in the scenario's unit of time."""
    if not isinstance(trace := getattr(stream, "arrivals", None), Trace):
        return stream
    try:
        trace = trace.in_scenario(time_unit)
    except InputError as error:
        raise error.under(f"{stream.name}.arrivals") from None
    return stream.replace(arrivals=trace)


class System(Description):
    title: OptionalLabel = None
    time_unit: OptionalLabel = None
    measure: Measure = Measure.model_construct()
    claims: Items[Claim] = ()
    if TYPE_CHECKING:
        streams: SomeItems[Any]  # each system declares its own kind, in its own place among its fields

    not_features = frozenset({"title", "time_unit", "measure", "claims"})
    measurable: ClassVar[tuple[str, ...]]  # the keys of `Measure` that it takes
    occupancy_counts: ClassVar[str]  # in labels
    fixed_time_unit: ClassVar[str | None] = None
    link_metrics: ClassVar[tuple[str, ...]] = ()  # those that it gives for each link, and not for streams

    @property
    def link_names(self) -> list[str]:
        return []

    @property
    def stream_names(self) -> list[str]:
        return [stream.name for stream in self.streams]

    @abstractmethod
    def sources(self) -> Sequence[Process | VoiceStream]:
        """Each stream's arrival process."""

    @abstractmethod
    def holding_times(self) -> Sequence[Distribution]:
        """Every distribution of service times, or of periods in a call."""

    def mean_holding_time(self, stream: int) -> float:
        """How long a call of that stream keeps its source busy, waits apart. Override it if the streams differ."""
        return self.holding_times()[0].moment(1)

    def stream_rates(self) -> list[float]:
        """Each stream's mean arrival rate; for finite sources, what it would be if there were no limit."""
        return [
            source.offered_rate(self.mean_holding_time(n))
            if isinstance(source, FiniteSources)
            else source.mean_rate
            for n, source in enumerate(self.sources())
        ]

    def source_counts(self) -> list[float]:
        """The most calls that each stream can have present: its sources, or math.inf."""
        return [
            source.sources if isinstance(source, FiniteSources) else math.inf for source in self.sources()
        ]

    def without_silent_streams(self) -> Self:
        """The system without its streams of rate 0, or the claims on them. Some stream must be left."""
        if all(rates := self.stream_rates()):
            return self
        active = {s.name: s for s, rate in zip(self.streams, rates, strict=True) if rate}
        claims = [claim for claim in self.claims if claim.stream in (None, *active)]
        return self.replace(streams=list(active.values()), claims=claims)

    @property
    def arrival_rate(self) -> float:
        return sum(self.stream_rates())

    @property
    @abstractmethod
    def offered_load(self) -> float:
        """Erlangs: the mean number of servers, or units of capacity, that would be busy if there were no limit."""

    @property
    @abstractmethod
    def load(self) -> float:
        """The offered load per server, or per unit of capacity."""

    @property
    def widest_call(self) -> int:
        """The largest bandwidth; 0 where calls have none."""
        return 0

    def distributions(self) -> list[Distribution]:
        """Every distribution that drives the system: of holding times, interarrival times and silences."""
        parts = (part for source in self.sources() for _, part in source)
        return [*self.holding_times(), *(part for part in parts if isinstance(part, Distribution))]

    @property
    @abstractmethod
    def top_level(self) -> float:
        """The highest occupancy that can occur."""

    @abstractmethod
    def _check(self) -> None:
        """Raise InputError where the arguments do not make a system."""

    def _refuse_traces(self) -> None:
        for stream in self.streams:
            if stream.arrivals.type == "trace":
                cause = (
                    "a trace feeds a queue, link or multiplexer; here, use the MMPP that `busyhour fit` gives"
                )
                raise InputError(cause, f"streams.{stream.name}.arrivals")

    def _check_something_arrives(self) -> None:
        if not self.arrival_rate:
            first = self.streams[0]
            key = "arrivals.rate" if first.arrivals else "rate"
            raise InputError("must be above 0 in at least one stream", f"streams.{first.name}.{key}")

    @abstractmethod
    def _keys(self, measure: Measure, levels: Sequence[int]) -> Iterator[Key]: ...

    def keys_wanted(self, highest: int = 0) -> list[Key]:
        """The rows of this scenario in their order, those that claims need included.

        Where occupancy has no limit, its rows run to `highest`, which the solver or the simulator chooses.
        """
        levels = range(int(self.top_level if self.top_level < math.inf else highest) + 1)
        finite = (key for key in self._keys(self.measure, levels) if not self._why_infinite(key))
        return list(dict.fromkeys([*finite, *map(self.claim_key, self.claims)]))

    def _why_infinite(self, key: Key) -> str | None:
        """The reason, as the end of a sentence about the metric, where this row has no finite value to give."""
        return None

    def rules_out(self, key: Key) -> bool:
        """Is this one of the few rows that are given although they are zero by construction?"""
        return False

    def notes(self) -> list[str]:
        """What a reader of any result should know of the scenario itself."""
        reasons = {key.about: why for key in self._keys(self.measure, ()) if (why := self._why_infinite(key))}
        left_out = (f"The {about.in_general} is left out: it {why}." for about, why in reasons.items())
        return [*mending_notes(self), *left_out, *self._silence_notes()]

    def _silence_notes(self) -> Iterator[str]:
        silent = {name for name, rate in zip(self.stream_names, self.stream_rates(), strict=True) if not rate}
        if silent and self.arrival_rate and silent.isdisjoint(k.stream for k in self._keys(self.measure, ())):
            yield f"These streams have no rows, as nothing arrives in them: {', '.join(sorted(silent))}."

    def claim_key(self, claim: Claim) -> Key:
        name, names = claim.metric, self.stream_names
        if claim.stream is not None and claim.stream not in names:
            raise InputError(f"no stream has that name; {suggestion(claim.stream, names)}", "stream")
        check_link(claim.link, self.link_names)
        offered = list(self._keys_at(claim))
        if name not in (metrics := dict.fromkeys(key.metric for key in offered)):
            raise InputError(f"this system has no {name!r}; {metric_suggestion(name, metrics)}", "metric")
        offered = [key for key in offered if key.metric == name]
        if name in self.link_metrics and (claim.stream or not claim.link):
            raise InputError(
                f"{name} is given for each link, so it needs a link's name and no stream", "link"
            )
        if not (offered := [key for key in offered if key.link == claim.link]):
            cause = "has no row for that link" if name in self.link_metrics else "is not given for links"
            raise InputError(f"{name} {cause}", "link")
        if len(names) > 1:
            whole = all(key.stream is None for key in offered)
            offered = [key for key in offered if key.stream == claim.stream]
            if not offered:
                cause = "is given for all streams together" if whole else "needs a stream that has it"
                raise InputError(f"{name} {cause}", "stream")
        for key in offered:
            if why := self._why_infinite(key):
                raise InputError(f"{name} {why}", "metric")
            if key.at == claim.at:
                return key
        if offered[0].at is None:
            raise InputError(f"{name} takes no `at`", "at")
        raise InputError("is missing" if claim.at is None else f"{name} has no row at {claim.at:g}", "at")

    def _keys_at(self, claim: Claim) -> Iterator[Key]:
        """Every kind of row, at the claim's argument where that is a valid one."""
        at = claim.at or 0.0
        metric = METRICS.get(claim.metric)
        everything = Measure(
            wait_tail=[at],
            wait_quantile=[at if 0 < at < 1 else 0.5],
            service_level=[at],
            sojourn_tail=[at],
            sojourn_quantile=[at if 0 < at < 1 else 0.5],
            metrics=ON_REQUEST,
            occupancy=True,
            factorial_moments=[max(1, int(at)) if metric and metric.at == "order" else 1],
            partial_moments=[(metric and metric.order) or 1],
            conditional_calls=True,
            off_occupancy=bool(metric and metric.measure == "off_occupancy"),  # it lists every level
        )
        return self._keys(everything, [int(min(at, self.top_level))])

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        check_names_differ(self.stream_names, "streams")
        self._check()
        for name in self.measure.to_dict():
            if name not in self.measurable:
                cause = f"has no meaning for this system, which takes {', '.join(self.measurable)}"
                raise InputError(cause, f"measure.{name}")
            by_level = any(metric.measure == name and metric.at == "level" for metric in METRICS.values())
            if by_level and MOST_LEVELS < self.top_level < math.inf:
                raise InputError(f"would give more than {MOST_LEVELS:,} rows", f"measure.{name}")
        for number, claim in enumerate(self.claims, 1):
            try:
                self.claim_key(claim)
            except InputError as error:
                raise error.under(f"claims.{number}") from None
        return self
