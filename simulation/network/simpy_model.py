"""The network in SimPy: the definition, which the compiled engine must match event for event."""

from collections.abc import Sequence

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from busyhour.model.systems.network import Network
from busyhour.simulation.network.events import HANDLES, LOST, Calls, Log
from busyhour.simulation.simpy_support import columns, until


class NetworkModel:
    handles = HANDLES

    def __init__(self, system: Network, seeds: np.random.SeedSequence) -> None:
        self.env = simpy.Environment()
        self.links, self.routes = system.links, system.numbered_routes()
        self.trunks = [simpy.Resource(self.env, link.capacity) for link in self.links]
        self.sizes, self.since = [0] * 2 * len(self.links), [0.0] * 2 * len(self.links)
        self.in_progress = 0

    def source(self, calls: Calls) -> ProcessGenerator:
        for time, *call in zip(*(field.tolist() for field in calls), strict=True):
            yield from until(self.env, time)
            self.connect(*call)
        yield from until(self.env, self.env.now)

    def connect(self, stream: int, hold: float, fresh_hold: float) -> None:
        refused_by: list[int] = []
        for choice, route in enumerate(self.routes[stream]):
            blocking = [link for link in route if self.trunks[link].count >= self.links[link].limit(choice)]
            if not blocking:
                self.env.process(self.offer(route, fresh_hold))
                self.env.process(self.call(route, hold))
                break
            if len(blocking) == 1 and blocking[0] not in refused_by:
                self.env.process(self.offer(blocking, fresh_hold))
                refused_by += blocking
        self.refusals += refused_by
        self.choices.append(LOST if blocking else choice)

    def call(self, route: Sequence[int], hold: float) -> ProcessGenerator:
        requests = [self.trunks[link].request() for link in route]  # each is granted at once
        self.record_call(route, +1)
        yield self.env.timeout(hold)
        for link, request in zip(route, requests, strict=True):
            self.trunks[link].release(request)
        self.record_call(route, -1)

    def offer(self, links: Sequence[int], hold: float) -> ProcessGenerator:
        """A copy of the call stays in the infinite group of each of these links."""
        groups = [len(self.links) + link for link in links]
        self.record(groups, +1)
        yield self.env.timeout(hold)
        self.record(groups, -1)

    def record_call(self, route: Sequence[int], step: int) -> None:
        self.in_progress += step
        self.path.append((self.env.now, self.in_progress))
        self.record(route, step)

    def record(self, groups: Sequence[int], step: int) -> None:
        for group in groups:
            self.stays.append((group, self.sizes[group], self.env.now - self.since[group]))
            self.sizes[group] += step
            self.since[group] = self.env.now

    def run(self, calls: Calls) -> Log:
        """Carry on until the last of `calls` has arrived."""
        self.choices: list[int] = []
        self.refusals: list[int] = []
        self.stays: list[tuple[int, int, float]] = []
        self.path = [(self.env.now, self.in_progress)]
        self.env.run(self.env.process(self.source(calls)))
        self.record(range(len(self.sizes)), 0)
        decisions = np.array(self.choices), np.array(self.refusals, dtype=int)
        return Log(*decisions, *columns(self.path, float, int), *columns(self.stays, int, int, float))
