"""From an overflow system's logs to sums, and from sums to its metrics. Both engines use this."""

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.metrics import Key
from busyhour.model.systems.overflow import Overflow
from busyhour.simulation.overflow.events import FREED, OVERFLOW, TRUNKS, Calls, Log
from busyhour.simulation.spec import Collector
from busyhour.simulation.statistic import Statistic, mean, peakedness, power_sums, share, time_share
from busyhour.simulation.tally import Tallies, Tally


def _falling(sizes: Floats, order: int) -> Floats:
    product = np.ones(len(sizes))
    for lower in range(order):
        product *= np.maximum(sizes - lower, 0)
    return product


def _collect_parcels(tally: Tally, log: Log, steps: Ints) -> None:
    """Each stream's lost calls, and the integrals of its parcel N and of N². A step holds for the time left."""
    changes = np.flatnonzero(steps) + 1
    changes = changes[np.argsort(log.streams[changes], kind="stable")]
    streams, steps, time_left = (
        log.streams[changes],
        steps[changes - 1],
        log.change_times[-1] - log.change_times,
    )
    net = np.bincount(streams, steps, len(log.parcels))
    after = steps.cumsum() + (log.parcels + net - net.cumsum())[streams]
    tally.count("lost", streams[steps > 0])
    for name, power in (("parcel", 1), ("squared", 2)):
        tally.add(name, log.parcels**power * time_left[0])
        tally.count(name, streams, (after**power - (after - steps) ** power) * time_left[changes])


class OverflowCollector(Collector):
    def __init__(self, system: Overflow) -> None:
        self.trunks, self.names = system.servers, system.stream_names
        self.partial_moments = {key.about for key in system.keys_wanted() if key.about.order}

    def collect(self, tally: Tally, calls: Calls, log: Log) -> None:
        stays = np.diff(log.change_times)
        sizes = np.ascontiguousarray(log.sizes.T)
        busy, groups = sizes[TRUNKS, :-1], {"overflow": sizes[OVERFLOW, :-1], "freed": sizes[FREED, :-1]}
        tally.count("carried", busy, stays)
        # An infinite group would hold just the calls on trunks and in overflow, so this is the offered traffic.
        tally.count("level", busy + groups["overflow"], stays)
        for name, size in groups.items():
            tally.count(name, size, stays)
        tally.count("calls", calls.streams)
        _collect_parcels(tally, log, np.diff(sizes[OVERFLOW]))
        for metric in self.partial_moments:
            tally.count(metric.name, busy, stays * _falling(groups[metric.of].astype(float), metric.order))

    def statistic(self, tallies: Tallies, key: Key) -> Statistic:
        time, at, metric = tallies.whole("level"), key.at or 0, key.about
        group = "level" if metric.of == "offered" else metric.of
        if key.stream is not None:
            lost, calls, total, squares = (
                tallies.at(name, self.names.index(key.stream))
                for name in ("lost", "calls", "parcel", "squared")
            )
            if metric.kind == "peakedness":
                return peakedness(total, time, squares)
            return mean(total, time) if metric.kind == "mean" else share(lost, calls)
        match metric.name, metric.kind:
            case "call_congestion", _:
                return share(tallies.whole("lost"), tallies.whole("calls"))
            case "time_congestion", _:
                return time_share(tallies.at("carried", self.trunks), time)
            case "occupancy", _:
                return time_share(tallies.at("carried", at), time)
            case _, "mean":
                return mean(tallies.total(group, np.positive), time)
            case _, "peakedness":
                return peakedness(*power_sums(tallies, group))
            case _, "factorial moment" if metric.order:
                return mean(tallies.at(metric.name, at), time)
            case _, "factorial moment":
                return mean(tallies.total(group, lambda sizes: _falling(sizes, int(at))), time)
        raise KeyError(key)
