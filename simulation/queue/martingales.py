"""A queue's state, and the martingales of its services and its patience."""

import numpy as np

from busyhour.model import features
from busyhour.model.distributions import Exponential
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.simulation.controls.martingales import Clocks, Draws, Part, Path, steps_at
from busyhour.simulation.inputs.time_base import time_base
from busyhour.simulation.queue.events import Calls, Log


class QueuePaths:
    handles = frozenset({"streams.service"}).union(
        features.MODELLED_ARRIVALS,
        features.FINITE_SOURCES,
        features.SILENT_STREAMS,
        features.ACCESS_FUNCTIONS,
        features.OPEN_ENDED_ACCESS,
        features.WAITING,
        features.PATIENCE,
        features.OVERLOAD,
        features.UNLIMITED_SERVERS,
    )

    def __init__(self, system: WaitingSystem) -> None:
        tiers = [system.service_tiers(stream) for stream in range(len(system.stream_names))]
        self.servers = int(min(system.server_count, 2**62))
        self.patience, self.base = system.patience_time, time_base(system)
        service, *others = system.holding_times()
        alike = isinstance(service, Exponential) and all(other == service for other in others)
        # Where all services are exponential and alike, their ends make the martingale. Otherwise their lengths do.
        self.service_rate = self.base.tick / service.moment(1) if alike else None
        # The log does not say which tier a service took.
        self.draws = Draws([own if all(t == own for t in rest) else None for own, *rest in tiers], self.base)

    def __call__(self, calls: Calls, log: Log) -> Path:
        edges, present, after = log.change_times, log.present[:-1], log.present[1:]
        served = after < present
        martingales: list[Part] = []
        if self.patience:  # one who leaves a line, and lets nobody start, has given up
            # By the time, since several services can end at once. No patience ends with them if either is exponential.
            turns = np.append(log.start_times.compress(log.waits > 0), np.inf)
            gave_up = served & (present > self.servers)
            moments = edges[1:].compress(gave_up)
            gave_up[np.flatnonzero(gave_up)] = turns[turns.searchsorted(moments)] != moments
            served &= ~gave_up
            if isinstance(self.patience, Exponential):
                waiting = np.maximum(present - self.servers, 0)
                martingales.append(Clocks(waiting, gave_up, self.base.tick / self.patience.moment(1)))
        if self.service_rate:
            martingales.append(Clocks(np.minimum(present, self.servers), served, self.service_rate))
        elif self.draws.vary:
            if self.patience:
                starts = steps_at(edges, log.start_times)
            else:  # an admission to a free server, or a departure that leaves a line
                starts = np.flatnonzero(((np.maximum(present, after) > self.servers) == served)[:-1])
            martingales += self.draws(starts, log.start_streams, log.services)
        # Each step ends with an admission or a departure, and what a call finds tells how many of each.
        admitted_before = log.admitted.cumsum() - log.admitted
        return Path(edges, [present], 2 * admitted_before - log.found + present[0], martingales)
