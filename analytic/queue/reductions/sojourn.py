"""The sojourn time's tails and quantiles, for which a method is run again at many points of the wait's tail."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from busyhour.analytic.method import Solution, Value
from busyhour.analytic.numerics.bounded import ONE, Bounded
from busyhour.analytic.numerics.precision import EPSILON
from busyhour.analytic.numerics.quantile import quantile
from busyhour.analytic.queue.reductions.convolution import Sojourn, times_needed
from busyhour.analytic.queue.reductions.little import ZERO, Rows, where_possible
from busyhour.model.arrays import Bools, Floats
from busyhour.model.distributions import families
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue

_MOST_ROUNDS = 5  # of solving for more points of the wait's tail; what they leave undone is in the error


class SojournRows(Rows):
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
            values = where_possible(partial(self._tail_or_quantile, fit, rough, goal), keys)
            if not rough.any():
                break
            finer = np.linspace(edges[:-1], edges[1:], 5)[:, rough[:-1]]
            edges = np.unique([*edges, *finer.ravel(), *(edges[-1] * 2.0 ** np.arange(5 * rough[-1]))])
        return values

    def _sojourn(self, edges: Floats, stream: str | None) -> Sojourn:
        tails = [self._served_tail(stream, time) for time in times_needed(edges).ravel().tolist()]
        return Sojourn(edges, tails, self._service(stream))

    def _tail_or_quantile(
        self, fit: Callable[[str | None], Sojourn], rough: Bools, goal: float, key: Key
    ) -> Bounded:
        """One tail or quantile. It marks the panels that are too `rough` for it."""
        parts, at = self._parts(key.stream), key.at or 0.0

        def tail(time: float) -> Value:
            total = sum((share * Bounded(*fit(name).tail(time)[0]) for name, share in parts.items()), ZERO)
            return Value(total.value, total.error)

        found = (
            tail(at) if key.about.at == "time" else quantile(tail, at, self._service(key.stream).moment(1))
        )
        time, level = (at, found.value) if key.about.at == "time" else (found.value, 1 - at)
        for name in parts:
            rough |= fit(name).tail(time)[1] > goal * level
        return Bounded(*found)
