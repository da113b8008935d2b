"""What a queue is offered, by marks: a mark is a stream, or one phase of a stream whose access depends on it."""

from typing import NamedTuple

import numpy as np

from busyhour.analytic.markov.projected_arrivals import projected_stream, superpose_projected
from busyhour.model.arrays import Floats, Ints
from busyhour.model.arrivals import FiniteSources, Poisson
from busyhour.model.systems.queue import Queue


class Factors(NamedTuple):
    """What multiplies each mark's rate at each level (levels, marks)."""

    admitted: Floats
    refused: Floats


class Traffic:
    def __init__(self, queue: Queue) -> None:
        self._sources, self._accesses = queue.sources(), queue.accesses()
        own = [queue.service_tiers(number)[0] for number in range(len(self._sources))]
        self.times = list(dict.fromkeys(own))  # the different services
        singles = [
            projected_stream(
                Poisson(rate=source.rate) if isinstance(source, FiniteSources) else source,
                by_phase=access.table is not None and access.table.shape[1] > 1,
            )
            for source, access in zip(self._sources, self._accesses, strict=True)
        ]
        self.stream = np.repeat(np.arange(len(own)), [len(each.marked) for each in singles])  # of each mark
        self.service = np.array([self.times.index(time) for time in own])[self.stream]
        self._means = np.array([time.moment(1) for time in own])
        self.means = self._means[self.stream]
        self._loads = np.array([each.marked[:, 0, 0].sum() for each in singles]) * self._means
        self.holding_time = float(np.average(self._means, weights=queue.stream_rates()))
        # A queue feels the calls, their work, and what gets in near its limit.
        near_top = self.factors(np.array([min(queue.top_level, 2**30) - 1], dtype=int)).admitted[0]
        weights = np.array([np.ones(len(self.means)), self.means / self.holding_time, near_top > 0])
        self.arrivals = superpose_projected(singles, weights, self.holding_time)

    def factors(self, levels: Ints) -> Factors:
        idle = self._idle_sources(levels)[:, self.stream]
        admitted = np.hstack([access.admission(levels) for access in self._accesses])
        refused = np.hstack([access.refusal(levels) for access in self._accesses])
        return Factors(idle * admitted, idle * refused)

    def _idle_sources(self, levels: Ints) -> Floats:
        """(levels, streams), with 1 for a stream that has no finite sources.

        Those present are shared out as if every call stayed z times its service time, for the z that gives their
        number. A source of load a is then busy with probability a z / (1 + a z).
        """
        counts = np.array([s.sources if isinstance(s, FiniteSources) else 0 for s in self._sources])
        if not counts.any():
            return np.ones((len(levels), len(counts)))
        loads = np.append(0, np.geomspace(1e-15, 1e15, 2000))[:, None] * self._loads
        present = np.where(counts, counts * loads / (1 + loads), loads)
        own = np.array([np.interp(levels, present.sum(axis=1), column) for column in present.T]).T
        return np.where(counts, (counts - own).round(9), 1.0)
