"""The index of dispersion for counts, measured on the sources as the simulator runs them."""

import numpy as np

from busyhour.model.systems import Scenario
from busyhour.simulation.inputs.sampling import child
from busyhour.simulation.inputs.sources import BLOCK
from busyhour.simulation.inputs.superposition import Superposition
from busyhour.simulation.inputs.time_base import time_base
from busyhour.simulation.statistic import Statistic, peakedness

_REPLICATIONS = 32
_ARRIVALS_EACH = 150_000  # a budget of about a second, for a plot


def measured_dispersion(
    scenario: Scenario, seeds: np.random.SeedSequence, points: int
) -> dict[float, Statistic]:
    """Variance over mean of the arrivals in intervals from two interarrival times to a quarter of a run long."""
    tick = time_base(scenario).tick
    horizon = _ARRIVALS_EACH / scenario.arrival_rate / tick
    intervals = np.geomspace(2 * horizon / _ARRIVALS_EACH, horizon / 4, points)
    sums = np.zeros((points, 3, _REPLICATIONS))
    for replication in range(_REPLICATIONS):
        traffic = Superposition(scenario, child(seeds, replication))
        blocks = [traffic.take(BLOCK).times]
        while blocks[-1][-1] < horizon:
            blocks.append(traffic.take(BLOCK).times)
        times = np.concatenate(blocks)
        for point, interval in enumerate(intervals):
            counts = np.diff(np.searchsorted(times, interval * np.arange(int(horizon / interval) + 1)))
            sums[point, :, replication] = counts.sum(), len(counts), np.square(counts).sum()
    return {float(interval * tick): peakedness(*sums[point]) for point, interval in enumerate(intervals)}
