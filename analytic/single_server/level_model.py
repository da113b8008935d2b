"""A one-server queue level by level: who is admitted, which service applies, and how large the work is."""

import math
from functools import cached_property

import numpy as np

from busyhour.analytic.distributions.service import MOST_EVENTS, NEGLIGIBLE_DEPTH, Service
from busyhour.analytic.markov.arrivals import superpose
from busyhour.analytic.method import MOST_LEVELS, TooLarge, above_limit
from busyhour.analytic.numerics.precision import UNDERFLOW_DEPTH
from busyhour.analytic.single_server.busy_period import uniform_rate
from busyhour.model import phases
from busyhour.model.arrays import Floats, Ints
from busyhour.model.distributions.quadrature import rate_limits
from busyhour.model.systems.queue import Queue

# Budgets of time and memory.
_MOST_ENTRIES = 60_000_000  # half a gigabyte
_MOST_WORK = 3e10  # roughly multiplications; about a minute
_WORK_FOR_OCCUPANCY = 4e8  # about a second


class LevelModel:
    """A level is a number present. The arrivals are uniformised: events come at the constant `rate`."""

    def __init__(self, queue: Queue) -> None:
        self.queue, self.top, self.unlimited = queue, queue.top_level, queue.top_level == math.inf
        self.arrivals = superpose(queue.sources())
        self.order = self.arrivals.order
        self.rate = uniform_rate(self.arrivals.d0_off, self.arrivals.d1)
        self.distributions = queue.service_tiers()
        self.services = [Service.of(tier) for tier in self.distributions]
        self.highest_start = max(self.top - 1, 1)  # the most present when a service starts
        self.thresholds = [above for above in queue.thresholds if above < self.highest_start]
        self.top_tier = len(self.thresholds)
        self.tiers = range(int(self.tier_at(np.array(1))), self.top_tier + 1)  # those that are ever used
        self.last_threshold = max(self.thresholds, default=0)

    def tier_at(self, levels: Ints) -> Ints:
        return np.asarray(np.searchsorted(self.thresholds, levels))

    def has_moment(self, order: int) -> bool:
        """Is this moment finite in every tier that is used?"""
        used = (self.distributions[tier] for tier in self.tiers)
        return all(time.scaled(1 / time.moment(1)).moment(order) < math.inf for time in used)  # no overflow

    @cached_property
    def is_plain(self) -> bool:
        """Is there unlimited room, with all admitted and served alike?"""
        return self.unlimited and len(self.tiers) == 1 and all(self.queue.open_streams())

    @property
    def waits_are_fixed(self) -> bool:
        """Is a wait settled on arrival? Every service that starts during one has two or more present."""
        return self.last_threshold < 2

    @cached_property
    def open_level(self) -> int:
        """The least level above 0 from which admission stays the same until the system is full."""
        level = 1
        for rule in self.queue.accesses():
            if rule.is_threshold and rule.limit < self.top:
                level = max(level, int(rule.limit))
            elif not rule.is_threshold:
                refusals = rule.refusal(np.arange(int(min(self.top, MOST_LEVELS + 1))))
                changes = np.flatnonzero((refusals[1:] != refusals[:-1]).any(axis=1))
                level = max(level, int(changes.max(initial=0)) + 1)
        return level

    @property
    def steady_level(self) -> int:
        """The least level from which the tier stays the same too."""
        return max(self.open_level, self.last_threshold + 1)

    def refusals(self, levels: Ints) -> Floats:
        """(streams, levels, m): the probability that an arrival is turned away, by the phase that it leaves."""
        return self.arrivals.by_phase([r.refusal(levels) for r in self.queue.accesses()])

    def admissions(self, levels: Ints) -> Floats:
        """The same for the probability that it is let in."""
        return self.arrivals.by_phase([r.admission(levels) for r in self.queue.accesses()])

    def rates(self, levels: Ints) -> tuple[Floats, Floats]:
        """(levels, m, m) twice: the rates of events that keep the level, and of admissions."""
        refused, admitted = map(self.arrivals.thinned_d1, (self.refusals(levels), self.admissions(levels)))
        return self.arrivals.d0_off + refused, admitted

    def rates_at(self, level: int) -> Floats:
        """(2, m, m): the same at one level."""
        return np.concatenate(self.rates(np.array([level])))

    def probabilities(self, levels: Ints) -> tuple[Floats, Floats]:
        """The same two for one uniformised event."""
        keeping, admitting = self.rates(levels)
        nothing = self.rate - (self.arrivals.d0_off + self.arrivals.d1).sum(axis=1)
        return (keeping + np.diag(nothing)) / self.rate, admitting / self.rate

    def intensities(self, shares: Floats) -> Floats:
        """(levels, m, columns): the rate of arrivals that `shares` (streams, levels, m) selects; all first."""
        return np.ascontiguousarray(np.moveaxis(self.arrivals.thinned_rates(shares), 0, -1))

    @cached_property
    def depth(self) -> float:
        """Probabilities below exp(−depth) are dropped. The least loss may be as rare as the level where it occurs."""
        if not self.unlimited:
            return UNDERFLOW_DEPTH
        per_level = -2 * math.log(self.queue.saturated_load())
        return min(UNDERFLOW_DEPTH, NEGLIGIBLE_DEPTH + per_level * (self.open_level - 1))

    @cached_property
    def count_bound(self) -> int:
        """The most events in one service that matter."""
        return int(max(self.services[tier].count_bound(self.rate, self.depth) for tier in self.tiers)) + 1

    @cached_property
    def band(self) -> int:
        """The most admissions in one service that are told apart.

        With unlimited room, a band below `count_bound` is also the highest level that can be solved for.
        """
        if not self.unlimited:
            return int(min(self.count_bound, self.highest_start))
        band = min(self.count_bound, MOST_LEVELS)
        while band > max(self.steady_level + 1, 64) and self._work(band) > _WORK_FOR_OCCUPANCY:
            band = max(int(band / 1.25), self.steady_level + 1)
        return band

    def likely_steps(self, admissions: int) -> float:
        """About how many events are followed before a service has surely ended or admitted that many."""
        keeping, admitting = self.rates_at(self.open_level)
        mean_rate = float(phases.stationary(keeping + admitting) @ admitting.sum(axis=1))
        waiting = keeping - np.diag((keeping + admitting).sum(axis=1))
        slowest = -float(np.linalg.eigvals(waiting).real.max())
        if min(mean_rate, slowest) <= 0:
            return min(self.count_bound, 100)
        return min(self.count_bound, self.rate * (1.5 * admissions / mean_rate + 70 / slowest))

    def _work(self, band: int) -> float:
        each = self.order**2 * (4 + self.order / 32)
        return self.likely_steps(band) * (self.open_level * band * each + 10_000)

    def reason_unsupported(self) -> str | None:
        if not self.is_plain and not self.rates_at(0)[1].any():
            return "has nothing to serve, as an empty system admits only in phases without arrivals"
        components = [part for tier in self.tiers for part in self.distributions[tier].components()]
        if reason := rate_limits(components, self.rate):
            return reason
        events = max(self.services[tier].tabulated(self.rate) for tier in self.tiers)
        if (reason := above_limit(events, "events in one service", MOST_EVENTS)) or self.is_plain:
            return reason
        levels = self.steady_level if self.unlimited else int(self.top)
        if reason := above_limit(levels, "levels", MOST_LEVELS):
            return reason
        if (work := self._work(self.band)) > _MOST_WORK:
            return TooLarge(f"would need about {work:.2g} operations, above its limit of {_MOST_WORK:.2g}")
        return above_limit(
            levels * (self.band + 1) * self.order**2, "transition probabilities", _MOST_ENTRIES
        )
