"""The table of metrics, and the key of a row. Code that treats metrics differently asks here how they differ."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from busyhour.model.errors import suggestion

HIGHEST_ORDER = 50
TIME = "time"
Traffic = Literal["offered", "carried", "overflow", "freed"]
Outcome = Literal[
    "congestion", "abandonment", "answer"
]  # of an arrival: refused, gives up, or is served in time


@dataclass(frozen=True)
class Metric:
    name: str
    words: str  # its name for people; `Key.in_words` fills the braces
    kind: Literal["probability", "mean", "deviation", "quantile", "peakedness", "factorial moment"]
    measure: str | None = None  # the key of `Measure` that asks for it; None where it is always given
    at: Literal["time", "probability", "level", "order"] | None = None  # what its argument is
    # The random quantity that it describes. On a link, that is the calls "on" or "off".
    of: Literal["present", "wait", "sojourn", "size", "on", "off"] | Outcome | Traffic = "present"
    order: int = 0  # of a partial moment
    service_moment: int = 0  # with no server to spare and no limit on the queue, it grows with this moment
    unit: str | None = None  # TIME stands for the scenario's unit. Counts name theirs in `words`.

    @property
    def in_general(self) -> str:
        """Its words, for no row in particular."""
        return self.words.format(at="n", time="t", nth="k-th", percentile="p-th", counted="number in system")

    @property
    def is_occupancy(self) -> bool:
        """Is it a distribution of the number present?"""
        return self.kind == "probability" and self.at == "level"


def _ordinal(number: float) -> str:
    text = f"{number:.12g}"
    return text + ("th" if text[-2:-1] == "1" else {"1": "st", "2": "nd", "3": "rd"}.get(text[-1], "th"))


def partial_moment(traffic: Literal["overflow", "freed"], order: int) -> Metric:
    """E[N (N - 1) ... (N - order + 1); `at` trunks busy], where N is the size of that traffic's group."""
    name = f"{traffic}_partial_moment_{order}"
    words = f"{_ordinal(order)} partial moment of {traffic} traffic at {{at}} busy"
    return Metric(name, words, "factorial moment", "partial_moments", "level", traffic, order)


