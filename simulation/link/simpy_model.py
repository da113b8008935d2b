"""The link in SimPy: the definition, which the compiled engine must match event for event.

A call holds units of the fictitious link for as long as it lasts, and of the real link while it is ON. A group
is the calls that move as one: a single call, or all those admitted from a batch.
"""

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from busyhour.model.systems.link import Link
from busyhour.simulation.inputs.finite_sources import idle_share, is_call
from busyhour.simulation.link import events
from busyhour.simulation.link.events import ENTERS, IS_BLOCKED, LEAVES, PAUSES, RESUMES, Calls, Log
from busyhour.simulation.simpy_support import columns, until


class LinkModel:
    handles = events.SIMULATED

    def __init__(self, system: Link, seeds: np.random.SeedSequence) -> None:
        self.env = simpy.Environment()
        self.real = simpy.Container(self.env, init=system.capacity)  # a level is the units that are free
        self.fictitious = simpy.Container(self.env, init=system.total_capacity)
        self.streams, self.together = system.streams, system.batch_moves == "together"
        self.sources = system.source_counts()
        self.lengths, self.choices = events.period_generators(seeds)
        self.calls_on, self.calls_off = [0] * len(system.streams), [0] * len(system.streams)

    def source(self, calls: Calls) -> ProcessGenerator:
        for time, stream, size, draw in zip(*(field.tolist() for field in calls), strict=True):
            yield from until(self.env, time)
            kind, busy = self.streams[stream], self.calls_on[stream] + self.calls_off[stream]
            called = is_call(draw, idle_share(self.sources[stream], busy))
            free = int(max(0, min(self.real.level - kind.reservation, self.fictitious.level)))
            admitted = min(size * called, free // kind.bandwidth)
            self.batches.append((called, size * called - admitted))
            for group in [admitted] if admitted and self.together else [1] * admitted:
                self.env.process(self.group(stream, group))
        yield from until(self.env, self.env.now)

    def group(self, stream: int, size: int) -> ProcessGenerator:
        kind = self.streams[stream]
        yield self.fictitious.get(size * kind.bandwidth)
        yield self.real.get(size * kind.bandwidth)
        self.record(stream, ENTERS, size)
        while size:
            yield self.period(kind.mean_on / size)
            if kind.mean_off and kind.off_probability and self.choices.random() < kind.off_probability:
                yield self.real.put(size * kind.bandwidth)
                self.record(stream, PAUSES, size)
                yield self.period(kind.mean_off / size)
                while self.real.level < size * kind.bandwidth:
                    self.record(stream, IS_BLOCKED, size)
                    yield self.period(kind.mean_off / size)
                yield self.real.get(size * kind.bandwidth)
                self.record(stream, RESUMES, size)
            else:
                yield self.real.put(kind.bandwidth)
                yield self.fictitious.put(kind.bandwidth)
                self.record(stream, LEAVES, 1)
                size -= 1

    def period(self, mean: float) -> simpy.Event:
        return self.env.timeout(mean * self.lengths.standard_exponential())

    def record(self, stream: int, event: int, size: int) -> None:
        self.calls_on[stream] += events.ON_CHANGE[event] * size
        self.calls_off[stream] += events.OFF_CHANGE[event] * size
        self.events.append((self.env.now, stream, event, size))

    def run(self, calls: Calls) -> Log:
        """Carry on until the last of the batches has arrived."""
        start = np.array([self.env.now], dtype=float), np.array(self.calls_on), np.array(self.calls_off)
        self.batches: list[tuple[bool, int]] = []
        self.events: list[tuple[float, int, int, int]] = []
        self.env.run(self.env.process(self.source(calls)))
        return Log(*start, *columns(self.batches, bool, int), *columns(self.events, float, int, int, int))
