"""From a queue's logs to sums, and from sums to its metrics. Both engines use this."""

from collections.abc import Mapping

import numpy as np

from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.metrics import Key
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.simulation.inputs.time_base import time_base
from busyhour.simulation.queue.events import Calls, Log
from busyhour.simulation.spec import Collector
from busyhour.simulation.statistic import Quantile, Statistic, deviation, mean, share, time_share
from busyhour.simulation.tally import Tallies, Tally

# A double's leading bits rise with its logarithm, so a shift sorts waits into 256 bins an octave.
_BIN_SHIFT = 44
_SHORTEST_BIN = 2.0**-20  # of the mean service time; shorter waits share one bin


def _bins(waits: Floats) -> Ints:
    return waits.view(np.int64) >> _BIN_SHIFT


def _lower_edges(bins: Ints) -> Floats:
    return (bins.astype(np.int64) << _BIN_SHIFT).view(np.float64)


class QueueCollector(Collector):
    def __init__(self, system: WaitingSystem) -> None:
        self.system = system
        self.names = list(system.stream_names)
        self.base = time_base(system)
        points = {float(key.at or 0) for key in system.keys_wanted() if key.metric == "wait_tail"}
        self.tail_points = {at: float(self.base.ticks(at)) for at in points}
        self.with_own_bins = {
            k.stream for k in system.keys_wanted() if k.stream and k.about.kind == "quantile"
        }
        self.bin_unit = system.service_tiers(0)[0].moment(1)  # so that the unit of time moves no bin

    def collect(self, tally: Tally, calls: Calls, log: Log) -> None:
        tick = self.base.tick
        tally.count("level", log.present[:-1], np.diff(log.change_times))
        tally.count("found", log.found)
        self._by_stream(tally, calls.streams, {"offered": None, "lost": ~log.admitted})
        self._by_stream(tally, log.start_streams, {"started": None})
        delayed = log.waits > 0
        delays, streams = log.waits.compress(delayed), log.start_streams.compress(delayed)
        sums = {"delayed": None, "wait": delays * tick, "squared wait": np.square(delays * tick)}
        above = {f"above {at}": delays > ticks for at, ticks in self.tail_points.items()}
        self._by_stream(tally, streams, sums | above)
        bins = _bins(np.maximum(delays * (tick / self.bin_unit), _SHORTEST_BIN))
        tally.count("bins", bins)
        for stream in self.with_own_bins:
            tally.count(f"bins {stream}", bins.compress(streams == self.names.index(stream)))

    def _by_stream(self, tally: Tally, streams: Ints, sums: Mapping[str, Floats | Bools | None]) -> None:
        """Add up each array for each stream; None counts."""
        for name, terms in sums.items():
            if len(self.names) > 1:
                tally.add(name, np.bincount(streams, terms, len(self.names)).astype(float))
            else:
                tally.add(name, [len(streams) if terms is None else terms.sum()])

    def statistic(self, tallies: Tallies, key: Key) -> Statistic | Quantile:
        at, time = float(key.at or 0), tallies.whole("level")

        def summed(name: str) -> Floats:
            return tallies.at(name, self.names.index(key.stream)) if key.stream else tallies.whole(name)

        match key.metric:
            case "time_congestion":
                return time_share(tallies.at("level", self.system.capacity), time)
            case "occupancy":
                return time_share(tallies.at("level", at), time)
            case "arrival_occupancy":
                return share(tallies.at("found", at), tallies.whole("found"))
            case "mean_in_system":
                return mean(tallies.total("level", np.positive), time)
            case "mean_busy":
                return mean(tallies.total("level", lambda n: np.minimum(n, self.system.server_count)), time)
            case "call_congestion":
                return share(summed("lost"), summed("offered"))
            case "wait_probability":
                return share(summed("delayed"), summed("started"))
            case "mean_wait":
                return mean(summed("wait"), summed("started"))
            case "wait_std":
                return deviation(summed("wait"), summed("started"), summed("squared wait"))
            case "wait_tail" if at in self.tail_points:
                return share(summed(f"above {at}"), summed("started"))
            case "wait_tail":  # a point of `tail_grid`
                edges, above = self._tail(tallies, key.stream)
                edge = min(int(np.searchsorted(edges, at)), len(edges) - 1)
                return share(above[:, edge], summed("started"))
            case "wait_quantile":
                return Quantile(
                    at, *self._tail(tallies, key.stream), summed("started"), has_atoms=self.base.slotted
                )
        raise KeyError(key)

    def tail_grid(self, tallies: Tallies, points: int) -> list[float]:
        """Bin edges from 0 to the longest wait, closer together near 0, where the tail is known exactly."""
        edges, _ = self._tail(tallies, None)
        places = np.searchsorted(edges, edges[-1] * np.linspace(0, 1, points, endpoint=False) ** 1.5)
        return [float(edge) for edge in np.unique(edges[places])] if len(edges) > 2 else []

    def _tail(self, tallies: Tallies, stream: str | None) -> tuple[Floats, Floats]:
        """Edges (n,) from 0, and how many of each replication's waits lie above them (R, n)."""
        used, sums = tallies.histogram(f"bins {stream}" if stream else "bins")
        if not len(used):
            return np.zeros(1), np.zeros((tallies.count, 1))
        edges = np.concatenate([[0.0], self.bin_unit * _lower_edges(np.append(used, used[-1] + 1))])
        return edges, np.pad(sums, ((0, 0), (1, 1)))[:, ::-1].cumsum(axis=1)[:, ::-1]