METRICS = {
    metric.name: metric
    for metric in (
        Metric("time_congestion", "time congestion", "probability", of="congestion"),
        Metric("call_congestion", "call congestion", "probability", of="congestion"),
        Metric("occupancy", "P({counted} = {at})", "probability", "occupancy", "level"),
        # Queues and multiplexers
        Metric("arrival_occupancy", "P(arrival finds {at} in system)", "probability", "occupancy", "level"),
        Metric("mean_in_system", "mean {counted}", "mean", service_moment=2),
        Metric("mean_busy", "carried traffic", "mean", unit="erlangs"),
        Metric("wait_probability", "probability of waiting", "probability", of="wait"),
        Metric("mean_wait", "mean wait", "mean", of="wait", service_moment=2, unit=TIME),
        Metric("wait_std", "std dev of wait", "deviation", of="wait", service_moment=3, unit=TIME),
        Metric("wait_tail", "P(wait > {time})", "probability", "wait_tail", "time", "wait"),
        Metric("wait_quantile", "{percentile} percentile of wait",
               "quantile", "wait_quantile", "probability", "wait", unit=TIME),
        Metric("mean_voice_bytes", "mean voice packet", "mean", of="size", unit="bytes"),
        # Queues alone
        Metric("abandonment", "abandonment", "probability", of="abandonment"),
        Metric("mean_served_wait", "mean wait if served", "mean", of="wait", service_moment=2, unit=TIME),
        Metric("service_level", "service level at {time}", "probability", "service_level", "time", "answer"),
        Metric("mean_waiting", "mean number waiting", "mean", "metrics", service_moment=2),
        Metric("utilisation", "utilisation", "probability", "metrics"),
        Metric("mean_sojourn", "mean sojourn", "mean", "metrics", of="sojourn", service_moment=2, unit=TIME),
        Metric("sojourn_tail", "P(sojourn > {time})", "probability", "sojourn_tail", "time", "sojourn"),
        Metric("sojourn_quantile", "{percentile} percentile of sojourn",
               "quantile", "sojourn_quantile", "probability", "sojourn", unit=TIME),
        # Links
        Metric("burst_blocking", "burst blocking", "probability", of="congestion"),
        Metric("mean_calls_on", "mean calls ON", "mean", of="on"),
        Metric("mean_calls_off", "mean calls OFF", "mean", of="off"),
        Metric("mean_bandwidth_on", "mean bandwidth ON", "mean", of="on", unit="units"),
        Metric("mean_bandwidth_off", "mean bandwidth OFF", "mean", of="off", unit="units"),
        Metric("conditional_calls_on", "mean calls ON given units ON = {at}",
               "mean", "conditional_calls", "level", "on"),
        Metric("conditional_calls_off", "mean calls OFF given units ON = {at}",
               "mean", "conditional_calls", "level", "off"),
        Metric("off_occupancy", "P(units OFF = {at})", "probability", "off_occupancy", "level", "off"),
        Metric("calls_at_off_occupancy", "mean calls OFF given units OFF = {at}",
               "mean", "off_occupancy", "level", "off"),
        # Networks
        Metric("link_loss", "link loss", "probability", of="congestion"),
        # Overflow systems
        Metric("offered_mean", "offered traffic", "mean", of="offered", unit="erlangs"),
        Metric("carried_mean", "carried traffic", "mean", of="carried", unit="erlangs"),
        Metric("overflow_mean", "overflow traffic", "mean", of="overflow", unit="erlangs"),
        Metric("offered_peakedness", "offered peakedness", "peakedness", of="offered"),
        Metric("carried_peakedness", "carried peakedness", "peakedness", of="carried"),
        Metric("overflow_peakedness", "overflow peakedness", "peakedness", of="overflow"),
        Metric("freed_peakedness", "freed peakedness", "peakedness", of="freed"),
        Metric("overflow_factorial_moment", "{nth} factorial moment of overflow traffic",
               "factorial moment", "factorial_moments", "order", "overflow"),
        Metric("freed_factorial_moment", "{nth} factorial moment of freed traffic",
               "factorial moment", "factorial_moments", "order", "freed"),
        *(partial_moment("overflow", order) for order in range(1, HIGHEST_ORDER + 1)),
        *(partial_moment("freed", order) for order in range(1, HIGHEST_ORDER + 1)),
    )
}  # fmt: skip
ON_REQUEST = tuple(name for name, metric in METRICS.items() if metric.measure == "metrics")
_NAMES_FOR_LOSS = ("blocking", "blocking_probability", "loss", "loss_probability", "gos", "grade_of_service")


def metric_suggestion(typed: object, known: Iterable[str]) -> str:
    """For a misspelt identifier, the nearest. For the words of a table, each identifier with its words."""
    known = list(known)
    if str(typed).lower() in _NAMES_FOR_LOSS and "call_congestion" in known:
        return "did you mean 'call_congestion'?"
    if str(typed).isidentifier():
        return suggestion(str(typed), known)
    words = {name: METRICS[name].in_general for name in known}
    listed = (name if name.replace("_", " ") == own else f"{name} for {own}" for name, own in words.items())
    return f"the identifiers here are {', '.join(listed)}"


class Key(NamedTuple):
    """What a row is about. `stream` is None for all streams together; `at` is the metric's argument.

    In a network, a row is about a stream or about a `link`, and never both.
    """

    metric: str
    stream: str | None = None
    at: float | None = None
    link: str | None = None

    @property
    def subject(self) -> str | None:
        """The name of its stream or link."""
        return self.link or self.stream

    def to_dict(self) -> dict[str, Any]:
        """The first columns of its row. Only networks have the column `link`."""
        return {name: value for name, value in self._asdict().items() if name != "link" or value}

    @property
    def about(self) -> Metric:
        return METRICS[self.metric]

    def in_words(self, time_unit: str | None = None, counted: str = "number in system") -> str:
        """As in "mean wait, voice (ms)". `counted` is what the system's occupancy counts."""
        about, at = self.about, self.at or 0
        words = about.words.format(
            at=f"{at:.10g}",
            time=f"{at:.10g} {time_unit or ''}".rstrip(),
            nth=_ordinal(at),
            percentile=_ordinal(100 * at),
            counted=counted,
        )
        unit = time_unit if about.unit == TIME else about.unit
        return words + ("" if self.subject is None else f", {self.subject}") + (f" ({unit})" if unit else "")

    def __str__(self) -> str:
        argument = "" if self.at is None else f"({self.at:.10g})"
        return f"{self.metric}{argument}" + ("" if self.subject is None else f" {self.subject}")
