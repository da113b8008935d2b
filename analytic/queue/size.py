"""How large a queue's chain would be, and roughly what solving it would cost, before anything is built."""

import math
from dataclasses import dataclass

from busyhour.analytic.numerics.markovian import arrival_order, phase_order
from busyhour.model.access import Reservation
from busyhour.model.queue import Queue

STACKED_UP_TO = 40  # states a level; larger blocks gain more from matrix products than from a compiled loop


def last_distinct_level(queue: Queue) -> int:
    """The top level, or with unlimited room the one from which all levels have the same arrivals."""
    if queue.top_level < math.inf:
        return int(queue.top_level)
    return max([queue.servers, *(rule.limit for rule in queue.accesses() if isinstance(rule, Reservation))])


@dataclass(frozen=True)
class Size:
    arrival_phases: int
    service_phases: int
    servers: int  # that can be busy
    top: int
    unlimited: bool

    @property
    def configurations(self) -> int:
        """Of any number of busy servers."""
        return math.comb(self.servers + self.service_phases, self.servers)

    @property
    def widest(self) -> int:
        """States in a level where all servers are busy."""
        return self.arrival_phases * math.comb(self.servers + self.service_phases - 1, self.servers)

    @property
    def states(self) -> int:
        return self.arrival_phases * self.configurations + (self.top - self.servers) * self.widest

    def power_sum(self, power: int) -> float:
        """About the sum over the levels of their size to this power; sizes grow like busy^(phases - 1)."""
        filling = self.servers / (1 + power * (self.service_phases - 1))
        return float(min(self.widest, 10**30)) ** power * (1 + self.top - self.servers + filling)

    @property
    def stacked(self) -> bool:
        """Are the levels so many and so small that one compiled loop should reduce them?"""
        return self.widest <= STACKED_UP_TO and self.top * (self.widest + 20) > 40_000

    def direct_numbers(self) -> float:
        """How many doubles level reduction holds at once."""
        if self.stacked:
            return (self.top + 1) * (5 * self.widest**2 + 16 * self.widest)
        return self.power_sum(2) + (40 if self.unlimited else 10) * float(min(self.widest, 10**30)) ** 2

    def direct_seconds(self) -> float:
        tail = 6e-9 * float(min(self.widest, 10**30)) ** 3 if self.unlimited else 0
        if self.stacked:
            return tail + self.top * 2e-9 * (self.widest + 3) ** 3
        return tail + 2e-10 * self.power_sum(3) + 1e-5 * self.power_sum(1) + 2e-4 * self.top

    def iterative_seconds(self) -> float:
        per_state = 3e-6 * (1 + self.arrival_phases**2 / 50)
        return per_state * min(self.states, 10**30) + 3e-4 * self.top * min(self.arrival_phases, 10**9) ** 3


def size_of(queue: Queue, service_phases: int | None = None) -> Size | None:
    """None where the service or the arrivals are not Markovian."""
    arriving, serving = arrival_order(queue.processes()), service_phases or phase_order(queue.service)
    if arriving is None or serving is None:
        return None
    top = last_distinct_level(queue)
    return Size(arriving, serving, min(queue.servers, top), top, queue.top_level == math.inf)
