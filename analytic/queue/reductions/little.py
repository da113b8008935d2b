"""Rows that follow from losses and mean waits, by Little's law and because a service is independent of its wait."""

from collections.abc import Callable, Iterable

from busyhour.analytic.method import Solution, Value
from busyhour.analytic.numerics.bounded import ONE, Bounded
from busyhour.analytic.numerics.precision import EPSILON
from busyhour.model.arrivals import FiniteSources
from busyhour.model.distributions import Distribution
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue

ZERO = Bounded(0.0)


class _MissingRowError(LookupError):
    """The method does not give a row that is needed."""


def where_possible(value: Callable[[Key], Bounded], keys: Iterable[Key]) -> dict[Key, Value]:
    """Without the rows that need one which the method lacks, or that average over nobody."""
    values = {}
    for key in keys:
        try:
            row = value(key)
        except (_MissingRowError, ZeroDivisionError):
            continue
        values[key] = Value(max(float(row.value), 0.0), float(row.error + 8 * EPSILON * abs(row.value)))
    return values


class Rows:
    """A `stream` is a name, or None for all together."""

    def __init__(self, queue: Queue, solution: Solution) -> None:
        self._queue, self._values, self._wanted = queue, dict(solution.values), set(queue.keys_wanted())
        self._names: list[str | None] = [*queue.stream_names] if len(queue.streams) > 1 else [None]
        self._services = {name: queue.service_tiers(n)[0] for n, name in enumerate(self._names)}

    def _row(self, metric: str, stream: str | None, at: float | None = None) -> Bounded:
        """A row that the scenario does not ask for is zero by construction."""
        if (key := Key(metric, stream, at)) in self._wanted and key not in self._values:
            raise _MissingRowError
        value, error = self._values.get(key, Value(0.0, 0.0))
        return Bounded(value, error + EPSILON * value)

    def _admitted(self, stream: str | None) -> Bounded:
        return ONE - self._row("call_congestion", stream)

    def _served(self, stream: str | None) -> Bounded:
        return self._admitted(stream) - self._row("abandonment", stream)

    def _served_wait(self, stream: str | None) -> Bounded:
        return self._row("mean_served_wait" if self._queue.patience else "mean_wait", stream)

    def _rate(self, stream: str | None) -> Bounded:
        """Of all arrivals. A finite source calls once in an idle time and the time that its call spends here."""
        if stream is None and len(self._names) > 1:
            return sum(map(self._rate, self._names), ZERO)
        source = self._queue.sources()[self._names.index(stream)]
        if not isinstance(source, FiniteSources) or not source.rate:
            return Bounded.within(self._queue.stream_rates()[self._names.index(stream)], 1e-14)
        held = self._served(stream) * Bounded(self._services[stream].moment(1))
        stay = self._admitted(stream) * self._row("mean_wait", stream) + held
        return Bounded(source.sources) / (Bounded(1 / source.rate) + stay)

    def _parts(self, stream: str | None) -> dict[str | None, Bounded]:
        """The streams that make up a row, each with one service time, and their shares of those served."""
        if stream is not None or len(set(self._services.values())) == 1:
            return {stream: ONE}
        rates = {name: rate * self._served(name) for name in self._names if (rate := self._rate(name)).value}
        if not rates:
            raise _MissingRowError
        total = sum(rates.values(), ZERO)
        return {name: rate / total for name, rate in rates.items() if rate.value}

    def value(self, key: Key) -> Bounded:
        stream, queue = key.stream, self._queue
        match key.metric:
            case "utilisation":
                return self._row("mean_busy", None) / Bounded(queue.servers)
            case "mean_waiting":
                return self._rate(None) * self._admitted(None) * self._row("mean_wait", None)
            case "service_level":
                admitted = self._admitted(stream)
                return (
                    admitted * (ONE - self._row("wait_tail", stream, key.at)) if admitted.value else admitted
                )
            case "mean_sojourn" if queue.overload and stream is None:
                return self._served_wait(None) + self._row("mean_busy", None) / (
                    self._rate(None) * self._served(None)
                )
            case "mean_sojourn" if not queue.overload:
                means = (
                    share * Bounded(self._service(name).moment(1))
                    for name, share in self._parts(stream).items()
                )
                return sum(means, self._served_wait(stream))
        raise _MissingRowError

    def _service(self, stream: str | None) -> Distribution:
        return self._services.get(stream, self._services[self._names[0]])
