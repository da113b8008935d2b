"""How large a queue's chain would be, and whether that is too large, before anything is built.

Costs are heuristic estimates of bytes and of seconds on one core. They choose among exact methods and set the
limits, and come from sizes alone, so that a choice never depends on the machine.
"""

import math
from dataclasses import dataclass

import numpy as np

from busyhour.analytic.markov.arrivals import arrival_order
from busyhour.analytic.markov.phase_type import phase_form, phase_order
from busyhour.analytic.method import TooLarge
from busyhour.analytic.queue.cut import first_cut, is_cut
from busyhour.model.systems.queue import Queue

# Budgets of time and memory.
MOST_PHASES = 2000  # of the service, and of all arrivals together
MOST_STATES = 20_000_000
MOST_ITERATED_STATES = 8_000_000
MOST_SECONDS = 300
MOST_BYTES = 4 * 2**30
LOADING_SECONDS = 0.8  # that compiled loops take to load


def last_distinct_level(queue: Queue) -> int:
    """The top level, or with unlimited room the one from which all levels have the same arrivals."""
    if queue.top_level < math.inf:
        return int(queue.top_level)
    return max([queue.servers, *(rule.settles_at for rule in queue.accesses())])


@dataclass(frozen=True)
class Size:
    arrival_phases: int
    service_phases: int
    servers: int  # that can be busy
    top: int
    unlimited: bool = False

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

    @property
    def stacked(self) -> bool:
        """Are the levels so small, or so many, that one loop over single states should reduce them?"""
        return self.widest <= 4 or (self.widest <= 40 and self.top + 2 * self.servers > 4000)

    @property
    def classes(self) -> int:
        """Into how many the iteration groups a level's configurations, so that groups stay cheap to solve."""
        return max(1, min(10, math.isqrt(10 * self.widest // self.arrival_phases**3)))

    def _power_sum(self, power: int) -> float:
        """About the sum over the levels of their size to this power; sizes grow like busy^(phases - 1)."""
        filling = self.servers / (1 + power * (self.service_phases - 1))
        return float(self.widest**power * (0.5 + self.top - self.servers + filling))

    def direct_cost(self) -> tuple[float, float]:
        """Seconds and bytes."""
        if self.widest == 1:
            return 3e-7 * self.top, 200 * self.top
        seconds, numbers = (4e-9 * self.widest**3, 50 * self.widest**2) if self.unlimited else (0, 0)
        if self.stacked:
            seconds += LOADING_SECONDS + 2e-9 * self.top * (self.widest + 5) ** 3
            return seconds, 8 * self.top * (6 * self.widest**2 + 16 * self.widest)
        seconds += 2e-10 * self._power_sum(3) + 1e-5 * self.states + 1e-4 * self.top
        return seconds, 8 * (numbers + self._power_sum(2) + 10 * self.widest**2)

    def iterative_cost(self) -> tuple[float, float]:
        """Seconds and bytes, for a service that is not stiff."""
        groups = self.classes * self.arrival_phases
        sweeping = 3e-6 * self.states * (1 + self.arrival_phases**2 / 100) + 5e-6 * self.configurations
        numbers = (38 + self.arrival_phases) * self.states + 10 * self.top * groups**2
        numbers += 6 * self.configurations * self.service_phases
        return LOADING_SECONDS + sweeping + 4e-8 * self.top * (groups + 5) ** 3, 8 * numbers

    def limits(self, most_states: int) -> str | None:
        """Why this is too large for a method that takes `most_states`, as the end of a sentence."""
        if min(self.servers, self.service_phases) > MOST_PHASES:
            return TooLarge(f"would need more than 10^1000 states, above its limit of {most_states:,}")
        if self.states > most_states:
            return TooLarge(f"would need {_written(self.states)} states, above its limit of {most_states:,}")
        if (phases := max(self.arrival_phases, self.service_phases)) > MOST_PHASES:
            return TooLarge(f"takes at most {MOST_PHASES:,} phases, not {phases:,} ({self.states:,} states)")
        return None

    def direct_limits(self) -> str | None:
        return self.limits(MOST_STATES) or self._too_costly(*self.direct_cost())

    def iterative_limits(self) -> str | None:
        return self.limits(MOST_ITERATED_STATES) or self._too_costly(*self.iterative_cost())

    def _too_costly(self, seconds: float, memory: float) -> str | None:
        where = " below the tail" if self.unlimited else ""
        need = f"would need {self.states:,} states{where}, {self.widest:,} to a level,"
        return too_costly(need, seconds, memory)


def too_costly(need: str, seconds: float, memory: float) -> str | None:
    """The reason, if these costs are beyond the budgets. It begins with `need`."""
    if memory > MOST_BYTES:
        return TooLarge(f"{need} and {memory / 2**30:,.1f} GiB, above its limit of {MOST_BYTES // 2**30} GiB")
    if seconds > MOST_SECONDS:
        return TooLarge(
            f"{need} and about {seconds / 60:,.1f} minutes, above its limit of {MOST_SECONDS // 60}"
        )
    return None


def _written(count: int) -> str:
    return f"{count:,}" if count < 10**18 else f"about 10^{math.log10(count):.0f}"


def size_of(queue: Queue, service_phases: int | None = None) -> Size | None:
    """None where the service or the arrivals are not Markovian."""
    arrival_phases = arrival_order(queue.sources())
    phases = service_phases or phase_order(queue.common_service)
    if arrival_phases is None or phases is None:
        return None
    top = first_cut(queue) if is_cut(queue) else last_distinct_level(queue)
    unlimited = queue.top_level == math.inf and not is_cut(queue)
    return Size(arrival_phases, phases, min(queue.servers, top), top, unlimited)


def iterative_seconds(queue: Queue, size: Size) -> float:
    """Infinite where the iteration does not apply. Phases of very unequal speeds slow it down."""
    if size.unlimited or size.service_phases == 1 or size.iterative_limits():
        return math.inf
    stiffness = 1.0
    if size.service_phases <= 200:
        outflow = -phase_form(queue.common_service).generator
        longest = np.abs(np.linalg.pinv(outflow)).sum(axis=1).max()
        stiffness = max(1.0, outflow.max() * longest / size.service_phases)
    return LOADING_SECONDS + (size.iterative_cost()[0] - LOADING_SECONDS) * math.sqrt(stiffness)
