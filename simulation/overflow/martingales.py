"""An overflow system's state, and the martingales of the calls that leave each group."""

from busyhour.model.features import MODELLED_ARRIVALS
from busyhour.model.systems.overflow import Overflow
from busyhour.simulation.controls.martingales import Clocks, Path, steps_at
from busyhour.simulation.overflow.events import OVERFLOW, TRUNKS, Calls, Log


class OverflowPaths:
    handles = MODELLED_ARRIVALS

    def __init__(self, system: Overflow) -> None:
        self.mean = system.service.moment(1)

    def __call__(self, calls: Calls, log: Log) -> Path:
        edges, sizes = log.change_times, log.sizes.T
        martingales = [Clocks(size[:-1], size[1:] < size[:-1], 1 / self.mean) for size in sizes]
        return Path(
            edges, [sizes[TRUNKS, :-1], sizes[OVERFLOW, :-1]], steps_at(edges, calls.times), martingales
        )
