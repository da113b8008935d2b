"""MAP/D/c with unlimited room: c servers, and a constant service time D.

Whoever is in service at one moment has left D later, and nobody else has. So the number waiting, watched every D,
follows L' = (L + A − c)⁺ for the A arrivals between (Crommelin's chain), and L + A is the number then present.
For the same reason an arrival at time t waits longer than kD − u, for 0 < u ≤ D, just if L(t − u) and the arrivals
between t − u and t number kc or more. For Poisson arrivals that is Franx's formula.
"""

import math
from functools import cached_property

import numpy as np

from busyhour.analytic.distributions.component import poisson_probabilities
from busyhour.analytic.markov.arrivals import superpose
from busyhour.analytic.markov.lindley import solve_lindley
from busyhour.analytic.method import LEFT_OUT, MOST_LEVELS, Solution, SolveOptions, Value
from busyhour.analytic.numerics.arrays import sums_from
from busyhour.analytic.numerics.precision import TINY
from busyhour.analytic.numerics.quantile import quantile
from busyhour.analytic.queue.embedded import most_arrivals
from busyhour.model.arrays import Floats
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue


def solve(queue: Queue, _: SolveOptions) -> Solution:
    solver, notes, highest = _Solver(queue, most_arrivals(queue)), [], 0
    if queue.measure.occupancy:
        listed = solver.occupancy[0, 0]
        highest = min(MOST_LEVELS, int(np.count_nonzero(sums_from(listed) >= LEFT_OUT)) - 1)
        if highest == MOST_LEVELS:
            notes.append(
                f"Occupancy stops at {highest:,} present; more has probability {1 - listed[: highest + 1].sum():.3g}."
            )
    values = {key: solver.value(key) for key in queue.keys_wanted(highest)}
    return Solution(values, tuple(notes), {"states": solver.waiting.listed.size})


