"""From a link's logs to sums, and from sums to its metrics. Both engines use this."""

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.metrics import Key
from busyhour.model.systems.link import Link
from busyhour.simulation.link.events import IS_BLOCKED, OFF_CHANGE, ON_CHANGE, RESUMES, Calls, Log
from busyhour.simulation.loops import quickest, unsigned
from busyhour.simulation.spec import Collector
from busyhour.simulation.statistic import Statistic, mean, share, time_share
from busyhour.simulation.tally import Tallies, Tally

_KINDS = len(ON_CHANGE)


# fmt: off
def _follow(
    moves: Ints, now: float, end: float, times: Floats, streams: Ints, kinds: Ints, sizes: Ints,
    stays: Floats, on: Ints, held: Ints, events: Ints, time_left: Floats,
) -> None:
    # fmt: on
    """The path of the units ON and held, from their first values, with the stay at each step.

    `moves` (classes, kinds, 2) has what one call adds to each. By class and kind, it also sums the events, and the time
    from each call's move to the `end`.
    """
    units_on, units_held = on[0], held[0]
    for step in range(len(times)):
        stream, kind = unsigned(streams[step]), unsigned(kinds[step])
        stays[step], now = times[step] - now, times[step]
        units_on += moves[stream, kind, 0] * sizes[step]
        units_held += moves[stream, kind, 1] * sizes[step]
        on[step + 1], held[step + 1] = units_on, units_held
        events[stream, kind] += 1
        time_left[stream, kind] += sizes[step] * (end - now)
    stays[-1] = end - now


class LinkCollector(Collector):
    def __init__(self, system: Link) -> None:
        self.link = system
        self.bandwidths = np.array([stream.bandwidth for stream in system.streams])
        self.moves = np.multiply.outer(self.bandwidths, np.column_stack([ON_CHANGE, ON_CHANGE + OFF_CHANGE]))
        self.measured = {key.about.measure for key in system.keys_wanted()}

    def collect(self, tally: Tally, calls: Calls, log: Log) -> None:
        classes, end, steps = len(self.bandwidths), float(calls.times[-1]), len(log.times) + 1
        stays, on, held = np.empty(steps), np.empty(steps, np.int64), np.empty(steps, np.int64)
        on[0], held[0] = log.start_on @ self.bandwidths, (log.start_on + log.start_off) @ self.bandwidths
        events, time_left = np.zeros((classes, _KINDS), np.int64), np.zeros((classes, _KINDS))
        by_event = log.times, log.streams, log.kinds, log.sizes
        quickest(_follow)(self.moves, float(log.start[0]), end, *by_event, stays, on, held, events, time_left)
        tally.count("level", held, stays)
        tally.count("units on", on, stays)
        for kept in {stream.reservation for stream in self.link.streams}:
            room = np.minimum(self.link.capacity - kept - on, self.link.total_capacity - held)
            tally.count(f"room beside {kept}", room, stays)
        tally.add("events", events.ravel())
        tally.count("offered", calls.streams, (calls.sizes * log.called).astype(float))
        tally.count("found", calls.streams)  # a replay counts its opportunities by this
        tally.count("lost", calls.streams, log.lost.astype(float))
        # Each event changes its class's count for the time that is left.
        for state, start, change in ("on", log.start_on, ON_CHANGE), ("off", log.start_off, OFF_CHANGE):
            tally.add(f"calls {state}", start * (end - log.start[0]) + (time_left * change).sum(axis=1))
            given = {"on": on} if "conditional_calls" in self.measured else {}
            given |= {"off": held - on} if "off_occupancy" in self.measured and state == "off" else {}
            for stream in range(classes if given else 0):
                count = np.append(start[stream], change[log.kinds] * log.sizes * (log.streams == stream)).cumsum()
                for side, units in given.items():
                    tally.count(f"calls {state} {stream} by units {side}", units, stays * count)
        if "off_occupancy" in self.measured:
            tally.count("units off", held - on, stays)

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
