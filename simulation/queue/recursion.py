"""The compiled engine's fast path: a queue in which each call's start and end are known as soon as it arrives.

That holds without patience, finite sources, overload thresholds or random admission. With the ends of all earlier
calls in order, a call finds n or more present if the n-th latest end is still to come, and it starts at the c-th
latest on c servers. This is the Kiefer-Wolfowitz recursion. An event loop spends most of its time on branches that
the processor guesses wrong, and this has almost none that depend on chance.
"""

import numpy as np

from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.compiling import jit
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.simulation.inputs.finite_sources import has_finite_sources
from busyhour.simulation.loops import unsigned
from busyhour.simulation.queue.events import Calls, Log, admission_of, with_room

_MOST_SERVERS = 500  # a call's cost grows with them; beyond this a heap is as quick
_NEVER_UNLESS = np.array([np.inf, 0.0])


def has_recursion(system: WaitingSystem) -> bool:
    depends_on_state = system.patience_time or system.thresholds or has_finite_sources(system)
    by_threshold = all(access.is_threshold for access in system.accesses())
    return by_threshold and not depends_on_state and 1 <= system.server_count <= _MOST_SERVERS


class Recursion:
    def __init__(self, system: WaitingSystem) -> None:
        self.servers = int(system.server_count)
        self.limits = np.minimum(admission_of(system)[0], 2**62).astype(np.int64)
        self.now = 0.0
        self.ends: Floats = np.empty(0)  # of those present, in order
        self.starts = [np.empty(0, kind) for kind in (float, np.int32, float, float)]  # still to be logged

    def run(self, calls: Calls) -> Log:
        count, servers, present = len(calls.times), self.servers, len(self.ends)
        ends = np.empty(servers + present + count + 1)
        ends[:servers], ends[servers : servers + present] = -np.inf, self.ends
        ends[servers + present :] = np.inf
        admitted, stays, found = np.empty(count, bool), np.empty(count, bool), np.empty(count, np.int64)
        starts = [with_room(column, count) for column in self.starts]
        arrivals = calls.times, calls.streams, calls.services, admitted, stays
        top, known = _schedule(servers, self.limits, *arrivals, ends, present, *starts, len(self.starts[0]))

        times, levels = np.empty(2 * count + present + 2), np.empty(2 * count + present + 2, np.int64)
        times[0], levels[0] = self.now, present
        # Times are not negative, so their bits are in the same order, and whole numbers compare sooner.
        as_bits = (column.view(np.int64) for column in (calls.times, ends[servers : top + 1], times))
        changes, gone = _merge(*as_bits, levels, admitted, stays, found)

        self.now, self.ends = float(times[changes - 1]), ends[servers + gone : top]
        started = starts[0][:known].searchsorted(self.now, side="right")
        self.starts = [column[started:known] for column in starts]
        by_call, path = (np.ones(count, bool), found, admitted), (times[:changes], levels[:changes])
        none_gave_up = starts[1][:0], starts[2][:0]
        return Log._make([*by_call, *path, *(column[:started] for column in starts), *none_gave_up])


# fmt: off
@jit
def _schedule(
    servers: int, limits: Ints, times: Floats, streams: Ints, services: Floats, admitted: Bools, stays: Bools,
    ends: Floats, present: int,
    start_times: Floats, start_streams: Ints, waits: Floats, start_services: Floats, known: int,
) -> tuple[int, int]:
    # fmt: on
    """Sort each call's end into `ends`, below `top`. A lost call's is infinite, which changes nothing.

    One that leaves at the moment it comes is admitted but not one that `stays`: its end must not go before it.
    """
    top = servers + present
    for call in range(len(times)):
        now, stream, service = times[call], streams[call], services[call, 0]
        enters = ends[unsigned(max(top - limits[unsigned(stream)], 0))] <= now
        below = ends[unsigned(top - servers)]
        start = max(now, below)
        start_times[unsigned(known)], start_streams[unsigned(known)] = start, stream
        waits[unsigned(known)], start_services[unsigned(known)] = start - now, service
        known += enters
        admitted[call] = stays[call] = enters
        if start + service == now:
            stays[call] = False
            continue
        end = start + (service + _NEVER_UNLESS[unsigned(enters)])
        for server in range(servers):
            place = unsigned(top - servers + 1 + server)
            ends[place], below = max(below, min(ends[place], end)), ends[place]
        top += enters
    return top, known


@jit
def _merge(
    arrivals: Ints, ends: Ints, times: Ints, levels: Ints, admitted: Bools, stays: Bools, found: Ints
) -> tuple[int, int]:
    """The path up to the last arrival, or with none to the last end. Each turn writes a step, and may keep it."""
    call, gone, changes, now, present = 0, 0, 1, times[0], levels[0]
    while call < len(arrivals):
        now, end = arrivals[unsigned(call)], ends[unsigned(gone)]
        leaves = int(end <= now)
        enters = stays[unsigned(call)] & (1 - leaves)
        if admitted[unsigned(call)] != stays[unsigned(call)] and not leaves:
            times[changes], times[changes + 1] = now, now
            levels[changes], levels[changes + 1] = present + 1, present
            changes += 2
        found[unsigned(call)] = present
        present += enters - leaves
        times[unsigned(changes)], levels[unsigned(changes)] = min(now, end), present
        changes += enters + leaves
        call, gone = call + 1 - leaves, gone + leaves
    while present and not len(arrivals):
        now, present, gone = ends[gone], present - 1, gone + 1
        times[changes], levels[changes] = now, present
        changes += 1
    times[changes], levels[changes] = now, present
    return changes + 1, gone
