"""The overflow system in SimPy: the definition, which the compiled engine must match event for event.

A call that finds a free trunk holds it, and a copy with a fresh holding time enters the freed group. A call
that finds none enters the overflow group. Those two groups are virtual, and have no limit.
"""

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from busyhour.model.features import MODELLED_ARRIVALS
from busyhour.model.systems.overflow import Overflow
from busyhour.simulation.overflow.events import FREED, OVERFLOW, Calls, Log
from busyhour.simulation.simpy_support import columns, until


class OverflowModel:
    handles = MODELLED_ARRIVALS

    def __init__(self, system: Overflow, seeds: np.random.SeedSequence) -> None:
        self.env = simpy.Environment()
        self.trunks = simpy.Resource(self.env, capacity=system.servers)
        self.sizes = {group: [0] * len(system.streams) for group in (OVERFLOW, FREED)}

    def source(self, calls: Calls) -> ProcessGenerator:
        for time, *call in zip(*(field.tolist() for field in calls), strict=True):
            yield from until(self.env, time)
            self.env.process(self.call(*call))
        yield from until(self.env, self.env.now)

    def call(self, stream: int, hold: float, fresh_hold: float) -> ProcessGenerator:
        if self.trunks.count == self.trunks.capacity:
            yield from self.stay_in(OVERFLOW, stream, hold)
            return
        with self.trunks.request() as request:
            yield request
            self.env.process(self.stay_in(FREED, stream, fresh_hold))
            yield self.env.timeout(hold)
        self.record(stream)

    def stay_in(self, group: int, stream: int, hold: float) -> ProcessGenerator:
        self.sizes[group][stream] += 1
        self.record(stream)
        yield self.env.timeout(hold)
        self.sizes[group][stream] -= 1
        self.record(stream)

    def record(self, stream: int) -> None:
        self.path.append((self.env.now, stream, self.trunks.count, *map(sum, self.sizes.values())))

    def run(self, calls: Calls) -> Log:
        """Carry on until the last of `calls` has arrived."""
        self.path: list[tuple[float, ...]] = []
        parcels = np.array(self.sizes[OVERFLOW])
        self.record(0)
        self.env.run(self.env.process(self.source(calls)))
        times, streams, *sizes = columns(self.path, float, int, int, int, int)
        return Log(times, np.column_stack(sizes), streams, parcels)