class _Solver:
    """Arrivals are counted by uniformisation: over n events of a Poisson process, and then over n.

    More than `most` in one service time are too rare to matter.
    """

    def __init__(self, queue: Queue, most: int) -> None:
        self._queue, self._servers, self._time = queue, queue.servers, queue.common_service.moment(1)
        arrivals = superpose(queue.sources())
        self._rate = rate = float(-arrivals.d0.diagonal().min())
        self._without, self._with = np.eye(arrivals.order) + arrivals.d0 / rate, arrivals.d1 / rate
        self._events = poisson_probabilities(rate * self._time)
        rates = arrivals.thinned_rates(1.0)[:, 0]
        self._seen = (rates / (rates @ arrivals.phase_shares())[:, None]).T  # (m, all and each stream)
        self._lags = np.arange(-most, 1)
        counts = np.zeros((most + 1, arrivals.order, arrivals.order))
        counts[0], self._counts = np.eye(arrivals.order), counts.copy()
        for probability in self._events:
            self._counts += probability * counts
            counts = self._after_an_event(counts)
        self.waiting = solve_lindley(self._counts, self._servers)
        self._tails: dict[int, Floats] = {}

    def _after_an_event(self, counts: Floats) -> Floats:
        """Moves rows (levels, r, m) by phase, and a level up with each arrival."""
        flat, rows = counts.reshape(-1, len(self._with)), counts.shape[1]
        after = np.dot(flat, self._without)
        after[rows:] += np.dot(flat[:-rows], self._with)
        return np.asarray(after.reshape(counts.shape))

    def _reaching(self, at_least: Floats) -> Floats:
        """From P(L ≥ x + lag), (r, lags, m), to P(L + arrivals ≥ x) as arrivals see it, (r, events, groups)."""
        at_least, reached = at_least.swapaxes(0, 1), []
        for _ in self._events:
            reached.append(at_least[-1] @ self._seen)
            at_least = self._after_an_event(at_least)
        return np.stack(reached, axis=1)

    def _with_error(self, bounds: Floats, relative: float = 0.0) -> Value:
        low, high = bounds.tolist()
        depth = 1 + abs(math.log(abs(low) + TINY))  # an error in the rate of decay grows with it
        return Value(low, abs(high - low) + abs(low) * (self.waiting.error * depth + relative) + TINY)

    def value(self, key: Key) -> Value:
        group = 0 if key.stream is None else 1 + self._queue.stream_names.index(key.stream)
        mean, square = self._moments[..., group]
        busy = self._queue.offered_load
        match key.metric:
            case "mean_busy":
                return Value(busy, 1e-14 * busy)
            case "mean_in_system":
                return self._with_error(busy * (1 + mean))
            case "occupancy" | "arrival_occupancy":
                table = self.occupancy[int(key.metric == "arrival_occupancy")]
                level = int(key.at or 0)
                return self._with_error(table[:, level]) if level < table.shape[1] else Value(0.0, 1.0)
            case "mean_wait" | "wait_std":
                in_services = self._with_error(
                    mean if key.metric == "mean_wait" else np.sqrt(square - mean**2)
                )
                return Value(in_services.value * self._time, 4 * in_services.error * self._time)
            case "wait_quantile":
                start = self._time * (mean[0] + TINY) / (self._tail(group, 0.0).value + TINY)
                return quantile(lambda time: self._tail(group, time), key.at or 0.0, start)
        return self._tail(group, key.at or 0.0)

    def _tail(self, group: int, time: float) -> Value:
        services, part = divmod(min(time / self._time, 1e30), 1)
        if (k := int(services) + 1) not in self._tails:
            self._tails[k] = self._reaching(
                self.waiting.at_least(self._lags.astype(float) + k * self._servers)
            )
        events = poisson_probabilities(self._rate * self._time * (1 - part))[: len(self._events)]
        return self._with_error(self._tails[k][:, : len(events), group] @ events)

    @cached_property
    def _moments(self) -> Floats:
        """E[W / D] and E[(W / D)²], (2, 2, groups): the tail is summed over k, and integrated over u."""
        servers, lags = self._servers, len(self._lags)
        periods = (len(self.waiting.listed) + 2 * lags) // servers + 3
        at_least = self.waiting.at_least(servers + self._lags[0] + np.arange(periods * servers))
        once = at_least.reshape(2, periods, servers, -1).swapaxes(0, 1)
        with np.errstate(divide="ignore"):
            stops = -np.expm1(servers * np.log(self.waiting.ratios))[:, None, None]
        sums = []
        for _ in range(2):  # the last period stands for itself and all later ones
            once = sums_from(np.concatenate([once[:-1], once[-1:] / stops]))
            sums.append(once.swapaxes(0, 1).reshape(at_least.shape))
        plain, by_k = np.split(
            self._reaching(np.concatenate([sums[0][:, :lags], sums[1][:, servers:][:, :lags]])), 2
        )
        mean_events = self._rate * self._time
        over_time = np.append(sums_from(self._events)[1:], 0) / mean_events
        by_time_left = np.append(sums_from(over_time)[1:], 0) / mean_events
        return np.array([over_time @ plain, 2 * (over_time @ by_k + by_time_left @ plain)])

    @cached_property
    def occupancy(self) -> Floats:
        """(2, 2, levels): over time and at arrivals, up to the last level that is likely or claimed."""
        left = self.waiting.at_least(np.arange(MOST_LEVELS + 2))[0].sum(axis=1)
        claimed = [int(key.at or 0) for key in self._queue.keys_wanted() if key.about.is_occupancy]
        count = int(np.count_nonzero(left > LEFT_OUT / 100)) + len(self._lags)
        count = min(max([count, *claimed]), 10 * MOST_LEVELS) + 1
        waiting = self.waiting.at(np.arange(count))
        tables = [
            [
                np.sum([np.convolve(*phase) for phase in zip(bound.T, counts.T, strict=True)], 0)
                for bound in waiting
            ]
            for counts in (self._counts.sum(axis=2), self._counts @ self._seen[:, 0])
        ]
        return np.array(tables)[..., :count]
