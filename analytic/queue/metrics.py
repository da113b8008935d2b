"""A queue's metrics, from the probabilities of its states."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from busyhour.analytic.markov.uniformisation import OutOfReachError
from busyhour.analytic.method import LEFT_OUT, MOST_LEVELS, Solution, Value
from busyhour.analytic.numerics.arrays import sums_from
from busyhour.analytic.numerics.precision import EPSILON, UNDERFLOW
from busyhour.analytic.queue.chain import Chain, Stationary
from busyhour.analytic.queue.waits import Waits
from busyhour.model.arrays import Floats
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue

if TYPE_CHECKING:
    from busyhour.analytic.queue.impatience import ImpatientWaits


def solution_of(queue: Queue, chain: Chain, stationary: Stationary) -> Solution:
    metrics = _Metrics(queue, chain, stationary)
    notes, highest = [], int(np.count_nonzero(metrics.at_least[1:] >= LEFT_OUT))
    if stationary.qbd is not None and queue.measure.occupancy:
        highest, remaining = metrics.extend_levels()
        if remaining >= LEFT_OUT:
            notes.append(f"Occupancy stops at {highest:,} present; more has probability {remaining:.3g}.")
    values = {}
    for key in queue.keys_wanted(highest):
        if key.about.of == "wait" and not metrics.carried[metrics.group(key)]:
            notes.append(f"No arrival of {key.stream or 'any stream'} is admitted, so none has a wait.")
            continue
        try:
            values[key] = metrics.value(key)
        except OutOfReachError:
            notes.append(f"Some rows of {key.about.in_general} are left out: they would take too long.")
    return Solution(values, tuple(dict.fromkeys(notes)), {"states": stationary.states.size})


class _Metrics:
    """Arrays by group hold all arrivals together first, then each stream if there are several."""

    def __init__(self, queue: Queue, chain: Chain, stationary: Stationary) -> None:
        self._queue, self._chain, self._stationary = queue, chain, stationary
        self._exactly = np.add.reduceat(stationary.states, chain.first_row[:-1])  # by level and phase
        self._lumped = self._exactly.copy()  # the same, with all the repeating levels counted in the top one
        self._top = stationary.states[chain.first_row[-2] :].ravel()
        self._above_top = 0.0
        self._extended: list[Floats] = []
        if (qbd := stationary.qbd) is not None:
            repeating = self._top @ qbd.sum_of_powers
            self._lumped[-1] = self._by_phase(repeating)
            self._above_top = (repeating @ qbd.R @ qbd.sum_of_powers).sum()  # π_top R (I - R)⁻² 1
        self.at_least = sums_from(self._lumped.sum(axis=1))
        self._admitted = self._rates(chain.admission)
        self._refused = self._rates(chain.refusal)
        self._offered = self._admitted + self._refused
        self._offered_means = np.einsum("gly,ly->g", self._offered, self._lumped)
        self.carried = np.einsum("gly,ly->g", self._admitted, self._lumped)

    def group(self, key: Key) -> int:
        return 0 if key.stream is None else 1 + self._queue.stream_names.index(key.stream)

    def value(self, key: Key) -> Value:
        chain, group = self._chain, self.group(key)
        waits = (
            key.about.of not in ("present", "congestion")
            and self._admitted[group, self._queue.servers :].any()
        )
        match key.metric:
            case "occupancy" | "arrival_occupancy" | "time_congestion":
                return self._occupancy(int(self._queue.capacity if key.at is None else key.at), key.metric)
            case "call_congestion":
                lost = self._refused[group]
                return self._with_error((lost * self._lumped).sum() / self._offered_means[group], lost.any())
            case "mean_in_system":
                mean = np.arange(chain.top + 1) @ self._lumped.sum(axis=1) + self._above_top
                return self._with_error(mean, chain.top > 0)
            case "mean_busy":
                return self._with_error(chain.busy @ self._lumped.sum(axis=1), chain.top > 0)
            case "service_level":
                at_once = (self._admitted[group] * self._lumped)[: self._queue.servers].sum()
                later = self._impatient.served_within(group, key.at or 0.0) if waits else Value(0.0, 0.0)
                return self._of_all_arrivals(group, later, at_once)
            case _ if not waits:
                return Value(0.0, 0.0)
            case "abandonment":
                return self._of_all_arrivals(group, self._impatient.giving_up(group))
            case "mean_served_wait":
                return self._impatient.served_mean(group)
            case "wait_probability":
                return self._waits.probability(group)
            case "mean_wait":
                return self._waits.mean(group)
            case "wait_std":
                return self._waits.deviation(group)
            case "wait_tail":
                return self._waits.tail(group, key.at or 0.0)
            case "wait_quantile":
                return self._waits.quantile(group, key.at or 0.0)
        raise KeyError(key.metric)

    @cached_property
    def _waits(self) -> Waits:
        carried = np.where(self.carried == 0, 1.0, self.carried)
        kind = Waits
        if self._queue.patience:
            from busyhour.analytic.queue.impatience import OfferedWaits, PhaseTypeWaits

            kind = OfferedWaits if self._chain.servers.width == 1 else PhaseTypeWaits
        return kind(self._chain, self._stationary, self._admitted / carried[:, None, None])

    @property
    def _impatient(self) -> "ImpatientWaits":
        return cast("ImpatientWaits", self._waits)

    def _of_all_arrivals(self, group: int, of_admitted: Value, more_rate: float = 0.0) -> Value:
        carried, offered = self.carried[group], self._offered_means[group]
        value, error = self._with_error((carried * of_admitted.value + more_rate) / offered)
        return Value(value, error + float(of_admitted.error * carried / offered))

    def extend_levels(self) -> tuple[int, float]:
        """Apply R until little remains above: the last level, and the probability of more present."""
        qbd, top = self._stationary.qbd, self._chain.top
        assert qbd is not None
        above = self.at_least[1 : MOST_LEVELS + 2]
        if above[-1] < LEFT_OUT or top > MOST_LEVELS:
            last = min(int((above >= LEFT_OUT).sum()), MOST_LEVELS)
            return last, float(above[last])
        states, beyond = self._top, qbd.R @ qbd.sum_of_powers.sum(axis=1)
        while states @ beyond >= LEFT_OUT and top + len(self._extended) < MOST_LEVELS:
            states = states @ qbd.R
            self._extended.append(self._by_phase(states))
        return top + len(self._extended), float(states @ beyond)

    def _occupancy(self, level: int, metric: str) -> Value:
        qbd, above = self._stationary.qbd, level - self._chain.top
        if above <= 0:
            phases = self._exactly[level]
        elif qbd is None:
            return Value(0.0, self._stationary.cut)
        elif above <= len(self._extended):
            phases = self._extended[above - 1]
        else:
            phases = self._by_phase(self._top @ np.linalg.matrix_power(qbd.R, above))
        seen, offered = metric == "arrival_occupancy", self._offered[0, min(level, self._chain.top)]
        probability = phases @ offered / self._offered_means[0] if seen else phases.sum()
        value, error = self._with_error(probability)
        if above > 0:
            decay = self._stationary.error * abs(math.log(value + UNDERFLOW))
            error += value * (decay + 8 * above * EPSILON)
        return Value(value, error)

    def _by_phase(self, level: Floats) -> Floats:
        return np.asarray(level.reshape(-1, self._chain.arrivals.order).sum(axis=0))

    def _with_error(self, value: float, possible: bool | np.bool_ = True) -> Value:
        error = 2 * self._stationary.error * abs(value) + self._stationary.cut + UNDERFLOW * possible
        return Value(float(value), float(error))

    def _rates(self, probabilities: Floats) -> Floats:
        rates = self._chain.arrivals.thinned_rates(probabilities)
        return rates[:1] if len(self._queue.streams) == 1 else rates
