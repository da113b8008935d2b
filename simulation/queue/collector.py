"""From a queue's logs to sums, and from sums to its metrics. Both engines use this."""

from collections.abc import Mapping

import numpy as np

from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.metrics import Key
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.simulation.inputs.finite_sources import has_finite_sources
from busyhour.simulation.inputs.time_base import has_atoms, time_base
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
    """It keeps the same sums for each kind of time, "wait" and "sojourn", under names that start with the kind."""

    def __init__(self, system: WaitingSystem) -> None:
        self.system = system
        self.names = list(system.stream_names)
        self.base = time_base(system)
        self.thinned = has_finite_sources(system)
        keys = system.keys_wanted()
        self.with_sojourns = any(key.about.of == "sojourn" for key in keys)
        timed = [(key.about.of, float(key.at or 0)) for key in keys if key.about.at == "time"]
        self.points = {
            kind: {at: float(self.base.ticks(at)) for of, at in timed if of == kind}
            for kind in ("wait", "sojourn", "answer")
        }
        self.with_own_bins = {
            kind: {k.stream for k in keys if k.stream and (k.about.of, k.about.kind) == (kind, "quantile")}
            for kind in ("wait", "sojourn")
        }
        self.bin_unit = system.service_tiers(0)[0].moment(1)  # so that the unit of time moves no bin

    def collect(self, tally: Tally, calls: Calls, log: Log) -> None:
        tally.count("level", log.present[:-1], np.diff(log.change_times))
        streams, found, admitted = calls.streams, log.found, log.admitted
        if self.thinned:
            streams, found, admitted = (column.compress(log.called) for column in (streams, found, admitted))
        tally.count("found", found)
        self._by_stream(tally, streams, {"offered": None, "lost": ~admitted})
        answered = {f"answered {at}": log.waits <= ticks for at, ticks in self.points["answer"].items()}
        self._by_stream(tally, log.start_streams, answered)
        self._times(tally, "wait", log.start_streams, log.waits)
        if self.system.patience_time:
            self._times(tally, "wait", log.abandoned_streams, log.abandoned_waits)
            self._by_stream(tally, log.abandoned_streams, {"abandoned": None})
            self._by_stream(
                tally, log.start_streams, {"served": None, "served wait": log.waits * self.base.tick}
            )
        if self.with_sojourns:
            self._times(tally, "sojourn", log.start_streams, log.waits + log.services)

    def _times(self, tally: Tally, kind: str, streams: Ints, times: Floats) -> None:
        tick, positive = self.base.tick, times > 0
        self._by_stream(tally, streams, {f"{kind} count": None})
        times, streams = times.compress(positive), streams.compress(positive)
        in_units = times * tick if self.base.slotted else times
        sums = {f"{kind} positive": None, kind: in_units, f"{kind} squared": np.square(in_units)}
        above = {f"{kind} above {at}": times > ticks for at, ticks in self.points[kind].items()}
        self._by_stream(tally, streams, sums | above)
        bins = _bins(np.maximum(times * (tick / self.bin_unit), _SHORTEST_BIN))
        tally.count(f"{kind} bins", bins)
        for stream in self.with_own_bins[kind]:
            tally.count(f"{kind} bins {stream}", bins.compress(streams == self.names.index(stream)))

    def _by_stream(self, tally: Tally, streams: Ints, sums: Mapping[str, Floats | Bools | None]) -> None:
        """Add up each array for each stream; None counts."""
        for name, terms in sums.items():
            if len(self.names) > 1:
                tally.add(name, np.bincount(streams, terms, len(self.names)).astype(float))
            else:
                tally.add(name, [len(streams) if terms is None else terms.sum()])

    def statistic(self, tallies: Tallies, key: Key) -> Statistic | Quantile:
        at, time, kind = float(key.at or 0), tallies.whole("level"), key.about.of
        servers = self.system.server_count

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
                return mean(tallies.total("level", lambda n: np.minimum(n, servers)), time, most=servers)
            case "utilisation":
                return time_share(tallies.total("level", lambda n: np.minimum(n / servers, 1)), time)
            case "mean_waiting":
                return mean(tallies.total("level", lambda n: np.maximum(n - servers, 0)), time)
            case "call_congestion":
                return share(summed("lost"), summed("offered"))
            case "abandonment" | "service_level":  # among those whose fate is known, so that it cannot pass 1
                part = summed("abandoned" if key.at is None else f"answered {at}")
                return share(part, summed("lost") + summed("wait count"))
            case "mean_served_wait":
                return mean(summed("served wait"), summed("served"))
            case "wait_probability":
                return share(summed("wait positive"), summed("wait count"))
            case "mean_wait" | "mean_sojourn":
                return mean(summed(kind), summed(f"{kind} count"))
            case "wait_std":
                return deviation(summed("wait"), summed("wait count"), summed("wait squared"))
            case "wait_tail" | "sojourn_tail" if at in self.points[kind]:
                return share(summed(f"{kind} above {at}"), summed(f"{kind} count"))
            case "wait_tail":  # a point of `tail_grid`
                edges, above = self._tail(tallies, kind, key.stream)
                edge = min(int(np.searchsorted(edges, at)), len(edges) - 1)
                return share(above[:, edge], summed("wait count"))
            case "wait_quantile" | "sojourn_quantile":
                ends = self.system.holding_times() if kind == "sojourn" else [self.system.patience_time]
                atoms = self.base.slotted or any(map(has_atoms, filter(None, ends)))
                return Quantile(at, *self._tail(tallies, kind, key.stream), summed(f"{kind} count"), atoms)
        raise KeyError(key)

    def tail_grid(self, tallies: Tallies, points: int) -> list[float]:
        """Bin edges from 0 to the longest wait, closer together near 0, where the tail is known exactly."""
        edges, _ = self._tail(tallies, "wait", None)
        places = np.searchsorted(edges, edges[-1] * np.linspace(0, 1, points, endpoint=False) ** 1.5)
        return [float(edge) for edge in np.unique(edges[places])] if len(edges) > 2 else []

    def _tail(self, tallies: Tallies, kind: str, stream: str | None) -> tuple[Floats, Floats]:
        """Edges (n,) from 0, and how many of each replication's times lie above them (R, n)."""
        used, sums = tallies.histogram(f"{kind} bins {stream}" if stream else f"{kind} bins")
        if not len(used):
            return np.zeros(1), np.zeros((tallies.count, 1))
        edges = np.concatenate([[0.0], self.bin_unit * _lower_edges(np.append(used, used[-1] + 1))])
        return edges, np.pad(sums, ((0, 0), (1, 1)))[:, ::-1].cumsum(axis=1)[:, ::-1]
