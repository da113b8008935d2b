"""From a link's logs to sums, and from sums to its metrics. Both engines use this."""

from typing import Any

import numpy as np

from busyhour.model.arrays import Ints
from busyhour.model.metrics import Key
from busyhour.model.systems.link import Link
from busyhour.simulation.link.events import IS_BLOCKED, OFF_CHANGE, ON_CHANGE, RESUMES, Calls, Log
from busyhour.simulation.spec import Collector
from busyhour.simulation.statistic import Statistic, mean, share, time_share
from busyhour.simulation.tally import Tallies, Tally

_KINDS = len(ON_CHANGE)


def _path(start: int, changes: Ints) -> Ints:
    return np.concatenate([[start], changes]).cumsum()


class LinkCollector(Collector):
    def __init__(self, system: Link) -> None:
        self.link = system
        self.bandwidths = np.array([stream.bandwidth for stream in system.streams])
        self.measured = {key.about.measure for key in system.keys_wanted()}

    def collect(self, tally: Tally, calls: Calls, log: Log) -> None:
        classes, end = len(self.bandwidths), calls.times[-1]
        stays = np.diff(np.concatenate([log.start, log.times, [end]]))
        events = log.streams * _KINDS + log.kinds
        states = {"on": (log.start_on, ON_CHANGE), "off": (log.start_off, OFF_CHANGE)}

        def by_call(values: Any) -> Any:
            return values * log.sizes if self.link.batch_moves == "together" else values

        on, off = (
            _path(start @ self.bandwidths, by_call(np.outer(self.bandwidths, change).ravel()[events]))
            for start, change in states.values()
        )
        held = on + off
        tally.count("level", held, stays)
        tally.count("units on", on, stays)
        for kept in {stream.reservation for stream in self.link.streams}:
            room = np.minimum(self.link.capacity - kept - on, self.link.total_capacity - held)
            tally.count(f"room beside {kept}", room, stays)
        tally.count("events", events)
        tally.count("offered", calls.streams, (calls.sizes * log.called).astype(float))
        tally.count("found", calls.streams)  # a replay counts its opportunities by this
        tally.count("lost", calls.streams, log.lost.astype(float))
        # Each event changes its class's count for the time that is left.
        time_left = np.bincount(events, by_call(end - log.times), classes * _KINDS).reshape(classes, _KINDS)
        for state, (start, change) in states.items():
            tally.add(f"calls {state}", start * (end - log.start[0]) + (time_left * change).sum(axis=1))
            given = {"on": on} if "conditional_calls" in self.measured else {}
            given |= {"off": off} if "off_occupancy" in self.measured and state == "off" else {}
            for stream in range(classes if given else 0):
                count = _path(start[stream], by_call(change[log.kinds]) * (log.streams == stream))
                for side, units in given.items():
                    tally.count(f"calls {state} {stream} by units {side}", units, stays * count)
        if "off_occupancy" in self.measured:
            tally.count("units off", off, stays)

    def statistic(self, tallies: Tallies, key: Key) -> Statistic:
        time, at = tallies.whole("level"), key.at or 0
        stream = 0 if key.stream is None else self.link.stream_names.index(key.stream)
        state = key.about.of
        match key.metric:
            case "time_congestion":
                rooms = f"room beside {self.link.streams[stream].reservation}"
                return time_share(tallies.total(rooms, lambda room: room < self.bandwidths[stream]), time)
            case "call_congestion":
                return share(tallies.at("lost", stream), tallies.at("offered", stream))
            case "burst_blocking":
                blocked, resumed = (tallies.at("events", stream * _KINDS + k) for k in (IS_BLOCKED, RESUMES))
                return share(blocked, blocked + resumed)
            case "mean_calls_on" | "mean_calls_off":
                return mean(tallies.at(f"calls {state}", stream), time)
            case "mean_bandwidth_on" | "mean_bandwidth_off":
                return mean(tallies.total(f"calls {state}", lambda _: self.bandwidths), time)
            case "occupancy":
                return time_share(tallies.at("units on", at), time)
            case "conditional_calls_on" | "conditional_calls_off":
                return mean(tallies.at(f"calls {state} {stream} by units on", at), tallies.at("units on", at))
            case "off_occupancy":
                return time_share(tallies.at("units off", at), time)
            case "calls_at_off_occupancy":
                return mean(tallies.at(f"calls off {stream} by units off", at), tallies.at("units off", at))
        raise KeyError(key)
