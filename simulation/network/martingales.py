"""A network's calls in progress, which stand for its state, and the martingales of their holding times."""

import numpy as np

from busyhour.model.distributions import Exponential
from busyhour.model.features import MODELLED_ARRIVALS, SILENT_STREAMS
from busyhour.model.systems.network import Network
from busyhour.simulation.controls.martingales import Clocks, Draws, Path, steps_at
from busyhour.simulation.inputs.time_base import time_base
from busyhour.simulation.network.events import LOST, Calls, Log


class NetworkPaths:
    handles = MODELLED_ARRIVALS | SILENT_STREAMS | {"links.reservation"}

    def __init__(self, system: Network) -> None:
        self.service, self.draws = system.service, Draws([system.service], time_base(system))

    def __call__(self, calls: Calls, log: Log) -> Path:
        edges, level = np.append(log.change_times, calls.times[-1]), log.in_progress
        steps, carried = steps_at(edges, calls.times), log.choices != LOST
        if isinstance(self.service, Exponential):
            cleared = np.append(level[1:] < level[:-1], False)
            return Path(edges, [level], steps, [Clocks(level, cleared, 1 / self.service.moment(1))])
        return Path(
            edges, [level], steps, self.draws(steps[carried], calls.streams[carried], calls.holds[carried])
        )
