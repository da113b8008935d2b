"""The kinds of stream that systems are offered."""

from collections.abc import Iterator
from typing import Self

from pydantic import model_validator

from busyhour.model.access import AccessField
from busyhour.model.arrivals import ArrivalsField, FiniteSources, Poisson, Process, as_process
from busyhour.model.batches import BatchField, FixedBatch
from busyhour.model.description import Description
from busyhour.model.distributions import DistributionField
from busyhour.model.errors import InputError
from busyhour.model.fields import BelowOne, Count, Label, Level, NonNegative, Positive
from busyhour.model.trace.column import DistributionOrColumn

_NAME = frozenset({"name"})


class Stream(Description):
    """Calls offered to a `Queue` or an `Overflow`.

    name: labels its rows.
    arrivals: Poisson, IPP, MMPP, MAP, Renewal, TwoMoment, Trace or FiniteSources.
    access: in a queue, who is admitted: a Reservation, a GeometricAccess, or a probability for each number found.
    service: in a queue, the stream's own, in place of the queue's: a distribution, or a TraceColumn.
    """

    name: Label = "calls"
    arrivals: ArrivalsField
    access: AccessField | None = None
    service: DistributionOrColumn | None = None

    not_features = _NAME


class LinkStream(Description):
    """A class of calls on a `Link`. Its periods are exponential.

    name: labels its rows.
    bandwidth: the units that a call takes.
    rate: of batches, which are then Poisson.
    arrivals: of batches, in place of `rate`; as in a Stream.
    mean_on, mean_off: the mean lengths of a call's ON and OFF periods.
    off_probability: that a call goes OFF after an ON period. Otherwise it leaves.
    batch: a FixedBatch, GeometricBatch or TableBatch; single calls by default.
    reservation: the units of the real link that a new call must leave free.
    """

    name: Label = "calls"
    bandwidth: Count
    rate: NonNegative | None = None
    arrivals: ArrivalsField | None = None
    mean_on: Positive
    mean_off: Positive | None = None
    off_probability: BelowOne = 0.0
    batch: BatchField = FixedBatch.model_construct(size=1)
    reservation: Level = 0

    not_features = _NAME
    essential = frozenset({"rate"})

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.rate is None and self.arrivals is None:
            raise InputError("is missing; give it for Poisson arrivals, or else give `arrivals`", "rate")
        if self.rate is not None and self.arrivals:
            raise InputError("stands in place of `rate`; give only one of them", "arrivals")
        if isinstance(self.arrivals, FiniteSources) and self.batch.largest_size > 1:
            raise InputError("cannot come from finite sources, each of which has one call at most", "batch")
        if self.off_probability and self.mean_off is None:
            raise InputError("is needed when `off_probability` is above 0", "mean_off")
        return self

    def _value_features(self) -> Iterator[tuple[str, str]]:
        if self.rate == 0:
            yield "arrivals.rate=0", "rate = 0"

    @property
    def time_on(self) -> float:
        """The mean over a call's life, in which it has 1 / (1 - `off_probability`) periods ON."""
        return self.mean_on / (1 - self.off_probability)

    @property
    def time_off(self) -> float:
        """The same for its periods OFF, if no burst is blocked."""
        return self.off_probability * (self.mean_off or 0.0) / (1 - self.off_probability)

    @property
    def source(self) -> Process:
        """Of batches. Two moments are those of batches that each hold a trunk for `time_on`."""
        return as_process(self.arrivals or Poisson(rate=self.rate or 0), self.time_on)

    @property
    def batch_rate(self) -> float:
        """The mean rate of batches, whichever key gives it; of finite sources, if nothing were refused."""
        if isinstance(source := self.source, FiniteSources):
            return source.offered_rate(self.time_on + self.time_off)
        return source.mean_rate


class VoiceStream(Description):
    """Identical voice sources on a `Multiplexer`. Times are in milliseconds.

    name: labels its rows.
    sources: how many.
    packet_interval: the time between a source's packets while it talks.
    mean_talk: the mean length of a talkspurt, which is a geometric number of intervals.
    silence, packet_bytes: distributions.
    """

    name: Label = "voice"
    sources: Count
    packet_interval: Positive
    mean_talk: Positive
    silence: DistributionField
    packet_bytes: DistributionField

    not_features = _NAME

    @model_validator(mode="after")
    def _talks_for_a_packet(self) -> Self:
        if self.mean_talk < self.packet_interval:
            cause = f"must be at least the packet interval, {self.packet_interval:g}, not {self.mean_talk:g}"
            raise InputError(cause, "mean_talk")
        return self

    @property
    def pause_probability(self) -> float:
        """The probability that a silence follows a packet."""
        return self.packet_interval / self.mean_talk

    @property
    def activity(self) -> float:
        """The share of time that a source talks."""
        return self.mean_talk / (self.mean_talk + self.silence.moment(1))

    @property
    def mean_rate(self) -> float:
        return self.sources * self.activity / self.packet_interval


class DataStream(Description):
    """Data packets on a `Multiplexer`.

    name: labels its rows.
    arrivals: as in a Stream, with times in milliseconds.
    packet_bytes: a distribution, or a TraceColumn.
    """

    name: Label = "data"
    arrivals: ArrivalsField
    packet_bytes: DistributionOrColumn

    not_features = _NAME
