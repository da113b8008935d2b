"""The rows that planners ask for, from those that every method gives.

A method is asked only for losses, waits and the number busy, and with patience for the service level. The rest follow
by Little's law, and because a call's service time is independent of its wait. Overload control breaks that.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from busyhour.analytic.method import Method, Solution, SolveOptions, Value
from busyhour.analytic.numerics.bounded import ONE, Bounded
from busyhour.analytic.numerics.precision import EPSILON
from busyhour.analytic.numerics.quantile import quantile
from busyhour.analytic.queue.reductions.rows import without_claims
from busyhour.model.arrays import Bools, Floats
from busyhour.model.arrivals import FiniteSources
from busyhour.model.distributions import Distribution, families
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue

if TYPE_CHECKING:
    from busyhour.analytic.queue.reductions.convolution import Sojourn

_ZERO = Bounded(0.0)
_GOALS = {True: 1e-7, False: 1e-3}  # the relative error of a sojourn's tail, for exact methods and for others
_MOST_ROUNDS = (
    5  # of solving for more points of the wait's tail; a budget of time, whose effect is in the error
)


class _MissingRowError(LookupError):
    """The method does not give a row that is needed."""


def with_planning_rows(method: Method[Queue]) -> Method[Queue]:
    def solve(queue: Queue, options: SolveOptions) -> Solution:
        if (plain := _plain(queue)) is queue:
            return method.solve(queue, options)
        solution = method.solve(plain, options)
        rows, keys = _Rows(plain, solution), [key for key in queue.keys_wanted() if _is_derived(queue, key)]
        wanted = set(queue.keys_wanted())
        values = {key: row for key, row in solution.values.items() if key in wanted or key.about.is_occupancy}
        if spreads := [
            key for key in keys if key.about.of == "sojourn" and key.at is not None and not queue.overload
        ]:
            values |= rows.sojourns(
                spreads, lambda other: method.solve(other, options), _GOALS[method.is_exact(queue)]
            )
        values |= _where_possible(rows.value, [key for key in keys if key not in spreads])
        silent = [
            name for name, rate in zip(queue.stream_names, queue.stream_rates(), strict=True) if not rate
        ]
        missing = dict.fromkeys(key.metric for key in keys if key not in values and key.stream not in silent)
        if not missing:
            return dataclasses.replace(solution, values=values)
        cause = (
            "under overload control, a service depends on its wait"
            if queue.overload
            else "they need rows that the method does not give"
        )
        return Solution(
            values,
            (*solution.notes, f"Rows of {', '.join(missing)} are left out: {cause}."),
            solution.details,
        )

    return dataclasses.replace(method, limits=lambda queue: method.limits(_plain(queue)), solve=solve)


def _is_derived(queue: Queue, key: Key) -> bool:
    if key.metric == "service_level":
        return not queue.patience
    return key.about.of == "sojourn" or key.about.measure == "metrics"


def _plain(queue: Queue) -> Queue:
    """The queue that the method sees."""
    asked = queue.measure
    if not (
        asked.metrics or asked.sojourn_tail or asked.sojourn_quantile or asked.service_level or queue.claims
    ):
        return queue
    plain = without_claims(queue)
    measure = plain.measure.replace(metrics=(), sojourn_tail=(), sojourn_quantile=())
    if not queue.patience:
        measure = measure.replace(
            service_level=(), wait_tail=[*dict.fromkeys([*measure.wait_tail, *measure.service_level])]
        )
    return plain.replace(measure=measure)


def _where_possible(value: Callable[[Key], Bounded], keys: Iterable[Key]) -> dict[Key, Value]:
    values = {}
    for key in keys:
        try:
            row = value(key)
        except (_MissingRowError, ZeroDivisionError):
            continue
        values[key] = Value(max(float(row.value), 0.0), float(row.error + 8 * EPSILON * abs(row.value)))
    return values


class _Rows:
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
            return sum(map(self._rate, self._names), _ZERO)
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
        total = sum(rates.values(), _ZERO) if rates else _ZERO / _ZERO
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

    def _served_tail(self, stream: str | None, time: float) -> Value:
        """P(W > `time`) among those who are served."""
        if self._queue.patience:
            tail = ONE - self._row("service_level", stream, time) / self._served(stream)
            return Value(tail.value, tail.error + EPSILON)
        tail = self._row("wait_tail", stream, time)
        return Value(tail.value, tail.error)

    def _first_edges(self, keys: list[Key]) -> Floats:
        """They double from a typical wait. The first multiples of a constant time are where T has kinks."""
        service = max(time.moment(1) for time in self._services.values())
        mean, waits = (
            self._values.get(Key(metric), Value(0.0, 0.0)).value
            for metric in ("mean_wait", "wait_probability")
        )
        typical = mean / waits if mean > 0 < waits else service
        last = max(
            (key.at or 0)
            if key.about.at == "time"
            else (typical + service) * (2 - math.log1p(-(key.at or 0)))
            for key in keys
        )
        last = max(last, typical)
        edges = np.geomspace(typical / 2, last, min(2 + int(math.log2(last / typical)), 30))
        parts = (
            part
            for time in (*self._services.values(), self._queue.patience)
            if time
            for _, part in time.components()
        )
        atoms = {
            float(part.values[0])
            for part in parts
            if isinstance(part, families.PointMasses) and len(part.values) == 1
        }
        kinks = np.outer([*atoms], np.arange(1, 9)).ravel()
        return np.unique([0, *edges, *kinks[kinks < last]])

    def sojourns(self, keys: list[Key], solve: Callable[[Queue], Solution], goal: float) -> dict[Key, Value]:
        """Tails and quantiles. The method is run again for the wait's tail, at more points until they suffice."""
        from busyhour.analytic.queue.reductions.convolution import times_needed

        edges, values = self._first_edges(keys), {}
        known: set[float] = set()
        for _ in range(_MOST_ROUNDS):
            times = times_needed(edges).ravel().tolist()
            if any(key.about.of == "wait" or key.metric == "service_level" for key in self._wanted):
                asked = {"service_level" if self._queue.patience else "wait_tail": sorted(set(times) - known)}
                again = self._queue.replace(measure=asked, claims=())
                self._values |= solve(again).values
                self._wanted |= set(again.keys_wanted())
                known.update(times)
            rough, fit = np.zeros(len(edges), dtype=bool), cache(partial(self._sojourn, edges))
            values = _where_possible(partial(self._spread, fit, rough, goal), keys)
            if not rough.any():
                break
            finer = np.linspace(edges[:-1], edges[1:], 5)[:, rough[:-1]]
            edges = np.unique([*edges, *finer.ravel(), *(edges[-1] * 2.0 ** np.arange(5 * rough[-1]))])
        return values

    def _sojourn(self, edges: Floats, stream: str | None) -> "Sojourn":
        from busyhour.analytic.queue.reductions.convolution import Sojourn, times_needed

        tails = [self._served_tail(stream, time) for time in times_needed(edges).ravel().tolist()]
        return Sojourn(edges, tails, self._service(stream))

    def _spread(self, fit: "Callable[[str | None], Sojourn]", rough: Bools, goal: float, key: Key) -> Bounded:
        """One tail or quantile. It marks the panels that are too `rough` for it."""
        parts, at = self._parts(key.stream), key.at or 0.0

        def tail(time: float) -> Value:
            total = sum((share * Bounded(*fit(name).tail(time)[0]) for name, share in parts.items()), _ZERO)
            return Value(total.value, total.error)

        found = (
            tail(at) if key.about.at == "time" else quantile(tail, at, self._service(key.stream).moment(1))
        )
        time, level = (at, found.value) if key.about.at == "time" else (found.value, 1 - at)
        for name in parts:
            rough |= fit(name).tail(time)[1] > goal * level
        return Bounded(*found)
