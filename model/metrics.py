"""The table of metrics, and the key of a row. Code that treats metrics differently asks here how they differ."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

HIGHEST_ORDER = 50
Traffic = Literal["offered", "carried", "overflow", "freed"]
Outcome = Literal[
    "congestion", "abandonment", "answer"
]  # of an arrival: refused, gives up, or is served in time


@dataclass(frozen=True)
class Metric:
    name: str
    kind: Literal["probability", "mean", "deviation", "quantile", "peakedness", "factorial moment"]
    measure: str | None = None  # the key of `Measure` that asks for it; None where it is always given
    at: Literal["time", "probability", "level", "order"] | None = None  # what its argument is
    # The random quantity that it describes. On a link, that is the calls "on" or "off".
    of: Literal["present", "wait", "sojourn", "size", "on", "off"] | Outcome | Traffic = "present"
    order: int = 0  # of a partial moment
    service_moment: int = 0  # with no server to spare and no limit on the queue, it grows with this moment

    @property
    def is_occupancy(self) -> bool:
        """Is it a distribution of the number present?"""
        return self.kind == "probability" and self.at == "level"


def partial_moment(traffic: Literal["overflow", "freed"], order: int) -> Metric:
    """E[N (N - 1) ... (N - order + 1); `at` trunks busy], where N is the size of that traffic's group."""
    name = f"{traffic}_partial_moment_{order}"
    return Metric(name, "factorial moment", "partial_moments", "level", traffic, order)


METRICS = {
    metric.name: metric
    for metric in (
        Metric("time_congestion", "probability", of="congestion"),
        Metric("call_congestion", "probability", of="congestion"),
        Metric("occupancy", "probability", "occupancy", "level"),
        # Queues and multiplexers
        Metric("arrival_occupancy", "probability", "occupancy", "level"),
        Metric("mean_in_system", "mean", service_moment=2),
        Metric("mean_busy", "mean"),
        Metric("wait_probability", "probability", of="wait"),
        Metric("mean_wait", "mean", of="wait", service_moment=2),
        Metric("wait_std", "deviation", of="wait", service_moment=3),
        Metric("wait_tail", "probability", "wait_tail", "time", "wait"),
        Metric("wait_quantile", "quantile", "wait_quantile", "probability", "wait"),
        Metric("mean_voice_bytes", "mean", of="size"),
        # Queues alone
        Metric("abandonment", "probability", of="abandonment"),
        Metric("mean_served_wait", "mean", of="wait", service_moment=2),
        Metric("service_level", "probability", "service_level", "time", "answer"),
        Metric("mean_waiting", "mean", "metrics", service_moment=2),
        Metric("utilisation", "probability", "metrics"),
        Metric("mean_sojourn", "mean", "metrics", of="sojourn", service_moment=2),
        Metric("sojourn_tail", "probability", "sojourn_tail", "time", "sojourn"),
        Metric("sojourn_quantile", "quantile", "sojourn_quantile", "probability", "sojourn"),
        # Links
        Metric("burst_blocking", "probability", of="congestion"),
        Metric("mean_calls_on", "mean", of="on"),
        Metric("mean_calls_off", "mean", of="off"),
        Metric("mean_bandwidth_on", "mean", of="on"),
        Metric("mean_bandwidth_off", "mean", of="off"),
        Metric("conditional_calls_on", "mean", "conditional_calls", "level", "on"),
        Metric("conditional_calls_off", "mean", "conditional_calls", "level", "off"),
        Metric("off_occupancy", "probability", "off_occupancy", "level", "off"),
        Metric("calls_at_off_occupancy", "mean", "off_occupancy", "level", "off"),
        # Networks
        Metric("link_loss", "probability", of="congestion"),
        # Overflow systems
        Metric("offered_mean", "mean", of="offered"),
        Metric("carried_mean", "mean", of="carried"),
        Metric("overflow_mean", "mean", of="overflow"),
        Metric("offered_peakedness", "peakedness", of="offered"),
        Metric("carried_peakedness", "peakedness", of="carried"),
        Metric("overflow_peakedness", "peakedness", of="overflow"),
        Metric("freed_peakedness", "peakedness", of="freed"),
        Metric("overflow_factorial_moment", "factorial moment", "factorial_moments", "order", "overflow"),
        Metric("freed_factorial_moment", "factorial moment", "factorial_moments", "order", "freed"),
        *(partial_moment("overflow", order) for order in range(1, HIGHEST_ORDER + 1)),
        *(partial_moment("freed", order) for order in range(1, HIGHEST_ORDER + 1)),
    )
}
ON_REQUEST = tuple(name for name, metric in METRICS.items() if metric.measure == "metrics")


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

    def __str__(self) -> str:
        argument = "" if self.at is None else f"({self.at:.10g})"
        return f"{self.metric}{argument}" + ("" if self.subject is None else f" {self.subject}")
