"""From a queue's logs to sums, and from sums to its metrics. Both engines use this."""

import numpy as np

from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.metrics import Key
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.simulation.inputs.time_base import has_atoms, time_base
from busyhour.simulation.loops import quickest, unsigned
from busyhour.simulation.queue.events import Calls, Log
from busyhour.simulation.spec import Collector
from busyhour.simulation.statistic import Quantile, Statistic, deviation, mean, share, time_share
from busyhour.simulation.tally import Tallies, Tally

# A double's leading bits rise with its logarithm, so a shift sorts waits into 256 bins an octave.
_BIN_SHIFT = 44
_SHORTEST_BIN = 2.0**-20  # of the mean service time; shorter waits share one bin


# fmt: off
def _add_levels(
    change_times: Floats, present: Ints, streams: Ints, called: Bools, found: Ints, admitted: Bools,
    low: int, time_at: Floats, finding: Ints, by_fate: Ints,
) -> None:
    # fmt: on
    """The time at each level from `low`, the calls that found it, and each stream's lost and admitted calls."""
    for step in range(len(present) - 1):
        time_at[unsigned(present[step] - low)] += change_times[step + 1] - change_times[step]
    for call in range(len(streams)):
        if called[call]:
            finding[unsigned(found[call] - low)] += 1
            by_fate[unsigned(admitted[call]), unsigned(streams[call])] += 1


def _add_times(
    streams: Ints, times: Floats, points: Floats, scale: float, counts: Ints, sums: Floats, scaled: Floats
) -> int:
    """By stream: how many times there are, above 0 and above each point, and their sum and sum of squares.

    Those above 0 also go to the front of `scaled`, ready for their bins, and their number is returned.
    """
    kept = 0
    for place in range(len(times)):
        stream, time = unsigned(streams[place]), times[place]
        counts[0, stream] += 1
        if time > 0:
            scaled[unsigned(kept)] = max(time * scale, _SHORTEST_BIN)
            kept += 1
            counts[1, stream] += 1
            sums[0, stream] += time
            sums[1, stream] += time * time
            for point in range(len(points)):
                counts[2 + point, stream] += time > points[point]
    return kept


def _lower_edges(bins: Ints) -> Floats:
    return (bins.astype(np.int64) << _BIN_SHIFT).view(np.float64)


class QueueCollector(Collector):
    """It keeps the same sums for each kind of time, "wait" and "sojourn", under names that start with the kind."""

    def __init__(self, system: WaitingSystem) -> None:
        self.system = system
        self.names = list(system.stream_names)
        self.base = time_base(system)
        keys = system.keys_wanted()
        self.with_sojourns = any(key.about.of == "sojourn" for key in keys)
        timed = [(key.about.of, float(key.at or 0)) for key in keys if key.about.at == "time"]
        self.points = {
            kind: {at: float(self.base.ticks(at)) for of, at in timed if of in read_by}
            for kind, read_by in (("wait", ("wait", "answer")), ("sojourn", ("sojourn",)))
        }
        self.answer_times = {at for of, at in timed if of == "answer"}
        self.with_own_bins = {
            kind: {k.stream for k in keys if k.stream and (k.about.of, k.about.kind) == (kind, "quantile")}
            for kind in ("wait", "sojourn")
        }
        self.bin_unit = system.service_tiers(0)[0].moment(1)  # so that the unit of time moves no bin

    def collect(self, tally: Tally, calls: Calls, log: Log) -> None:
        low = int(log.present.min())
        levels = int(log.present.max()) + 1 - low
        time_at, finding = np.zeros(levels), np.zeros(levels, np.int64)
        by_fate = np.zeros((2, len(self.names)), np.int64)
        by_call = calls.streams, log.called, log.found, log.admitted
        quickest(_add_levels)(log.change_times, log.present, *by_call, low, time_at, finding, by_fate)
        tally.add("level", time_at, low)
        tally.add("found", finding, low)
        tally.add("lost", by_fate[0])
        tally.add("offered", by_fate[0] + by_fate[1])
        served = self._times(tally, "wait", log.start_streams, log.waits)
        for at in self.answer_times:
            tally.add(f"answered {at}", served["wait count"] - served[f"wait above {at}"])
        if self.system.patience_time:
            abandoned = self._times(tally, "wait", log.abandoned_streams, log.abandoned_waits)
            tally.add("abandoned", abandoned["wait count"])
            tally.add("served", served["wait count"])
            tally.add("served wait", served["wait"])
        if self.with_sojourns:
            self._times(tally, "sojourn", log.start_streams, log.waits + log.services)

    def _times(self, tally: Tally, kind: str, streams: Ints, times: Floats) -> dict[str, Floats | Ints]:
        """Add the sums of some times to the tally, and return those that are by stream."""
        tick, points, scaled = self.base.tick, self.points[kind], np.empty(len(times))
        counts, sums = np.zeros((2 + len(points), len(self.names)), np.int64), np.zeros((2, len(self.names)))
        limits = np.array([*points.values()])
        kept = quickest(_add_times)(streams, times, limits, tick / self.bin_unit, counts, sums, scaled)
        added = {f"{kind} count": counts[0], f"{kind} positive": counts[1]}
        added |= {kind: sums[0] * tick, f"{kind} squared": sums[1] * tick * tick}
        added |= {f"{kind} above {at}": counts[row] for row, at in enumerate(points, 2)}
        for name, by_stream in added.items():
            tally.add(name, by_stream)
        bins = scaled[:kept].view(np.int64) >> _BIN_SHIFT
        tally.count(f"{kind} bins", bins)
        for stream in self.with_own_bins[kind]:
            own = streams.compress(times > 0) == self.names.index(stream)
            tally.count(f"{kind} bins {stream}", bins.compress(own))
        return added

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
