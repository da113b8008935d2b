"""The rows about waiting, for each way in which a one-server queue can be solved."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from busyhour.analytic.method import Value
from busyhour.analytic.numerics.inversion import Tails
from busyhour.analytic.numerics.precision import EPSILON, TINY
from busyhour.analytic.numerics.quantile import quantile
from busyhour.analytic.single_server.conditional_wait import ConditionalWait, InService, TooMuchWorkError
from busyhour.analytic.single_server.means import (
    Estimate,
    nominal_work,
    tier_delays,
    total_tier_delay,
    unlimited_work,
)
from busyhour.analytic.single_server.queue_length import QueueLength
from busyhour.analytic.single_server.workload import Workload
from busyhour.model.metrics import Key

Tail: TypeAlias = Callable[[float, int, float | None], Value]  # as `Tails` is called
_LONGEST = 1e45  # mean services; far short of where the quadrature of a power tail ends


@dataclass(frozen=True)
class Waits:
    """By column: all arrivals, then each stream. What is None, or lacks a column, cannot be had exactly."""

    probability: Estimate
    mean: Estimate
    square: Estimate | None = None
    tail: Tail | None = None
    quantile_start: float | None = None  # of the search, where the mean wait is no guide

    def value(self, key: Key, column: int) -> Value | None:
        probability, mean, square = (
            Value(float(estimate.values[column]), float(estimate.errors[column]) + TINY)
            if estimate and column < len(estimate.values)
            else None
            for estimate in (self.probability, self.mean, self.square)
        )
        kind = key.about.kind
        if kind == "mean":
            return mean
        if kind == "deviation" and mean and square:
            deviation = math.sqrt(max(square.value - mean.value**2, 0.0))
            error = square.error + 2 * mean.value * mean.error
            return Value(deviation, error / max(deviation, math.sqrt(error)))
        if kind == "probability" and not key.at:
            return probability
        if key.at is None or probability is None:
            return None
        if kind == "quantile" and probability.value <= (target := 1 - key.at):
            return Value(0.0, 0.0)
        if (tail := self.tail) is None or mean is None:
            return None
        try:
            if kind == "probability":
                return tail(key.at, column, None)
            start = self.quantile_start or mean.value / probability.value
            return quantile(lambda time: tail(time, column, target), key.at, start)
        except TooMuchWorkError:
            return None


def from_workload(work: Workload) -> Waits:
    probability, mean, square = (Estimate(v, v * work.error) for v in (work.mass, work.mean, work.second))
    inverted = Tails(work)

    def tail(time: float, column: int, versus: float | None) -> Value:
        # s is about 1 / time, and is rounded where it is added to the rates of several phases.
        rounding = EPSILON * work.rate * time * (work.arrivals.order > 1)
        if rounding > 1 or time > _LONGEST * work.time_scale:
            return Value(0.0, 1.0)
        found = inverted(time, column, versus)
        return _widened(found, work.error, rounding * found.value)

    return Waits(probability, mean, square, tail)


def _widened(tail: Value, relative: float, absolute: float) -> Value:
    """An error in the rates is also one in the exponent of a tail."""
    exponent = -math.log(min(max(tail.value, TINY), 1.0))
    return Value(min(tail.value, 1.0), tail.error + relative * (1 + exponent) * tail.value + absolute)


def from_queue_length(lengths: QueueLength) -> Waits:
    """One who finds n waits for the residual service and n − 1 whole ones. `far` is from the levels left out."""
    model, admitted, error = lengths.model, lengths.admitted, 2 * lengths.error
    service = model.distributions[model.top_tier]
    mean, variance = service.moment(1), max(service.moment(2) - service.moment(1) ** 2, 0.0)
    ahead = np.maximum(lengths.levels - 1, 0)[:, None]

    def seen(by_level: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("ni,nic->c", by_level, admitted))

    last = admitted[-1] * model.unlimited
    rates = np.maximum(seen(lengths.probabilities) + lengths.above @ last, TINY)
    unseen = (lengths.above @ last + lengths.above_error * last.max(axis=0)) / rates
    waiting = (seen(lengths.probabilities * (lengths.levels > 0)[:, None]) + lengths.above @ last) / rates
    probability = Estimate(waiting, waiting * error + lengths.above_error * last.max(axis=0) / rates)

    by_level = nominal_work(lengths)
    work = seen(by_level) / rates
    work_error, far = work * error + unseen * 2 * mean * len(ahead), np.zeros_like(work)
    if lengths.misses_work:
        # The total may be infinite, but not for a stream that is refused at high levels.
        whole, is_open = unlimited_work(lengths)[0], last.any(axis=0)
        far = np.where(is_open, (whole.values - by_level.sum(axis=0)) @ last / rates, 0)
        work = work + far
        work_error = work * error + np.where(is_open, whole.errors @ last / rates, 0)

    if not model.waits_are_fixed:
        delays = tier_delays(lengths) if len(work) > 2 else None
        values, errors = total_tier_delay(lengths)
        if delays:
            values, errors = np.append(values, delays.values), np.append(errors, delays.errors)
        given = slice(len(values))
        means = Estimate(work[given] + values / rates[given], work_error[given] + errors / rates[given])
        return Waits(probability, means)

    probabilities, rest, rest_square = lengths.residual
    whole_services = ahead * (variance + ahead * mean**2) * probabilities
    square = seen(rest_square + 2 * mean * ahead * rest + whole_services) / rates
    # Those left out wait at least as long as their mean. Their mean square is below ten times its square, except
    # behind a tail like a power of index near 3. It is then the outlasting services' part of Takács's term
    # λ E S³ / 3 (1 − ρ), which gets the same margin.
    beyond = np.maximum(far, unseen * mean * len(ahead)) ** 2 / np.maximum(unseen, TINY)
    square_error = square * error + 10 * beyond
    if model.unlimited:
        square_error += (
            10 * lengths.outlasting[2] * last.max(axis=0) / rates / (1 - model.queue.saturated_load())
        )
    squares = Estimate(square + beyond * (far > 0), square_error)
    tail = _tail(lengths, rates, unseen) if len(lengths.found) == len(model.tiers) and model.top > 1 else None
    return Waits(probability, Estimate(work, work_error), squares, tail)


def _tail(lengths: QueueLength, rates: np.ndarray, unseen: np.ndarray) -> Tail:
    model = lengths.model
    waiting = slice(1, None if model.unlimited else -1)
    found = [
        InService(model.services[tier], weights[:, waiting] / rates)
        for tier, weights in lengths.found.items()
    ]
    mean = model.distributions[model.top_tier].moment(1)
    law = ConditionalWait(found, model.services[model.top_tier], model.rate, mean)
    inverted = Tails(law)
    # The highest level at which each column is admitted; the weights there may have underflowed.
    highest = [np.flatnonzero(levels).max(initial=0) for levels in lengths.admitted.max(axis=1).T]

    def tail(time: float, column: int, versus: float | None) -> Value:
        is_bounded = not unseen[column] and highest[column] < len(lengths.levels) - 1
        if is_bounded and time >= law.longest(highest[column]):
            return Value(0.0, 0.0)
        if time > _LONGEST * mean:
            return Value(0.0, 1.0)
        result = law.constant_tail(time, column) or inverted(time, column, versus)
        # Those left out wait long: surely longer than a time that is short beside their mean.
        left_out = float(unseen[column])
        if lengths.above.any() and time < mean * len(lengths.levels):
            short = min(1.0, _probability_of_less(law, time, len(lengths.levels) - 1))
            last = float(lengths.admitted[-1, :, column].max() / rates[column])
            uncertainty = left_out * short + lengths.above_error * last
            return _widened(Value(result.value + left_out, result.error), lengths.error, uncertainty)
        return _widened(result, lengths.error / (1 + math.log(len(lengths.levels))), left_out)

    return tail


def _probability_of_less(law: ConditionalWait, time: float, services: int) -> float:
    """Chernoff's bound on the probability that so many services take less than `time`."""
    s = np.exp2(np.arange(-12.0, 4)) / law.time_scale
    logs = services * np.log(np.maximum(1 - law.later.one_minus_lst(s + 0j).real, 1e-16)) + s * time
    return math.exp(min(logs.min(), 0.0))
