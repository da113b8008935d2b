"""From a network's logs to sums, and from sums to its metrics. Both engines use this."""

import numpy as np

from busyhour.model.metrics import Key
from busyhour.model.systems.network import Network
from busyhour.simulation.network.events import LOST, Calls, Log, routing
from busyhour.simulation.spec import Collector
from busyhour.simulation.statistic import Statistic, mean, peakedness, share, time_share
from busyhour.simulation.tally import Tallies, Tally


class NetworkCollector(Collector):
    def __init__(self, system: Network) -> None:
        self.streams = {name: place for place, name in enumerate(system.stream_names)}
        self.links = {name: place for place, name in enumerate(system.link_names)}
        self.capacities = np.array([link.capacity for link in system.links])
        self.routing = routing(system)
        self.by_level = {self.links[k.link] for k in system.keys_wanted() if k.link and k.about.is_occupancy}

    def collect(self, tally: Tally, calls: Calls, log: Log) -> None:
        first_route, first_hop, hop_links, _ = self.routing
        links, streams, lost = len(self.links), len(self.streams), log.choices == LOST
        tally.count("level", log.in_progress, np.diff(log.change_times, append=calls.times[-1]))
        tally.add("calls", np.bincount(calls.streams, minlength=streams))
        tally.add("lost", np.bincount(calls.streams[lost], minlength=streams))
        by_route = np.bincount((first_route[calls.streams] + log.choices)[~lost], minlength=first_route[-1])
        tally.add("carried", np.bincount(hop_links, np.repeat(by_route, np.diff(first_hop)), links))
        tally.add("refused", np.bincount(log.refusals, minlength=links))
        sizes = np.arange(log.sizes.max() + 1)
        cells = log.groups * np.int64(len(sizes)) + log.sizes
        time_at = np.bincount(cells, log.stays, 2 * links * len(sizes)).reshape(2 * links, -1)
        tally.add("sizes", (time_at * sizes).sum(axis=1))
        tally.add("squares", (time_at * sizes**2).sum(axis=1))
        tally.add("full", time_at[:links].sum(axis=1, where=sizes == self.capacities[:, None]))
        for link in self.by_level:
            tally.add(f"occupancy {link}", time_at[link, : self.capacities[link] + 1])

    def statistic(self, tallies: Tallies, key: Key) -> Statistic:
        if key.link is None:
            if key.stream is None:
                return share(tallies.whole("lost"), tallies.whole("calls"))
            return share(*(tallies.at(name, self.streams[key.stream]) for name in ("lost", "calls")))
        time, link = tallies.whole("level"), self.links[key.link]
        infinite = len(self.links) + link
        match key.metric:
            case "mean_busy":
                return mean(tallies.at("sizes", link), time)
            case "time_congestion":
                return time_share(tallies.at("full", link), time)
            case "occupancy":
                return time_share(tallies.at(f"occupancy {link}", key.at or 0), time)
            case "link_loss":
                refused = tallies.at("refused", link)
                return share(refused, refused + tallies.at("carried", link))
            case "offered_mean":
                return mean(tallies.at("sizes", infinite), time)
            case "offered_peakedness":
                return peakedness(tallies.at("sizes", infinite), time, tallies.at("squares", infinite))
        raise KeyError(key)
