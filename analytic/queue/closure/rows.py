"""A queue's rows, from the reduced chain's solution."""

import math

import numpy as np

from busyhour.analytic.method import LEFT_OUT, MOST_LEVELS, Value
from busyhour.analytic.numerics.arrays import sums_from
from busyhour.analytic.queue.closure.chain import BreakdownError, Chain, Runs
from busyhour.analytic.queue.closure.fluid import offered_waits
from busyhour.analytic.queue.closure.traffic import Traffic
from busyhour.analytic.queue.closure.waits import waits_of
from busyhour.model.arrays import Floats
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue

_MOST_NEGATIVE = 1e-3  # of probability; a closure that gives more is not used
_ROUNDING = 1e-6  # a cautious guess at the relative error of the arithmetic


class Rows:
    """Arrays by group hold all arrivals together first, and then each stream."""

    def __init__(self, queue: Queue, traffic: Traffic, chain: Chain, runs: Runs, longest: int) -> None:
        """`longest` is as in `offered_waits`, or 0 where the waits come from the chain."""
        self._queue, self._runs = queue, runs
        self._groups = {name: number for number, name in enumerate([None, *queue.stream_names])}
        members = np.vstack([traffic.stream >= 0, traffic.stream == np.arange(len(queue.streams))[:, None]])
        self._admitted, refused = (members @ chain.flows(runs, f) for f in traffic.factors(runs.first))
        self._probabilities = runs.states[:, 0, 0]
        self._levels = runs.first + (runs.lengths - 1) / 2
        self._seen = (self._admitted + refused)[:, 0, 0]
        self._carried, self._lost = self._admitted[..., 0].sum(axis=0), refused[..., 0].sum(axis=0)
        self._offered = self._carried + self._lost
        # What is cut off above the top level is taken to be as likely as that level.
        self._cut = (
            0.0 if chain.repeats or chain.top == queue.top_level else abs(float(self._probabilities[-1]))
        )
        if not abs(self._probabilities).sum() < 1 + 2 * _MOST_NEGATIVE:
            raise BreakdownError
        if longest and queue.patience:
            self._waits = offered_waits(chain, members, queue.patience, longest)
        else:
            self._waits = waits_of(chain, runs, self._admitted, queue.patience)

    def values(self) -> dict[Key, Value]:
        highest = self._levels[sums_from(self._probabilities) >= LEFT_OUT][-1]
        values = {}
        for key in self._queue.keys_wanted(min(int(highest), MOST_LEVELS)):
            if (value := self._value(key, self._groups[key.stream])) is None:
                continue
            if not (0 <= value < math.inf or key.about.is_occupancy):
                raise BreakdownError
            is_probability = key.about.kind == "probability"
            value = min(max(float(value), 0.0), 1.0 if is_probability else math.inf)
            underflow = 0.0 if key.about.kind == "quantile" else 1e-300  # a quantile is often truly 0
            values[key] = Value(
                value, _ROUNDING * value + self._cut * (1 if is_probability else value) + underflow
            )
        return values

    def _value(self, key: Key, group: int) -> float | None:
        at = key.at or 0.0
        match key.metric:
            case "time_congestion":
                return self._at_level(self._probabilities, self._queue.capacity)
            case "occupancy":
                return self._at_level(self._probabilities, at)
            case "arrival_occupancy":
                return self._at_level(self._seen / self._offered[0], at)
            case "call_congestion":
                return float(self._lost[group] / self._offered[group])
            case "mean_in_system":
                return float(self._levels @ self._probabilities)
            case "mean_busy":
                return float(self._levels.clip(max=self._queue.servers) @ self._probabilities)
        admitted = self._carried[group] / self._offered[group]
        if (wait := self._waits[group]) is None:
            return float(admitted) if key.metric == "service_level" else None
        match key.metric:
            case "wait_probability":
                return wait.probability
            case "mean_wait":
                return wait.mean
            case "wait_std":
                return math.sqrt(wait.square - wait.mean**2)
            case "wait_tail":
                return wait.tail(at)
            case "wait_quantile":
                return wait.quantile(at)
            case "abandonment":
                return float(admitted * wait.abandoning)
            case "mean_served_wait":
                return wait.served_mean / (1 - wait.abandoning)
            case "service_level":
                return float(admitted * (1 - wait.abandoning - wait.served_after(at)))
        return None

    def _at_level(self, by_run: Floats, level: float) -> float:
        first, lengths, _ = self._runs
        run = np.searchsorted(first, level, side="right") - 1
        return float(by_run[run] / lengths[run]) if level < first[run] + lengths[run] else 0.0
