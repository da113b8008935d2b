"""A queue's state, and the martingales of its services and its patience."""

import numpy as np

from busyhour.model.distributions import Exponential
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.simulation.controls.martingales import Draws, Path, ends
from busyhour.simulation.inputs.time_base import time_base
from busyhour.simulation.queue.events import Calls, Log


class QueuePaths:
    def __init__(self, system: WaitingSystem) -> None:
        tiers = [system.service_tiers(stream) for stream in range(len(system.stream_names))]
        self.servers, self.patience, self.base = system.server_count, system.patience_time, time_base(system)
        service, *others = system.holding_times()
        alike = isinstance(service, Exponential) and all(other == service for other in others)
        self.mean_service = service.moment(1) / self.base.tick if alike else None
        # The log does not say which tier a service took.
        self.draws = Draws([own if all(t == own for t in rest) else None for own, *rest in tiers], self.base)

    def __call__(self, calls: Calls, log: Log) -> Path:
        edges, present = log.change_times, log.present[:-1]
        served, martingales = log.present[1:] < present, []
        if self.patience:  # one who leaves a line, and lets nobody start, has given up
            next_starts = np.append(log.start_times, np.inf)[np.searchsorted(log.start_times, edges[1:])]
            gave_up = served & (present > self.servers) & (next_starts > edges[1:])
            served &= ~gave_up
            if isinstance(self.patience, Exponential):
                waiting = np.maximum(present - self.servers, 0)
                martingales.append(ends(edges, gave_up, waiting, self.patience.moment(1) / self.base.tick))
        if self.mean_service:
            martingales.append(ends(edges, served, np.minimum(present, self.servers), self.mean_service))
        else:
            martingales += self.draws(log.start_times, log.start_streams, log.services)
        return Path(edges, [present], martingales)
