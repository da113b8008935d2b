"""The queue in SimPy: the definition, which the compiled engine must match event for event.

Each customer brings its own random numbers, so nothing here draws any. At one moment, services end first, then
patience runs out, and then calls arrive.
"""

import itertools
import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from busyhour.model.systems.waiting import WaitingSystem
from busyhour.simulation.inputs.finite_sources import idle_share, is_call, is_paced
from busyhour.simulation.queue.events import SIMULATED, Calls, Log, admission_of
from busyhour.simulation.simpy_support import LateTimeout, columns, until


class QueueModel:
    handles = SIMULATED

    def __init__(self, system: WaitingSystem, seeds: np.random.SeedSequence) -> None:
        self.env = simpy.Environment()
        self.servers = simpy.Resource(self.env, capacity=system.server_count)
        self.thresholds = system.thresholds
        self.limits, self.refusal = admission_of(system)
        self.tickets = itertools.count()
        self.sources, self.busy_sources = system.source_counts(), [0] * len(system.stream_names)
        self.paced_streams = np.flatnonzero(system.stream_rates()).tolist() if is_paced(system) else []
        self.candidates_clock, self.source_freed = 0.0, self.env.event()

    @property
    def present(self) -> int:
        return self.servers.count + len(self.servers.queue)

    def source(self, calls: Calls) -> ProcessGenerator:
        rows = itertools.zip_longest(*(field.tolist() for field in calls), fillvalue=math.inf)
        for time, stream, phase, uniform, patience, services in rows:
            yield from self.until_paced(time) if self.paced_streams else until(self.env, time)
            called = is_call(phase, self.idle_share(stream), self.pace())
            admitted = called and self.admits(stream, phase, uniform)
            self.arrivals.append((called, self.present, admitted))
            if admitted:
                self.busy_sources[stream] += 1
                self.env.process(self.customer(stream, patience, services))
        yield from until(self.env, self.env.now)

    def admits(self, stream: int, phase: int, uniform: float) -> bool:
        if self.present >= self.limits[stream]:
            return False
        if not self.refusal.size:
            return True
        by_phase = self.refusal[stream, min(self.present, self.refusal.shape[1] - 1)]
        return bool(uniform >= by_phase[min(phase, len(by_phase) - 1)])

    def customer(self, stream: int, patience: float, services: Sequence[float]) -> ProcessGenerator:
        """`services` has the ordinary service time, and then one for each overload threshold."""
        arrived, ticket = self.env.now, next(self.tickets)
        with self.servers.request() as request:
            self.record_present()
            yield request | LateTimeout(self.env, patience) if patience < math.inf else request
            if request.triggered:
                service = services[bisect_left(self.thresholds, self.present)]
                self.starts.append((self.env.now, stream, self.env.now - arrived, service))
                yield self.env.timeout(service)
            else:
                self.abandonments.append((ticket, stream, patience))
        self.record_present()
        self.busy_sources[stream] -= 1
        if self.paced_streams and not self.source_freed.triggered:
            self.source_freed.succeed()

    def idle_share(self, stream: int) -> float:
        return idle_share(self.sources[stream], self.busy_sources[stream])

    def pace(self) -> float:
        """Of the clock on which finite sources send their candidates; see `inputs/finite_sources.py`."""
        return max(map(self.idle_share, self.paced_streams)) if self.paced_streams else 1.0

    def until_paced(self, time: float) -> ProcessGenerator:
        """Wait until that clock shows `time`. Its pace may change whenever a source is freed."""
        left, self.candidates_clock = time - self.candidates_clock, time
        while True:
            pace, since, self.source_freed = self.pace(), self.env.now, self.env.event()
            yield self.source_freed | self.env.timeout(left / pace) if pace else self.source_freed
            if not self.source_freed.triggered:
                return
            left = max(0.0, left - (self.env.now - since) * pace)

    def record_present(self) -> None:
        self.path.append((self.env.now, self.present))

    def run(self, calls: Calls) -> Log:
        """Carry on until the last of `calls` has arrived; with no calls, until all have left."""
        self.arrivals: list[tuple[bool, int, bool]] = []
        self.starts: list[tuple[float, int, float, float]] = []
        self.abandonments: list[tuple[int, int, float]] = []
        self.path = [(self.env.now, self.present)]
        if len(calls.times):
            self.env.run(self.env.process(self.source(calls)))
        while self.present and not len(calls.times):
            self.env.step()
        self.record_present()
        return Log(
            *columns(self.arrivals, bool, int, bool),
            *columns(self.path, float, int),
            *columns(self.starts, float, np.int32, float, float),
            *columns(sorted(self.abandonments), int, np.int32, float)[1:],
        )
